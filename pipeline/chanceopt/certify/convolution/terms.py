"""A polynomial as a sum of independent terms and a shift that depends on the decisions alone."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.certify.axes import grid
from chanceopt.certify.convolution.lattice import bulk_top
from chanceopt.certify.enclosure import EPSILON, Taylor
from chanceopt.certify.feasible import Halfspaces
from chanceopt.certify.method import Box
from chanceopt.certify.reduction import linked_groups
from chanceopt.model.problem import Problem

_CHUNK = 2**17  # values held at a time
_KEPT = 2**15  # the largest table that is kept
_SAMPLE = 1024

Monomials = list[tuple[tuple[int, ...], Fraction]]


@dataclass(frozen=True)
class _Table:
    """A term's grid. The matrices have a row for each of its monomials q^j."""

    mass: Floats  # at least each cell's
    outside: float
    corners: Floats  # the monomial's values
    bulges: Floats  # by how much, within a cell, it can differ from the interpolant of its corners


class Term:
    """Σ_j c_j(x) q^j, in one group of random variables.

    A tilt m stands for the term less m·u, where x = centre + radius·u in the box. The shift takes m·u on.
    """

    def __init__(self, problem: Problem, group: Sequence[int], monomials: Monomials) -> None:
        count = len(problem.decisions)
        self.group = group
        self.shapes = [problem.random[index - count].distribution.shape for index in group]
        self.decisions = sorted({i for key, _ in monomials for i, power in enumerate(key[:count]) if power})
        factors: dict[tuple[int, ...], Monomials] = defaultdict(list, {(0,) * len(group): []})
        for key, value in monomials:
            factors[tuple(key[i] for i in group)].append((tuple(key[i] for i in self.decisions), value))
        self._powers = np.array(list(factors))
        self._factors = [Polynomial(len(self.decisions), each) for each in factors.values()]
        self.is_zero = not monomials
        self.curved = any(each.degree > 1 for each in self._factors)
        self._highest = int(self._powers.max()), int(self._powers.sum(axis=1).max())  # in one variable, and in all
        self._tables: dict[int, _Table] = {}

    @cached_property
    def _taylor(self) -> Taylor:
        return Taylor(self._factors, range(len(self.decisions)))

    @property
    def rows(self) -> int:
        """About how many values are held for each cell."""
        return len(self._powers) + self._taylor.size

    def masses(self, depth: int) -> tuple[Floats, float]:
        """Upper bounds on the mass of each cell, and on the mass outside all cells."""
        table = self._table(depth)
        return table.mass, table.outside

    def rough_range(self, box: Box, tilt: Floats, tail: float) -> tuple[float, float]:
        """Where nearly all of the term lies, for some decision. It only places a lattice, and proves nothing."""
        table, own = self._table(max(6 // len(self.group), 3)), box.over(self.decisions)
        terms = self._taylor.expand(own.centre[:, None], own.radius[:, None]).terms[:, :, 0]
        terms[0, 1 : 1 + len(self.decisions)] -= tilt[self.decisions]
        values = terms.T @ table.corners
        reach, bulge = np.abs(values[1:]).sum(axis=0), np.abs(terms).sum(axis=1) @ table.bulges
        tops, bottoms = self._cell_maxima(np.array([reach + values[0], reach - values[0]])) + bulge
        high = bulk_top(tops, table.mass, tail)
        return min(-bulk_top(bottoms, table.mass, tail), high), high

    def ceilings(self, box: Box, tilt: Floats, sign: int, depth: int, slices: float = 1) -> Iterator[Floats]:
        """Bounds on sign·(term - tilt·u), with a row for each slice of the box and a column for each cell.

        A function exceeds its largest value at a cell's corners by at most Σ_i h_i²/8 · max |∂²/∂q_i²|.
        """
        own, table = box.over(self.decisions), self._table(depth)
        corners = table.corners
        pieces = sliced(own, slices)
        variables = len(self.decisions)
        step = max(1, _CHUNK // (corners.shape[1] * self._taylor.size))
        for start in range(0, len(pieces.low), step):
            part = Box(pieces.low[start : start + step], pieces.high[start : start + step])
            expansion = self._taylor.expand(part.centre.T, part.radius.T)
            terms = expansion.terms
            sizes = np.abs(terms).sum(axis=1) + expansion.error
            rate = tilt[self.decisions] / np.maximum(own.radius, 1e-100)
            rate = np.where(own.radius > 1e-100, rate, 0)
            terms[0, 0] -= (part.centre - own.centre) @ rate
            terms[0, 1 : 1 + variables] -= (part.radius * rate).T
            rounding = 4 * (self._taylor.size + len(terms) + self._highest[1] + 8) * EPSILON
            errors = expansion.error + rounding * sizes
            errors[0] += 4 * rounding * np.abs(tilt).sum() + np.abs(tilt[self.decisions][rate == 0]).sum()
            values = (sign * terms.transpose(1, 2, 0)) @ corners
            top = values[0] + errors.T @ np.abs(corners)
            for row, value in enumerate(values[1:]):
                square = row >= variables and expansion.even[row - variables]
                top += np.maximum(value, 0) if square else np.abs(value)
            top = self._cell_maxima(top)
            yield top + sizes.T @ table.bulges if self._highest[0] > 1 else top

    def sampled(self, box: Box) -> Floats:
        """The term's value at the box's centre and its slope along each u, in rows, on a fixed sample."""
        own = box.over(self.decisions)
        terms = self._taylor.expand(own.centre[:, None], own.radius[:, None]).terms
        return terms[:, : 1 + len(self.decisions), 0].T @ self._sample

    def mean_slopes(self, box: Box) -> Floats:
        """The slope along each u, averaged over a coarse grid."""
        own = box.over(self.decisions)
        slopes = self._taylor.expand(own.centre[:, None], own.radius[:, None]).slopes[:, :, 0]
        levels = (np.arange(32) + 0.5) / 32
        points = np.array([shape.quantile(levels) for shape in self.shapes])
        return np.nan_to_num(
            (points ** self._powers[:, :, None]).mean(axis=2).prod(axis=1) @ slopes, posinf=0, neginf=0
        )

    @cached_property
    def _sample(self) -> Floats:
        levels = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
        pairs = zip(self.group, self.shapes, strict=True)
        points = np.array([np.random.default_rng(index).permutation(shape.quantile(levels)) for index, shape in pairs])
        return np.prod(points ** self._powers[:, :, None], axis=1)

    def _cell_maxima(self, corners: Floats) -> Floats:
        side = round(corners.shape[1] ** (1 / len(self.group)))
        top = corners.reshape(len(corners), *[side] * len(self.group))
        for axis in range(1, top.ndim):
            before = (slice(None),) * axis
            top = np.maximum(top[(*before, slice(1, None))], top[(*before, slice(-1))])
        return top.reshape(len(top), -1)

    def _table(self, depth: int) -> _Table:
        if depth in self._tables:
            return self._tables[depth]
        grids = [grid(shape, depth) for shape in self.shapes]
        edges = [each.edges for each in grids]
        corners = np.array([_outer([e ** int(n) for e, n in zip(edges, row, strict=True)]) for row in self._powers])
        mass = _outer([each.mass for each in grids]) * (1 + 4 * EPSILON)
        table = _Table(mass, sum(each.outside for each in grids), corners, self._bulges(edges))
        if corners.size <= _KEPT:
            self._tables[depth] = table
        return table

    def _bulges(self, edges: list[Floats]) -> Floats:
        sizes = [np.maximum(np.abs(each[:-1]), np.abs(each[1:])) for each in edges]
        bulges = np.zeros((len(self._powers), math.prod(map(len, sizes))))
        for row, axis in np.argwhere(self._powers > 1):
            factors = [size ** int(power) for size, power in zip(sizes, self._powers[row], strict=True)]
            power = int(self._powers[row, axis])
            factors[axis] = power * (power - 1) * sizes[axis] ** (power - 2) * np.diff(edges[axis]) ** 2 / 8
            bulges[row] += _outer(factors)
        return bulges * (1 + 1e-9)


class Shift:
    """A polynomial in the decisions alone."""

    def __init__(self, problem: Problem, monomials: Monomials) -> None:
        count = len(problem.decisions)
        self.polynomial = Polynomial(count, [(key[:count], value) for key, value in monomials])

    @cached_property
    def _whole(self) -> Taylor:
        return Taylor([self.polynomial], range(self.polynomial.variables))

    @cached_property
    def _parts(self) -> list[Taylor]:
        """Summands in separate decisions. The constant goes with the first."""
        terms = self.polynomial.terms.items()
        groups = linked_groups(np.flatnonzero(key).tolist() for key, _ in terms)
        parts = [[(key, value) for key, value in terms if any(key[i] for i in group)] for group in groups]
        parts[0].append(((0,) * self.polynomial.variables, self.polynomial.constant_term))
        variables = self.polynomial.variables
        return [Taylor([Polynomial(variables, part)], group) for part, group in zip(parts, groups, strict=True)]

    def slopes(self, box: Box) -> Floats:
        return self._whole.expand(box.centre[:, None], box.radius[:, None]).slopes[0, :, 0]

    def bends(self, box: Box) -> Floats:
        """For each decision, the size of the nonlinear terms that it has a part in."""
        rest = self._whole.expand(box.centre[:, None], box.radius[:, None]).rest[0, :, 0]
        return np.abs(rest) @ self._whole.powers[1 + len(box.low) :]

    def maximum(self, box: Box, spaces: Halfspaces, tilt: Floats, sign: int, start: Floats | None = None) -> float:
        """A bound on sign·(shift + tilt·u) at the box's feasible decisions."""
        expansion = self._whole.expand(box.centre[:, None], box.radius[:, None])
        rest = expansion.remainder()[sign > 0]
        linear = float(spaces.maximum(sign * (expansion.slopes[0].T + tilt), start)[0])
        best = _sum_up([sign * float(expansion.value[0, 0]), sign * float(rest[0, 0]), linear])
        if self.polynomial.degree > 1:
            summands = [float(spaces.maximum(sign * tilt[None])[0])]
            for part in self._parts:
                pieces = sliced(box.over(part.variables), min(1024, 2**16 / part.size))
                summands.append(float((sign * part.expand(pieces.centre.T, pieces.radius.T).range()[sign > 0]).max()))
            best = min(best, _sum_up(summands))
        return best + 4 * EPSILON * float(np.abs(tilt).sum())


def random_groups(problem: Problem, polynomials: Sequence[Polynomial]) -> list[tuple[int, ...]]:
    """The random variables, joined where a monomial has several."""
    count = len(problem.decisions)
    return linked_groups((np.flatnonzero(row) + count).tolist() for p in polynomials for row in p.exponents[:, count:])


def separate(
    problem: Problem, polynomial: Polynomial, groups: Sequence[tuple[int, ...]]
) -> tuple[list[Term], Monomials]:
    """A term for each group, and the rest. A monomial without chance joins a term that has all its decisions."""
    count = len(problem.decisions)
    home = {variable: index for index, group in enumerate(groups) for variable in group}
    members: list[Monomials] = [[] for _ in groups]
    decisions: list[set[int]] = [set() for _ in groups]
    rest: Monomials = []
    for key, value in sorted(polynomial.terms.items(), key=lambda item: not any(item[0][count:])):
        used = [index for index, power in enumerate(key) if power]
        if used and used[-1] >= count:
            decisions[home[used[-1]]].update(used)
            members[home[used[-1]]].append((key, value))
        else:
            hosts = (member for member, own in zip(members, decisions, strict=True) if used and own.issuperset(used))
            next(hosts, rest).append((key, value))
    return [Term(problem, group, member) for group, member in zip(groups, members, strict=True)], rest


def sliced(box: Box, count: float) -> Box:
    """The box cut evenly into at most about this many."""
    variables = len(box.low)
    each = max(1, int(count ** (1 / variables) + 0.137)) if variables else 1
    if each == 1:
        return Box(box.low[None], box.high[None])
    cuts = np.clip(np.linspace(box.low, box.high, each + 1), box.low, box.high)
    places = np.indices([each] * variables).reshape(variables, -1).T
    return Box(cuts[places, np.arange(variables)], cuts[places + 1, np.arange(variables)])


def _outer(factors: Sequence[Floats]) -> Floats:
    return reduce(np.multiply.outer, factors).ravel()


def _sum_up(values: Sequence[float]) -> float:
    return math.fsum(values) + 2 * EPSILON * sum(map(abs, values))
