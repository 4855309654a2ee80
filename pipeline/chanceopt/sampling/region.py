"""A set of decisions given by polynomial constraints, and local moves within and towards it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.model import Decision, Inequality, Problem
from chanceopt.model.problem import decimal
from chanceopt.sampling.table import Table, exact_point

Objective = Callable[[Floats], tuple[float, Floats]]  # value and gradient

_EPSILON = float(np.finfo(float).eps)
_CLEARANCE = 1e-13  # relative: enough for an inequality to hold however floating point evaluates it
_DENSE_LIMIT = 40  # decisions; a step of SLSQP takes their number cubed
_NEWTON_STEPS = 70  # at a double root each step only halves the distance


class Region:
    """The decisions within their ranges that satisfy `subject_to` and some further standard inequalities.

    A `point` is in standard coordinates, and `values` are in the user's units.
    """

    def __init__(self, problem: Problem, further: Sequence[Inequality] = ()) -> None:
        self.problem = problem
        inequalities = dict.fromkeys((*problem.standard.inequalities, *further))
        ranges = [[Fraction(-1), Fraction(1)] for _ in problem.decisions]
        general = [each for each in inequalities if not _narrows(each, ranges)]
        # g ≥ 0 with -g ≥ 0 leaves no room for rounding, so it is met as the equality that it is.
        pinched = [each for each in general if not each.strict and Inequality(-each.polynomial) in inequalities]
        general = [each for each in general if each not in pinched]
        equalities = [*problem.standard.equalities, *(each.polynomial for each in pinched)]
        self._table = Table([*(each.polynomial for each in general), *equalities], len(ranges))
        self._strict = [each.strict for each in general]
        self._split = len(general)
        self._pinched = len(pinched)
        self.empty_box = any(low > high for low, high in ranges)
        self.low, self.high = np.array(ranges, dtype=float).reshape(-1, 2).T
        ends = [_inner_floats(each, *own) for each, own in zip(problem.decisions, ranges, strict=True)]
        self._least, self._most = np.array(ends).reshape(-1, 2).T
        self._radius = np.array([float(each.radius) for each in problem.decisions])

    @property
    def is_box(self) -> bool:
        return self._table.shape[0] == 0

    def values_at(self, point: Floats) -> Floats:
        return np.clip(list(self.problem.named_decision(point).values()), self._least, self._most)

    def point_at(self, values: Floats) -> Floats:
        return np.array(exact_point(self.problem, values), dtype=float)

    def shortfalls(self, point: Floats) -> Floats:
        """By how much each constraint fails, in floating point."""
        residuals = self._residuals(point)
        return np.concatenate([np.minimum(residuals[: self._split], 0), residuals[self._split :]])

    def nearly_contains(self, point: Floats) -> bool:
        in_box = bool((point >= self.low - 1e-12).all() and (point <= self.high + 1e-12).all())
        return in_box and (self.is_box or bool(np.abs(self.shortfalls(point)).max() <= 1e-9))

    def contains(self, values: Floats) -> bool:
        """Inequalities exactly, and equalities as nearly as floats can."""
        if self.empty_box or np.any(values < self._least) or np.any(values > self._most):
            return False
        exact, jacobian = self._linearised(values)
        slack = np.abs(jacobian[self._split :]) @ self._resolution(values)
        pairs = zip(exact, self._strict, strict=False)
        return all(value > 0 if strict else value >= 0 for value, strict in pairs) and all(
            abs(value) <= allowed for value, allowed in zip(exact[self._split :], slack, strict=True)
        )

    def minimise(self, objective: Objective, start: Floats, steps: int, tolerance: float) -> Floats:
        """A local minimum, which may break the constraints slightly, or grossly if the method failed."""
        from scipy.optimize import minimize

        start = np.clip(start, self.low, self.high)
        if np.all(self.low >= self.high):
            return start
        bounds = list(zip(self.low, self.high, strict=True))
        if self.is_box and len(start) > _DENSE_LIMIT:
            options = {"maxiter": steps, "ftol": tolerance, "gtol": 0}
            return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        groups = {"ineq": np.arange(self._split), "eq": self._independent_equalities(start)}
        constraints = [self._constraint(kind, rows) for kind, rows in groups.items() if len(rows)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # steps that are clipped to the box
            found = minimize(
                objective,
                start,
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options={"maxiter": steps, "ftol": tolerance},
            ).x
        return np.clip(found, self.low, self.high) if np.all(np.isfinite(found)) else start

    def nearest(self, target: Floats, start: Floats) -> Floats:
        if self.is_box:
            return np.clip(target, self.low, self.high)
        return self.minimise(lambda point: (float(np.sum((point - target) ** 2)) / 2, point - target), start, 40, 1e-13)

    def least_shortfall(self, start: Floats) -> Floats:
        """A local minimum of the squared shortfalls, which exists even where the linearised constraints conflict."""
        from scipy.optimize import minimize

        def objective(point: Floats) -> tuple[float, Floats]:
            shortfalls = self.shortfalls(point)
            return float(shortfalls @ shortfalls) / 2, shortfalls @ self._jacobian(point)

        bounds, options = list(zip(self.low, self.high, strict=True)), {"maxiter": 100, "ftol": 0, "gtol": 1e-14}
        return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

    def settle(self, values: Floats) -> Floats | None:
        """A nearby decision that the region contains, clear of its inequalities where there is room."""
        values = np.clip(values, self._least, self._most)
        if self.empty_box or self.is_box:
            return None if self.empty_box else values
        cleared, arrived = self._newton(values, _CLEARANCE)
        if arrived and not self._pinched:
            return cleared
        touching = cleared if arrived else self._newton(values, 0.0)[0]
        # A region with no interior is met exactly only by round numbers.
        rounded = (self._rounded(touching, digits) for digits in range(14, 0, -1))
        if not arrived and np.abs(self.shortfalls(self.point_at(touching))).max() > 1e-6:
            return None
        options = [each for each in (touching, *rounded) if self.contains(each)]
        return next((each for each in options if self._meets_pinched(each)), options[0] if options else None)

    def _newton(self, values: Floats, clearance: float) -> tuple[Floats, bool]:
        """Shortest steps onto the linearised constraints. Exact residuals let it find a region of any size."""
        identity, live = np.eye(len(values)), self._radius > 0
        radius = np.where(live, self._radius, 1.0)
        for _ in range(_NEWTON_STEPS):
            exact, jacobian = self._linearised(values)
            residuals, split = np.array(exact, dtype=float), self._split
            wanted = clearance * np.abs(jacobian[:split]) @ (1 + np.abs(values) / radius)
            if np.all(residuals[:split] >= wanted / 2) and self.contains(values):
                return values, True
            slack = np.abs(jacobian[split:]) @ self._resolution(values) / 4 + 1e-9 * np.abs(residuals[split:])
            normals = np.vstack([jacobian, -jacobian[split:], identity, -identity])
            needs = [wanted - residuals[:split], -residuals[split:] - slack, residuals[split:] - slack]
            needs += [(self._least - values) / radius, (values - self._most) / radius]
            step = _shortest_step(normals, np.concatenate(needs))
            moved = values if step is None else np.clip(values + step * self._radius, self._least, self._most)
            if np.array_equal(moved, values):
                break
            values = moved
        return values, False

    def _rounded(self, values: Floats, digits: int) -> Floats:
        places = [digits - math.floor(math.log10(radius or 1)) for radius in self._radius]
        rounded = [round(float(value), place) for value, place in zip(values, places, strict=True)]
        return np.clip(rounded, self._least, self._most)

    def _meets_pinched(self, values: Floats) -> bool:
        exact = self._linearised(values)[0]
        return not any(exact[len(exact) - self._pinched :])

    def _resolution(self, values: Floats) -> Floats:
        """A few units in the last place of each decision, in standard units."""
        return 4 * _EPSILON * (np.abs(values) / np.where(self._radius > 0, self._radius, 1.0) + 1e-6)

    def _linearised(self, values: Floats) -> tuple[list[Fraction], Floats]:
        point = exact_point(self.problem, values)
        return [row[0] for row in self._table.exact_weights(point)], self._jacobian(np.array(point, dtype=float))

    def _residuals(self, point: Floats) -> Floats:
        return self._table.weights(point)[:, 0]

    def _jacobian(self, point: Floats) -> Floats:
        return self._table.jacobian(point, np.ones(self._table.shape))

    def _constraint(self, kind: str, rows: Any) -> dict[str, Any]:
        return {"type": kind, "fun": lambda x: self._residuals(x)[rows], "jac": lambda x: self._jacobian(x)[rows]}

    def _independent_equalities(self, point: Floats) -> Any:
        """SLSQP gives up on equalities that repeat each other."""
        from scipy.linalg import qr

        normals = self._jacobian(point)[self._split :]
        if not normals.size:
            return []
        triangle, order = qr(normals.T, mode="r", pivoting=True)
        sizes = np.abs(np.diag(triangle))
        return self._split + order[: np.count_nonzero(sizes > 1e-10 * sizes[0])]


def _narrows(inequality: Inequality, ranges: list[list[Fraction]]) -> bool:
    """Take a·x_i + b ≥ 0 into the range of x_i, and tell whether the inequality was of that kind."""
    polynomial = inequality.polynomial
    if inequality.strict or polynomial.degree != 1 or len(polynomial.used_variables) != 1:
        return False
    slope = next(value for key, value in polynomial.terms.items() if any(key))
    own, root = ranges[polynomial.used_variables[0]], -polynomial.constant_term / slope
    own[:] = [max(own[0], root), own[1]] if slope > 0 else [own[0], min(own[1], root)]
    return True


def _inner_floats(decision: Decision, low: Fraction, high: Fraction) -> tuple[float, float]:
    """The outermost floats within a standard range, in the user's units, or the nearest if it holds none."""
    low, high = decision.centre + decision.radius * low, decision.centre + decision.radius * high
    least = float(low) if decimal(float(low)) >= low else math.nextafter(float(low), math.inf)
    most = float(high) if decimal(float(high)) <= high else math.nextafter(float(high), -math.inf)
    return (least, most) if least <= most else (float(low), float(low))


def _shortest_step(normals: Floats, needs: Floats) -> Floats | None:
    """The shortest z with normals @ z ≥ needs, by Lawson and Hanson's reduction to nonnegative least squares."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(normals, axis=1)
    if np.any(needs[lengths == 0] > 0):
        return None
    normals, needs = normals[lengths > 0] / lengths[lengths > 0, None], needs[lengths > 0] / lengths[lengths > 0]
    scale = needs.max(initial=0.0)
    if scale == 0:
        return None
    near = needs > -1e6 * scale
    matrix = np.vstack([normals[near].T, needs[near] / scale])
    target = np.eye(len(matrix))[-1]
    try:
        residual = matrix @ nnls(matrix, target, maxiter=30 * matrix.shape[1])[0] - target
    except RuntimeError:
        return None
    return -scale * residual[:-1] / residual[-1] if residual[-1] < -1e-13 else None
