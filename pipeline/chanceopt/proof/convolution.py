"""The law of a sum or product of independent terms, enclosed for all decisions of a box."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.expression.enclosure import Program
from chanceopt.expression.forms import linear_in_sources
from chanceopt.interval import affine, arrays, functions
from chanceopt.interval.affine import CENTRE, DEFINED, HIGH, LOW, REMAINDER, SLOPES
from chanceopt.interval.compiled import kernel
from chanceopt.interval.monotone import Grid
from chanceopt.interval.scalar import (
    Interval,
    add,
    add_up,
    enclosing,
    multiply,
    point,
    scale,
    subtract,
)
from chanceopt.model.statement import Atoms
from chanceopt.proof.shares import mass_between
from chanceopt.proof.sources import Kind, Standard, cumulative_masses, range_of
from chanceopt.proof.survival import Lattice, Survival
from chanceopt.workers import each_of, poll

MOST_SOURCES = 3  # in one term, whose sources are cut into a full grid of pieces
_PIECES_PER_BIN = 16  # for such a term, whose bound is only of first order

# The limits of a resolution. They cap the memory that a foreign certificate can ask for.
_FARTHEST_REACH = 32  # the mass beyond it is still a normal float
_MOST_BITS = 16
_MOST_BINS = 2**17


@dataclass(frozen=True)
class Resolution:
    """How finely laws are tabulated. Any choice gives valid bounds.

    Normal scores are followed out to `reach`, and on a grid of step 2^-bits.
    Convolutions have `bins` bins, and with 0 there are none.
    """

    reach: float
    bits: int
    bins: int = 0

    def __post_init__(self) -> None:
        is_grid = 1 <= self.reach < _FARTHEST_REACH and 1 <= self.bits <= _MOST_BITS
        if not (is_grid and 0 <= self.bins <= _MOST_BINS):
            raise ValueError("a resolution is out of range")

    @property
    def grid(self) -> Grid:
        return Grid(self.bits, self.reach)

    @property
    def tail(self) -> float:
        """An upper bound on the normal mass beyond the reach, on one side."""
        return functions.normal_cdf(point(-float(self.reach)))[1]

    def mass_outside(self, kind: Kind) -> float:
        """An upper bound on a source's mass beyond its listed atoms, or beyond the reach."""
        if isinstance(kind, Atoms):
            return enclosing(kind.missing)[1]
        return 2 * self.tail if kind is Standard.NORMAL else 0.0


@dataclass(frozen=True)
class Term:
    """An expression in the sources 0, 1, ... of these kinds, and in decisions with these ranges."""

    value: Node
    kinds: tuple[Kind, ...]
    ranges: tuple[Interval, ...]

    @property
    def inputs(self) -> list[Node]:
        """The term's sources, and then its decisions."""
        sources = map(build.source, range(len(self.kinds)))
        return [*sources, *map(build.decision, indices(self.value.decisions))]

    def negated(self) -> Term:
        return Term(build.scale(-1, self.value), self.kinds, self.ranges)


@dataclass(frozen=True)
class Convolution:
    """The law of the sum of independent terms, or of its exponential.

    Where a term is undefined, the result may be anything, or undefined too.
    """

    terms: tuple[Term, ...]
    resolution: Resolution
    exponentiated: bool = False

    @property
    def total(self) -> bool:
        """Whether every term is defined everywhere."""
        return all(term.value.total for term in self.terms)

    def survival(self) -> tuple[Survival, Survival]:
        """A lower and an upper bound on the sum's survival function."""
        lower, upper = each_of(self.survival_bound, (False, True))
        return lower, upper

    def survival_bound(self, is_upper: bool) -> Survival:
        return _survival(self.terms, self.resolution, is_upper)

    def negated(self) -> Convolution:
        return Convolution(tuple(term.negated() for term in self.terms), self.resolution)

    def table(self, grid: Grid) -> Floats:
        """Bounds on the law's quantiles, at the grid's normal scores."""
        return _table(self, grid)


@lru_cache(maxsize=8)
def _table(law: Convolution, grid: Grid) -> Floats:
    """Each tail is taken from the survival function in which it is small, and so accurate."""
    lower, upper = law.survival()
    mirrored = law.negated().survival()
    high = _quantiles_above(grid, upper, mirrored[0])
    low = -_quantiles_above(grid, mirrored[1], lower)[::-1]
    if law.exponentiated:
        low, high = arrays.exp_of_finite(low, upward=False), arrays.exp_of_finite(high, upward=True)
    return grid.table(low, high)


def _quantiles_above(grid: Grid, upper: Survival, mirrored_lower: Survival) -> Floats:
    """Upper bounds on X's quantiles, from one on P(X ≥ t) and a lower one on P(−X ≥ −t)."""
    tails = grid.tails[grid.scores >= 0, 0]
    between = np.sqrt(tails[:-1]) * np.sqrt(tails[1:])
    guesses = [
        sign * np.interp(between, bound.values[::-1], bound.points[::-1])
        for sign, bound in ((1, upper), (-1, mirrored_lower))
    ]
    points = np.unique(np.concatenate(guesses))
    points = points[np.isfinite(points)]
    return grid.quantiles_above(points, mirrored_lower.at(-points[::-1])[::-1], upper.at(points))


@lru_cache(maxsize=512)
def _survival(terms: tuple[Term, ...], resolution: Resolution, is_upper: bool) -> Survival:
    """A bound on the survival function of the terms' sum.

    The terms are added by halves, so equal terms, and sums that differ in one, share their work.
    """
    poll()
    lattice = Lattice(resolution.bins, resolution.tail)
    if len(terms) == 1:
        return _of_term(terms[0], resolution, lattice)[is_upper]
    half = len(terms) // 2
    first, second = (_survival(each, resolution, is_upper) for each in (terms[:half], terms[half:]))
    poll()
    return lattice.of_sum(first, second)


