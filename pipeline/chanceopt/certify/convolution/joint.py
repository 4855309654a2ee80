"""The joint law of up to three sums of independent terms, for events that combine them in any way."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.certify.convolution.bands import Effort, Recent
from chanceopt.certify.convolution.lattice import Lattice, bulk_top, rounded_up, sum_of, total
from chanceopt.certify.convolution.terms import Shift, Term, random_groups, separate
from chanceopt.certify.enclosure import EPSILON
from chanceopt.certify.feasible import Halfspaces
from chanceopt.certify.method import Box
from chanceopt.model.problem import Inequality, Problem

MOST_SUMS = 3
_MOST_POINTS = 2**23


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


@dataclass(frozen=True)
class _Placed:
    """A term with its tilt and its rough range."""

    term: Term
    tilt: Floats
    low: float
    high: float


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
        self._kept = Recent(2)

    def points(self, effort: Effort) -> int:
        return min(effort.points * 8 ** (len(self._terms) - 1), _MOST_POINTS)

    def bound(self, sets: list[list[Inequality]], box: Box, spaces: Halfspaces, effort: Effort) -> float:
        tilts = np.zeros((len(self._terms), len(self.groups), len(box.low)))
        for terms, rows in zip(self._terms, tilts, strict=True):
            for term, row in zip(terms, rows, strict=True):
                row[term.decisions] = term.mean_slopes(box) if term.decisions else 0
        compute = partial(self._law, box, tilts, effort)
        law = compute() if self.moving else self._kept.get((effort.points, effort.tail), compute)
        possible = {each: self._possible(each, law, box, spaces, tilts) for each in set().union(*sets)}
        mass, blocks = law.lattice.mass, []
        for members in sets:
            # Each inequality keeps a half-line, so a set is a block of the lattice.
            allowed = [np.ones(side, dtype=bool) for side in map(int, mass.shape)]
            for each in members:
                allowed[self._sides[each].index] &= possible[each]
            if all(each.any() for each in allowed):
                blocks.append(tuple(slice(each.argmax(), len(each) - each[::-1].argmax()) for each in allowed))
        if len(blocks) == 1:
            return total(mass[blocks[0]]) + law.lattice.spare
        event = np.zeros(mass.shape, dtype=bool)
        for block in blocks:
            event[block] = True
        return total(mass[event]) + law.lattice.spare

    def _possible(self, inequality: Inequality, law: _Law, box: Box, spaces: Halfspaces, tilts: Floats) -> np.ndarray:
        """Along its sum's axis, the lattice points at which the inequality may hold."""
        axis, sign = self._sides[inequality].index, self._sides[inequality].sign
        shift = self._shifts[inequality].maximum(box, spaces, sign * tilts[axis].sum(axis=0), 1)
        places = law.steps[axis] * (law.lattice.start[axis] + np.arange(law.lattice.mass.shape[axis]))
        slack = law.slack[axis] if sign < 0 else 0
        sizes = abs(law.origins[axis]) + places + abs(shift) + slack + len(self.groups) * np.abs(tilts[axis]).sum()
        fails = sign * (law.origins[axis] + places) + slack + shift + 8 * EPSILON * sizes < 0
        return ~fails

    def _law(self, box: Box, tilts: Floats, effort: Effort) -> _Law:
        """Groups that only one sum has are first added on a fine lattice of their own, and then rounded once."""
        count = len(self._terms)
        groups = [
            {
                axis: _Placed(terms[index], rows[index], *terms[index].rough_range(box, rows[index], effort.tail))
                for axis, (terms, rows) in enumerate(zip(self._terms, tilts, strict=True))
                if not terms[index].is_zero
            }
            for index in range(len(self.groups))
        ]
        shared = [group for group in groups if len(group) > 1]
        private = {}
        for axis in range(count):
            if own := [group for group in groups if list(group) == [axis]]:
                steps = _spans(own, count) / effort.points
                private[axis] = _added([_group_law(group, box, steps, effort) for group in own], effort.tail)
        spans = _spans(shared, count) + sum(law.steps * law.lattice.mass.shape for law in private.values())
        steps = spans / self.points(effort) ** (1 / count)
        laws = [_group_law(group, box, steps, effort) for group in effort.timed(shared)]
        return _added([*laws, *(_coarsened(law, axis, steps) for axis, law in private.items())], effort.tail)


