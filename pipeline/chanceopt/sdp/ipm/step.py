"""One step: Mehrotra's predictor and corrector, Anderson's acceleration, and Gondzio's correctors.

In the scaled space, a full step lands on the central path at μ if (Λ + dS)∘(Λ + dX) = μI, or

    dS + dX = μΛ⁻¹ - Λ - second_order(dS, dX).

Mehrotra's corrector is one round of this fixed-point equation. Further rounds need no new factor.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Scaling
from chanceopt.sdp.ipm.cost import Workload
from chanceopt.sdp.ipm.newton import Direction, Newton
from chanceopt.sdp.ipm.state import PathPoint

# Limits on the share of μ to aim at.
_LEAST_CENTRING, _MOST_CENTRING = 1e-5, 0.1
_MOST_WAITING = 0.5  # while μ waits for the residuals

# Steps of the predictor. Below the short one, the central path is out of the corrector's reach.
_SHORT_PREDICTOR, _LONG_PREDICTOR = 0.15, 0.5
_CENTRAL = 0.5  # a distance from the central path, relative to μ, at which correcting ends
_SLOW_GAIN = 0.95  # correcting also ends when a round leaves this share of the distance
_MIXING_SHIFT = 1e-10  # keeps Anderson's least squares regular

# Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming", 1996.
_LOOK_AHEAD = 0.3
_SPREAD = 3.0  # products within this factor of their mean are left alone
_LEAST_GAIN = 0.01  # in the two steps together
_DAMPING = 0.4  # of a corrector that gains less than that at its full length
_LONG_STEP = 0.9  # from which a damped corrector is not worth its eigenvalues

# A refinement that changes a direction by less, relative to Λ, leaves its step lengths as they are.
_NEGLIGIBLE_CHANGE = 1e-3


@dataclass(frozen=True)
class _StepRule:
    """How much a step dares, and how much work it may spend on its direction."""

    corrections: int  # the most rounds of Anderson's acceleration
    recentrings: int  # the most of Gondzio's correctors
    centring_power: int  # the share of μ to aim at is this power of what the predictor leaves
    boundary_shares: tuple[float, float]  # of the way there, for a short step and for a full one
    overcorrection: float  # on the predictor's second-order term, if the predictor goes far

    @classmethod
    def bold(cls, workload: Workload) -> _StepRule:
        """The rule for the fewest iterations.

        The predictor's second-order term is too small, above all without strict complementarity.
        """
        return cls(
            corrections=workload.correctors.anderson,
            recentrings=workload.correctors.gondzio,
            centring_power=5,
            boundary_shares=(0.8, 0.99),
            overcorrection=1.3,
        )

    @classmethod
    def cautious(cls, workload: Workload) -> _StepRule:
        """Mehrotra's own rule, which stays further from the boundary."""
        return cls(
            corrections=0,
            recentrings=workload.correctors.gondzio,
            centring_power=3,
            boundary_shares=(0.8, 0.98),
            overcorrection=1.0,
        )


class _TrialStep(NamedTuple):
    """A direction, and the steps along it at which the slack and the dual meet the boundary."""

    direction: Direction
    primal: float
    dual: float

    @classmethod
    def of(cls, scaling: Scaling, direction: Direction) -> _TrialStep:
        least_in_slack, _ = scaling.extremes(direction.slack)
        least_in_dual, _ = scaling.extremes(direction.dual)
        return cls(direction, _step_to_boundary(least_in_slack), _step_to_boundary(least_in_dual))

    @property
    def shorter(self) -> float:
        return min(self.primal, self.dual)

    @property
    def merit(self) -> float:
        return min(self.primal, 1.0) + min(self.dual, 1.0)


def take_step(
    newton: Newton, workload: Workload, tolerance: float, *, is_cautious: bool
) -> PathPoint:
    """The next state after `newton.state`. Raises CoarseFactor if the factor will not do."""
    state, scaling = newton.state, newton.state.scaling
    predictor = _predict(newton)
    is_cautious = is_cautious or predictor.shorter < _SHORT_PREDICTOR
    rule = _StepRule.cautious(workload) if is_cautious else _StepRule.bold(workload)
    mu = _centring(state, predictor, rule) * scaling.mu
    trial = _TrialStep.of(scaling, _correct(newton, predictor, mu, rule))
    for _ in range(rule.recentrings):
        if trial.shorter >= 1 or newton.is_spent:
            break
        recentred = _recentre(newton, trial, mu)
        if recentred.merit < trial.merit + _LEAST_GAIN:
            break
        trial = recentred

    direction = newton.refine(trial.direction, _allowed_dual_residual(state, tolerance))
    change = np.linalg.norm(direction.slack - trial.direction.slack) * scaling.inverse_centre.max()
    if change > _NEGLIGIBLE_CHANGE:
        trial = _TrialStep.of(scaling, direction)
    share = float(np.interp(trial.shorter, (0, 1), rule.boundary_shares))
    steps = min(1.0, share * trial.primal), min(1.0, share * trial.dual)
    return state.moved(direction.free, direction.slack, direction.dual, *steps)