@lru_cache(maxsize=128)
def _of_term(term: Term, resolution: Resolution, lattice: Lattice) -> tuple[Survival, Survival]:
    """A lower and an upper bound on one term's survival function.

    On each piece of its sources, the term lies between two uniform variables.
    """
    count = len(term.kinds)
    axes = [_pieces(kind, _piece_count(term, lattice), resolution) for kind in term.kinds]
    chosen = np.indices([len(axis.ranges) for axis in axes]).reshape(count, -1)
    grid = list(zip(axes, chosen, strict=True))
    boxes = np.empty((chosen.shape[1], count + len(term.ranges), 2))
    boxes[:, :count] = np.stack([axis.ranges[k] for axis, k in grid], axis=1)
    boxes[:, count:] = np.reshape(term.ranges, (-1, 2))
    masses = reduce(arrays.multiply, (axis.masses[k] for axis, k in grid))

    has_slope = count == 1 and not isinstance(term.kinds[0], Atoms)
    forms = Program([term.value], term.inputs, resolution.grid).forms(boxes, int(has_slope))[:, 0]
    segments = np.empty((2, len(forms), 2))
    is_normal = term.kinds[0] is Standard.NORMAL
    _fill_segments(np.ascontiguousarray(forms), boxes, is_normal, segments)
    is_defined = forms[:, DEFINED] == functions.EVERYWHERE

    def bound(side: int) -> Survival:
        known = is_defined & np.isfinite(segments[side]).all(axis=1)
        lost = np.concatenate([masses[~known, 1], [axis.outside for axis in axes]])
        beyond = float(arrays.column_sums(lost)[1]) if side else 0.0
        return lattice.of_segments(segments[side, known], masses[known, side], beyond, bool(side))

    return bound(0), bound(1)


def _piece_count(term: Term, lattice: Lattice) -> int:
    """The number of pieces into which each of the term's sources is cut."""
    if term.kinds == (Standard.UNIFORM,) and not term.ranges and linear_in_sources(term.value):
        return 1  # the term is uniform itself
    if len(term.kinds) == 1:
        return lattice.bins
    return round((_PIECES_PER_BIN * lattice.bins) ** (1 / len(term.kinds)))


class _CutSource(NamedTuple):
    """A source cut into pieces: their ranges, intervals around their masses, and the rest."""

    ranges: Floats
    masses: Floats
    outside: float  # an upper bound on the mass in no piece


@lru_cache(maxsize=32)
def _pieces(kind: Kind, count: int, resolution: Resolution) -> _CutSource:
    if isinstance(kind, Atoms):
        rows = np.unique(np.linspace(0, len(kind.weights), count + 1).astype(int))
        totals = cumulative_masses(kind)[rows]
        low = arrays.plus(totals[1:, 0], -totals[:-1, 1], upward=False)
        high = arrays.plus(totals[1:, 1], -totals[:-1, 0], upward=True)
        ranges = np.stack([rows[:-1], rows[1:] - 1], axis=1).astype(float)
        masses = np.stack([np.maximum(low, 0), high], axis=1)
    else:
        edges = np.linspace(-1, 1, count + 1) * range_of(kind, resolution.reach)[1]
        ranges, masses = np.stack([edges[:-1], edges[1:]], axis=1), np.empty((count, 2))
        _fill_masses(ranges, int(kind), masses)
    return _CutSource(ranges, masses, resolution.mass_outside(kind))


@kernel
def _fill_masses(ranges: Floats, kind: int, masses: Floats) -> None:
    for k in range(len(ranges)):
        masses[k, 0], masses[k, 1] = mass_between(kind, ranges[k, 0], ranges[k, 1])


@kernel
def _fill_segments(forms: Floats, boxes: Floats, is_normal: bool, segments: Floats) -> None:
    """The segments below and above each form: centre + slope·u ∓ remainder, for a uniform u.

    In a normal piece of width w within |z| ≤ m, the density varies by at most the factor exp(w·m).
    Scaled to [0, 1], its CDF then has a second derivative of at most b = w·m·exp(w·m), and stays
    within b/8 of a line. So u, which spans [-1, 1], lies within b/4 of a uniform variable.
    """
    for k in range(len(forms)):
        form = forms[k]
        segments[0, k, :], segments[1, k, :] = form[LOW], form[HIGH]
        if len(form) == SLOPES:
            continue
        low, high = boxes[k, 0, 0], boxes[k, 0, 1]
        slope, remainder = abs(form[SLOPES]), form[REMAINDER]
        # The form's input is centre ± radius, which may be wider than the piece by its rounding.
        width = subtract(point(high), point(low))
        stray = affine.overhang((low, high))
        if is_normal:
            change = scale(max(-low, high), width)
            stray = add_up(stray, scale(0.25, multiply(change, functions.exp(change)))[1])
        remainder = add_up(remainder, scale(slope, point(stray))[1])
        middle = add(point(form[CENTRE]), (-remainder, remainder))
        starts, ends = subtract(middle, point(slope)), add(middle, point(slope))
        if middle[0] > form[LOW]:
            segments[0, k, 0], segments[0, k, 1] = starts[0], ends[0]
        if middle[1] < form[HIGH]:
            segments[1, k, 0], segments[1, k, 1] = starts[1], ends[1]
