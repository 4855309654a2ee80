"""The allowed decisions, which meet the deterministic constraints, and projection onto them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Op
from chanceopt.expression.values import Evaluator
from chanceopt.model.statement import Statement
from chanceopt.sampling.constraints import constraints_of
from chanceopt.sampling.event import at_decision
from chanceopt.sampling.local import (
    FEASIBILITY_TOLERANCE,
    Function,
    NonlinearProgram,
    shortest_step,
)
from chanceopt.sampling.logic import Conditions
from chanceopt.sampling.points import Stream, generator
from chanceopt.workers import poll

_UNDEFINED = -1e3  # the value of a constraint that is undefined, in its own unit
_SCATTER_REACH = 6  # on an infinite range, starts lie within sinh(6) = 200 lengths of the centre

# These are relative to the sizes of the decisions.
_ROUNDING = 1e-12  # what `contains_to_rounding` forgives
_CLEARANCE = 1e-13  # enough for an inequality to hold however floats evaluate it
_RESOLUTION = 4 * float(np.finfo(float).eps)  # to which an equality is met
_LEAST_SIZE = 1e-6  # that a decision near 0 is taken to have, as a share of its length

_PROJECTION_STEPS = 40
_PROJECTION_TOLERANCE = 1e-13
_REPAIRABLE = 1e-3  # a violation from which a repair is worth trying
_MOST_REPAIRS = 4  # repairs that succeed, or that fail, after which no more starts are tried
_NEWTON_STEPS = 70  # at a double root each step only halves the distance
_NEWTON_SLACK = 1e-9  # the share of an equality's residual that a step may leave
_MOST_DIGITS = 14  # to which a point is rounded, in the hope of meeting an equality exactly


class Region:
    """The decisions in their ranges that meet `subject_to` and some deterministic conditions.

    Distances are measured in `lengths`: half of each range, or the size of its finite end.
    The constraints' values form one vector, with the inequalities before the equalities.
    """

    def __init__(self, statement: Statement, conditions: Conditions = ()) -> None:
        self.conditions = conditions
        self.integer = np.array([each.integer for each in statement.decisions], dtype=bool)
        self.lengths = _lengths(statement)
        found = constraints_of(statement, conditions)
        self.low, self.high, self.is_empty = found.low, found.high, found.is_empty
        self._comparisons, self._implied = found.comparisons, found.implied_equalities
        self._rows = [each.args[0] for each in found.comparisons]
        self._rows += [*found.equalities, *found.implied_equalities]
        self._inequalities = slice(len(found.comparisons))
        self._equalities = slice(len(found.comparisons), None)
        self._evaluator = Evaluator(self._rows)

    @property
    def centre(self) -> Floats:
        """The middle of each finite range, and otherwise its point nearest to 0."""
        finite = np.isfinite(self.low) & np.isfinite(self.high)
        middle = np.where(finite, self.low, 0) / 2 + np.where(finite, self.high, 0) / 2
        return self.clipped(middle)

    def clipped(self, point: Floats) -> Floats:
        """The nearest point of the box whose integer decisions are whole."""
        return np.clip(np.where(self.integer, np.round(point), point), self.low, self.high)

    def scattered(self, uniforms: Floats) -> Floats:
        """Points of the box from rows in the unit cube. Infinite ranges get several magnitudes."""
        finite = np.isfinite(self.high - self.low)
        half = np.where(finite, (self.high - self.low + self.integer) / 2, 0)
        offsets = 2 * uniforms - 1
        unbounded = self.lengths * np.sinh(_SCATTER_REACH * offsets)
        return self.clipped(self.centre + np.where(finite, half * offsets, unbounded))

    def distance(self, point: Floats, other: Floats) -> float:
        return float(np.linalg.norm((point - other) / self.lengths))

    def distinct(self, points: Sequence[Floats], count: int, distance: float) -> list[Floats]:
        """The first points, up to this count, that are further than this from each other."""
        kept: list[Floats] = []
        for point in points:
            if len(kept) < count and all(self.distance(point, each) > distance for each in kept):
                kept.append(point)
        return kept

    def program(self, objective: Function, start: Floats) -> NonlinearProgram:
        """The program of minimising the objective here, with constraints scaled at the start."""
        finite = np.isfinite(self.high - self.low)
        lengths = np.where(finite, self.lengths, np.maximum(self.lengths, np.abs(start)))
        values, jacobian = self._linearised(start)
        units = np.linalg.norm(jacobian * lengths, axis=1) + np.abs(np.nan_to_num(values))
        units[units == 0] = 1.0

        def constraints(point: Floats) -> tuple[Floats, Floats]:
            poll()
            values, jacobian = self._linearised(point)
            return np.nan_to_num(values / units, nan=_UNDEFINED), jacobian / units[:, None]

        equalities = len(self._rows) - len(self._comparisons)
        return NonlinearProgram(objective, constraints, equalities, self.low, self.high, lengths)

    def contains(self, point: Floats) -> bool:
        """Whether rational inequalities hold exactly, and the rest as nearly as floats allow."""
        if self.is_empty or not np.array_equal(point, self.clipped(point)):
            return False
        residuals, jacobian = self._exact_residuals(point), self._linearised(point)[1]
        pairs = zip(self._comparisons, residuals[self._inequalities], strict=True)
        holds = all(value > 0 if each.op is Op.POSITIVE else value >= 0 for each, value in pairs)
        slack = np.abs(jacobian[self._equalities]) @ self._resolution(point)
        return holds and bool(np.all(np.abs(residuals[self._equalities]) <= slack))

    def contains_to_rounding(self, points: Floats) -> Any:
        """Whether each of the points, which are rows, meets the constraints but for rounding."""
        inside = np.all((points >= self.low) & (points <= self.high), axis=1)
        inside &= not self.is_empty
        slopes = self._linearised(self.centre)[1]
        slack = _ROUNDING * np.abs(slopes) @ (self.lengths + np.abs(self.centre))
        for row, values in enumerate(self._evaluator(points.T)):
            inside &= (-values if row < len(self._comparisons) else np.abs(values)) <= slack[row]
        return inside

    def contains_to_tolerance(self, point: Floats) -> bool:
        """Whether the point meets the constraints to the tolerance of the local solver."""
        if self.is_empty or not self.distance(point, self.clipped(point)) <= FEASIBILITY_TOLERANCE:
            return False
        return self._projection(point, self.centre).violation(point) <= FEASIBILITY_TOLERANCE

    def projected(self, target: Floats, start: Floats) -> Floats:
        """A local projection of the target, which meets the constraints roughly, or not at all."""
        if not self._rows:
            return self.clipped(target)
        program = self._projection(target, start)
        return program.minimise_integer(
            start, self.integer, _PROJECTION_STEPS, _PROJECTION_TOLERANCE
        )

    def nearest(self, target: Floats, attempts: int = 0) -> Floats | None:
        """A point of the region near the target, or None if none is found.

        It is a local projection, or if that fails, the nearest result from `attempts` other starts.
        """
        if self.contains(target):
            return target
        if self.is_empty or not len(target):
            return None
        start = self.clipped(target)
        for point in (self.projected(target, start), start):
            if (direct := self.repaired(point)) is not None:
                return direct
        found: list[Floats] = []
        failures = 0
        uniforms = generator(0, Stream.STARTS).random((attempts, len(target)))
        for other in [start, *self.scattered(uniforms)][:attempts]:
            program = self._projection(target, other)
            point = program.least_shortfall(other)
            if program.violation(point) > _REPAIRABLE:
                continue
            options = map(self.repaired, (point, self.projected(target, point)))
            repaired = [each for each in options if each is not None]
            found += repaired
            failures += not repaired
            if max(len(found) // 2, failures) >= _MOST_REPAIRS:
                break
        return min(found, key=lambda each: self.distance(each, target), default=None)

    def repaired(self, point: Floats) -> Floats | None:
        """Move a point that is near the region into it, and clear of its edge if there is room."""
        point = self.clipped(point)
        if self.is_empty or not self._rows:
            return None if self.is_empty else point
        cleared, has_converged = self._newton_repair(point, _CLEARANCE)
        if has_converged and not self._implied:
            return cleared
        touching = cleared if has_converged else self._newton_repair(point, 0.0)[0]
        if not self.contains_to_tolerance(touching):
            return None
        # A region with no interior is met exactly only by round numbers.
        rounded = (self._rounded(touching, digits) for digits in range(_MOST_DIGITS, 0, -1))
        options = [each for each in (touching, *rounded) if self.contains(each)]
        implied = slice(len(self._rows) - len(self._implied), None)
        # One that meets the implied equalities exactly is preferred.
        return min(options, key=lambda x: self._exact_residuals(x)[implied].any(), default=None)

    def _projection(self, target: Floats, start: Floats) -> NonlinearProgram:
        def squares(point: Floats) -> tuple[float, Floats]:
            offset = (point - target) / self.lengths
            return float(offset @ offset) / 2, offset / self.lengths

        return self.program(squares, start)

    def _newton_repair(self, point: Floats, clearance: float) -> tuple[Floats, bool]:
        """Take shortest steps onto the linearised constraints, and tell whether they converge.

        The residuals are exact, so that even a region of a few floats is found.
        """
        inequalities, equalities = self._inequalities, self._equalities
        lengths, identity = np.where(self.integer, 0.0, self.lengths), np.eye(len(point))
        for _ in range(_NEWTON_STEPS):
            poll()
            residuals, jacobian = self._exact_residuals(point), self._linearised(point)[1]
            sizes = np.where(self.integer, 0.0, self.lengths + np.abs(point))
            wanted = clearance * np.abs(jacobian[inequalities]) @ sizes
            if np.all(residuals[inequalities] >= wanted / 2) and self.contains(point):
                return point, True
            # An equality is two inequalities, which aim well inside what `contains` accepts.
            slack = np.abs(jacobian[equalities]) @ self._resolution(point) / 4
            slack += _NEWTON_SLACK * np.abs(residuals[equalities])
            slopes = jacobian * lengths
            normals, lower_bounds = zip(
                (slopes[inequalities], wanted - residuals[inequalities]),
                (slopes[equalities], -residuals[equalities] - slack),
                (-slopes[equalities], residuals[equalities] - slack),
                (identity, (self.low - point) / self.lengths),
                (-identity, (point - self.high) / self.lengths),
                strict=True,
            )
            step = shortest_step(np.vstack(normals), np.concatenate(lower_bounds))
            moved = point if step is None else self.clipped(point + step * lengths)
            if np.array_equal(moved, point):
                break
            point = moved
        return point, False

    def _rounded(self, point: Floats, digits: int) -> Floats:
        places = [digits - math.floor(math.log10(length)) for length in self.lengths]
        return self.clipped(np.array(list(map(round, point.tolist(), places))))

    def _resolution(self, point: Floats) -> Floats:
        """A few units in the last place of each continuous decision."""
        sizes = np.abs(point) + _LEAST_SIZE * self.lengths
        return np.where(self.integer, 0.0, _RESOLUTION * sizes)

    def _exact_residuals(self, point: Floats) -> Floats:
        return np.array(Evaluator(at_decision(self._rows, point))(), dtype=float)

    def _linearised(self, point: Floats) -> tuple[Floats, Floats]:
        """The constraints' values and their Jacobian, in floating point."""
        count = len(self._rows)
        if not count:
            return np.zeros(0), np.zeros((0, len(point)))
        # Each row of the Jacobian gets its own copy of the point, so one reverse sweep gives all.
        copies = point if count == 1 else np.repeat(point[:, None], count, axis=1)
        values = self._evaluator.forward(copies, {})
        jacobian = self._evaluator.gradient(values, list(np.eye(count)), copies)
        residuals = [np.ravel(each)[0] for each in self._evaluator.roots(values)]
        return np.array(residuals), jacobian.T.reshape(count, -1)


def _lengths(statement: Statement) -> Floats:
    ranges = [[each.low, each.high] for each in statement.decisions]
    ends = np.array(ranges, dtype=float).reshape(-1, 2)
    sizes = np.abs(np.where(np.isfinite(ends), ends, 0)).max(axis=1, initial=1.0)
    radii = ends[:, 1] / 2 - ends[:, 0] / 2
    return np.where(np.isfinite(radii) & (radii > 0), radii, sizes)
