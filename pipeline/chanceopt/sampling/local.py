"""Local minimisation of a smooth function under constraints, also with integer variables."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from chanceopt.algebra import Floats

Function = Callable[[Floats], tuple[Any, Floats]]  # the value or values, and their gradients

FEASIBILITY_TOLERANCE = 1e-6  # constraints that fail by less are taken to be met
VIOLATION_PER_TOLERANCE = 10  # SLSQP may stop at a violation of this many times its tolerance

_MOST_DENSE = 100  # variables for SLSQP, whose step takes their number cubed
_SPARE_TRIALS = 20  # of SLSQP's line search, which goes on failing at a kink or if infeasible
_RANK_TOLERANCE = 1e-10  # of a pivot, below which an equality repeats the others
_SHORTFALL_STEPS = 100
_SHORTFALL_TOLERANCE = 1e-20  # on squares, so 1e-10 on the shortfalls

# The method of multipliers, with the usual rule for its penalty (Bertsekas).
_MULTIPLIER_UPDATES = 12
_FIRST_PENALTY = 10.0
_PENALTY_GROWTH = 10
_WANTED_PROGRESS = 0.25  # the penalty grows unless the violation falls to this share

_WHOLE = 1e-6  # distance from a whole number that counts as none
_MOST_BRANCHES = 64

# The least-distance problem, whose largest lower bound is scaled to 1.
_FAR_SLACK = 1e6  # a constraint with more slack than this is left out
_NNLS_STEPS = 30  # for each constraint
_LEAST_RESIDUAL = 1e-13  # below which the constraints contradict each other


class _Stalled(Exception):
    """SLSQP's line search makes no progress."""


@dataclass(frozen=True)
class NonlinearProgram:
    """Minimise the objective in a box, where the constraints are ≥ 0 and the last `equalities` 0.

    `lengths` has for each variable a step over which the functions change by about 1.
    """

    objective: Function
    constraints: Function
    equalities: int
    low: Floats
    high: Floats
    lengths: Floats

    def shortfalls(self, point: Floats) -> tuple[Floats, Floats]:
        """The amount by which each constraint fails, and the constraints' gradients."""
        values, jacobian = self.constraints(point)
        split = len(values) - self.equalities
        return np.concatenate([np.minimum(values[:split], 0), values[split:]]), jacobian

    def violation(self, point: Floats) -> float:
        """The largest shortfall."""
        return float(np.abs(self.shortfalls(point)[0]).max(initial=0.0))

    def minimise(self, start: Floats, steps: int, tolerance: float) -> Floats:
        """A local minimum. It may break the constraints slightly, or grossly on a failure."""
        start = np.clip(start, self.low, self.high)
        free = self.low < self.high
        if not free.any():
            return start
        lengths = self.lengths[free]

        # The solver works on the step from the start, in the free variables and in their lengths.
        def point_at(step: Floats) -> Floats:
            point = start.copy()
            point[free] += step * lengths
            return np.clip(point, self.low, self.high)

        def scaled(function: Function) -> Function:
            last: dict[bytes, tuple[Any, Floats]] = {}  # SciPy asks for values and slopes apart

            def call(step: Floats) -> tuple[Any, Floats]:
                if (key := step.tobytes()) not in last:
                    values, slopes = function(point_at(step))
                    last.clear()
                    last[key] = values, slopes[..., free] * lengths
                return last[key]

            return call

        bounds = np.transpose([self.low - start, self.high - start])[free] / lengths[:, None]
        method = _slsqp if len(bounds) <= _MOST_DENSE else _augmented_lagrangian
        functions = scaled(self.objective), scaled(self.constraints)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # steps that are clipped to the box
            step = method(*functions, self.equalities, bounds, steps, tolerance)
        return point_at(step) if np.all(np.isfinite(step)) else start

    def minimise_integer(self, start: Floats, integer: Any, steps: int, tolerance: float) -> Floats:
        """A local minimum with the `integer` variables whole, by a short branch and bound."""
        if not integer.any():
            return self.minimise(start, steps, tolerance)
        best, best_score = start, (np.inf, np.inf)
        stack = [(self, start)]
        for branches_left in reversed(range(_MOST_BRANCHES)):
            program, point = stack.pop()
            point = program.minimise(point, steps, tolerance)
            whole = np.where(integer, np.round(point), point)
            distances = np.abs(point - whole)
            if self._score(point) < best_score and distances.max() > _WHOLE and branches_left:
                index = int(np.argmax(distances))
                children = program._split(index, point[index])
                stack += [(child, point) for child in children]
            elif self._score(point) < best_score:
                whole = self.fixing(integer, whole).minimise(whole, steps, tolerance)
                if (score := self._score(whole)) < best_score:
                    best, best_score = whole, score
            if not stack:
                break
        return np.where(integer, np.round(best), best)

    def fixing(self, chosen: Any, point: Floats) -> NonlinearProgram:
        """The program with the chosen variables fixed at the point."""
        low, high = np.where(chosen, point, self.low), np.where(chosen, point, self.high)
        return replace(self, low=low, high=high)

    def least_shortfall(self, start: Floats) -> Floats:
        """A local minimum of the squared shortfalls, which exists even if no point is feasible."""

        def squares(point: Floats) -> tuple[float, Floats]:
            shortfalls, jacobian = self.shortfalls(point)
            return float(shortfalls @ shortfalls) / 2, shortfalls @ jacobian

        def no_constraints(point: Floats) -> tuple[Floats, Floats]:
            return np.zeros(0), np.zeros((0, len(point)))

        program = replace(self, objective=squares, constraints=no_constraints, equalities=0)
        return program.minimise(start, _SHORTFALL_STEPS, _SHORTFALL_TOLERANCE)

    def _score(self, point: Floats) -> tuple[float, float]:
        """Less is better: first the violation, and among feasible points the objective."""
        return max(self.violation(point), FEASIBILITY_TOLERANCE), self.objective(point)[0]

    def _split(self, index: int, value: float) -> list[NonlinearProgram]:
        """The two sides of a fractional value, the nearer one last."""
        low, high = self.low.copy(), self.high.copy()
        low[index], high[index] = np.ceil(value), np.floor(value)
        sides = [replace(self, low=low), replace(self, high=high)]
        return sides if value - high[index] < 0.5 else sides[::-1]