def _spans(groups: list[dict[int, _Placed]], count: int) -> Floats:
    spans = np.full(count, 1e-100)
    for axis, each in (item for group in groups for item in group.items()):
        spans[axis] += each.high - each.low + 1e-9 * abs(each.low)
    return spans


def _group_law(group: dict[int, _Placed], box: Box, steps: Floats, effort: Effort) -> _Law:
    shape, origins = np.ones(len(steps), dtype=int), np.zeros(len(steps))
    for axis, each in group.items():
        shape[axis], origins[axis] = (each.high - each.low) / steps[axis] + 2.137, each.low
    first = next(iter(group.values())).term
    depth = min(effort.depth(each.term, (8 if len(group) > 1 else 1) * shape.max()) for each in group.values())
    mass, outside = first.masses(depth)
    indices, errors = np.zeros((len(steps), len(mass)), dtype=np.intp), np.zeros((len(steps), len(mass)))
    for axis, each in effort.timed(group.items()):
        ceilings, negated_floors = (next(each.term.ceilings(box, each.tilt, sign, depth))[0] for sign in (1, -1))
        indices[axis] = rounded_up(ceilings, each.low, steps[axis], shape[axis])
        rounding = 8 * EPSILON * (abs(each.low) + steps[axis] * shape[axis] + np.abs(negated_floors))
        errors[axis] = each.low + steps[axis] * indices[axis] + negated_floors + rounding
    kept = (indices < shape[:, None]).all(axis=0) & _typical(errors, mass, effort.tail)
    places = np.ravel_multi_index(tuple(indices[:, kept]), tuple(shape))
    counts = np.bincount(places, mass[kept], shape.prod()).reshape(shape) * (1 + len(mass) * EPSILON)
    lattice = Lattice(np.zeros(len(shape), dtype=int), counts, outside + total(mass[~kept]))
    return _Law(lattice, origins, steps, errors[:, kept].max(axis=1, initial=0))


def _added(laws: list[_Law], tail: float) -> _Law:
    origins = np.array([law.origins for law in laws])
    rounding = 2 * len(laws) * EPSILON * np.abs(origins).sum(axis=0)
    slack = (np.sum([law.slack for law in laws], axis=0) + 2 * rounding) * (1 + 2 * len(laws) * EPSILON)
    return _Law(sum_of([law.lattice for law in laws], tail), origins.sum(axis=0) + rounding, laws[0].steps, slack)


def _coarsened(law: _Law, axis: int, steps: Floats) -> _Law:
    """A law that lies along one axis, rounded up to other steps."""
    fine, origins, slack = law.lattice.mass.ravel(), law.origins.copy(), law.slack.copy()
    offset = law.steps[axis] * law.lattice.start[axis]
    rounding = 4 * EPSILON * (abs(origins[axis]) + offset)
    origins[axis] += offset + rounding
    slack[axis] += 1.00001 * steps[axis] + 2 * rounding
    places = rounded_up(law.steps[axis] * np.arange(len(fine)), 0.0, steps[axis], 2**30)
    mass = np.bincount(places, fine) * (1 + len(fine) * EPSILON)
    shape = [-1 if other == axis else 1 for other in range(len(steps))]
    return _Law(Lattice(0 * law.lattice.start, mass.reshape(shape), law.lattice.spare), origins, steps, slack)


def _typical(errors: Floats, mass: Floats, tail: float) -> np.ndarray:
    """All cells but the few far ones whose enclosures are widest, which would set the slack for all."""
    limits = np.array([bulk_top(row, mass, tail) for row in errors])
    return (errors <= limits[:, None] * (1 + 1e-6) + 1e-200).all(axis=0)
