"""The joint law of up to three sums of independent terms, for events that combine them in any way."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.certify.bands import Effort
from chanceopt.certify.enclosure import EPSILON
from chanceopt.certify.feasible import Halfspaces
from chanceopt.certify.lattice import Lattice, bulk_top, rounded_up, sum_of, total
from chanceopt.certify.method import Box
from chanceopt.certify.terms import Shift, random_groups, separate
from chanceopt.model.problem import Inequality, Problem

MOST_SUMS = 3
_MOST_POINTS = 2**22


@dataclass(frozen=True)
class Side:
    """An inequality as sign·sums[index] + shift ≥ 0."""

    index: int
    sign: int
    polynomial: Polynomial  # the positive multiple that has this form


def sides_of(problem: Problem, inequalities: list[Inequality]) -> tuple[list[Polynomial], dict[Inequality, Side]]:
    """The distinct random parts of the inequalities, up to a factor."""
    count = len(problem.decisions)
    sums: dict[Polynomial, int] = {}
    sides = {}
    for each in inequalities:
        part = Polynomial(problem.variables, [item for item in each.polynomial.terms.items() if any(item[0][count:])])
        scale = 1 / part.largest_coefficient
        sign = -1 if part * -scale in sums else 1
        sides[each] = Side(sums.setdefault(part * (sign * scale), len(sums)), sign, each.polynomial * scale)
    return list(sums), sides


@dataclass(frozen=True)
class _Law:
    """Sum d lies between origins[d] + steps[d]·index and that less slack[d]."""

    lattice: Lattice
    origins: Floats
    steps: Floats
    slack: Floats


class Joint:
    def __init__(self, problem: Problem, sums: list[Polynomial], sides: dict[Inequality, Side]) -> None:
        self.groups = random_groups(problem, sums)
        self._terms = [separate(problem, each, self.groups)[0] for each in sums]
        self._sides = sides
        self._shifts = {
            each: Shift(problem, list((side.polynomial - side.sign * sums[side.index]).terms.items()))
            for each, side in sides.items()
        }
        self.moving = any(term.decisions for terms in self._terms for term in terms)
        self._kept: tuple[tuple[int, float], _Law] | None = None

    def points(self, effort: Effort) -> int:
        return min(effort.points * 8 ** (len(self._terms) - 1), _MOST_POINTS)

    def bound(self, sets: list[list[Inequality]], box: Box, spaces: Halfspaces, effort: Effort) -> float:
        tilts = np.zeros((len(self._terms), len(self.groups), len(box.low)))
        for terms, rows in zip(self._terms, tilts, strict=True):
            for term, row in zip(terms, rows, strict=True):
                row[term.decisions] = term.mean_slopes(box) if term.decisions else 0
        key = effort.points, effort.tail
        if self.moving or self._kept is None or self._kept[0] != key:
            self._kept = key, self._law(box, tilts, effort)
        law = self._kept[1]
        possible = {each: self._possible(each, law, box, spaces, tilts) for each in set().union(*sets)}
        event = np.zeros(law.lattice.mass.shape, dtype=bool)
        for members in sets:
            inside = np.ones((1,) * event.ndim, dtype=bool)
            for each in members:
                inside = inside & possible[each]
            event |= inside
        return total(law.lattice.mass[event]) + law.lattice.spare

    def _possible(self, inequality: Inequality, law: _Law, box: Box, spaces: Halfspaces, tilts: Floats) -> np.ndarray:
        """Along its sum's axis, the lattice points at which the inequality may hold."""
        axis, sign = self._sides[inequality].index, self._sides[inequality].sign
        shift = self._shifts[inequality].maximum(box, spaces, sign * tilts[axis].sum(axis=0), 1)
        places = law.steps[axis] * (law.lattice.start[axis] + np.arange(law.lattice.mass.shape[axis]))
        slack = law.slack[axis] if sign < 0 else 0
        sizes = abs(law.origins[axis]) + places + abs(shift) + slack + len(self.groups) * np.abs(tilts[axis]).sum()
        fails = sign * (law.origins[axis] + places) + slack + shift + 8 * EPSILON * sizes < 0
        return ~fails.reshape([-1 if other == axis else 1 for other in range(len(self._terms))])

    def _law(self, box: Box, tilts: Floats, effort: Effort) -> _Law:
        ranges = np.array(
            [
                [term.rough_range(box, tilt, effort.tail) for term, tilt in zip(terms, rows, strict=True)]
                for terms, rows in zip(self._terms, tilts, strict=True)
            ]
        )
        low, lengths = ranges[:, :, 0], np.ptp(ranges, axis=2)
        side = self.points(effort) ** (1 / len(self._terms))
        steps = (lengths.sum(axis=1) + 1e-9 * np.abs(low).sum(axis=1) + 1e-100) / side
        laws, slack = [], np.zeros(len(steps))
        for group in effort.timed(range(len(self.groups))):
            shape = (lengths[:, group] / steps + 2.137).astype(int)
            depth = effort.depth(self._terms[0][group], 8 * shape.max())
            mass, outside = self._terms[0][group].masses(depth)
            indices, errors = [], []
            for terms, tilt, origin, step, points in zip(self._terms, tilts, low, steps, shape, strict=True):
                ceilings, floors = (next(terms[group].ceilings(box, tilt[group], s, depth))[0] for s in (1, -1))
                indices.append(rounded_up(ceilings, origin[group], step, points))
                rounding = 8 * EPSILON * (abs(origin[group]) + step * points + np.abs(floors))
                errors.append(origin[group] + step * indices[-1] + floors + rounding)
            kept = (np.array(indices) < shape[:, None]).all(axis=0) & _typical(np.array(errors), mass, effort.tail)
            slack += np.array(errors)[:, kept].max(axis=1, initial=0)
            places = np.ravel_multi_index(tuple(each[kept] for each in indices), tuple(shape))
            counts = np.bincount(places, mass[kept], shape.prod()).reshape(shape) * (1 + len(mass) * EPSILON)
            laws.append(Lattice(np.zeros(len(shape), dtype=int), counts, outside + total(mass[~kept])))
        origins = np.array([math.fsum(row) for row in low])
        return _Law(sum_of(laws, effort.tail), origins, steps, slack * (1 + len(self.groups) * EPSILON))


def _typical(errors: Floats, mass: Floats, tail: float) -> np.ndarray:
    """All cells but the few far ones whose enclosures are widest, which would set the slack for all."""
    limits = np.array([bulk_top(row, mass, tail) for row in errors])
    return (errors <= limits[:, None] * (1 + 1e-6) + 1e-200).all(axis=0)
