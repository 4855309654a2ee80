"""One step: Mehrotra's predictor and corrector, then further correctors for as long as they lengthen it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chanceopt.sdp.ipm.cones import Scaling
from chanceopt.sdp.ipm.newton import Direction, Newton
from chanceopt.sdp.ipm.state import State

_BOLD_CENTRING, _WARY_CENTRING = 0.1, 0.5
_BOUNDARY_SHARES = (0.8, 0.98)  # of the way to the boundary, for a short step and for a full one
_AMPLE_STEP = 1.1
_COSTLY_STEPS = 5
_LEAST_GAIN = 0.01
_LOOK_AHEAD = 0.3
_SPREAD = 3.0
_NEGLIGIBLE_CHANGE = 1e-3


class _Trial(NamedTuple):
    """A direction, and the steps along it at which the slack and the dual meet the boundary."""

    direction: Direction
    primal: float
    dual: float

    @classmethod
    def of(cls, scaling: Scaling, direction: Direction) -> _Trial:
        return cls(direction, *(_reach(scaling.extremes(part)[0]) for part in (direction.slack, direction.dual)))

    @property
    def shorter(self) -> float:
        return min(self.primal, self.dual)

    @property
    def merit(self) -> float:
        return min(self.primal, _AMPLE_STEP) + min(self.dual, _AMPLE_STEP)


def take_step(newton: Newton, correctors: int, tolerance: float) -> State:
    state, scaling = newton.state, newton.state.scaling
    affine = newton.affine()
    if newton.rough_steps > _COSTLY_STEPS * correctors:
        correctors = 0
    mu = _centring(state, affine) * scaling.mu
    trial = _corrected(newton, affine, mu)
    for _ in range(correctors):
        if trial.shorter >= 1 or (again := _corrected(newton, trial.direction, mu)).merit < trial.merit:
            break
        trial = again
    for _ in range(correctors):
        if trial.shorter >= _AMPLE_STEP or (again := _recentred(newton, trial, mu)).merit < trial.merit + _LEAST_GAIN:
            break
        trial = again
    # A safe bound pays for the dual residual, so it is kept far below the other errors.
    allowed = 0.01 * max(tolerance, 1e-3 * min(state.error, 1.0), 0.1 * state.dual_error)
    direction = newton.polish(trial.direction, allowed * state.form.cost_size)
    if np.linalg.norm(direction.slack - trial.direction.slack) * scaling.inverse_centre.max() > _NEGLIGIBLE_CHANGE:
        trial = _Trial.of(scaling, direction)
    share = float(np.interp(trial.shorter, (0, 1), _BOUNDARY_SHARES))
    steps = min(1.0, share * trial.primal), min(1.0, share * trial.dual)
    return state.moved(direction.free, direction.slack, direction.dual, *steps)


def _centring(state: State, affine: Direction) -> float:
    """The share of μ to aim at.

    Where the residuals add more to the gap than μ does, as without an interior, a fall in μ would jam the iterate
    against the boundary. So μ then waits for them.
    """
    centre = state.scaling.centre
    least, greatest = state.scaling.extremes(affine.slack)
    primal, dual = min(1.0, _reach(least)), min(1.0, _reach(-1 - greatest))  # as dX = -Λ - dS
    total = float(centre @ centre)
    shrinkage = max(0.0, float((centre + primal * affine.slack) @ (centre + dual * affine.dual)) / total)
    lag = float(abs(state.dual @ state.primal_residual) + abs(state.free @ state.dual_residual)) / total
    return float(max(min(_BOLD_CENTRING, shrinkage**3), min(_WARY_CENTRING, 0.5 * lag * (1 - min(primal, dual)))))


def _corrected(newton: Newton, direction: Direction, mu: float) -> _Trial:
    """Aim at μ, allowing for the second-order term of the direction before."""
    scaling = newton.state.scaling
    target = mu * scaling.inverse_centre - scaling.centre - scaling.second_order(direction.slack, direction.dual)
    return _Trial.of(scaling, newton.retarget(direction, target))


def _recentred(newton: Newton, trial: _Trial, mu: float) -> _Trial:
    """Gondzio's corrector: look further than the step can go, and pull the outlying products there toward the rest."""
    scaling, direction = newton.state.scaling, trial.direction
    primal_step, dual_step = min(1.0, trial.primal + _LOOK_AHEAD), min(1.0, trial.dual + _LOOK_AHEAD)
    slack, dual = scaling.centre + primal_step * direction.slack, scaling.centre + dual_step * direction.dual
    mean = max(mu, float(slack @ dual) / scaling.degree)
    change = scaling.recentring(slack, dual, mean / _SPREAD, mean * _SPREAD) * (2 / (primal_step + dual_step))
    return _Trial.of(scaling, newton.retarget(direction, direction.target + change))


def _reach(least_eigenvalue: float) -> float:
    return -1 / least_eigenvalue if least_eigenvalue < 0 else np.inf