def _slsqp(
    objective: Function,
    constraints: Function,
    equalities: int,
    bounds: Floats,
    steps: int,
    tolerance: float,
) -> Floats:
    """Sequential quadratic programming from the origin. If it stalls, its last iterate."""
    from scipy.optimize import minimize

    def group(kind: str, rows: Any) -> dict[str, Any]:
        values, slopes = (lambda x: constraints(x)[0][rows]), (lambda x: constraints(x)[1][rows])
        return {"type": kind, "fun": values, "jac": slopes}

    start = np.zeros(len(bounds))
    jacobian = constraints(start)[1]
    split = len(jacobian) - equalities
    rows = {"ineq": np.arange(split), "eq": split + _independent_rows(jacobian[split:])}
    groups = [group(kind, own) for kind, own in rows.items() if len(own)]
    iterates, trials = [start], count()

    def counted_objective(step: Floats) -> tuple[float, Floats]:
        if next(trials) > 2 * len(iterates) + _SPARE_TRIALS:
            raise _Stalled
        return objective(step)

    try:
        return minimize(
            counted_objective,
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=groups,
            callback=lambda step: iterates.append(step.copy()),
            options={"maxiter": steps, "ftol": tolerance},
        ).x
    except _Stalled:
        return iterates[-1]


def _independent_rows(normals: Floats) -> Any:
    """A largest independent set of the rows. SLSQP gives up on equalities that repeat others."""
    from scipy.linalg import qr

    if not normals.size:
        return np.arange(0)
    triangle, order = qr(normals.T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    return order[: np.count_nonzero(sizes > _RANK_TOLERANCE * sizes[0])]


def _augmented_lagrangian(
    objective: Function,
    constraints: Function,
    equalities: int,
    bounds: Floats,
    steps: int,
    tolerance: float,
) -> Floats:
    """The method of multipliers, with L-BFGS-B for the box."""
    from scipy.optimize import minimize

    point: Floats = np.zeros(len(bounds))
    multipliers: Floats = np.zeros(len(constraints(point)[0]))
    floors = np.where(np.arange(len(multipliers)) < len(multipliers) - equalities, 0.0, -np.inf)
    penalty, last_change = _FIRST_PENALTY, np.inf

    def updated(point: Floats) -> Floats:
        return np.maximum(multipliers - penalty * constraints(point)[0], floors)

    def lagrangian(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        next_multipliers = updated(point)
        penalty_term = next_multipliers @ next_multipliers / (2 * penalty)
        return value + penalty_term, gradient - next_multipliers @ constraints(point)[1]

    options = {"maxiter": steps, "ftol": tolerance, "gtol": 0}
    for _ in range(_MULTIPLIER_UPDATES):
        point = minimize(
            lagrangian, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        change = np.abs(updated(point) - multipliers).max(initial=0.0) / penalty
        if change < max(VIOLATION_PER_TOLERANCE * tolerance, FEASIBILITY_TOLERANCE / 10):
            break
        multipliers = updated(point)
        if change > _WANTED_PROGRESS * last_change:
            penalty *= _PENALTY_GROWTH
        last_change = change
    return point


def shortest_step(normals: Floats, lower_bounds: Floats) -> Floats | None:
    """The shortest z with normals @ z ≥ lower_bounds, or None if that is 0 or there is none.

    This is Lawson and Hanson's least-distance method, through nonnegative least squares.
    """
    lengths = np.linalg.norm(normals, axis=1)
    is_nonzero = lengths > 0
    if np.any(lower_bounds[~is_nonzero] > 0) or np.isnan(lower_bounds).any():
        return None
    normals = normals[is_nonzero] / lengths[is_nonzero, None]
    lower_bounds = lower_bounds[is_nonzero] / lengths[is_nonzero]
    if (scale := lower_bounds.max(initial=0.0)) == 0:
        return None
    from scipy.optimize import nnls

    near = lower_bounds > -_FAR_SLACK * scale
    matrix = np.vstack([normals[near].T, lower_bounds[near] / scale])
    target = np.eye(len(matrix))[-1]
    try:
        weights = nnls(matrix, target, maxiter=_NNLS_STEPS * matrix.shape[1])[0]
    except RuntimeError:
        return None
    residual = matrix @ weights - target
    return -scale * residual[:-1] / residual[-1] if residual[-1] < -_LEAST_RESIDUAL else None