def _predict(newton: Newton) -> _TrialStep:
    """The direction that aims at μ = 0, with steps of 1 at most."""
    affine = newton.affine()
    least, greatest = newton.state.scaling.extremes(affine.slack)
    primal = _step_to_boundary(least)
    dual = _step_to_boundary(-1 - greatest)  # as dX = -Λ - dS
    return _TrialStep(affine, min(1.0, primal), min(1.0, dual))


def _centring(state: PathPoint, predictor: _TrialStep, rule: _StepRule) -> float:
    """The share of μ to aim at.

    Where the residuals add more to the gap than μ does, as without an interior, a fall in μ would
    jam the iterate against the boundary. So μ then waits for them.
    """
    centre, affine = state.scaling.centre, predictor.direction
    complementarity = float(centre @ centre)
    slack, dual = centre + predictor.primal * affine.slack, centre + predictor.dual * affine.dual
    share_left = max(0.0, float(slack @ dual) / complementarity)
    residual_gap = abs(state.dual @ state.primal_residual) + abs(state.free @ state.dual_residual)
    residual_share_left = float(residual_gap) / complementarity * (1 - predictor.shorter)
    bold = min(_MOST_CENTRING, share_left**rule.centring_power)
    return max(_LEAST_CENTRING, bold, min(_MOST_WAITING, residual_share_left / 2))


def _correct(newton: Newton, predictor: _TrialStep, mu: float, rule: _StepRule) -> Direction:
    """Solve the fixed-point equation for μ: one round after Mehrotra, then some after Anderson."""
    scaling, affine = newton.state.scaling, predictor.direction
    linear_target = mu * scaling.inverse_centre - scaling.centre
    second_order = scaling.second_order(affine.slack, affine.dual)
    weight = np.interp(predictor.shorter, (0, _LONG_PREDICTOR), (1, rule.overcorrection))
    direction = newton.solve(affine._replace(target=linear_target - weight * second_order))

    directions, misfits = [affine], [linear_target - second_order - affine.target]
    distance = np.inf
    for _ in range(rule.corrections):
        if newton.is_spent:
            break
        second_order = scaling.second_order(direction.slack, direction.dual)
        directions.append(direction)
        misfits.append(linear_target - second_order - direction.target)
        if np.linalg.norm(misfits[-1]) * np.sqrt(scaling.mu) <= _CENTRAL * mu:
            break
        guess, misfit = _mix(directions, np.array(misfits))
        previous, distance = distance, float(np.linalg.norm(misfit))
        if not distance < _SLOW_GAIN * previous:
            break
        direction = newton.solve(guess._replace(target=guess.target + misfit))
    return direction


def _mix(directions: list[Direction], misfits: Floats) -> tuple[Direction, Floats]:
    """The affine combination of the directions with the least misfit, and that misfit."""
    products = misfits @ misfits.T
    products += np.diag(_MIXING_SHIFT * (products.diagonal() + products[-1, -1]))
    weights = np.linalg.solve(products, np.ones(len(products)))
    weights /= weights.sum()
    return _combination(directions, weights), weights @ misfits


def _combination(directions: list[Direction], weights: Floats) -> Direction:
    """The weighted sum. If the weights add up to 1, it solves Newton's equations as they do."""
    return Direction(*(weights @ np.array(parts) for parts in zip(*directions, strict=True)))


def _recentre(newton: Newton, trial: _TrialStep, mu: float) -> _TrialStep:
    """Look further than the step can go, and pull the outlying products there toward the rest."""
    scaling, direction = newton.state.scaling, trial.direction
    primal_step = min(1.0, trial.primal + _LOOK_AHEAD)
    dual_step = min(1.0, trial.dual + _LOOK_AHEAD)
    slack = scaling.centre + primal_step * direction.slack
    dual = scaling.centre + dual_step * direction.dual
    mean = max(mu, float(slack @ dual) / scaling.degree)
    change = scaling.recentring(slack, dual, mean / _SPREAD, mean * _SPREAD)
    target = direction.target + change * (2 / (primal_step + dual_step))
    full = _TrialStep.of(scaling, newton.solve(direction._replace(target=target)))
    if full.merit >= trial.merit + _LEAST_GAIN or trial.shorter >= _LONG_STEP:
        return full
    weights = np.array([1 - _DAMPING, _DAMPING])
    return _TrialStep.of(scaling, _combination([direction, full.direction], weights))


def _allowed_dual_residual(state: PathPoint, tolerance: float) -> float:
    """The most that a direction may add to the dual residual.

    A safe bound pays for that residual, so it is kept far below the other errors. The limit is a
    hundredth of the largest of these: the tolerance, a thousandth of the present error, and a tenth
    of the dual residual that is there already.
    """
    error = max(tolerance, min(state.error, 1.0) / 1000, state.dual_error / 10)
    return error / 100 * state.program.cost_size


def _step_to_boundary(least_eigenvalue: float) -> float:
    """The step at which I + step·D becomes singular, from the least eigenvalue of D."""
    return -1 / least_eigenvalue if least_eigenvalue < 0 else np.inf
