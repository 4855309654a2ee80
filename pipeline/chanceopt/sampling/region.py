"""The allowed decisions, and the way from any point to a near one of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build
from chanceopt.expression.forms import terms_of
from chanceopt.expression.values import Evaluator
from chanceopt.model.problem import decimal
from chanceopt.model.statement import Statement
from chanceopt.sampling.event import at_decision
from chanceopt.sampling.local import FEASIBLE, Function, NonlinearProgram
from chanceopt.sampling.points import Stream, generator

_EPSILON = float(np.finfo(float).eps)
_CLEARANCE = 1e-13  # relative: enough for an inequality to hold however floats evaluate it
_NEWTON_STEPS = 70  # at a double root each step only halves the distance
_UNDEFINED = -1e3  # the value of a constraint that is undefined, in its own unit
_CLOSE = 1e-3  # a miss from which it is worth trying to settle
_ENOUGH = 4  # such tries that succeed, or that fail


class Region:
    """The decisions in their ranges that meet `subject_to` and some gates of an event.

    Distances are measured in `lengths`: half of each range, or the size of its finite end.
    """

    def __init__(
        self,
        statement: Statement,
        gates: Sequence[Node] = (),
        poll: Callable[[], None] = lambda: None,
    ) -> None:
        self.gates, self._poll = tuple(gates), poll
        self.integer = np.array([each.integer for each in statement.decisions], dtype=bool)
        ranges = [[each.low, each.high] for each in statement.decisions]
        ends = np.array(ranges, dtype=float).reshape(-1, 2)
        sizes = np.abs(np.where(np.isfinite(ends), ends, 0)).max(axis=1, initial=1.0)
        radii = ends[:, 1] / 2 - ends[:, 0] / 2
        self.lengths = np.where(np.isfinite(radii) & (radii > 0), radii, sizes)

        comparisons = list(dict.fromkeys(map(_comparison, (*statement.inequalities, *gates))))
        general = [each for each in comparisons if each.args and not _narrows(each, ranges)]
        inner = [
            _inner(own[0], own[1], whole) for own, whole in zip(ranges, self.integer, strict=True)
        ]
        self.low, self.high = np.array(inner, dtype=float).reshape(-1, 2).T
        self.is_empty = build.FALSE in comparisons or bool(np.any(self.low > self.high))

        pinched = _pinched(general)
        self._comparisons = [each for each in general if each not in pinched]
        self._equalities = [*statement.equalities, *(each.args[0] for each in pinched)]
        self._rows = [*(each.args[0] for each in self._comparisons), *self._equalities]
        self._split, self._pinched = len(self._comparisons), len(pinched)
        self._evaluator = Evaluator(self._rows)

    @property
    def centre(self) -> Floats:
        """The middle of each finite range, and otherwise its point nearest to 0."""
        finite = np.isfinite(self.low) & np.isfinite(self.high)
        middle = np.where(finite, self.low, 0) / 2 + np.where(finite, self.high, 0) / 2
        return self.clipped(middle)

    def clipped(self, point: Floats) -> Floats:
        return np.clip(np.where(self.integer, np.round(point), point), self.low, self.high)

    def spread(self, levels: Floats) -> Floats:
        """Points of the box from rows in the unit cube. Infinite ranges get several magnitudes."""
        finite = np.isfinite(self.high - self.low)
        half = np.where(finite, (self.high - self.low + self.integer) / 2, 0)
        offsets = 2 * levels - 1
        return self.clipped(
            self.centre + np.where(finite, half * offsets, self.lengths * np.sinh(6 * offsets))
        )

    def program(self, objective: Function, start: Floats) -> NonlinearProgram:
        """Each constraint is divided by its slope at the start."""
        finite = np.isfinite(self.high - self.low)
        lengths = np.where(finite, self.lengths, np.maximum(self.lengths, np.abs(start)))
        values, jacobian = self._linearised(start)
        units = np.linalg.norm(jacobian * lengths, axis=1) + np.abs(np.nan_to_num(values))
        units[units == 0] = 1.0

        def constraints(point: Floats) -> tuple[Floats, Floats]:
            self._poll()
            values, jacobian = self._linearised(point)
            return np.nan_to_num(values / units, nan=_UNDEFINED), jacobian / units[:, None]

        equalities = len(self._equalities)
        return NonlinearProgram(objective, constraints, equalities, self.low, self.high, lengths)

    def roughly_contains(self, points: Floats) -> Any:
        """For each row of points, whether it meets the constraints but for rounding."""
        inside = np.all((points >= self.low) & (points <= self.high), axis=1)
        inside &= not self.is_empty
        slopes = self._linearised(self.centre)[1]
        slack = 1e-12 * np.abs(slopes) @ (self.lengths + np.abs(self.centre))
        for row, values in enumerate(self._evaluator(points.T)):
            inside &= (-values if row < self._split else np.abs(values)) <= slack[row]
        return inside

    def nearly_contains(self, point: Floats) -> bool:
        in_box = not self.is_empty and self.distance(point, self.clipped(point)) <= FEASIBLE
        return in_box and self._distance(point, self.centre).violation(point) <= FEASIBLE

    def contains(self, point: Floats) -> bool:
        """Inequalities exactly where they are rational, and equalities as nearly as floats can."""
        if self.is_empty or not np.array_equal(point, self.clipped(point)):
            return False
        residuals, jacobian = self._exact(point), self._linearised(point)[1]
        pairs = zip(self._comparisons, residuals, strict=False)
        holds = all(value > 0 if each.op is Op.POSITIVE else value >= 0 for each, value in pairs)
        slack = np.abs(jacobian[self._split :]) @ self._resolution(point)
        return holds and bool(np.all(np.abs(residuals[self._split :]) <= slack))

    def towards(self, target: Floats, start: Floats) -> Floats:
        """A local projection, which meets the constraints only roughly, or not at all."""
        if not self._rows:
            return self.clipped(target)
        return self._distance(target, start).minimise_whole(start, self.integer, 40, 1e-13)

    def nearest(self, target: Floats, attempts: int = 0) -> Floats | None:
        """A local projection, or if that fails the nearest result from so many other starts."""
        if self.contains(target):
            return target
        if self.is_empty or not len(target):
            return None
        start = self.clipped(target)
        for point in (self.towards(target, start), start):
            if (direct := self.settle(point)) is not None:
                return direct
        found: list[Floats] = []
        failures = 0
        levels = generator(0, Stream.STARTS).random((attempts, len(target)))
        for other in [start, *self.spread(levels)][:attempts]:
            program = self._distance(target, other)
            point = program.least_shortfall(other)
            if program.violation(point) > _CLOSE:
                continue
            options = map(self.settle, (point, self.towards(target, point)))
            settled = [each for each in options if each is not None]
            found, failures = found + settled, failures + (not settled)
            if max(len(found) // 2, failures) >= _ENOUGH:
                break
        return min(found, key=lambda each: self.distance(each, target), default=None)

    def distance(self, point: Floats, other: Floats) -> float:
        return float(np.linalg.norm((point - other) / self.lengths))

    def apart(self, points: Sequence[Floats], count: int, distance: float) -> list[Floats]:
        """The first points, up to this count, that are further than this from each other."""
        kept: list[Floats] = []
        for point in points:
            if len(kept) < count and all(self.distance(point, each) > distance for each in kept):
                kept.append(point)
        return kept

    def settle(self, point: Floats) -> Floats | None:
        """From a point close to the region, one in it and clear of its edge where there is room."""
        point = self.clipped(point)
        if self.is_empty or not self._rows:
            return None if self.is_empty else point
        cleared, arrived = self._newton(point, _CLEARANCE)
        if arrived and not self._pinched:
            return cleared
        touching = cleared if arrived else self._newton(point, 0.0)[0]
        if not self.nearly_contains(touching):
            return None
        # A region with no interior is met exactly only by round numbers.
        rounded = (self._rounded(touching, digits) for digits in range(14, 0, -1))
        options = [each for each in (touching, *rounded) if self.contains(each)]
        pinched = slice(len(self._rows) - self._pinched, None)
        return min(options, key=lambda each: self._exact(each)[pinched].any(), default=None)

    def _distance(self, target: Floats, start: Floats) -> NonlinearProgram:
        def squares(point: Floats) -> tuple[float, Floats]:
            offset = (point - target) / self.lengths
            return float(offset @ offset) / 2, offset / self.lengths

        return self.program(squares, start)

    def _newton(self, point: Floats, clearance: float) -> tuple[Floats, bool]:
        """Shortest steps onto the linearised constraints. Exact residuals find tiny regions."""
        split, lengths = self._split, np.where(self.integer, 0.0, self.lengths)
        for _ in range(_NEWTON_STEPS):
            self._poll()
            residuals, jacobian = self._exact(point), self._linearised(point)[1]
            sizes = np.where(self.integer, 0.0, self.lengths + np.abs(point))
            wanted = clearance * np.abs(jacobian[:split]) @ sizes
            if np.all(residuals[:split] >= wanted / 2) and self.contains(point):
                return point, True
            slack = np.abs(jacobian[split:]) @ self._resolution(point) / 4
            slack += 1e-9 * np.abs(residuals[split:])
            identity = np.eye(len(point))
            normals = [jacobian * lengths, -jacobian[split:] * lengths, identity, -identity]
            needs = [
                wanted - residuals[:split],
                -residuals[split:] - slack,
                residuals[split:] - slack,
            ]
            needs += [(self.low - point) / self.lengths, (point - self.high) / self.lengths]
            step = _shortest_step(np.vstack(normals), np.concatenate(needs))
            moved = point if step is None else self.clipped(point + step * lengths)
            if np.array_equal(moved, point):
                break
            point = moved
        return point, False

    def _rounded(self, point: Floats, digits: int) -> Floats:
        places = [digits - math.floor(math.log10(length)) for length in self.lengths]
        return self.clipped(np.array(list(map(round, point.tolist(), places))))

    def _resolution(self, point: Floats) -> Floats:
        """A few units in the last place of each decision."""
        return np.where(self.integer, 0.0, 4 * _EPSILON * (np.abs(point) + 1e-6 * self.lengths))

    def _exact(self, point: Floats) -> Floats:
        return np.array(Evaluator(at_decision(self._rows, point))(), dtype=float)

    def _linearised(self, point: Floats) -> tuple[Floats, Floats]:
        count = len(self._rows)
        if not count:
            return np.zeros(0), np.zeros((0, len(point)))
        # Each row of the Jacobian gets its own copy of the point, so one reverse sweep gives all.
        copies = point if count == 1 else np.repeat(point[:, None], count, axis=1)
        values = self._evaluator.forward(copies, {})
        jacobian = self._evaluator.gradient(values, list(np.eye(count)), copies)
        residuals = [np.ravel(each)[0] for each in self._evaluator.roots(values)]
        return np.array(residuals), jacobian.T.reshape(count, -1)


def _comparison(gate: Node) -> Node:
    """The opposite of a comparison is met by the reversed one."""
    if gate.op is not Op.NOT:
        return gate
    return build.compare(
        build.scale(-1, gate.args[0].args[0]), strict=gate.args[0].op is Op.NONNEGATIVE
    )


def _narrows(comparison: Node, ranges: list[list[Fraction]]) -> bool:
    """Take a·xᵢ + b ≥ 0 into the range of xᵢ, and tell whether the comparison was of that kind."""
    offset, terms = terms_of(comparison.args[0])
    if comparison.op is Op.POSITIVE or [each.op for each in terms] != [Op.DECISION]:
        return False
    ((decision, slope),) = terms.items()
    own, root = ranges[decision.data], -offset / slope
    own[:] = [max(own[0], root), own[1]] if slope > 0 else [own[0], min(own[1], root)]
    return True


def _inner(low: Fraction, high: Fraction, whole: bool) -> tuple[float, float]:
    """The outermost floats within a range, or the nearest if it is too short to hold any."""
    least, most = float(low), float(high)
    if math.isfinite(least) and decimal(least) < low:
        least = math.nextafter(least, math.inf)
    if math.isfinite(most) and decimal(most) > high:
        most = math.nextafter(most, -math.inf)
    if whole:
        return np.ceil(least), np.floor(most)
    return (float(low), float(low)) if low <= high and least > most else (least, most)


def _pinched(comparisons: Sequence[Node]) -> list[Node]:
    """g ≥ 0 with −g ≥ 0 leaves no room for rounding, so it is met as the equality that it is."""
    forms = {}
    for each in comparisons:
        offset, terms = terms_of(each.args[0])
        if each.op is Op.NONNEGATIVE and (size := max(map(abs, terms.values()), default=0)):
            weights = {term: weight / size for term, weight in (terms | {None: offset}).items()}
            forms[frozenset(weights.items())] = each
    return [each for form, each in forms.items() if frozenset((t, -w) for t, w in form) in forms]


def _shortest_step(normals: Floats, needs: Floats) -> Floats | None:
    """The shortest z with normals @ z ≥ needs, by Lawson and Hanson's least-distance method."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(normals, axis=1)
    live = lengths > 0
    if np.any(needs[~live] > 0) or np.isnan(needs).any():
        return None
    normals, needs = normals[live] / lengths[live, None], needs[live] / lengths[live]
    if (scale := needs.max(initial=0.0)) == 0:
        return None
    near = needs > -1e6 * scale
    matrix = np.vstack([normals[near].T, needs[near] / scale])
    target = np.eye(len(matrix))[-1]
    try:
        residual = matrix @ nnls(matrix, target, maxiter=30 * matrix.shape[1])[0] - target
    except RuntimeError:
        return None
    return -scale * residual[:-1] / residual[-1] if residual[-1] < -1e-13 else None
