"""Bounds on a survival function P(X ≥ t) that are linear between the points of a lattice.

Such a bound is the survival function of a mixture of uniform laws, one on each bin, so the bound
for a sum is a convolution. Its error is of second order in the bins' width where the law is smooth.
An upper bound has the rest of its mass at +inf, and a lower bound at −inf.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.interval import arrays, scalar
from chanceopt.interval.compiled import kernel
from chanceopt.interval.scalar import Interval, add, add_up, divide, multiply, point, subtract

# Lattice points must be exact floats, also in a sum of many terms.
_LARGEST_POSITION = 2**52
_LEAST_EXPONENT, _GREATEST_EXPONENT = -1000, 960
# For a sum, the wider law is resampled at most this many halvings finer. It limits the work.
_MOST_HALVINGS = 5


@dataclass(frozen=True, eq=False)
class Survival:
    """values[k] bounds P(X ≥ (start + k)·2^exponent), from above or else from below.

    The bound is constant outside the lattice. An upper one starts at 1, and a lower one ends at 0.
    """

    start: int
    exponent: int
    values: Floats
    is_upper: bool

    @classmethod
    def unknown(cls, is_upper: bool) -> Survival:
        return cls(0, 0, np.full(2, float(is_upper)), is_upper)

    @property
    def points(self) -> Floats:
        return np.ldexp(np.arange(self.start, self.start + len(self.values)), self.exponent)

    @property
    def masses(self) -> Floats:
        """The mass of each bin, rounded to the bound's side."""
        return arrays.plus(self.values[:-1], -self.values[1:], upward=self.is_upper)

    def at(self, points: Floats) -> Floats:
        """The bound at increasing points."""
        return _interpolated(self.points, self.values, points)[:, int(self.is_upper)]


@dataclass(frozen=True)
class Lattice:
    """Makes bounds of up to `bins` + 4 bins. They leave about the mass `tail` on either side."""

    bins: int
    tail: float

    def of_segments(self, ends: Floats, masses: Floats, beyond: float, is_upper: bool) -> Survival:
        """The bound for a mixture of uniform laws on ends[i], with the mass `beyond` at +inf."""
        if not len(ends):
            return Survival.unknown(is_upper)
        low, high = ends.T.copy()
        # An atom becomes a segment, which is moved the safe way.
        if is_upper:
            high = np.maximum(high, np.nextafter(low, np.inf))
        else:
            low = np.minimum(low, np.nextafter(high, -np.inf))
        points = np.unique(np.concatenate([low, high]))
        totals = np.zeros((len(points), 2))
        _add_segments(points, points.searchsorted(low), points.searchsorted(high), masses, totals)
        values = arrays.plus(totals[:, int(is_upper)], beyond, upward=is_upper)
        return self._fitted(points, values, is_upper)

    def of_sum(self, first: Survival, second: Survival) -> Survival:
        """The bound for the sum of two independent variables, from theirs on the same side."""
        is_upper, side = first.is_upper, int(first.is_upper)
        exponents = first.exponent, second.exponent
        exponent = max(sum(exponents) // 2, max(exponents) - _MOST_HALVINGS)
        first = _resampled(first.points, first.values, exponent, is_upper)
        second = _resampled(second.points, second.values, exponent, is_upper)
        # Two uniform bins add up to a triangular law on two bins, with this weight.
        weights = arrays.convolve(first.masses, second.masses)[side]
        totals, bulges = np.zeros((len(weights) + 2, 2)), np.zeros(len(weights) + 1)
        beyond = add_up(first.values[-1], second.values[-1]) if is_upper else 0.0
        _add_triangles(weights, beyond, 1.0 if is_upper else -1.0, totals, bulges)
        total = _covering(first.start + second.start, exponent, totals[:, side], bulges, is_upper)
        return self._fitted(total.points, total.values, is_upper)

    def _fitted(self, points: Floats, values: Floats, is_upper: bool) -> Survival:
        """This piecewise linear bound, on the finest lattice that covers all but the tails."""
        values = np.minimum(values, 1.0)  # the mixture with the true masses is at most 1 too
        top = values[0] - max(self.tail, scalar.summation_error(len(values), values[0]))
        first = max(int(np.argmax(values < top)) - 1, 0)
        last = max(int(np.argmax(values <= values[-1] + self.tail)), first + 1)
        points, values = points[first : last + 1], values[first : last + 1].copy()
        if is_upper:
            values[0] = 1.0
        else:
            values[-1] = 0.0
        size = max(abs(points[0]), abs(points[-1]))
        with np.errstate(over="ignore"):
            step = max((points[-1] - points[0]) / self.bins, size / _LARGEST_POSITION * self.bins)
        if not step < 2.0**_GREATEST_EXPONENT:
            return Survival.unknown(is_upper)
        return _resampled(points, values, max(math.frexp(step)[1], _LEAST_EXPONENT), is_upper)


def _resampled(points: Floats, values: Floats, exponent: int, is_upper: bool) -> Survival:
    """A bound on a lattice, from one that is linear between any increasing points."""
    step = math.ldexp(1.0, exponent)
    # A spare bin at either end takes what the last chord is moved by.
    start, stop = int(points[0] // step) - 1, 1 - int(-points[-1] // step)
    if max(-start, stop) > _LARGEST_POSITION:
        raise ValueError("a law lies too far from 0 for its width")
    edges = np.ldexp(np.arange(start, stop + 1), exponent)
    at_edges = _interpolated(points, values, edges)[:, int(is_upper)]
    chords = _interpolated(edges, at_edges, points)[:, int(not is_upper)]
    sign = 1.0 if is_upper else -1.0
    bulges = np.zeros(len(edges) - 1)
    bins = np.clip(edges.searchsorted(points, side="right") - 1, 0, len(bulges) - 1)
    np.maximum.at(bulges, bins, arrays.plus(sign * values, -sign * chords, upward=True))
    return _covering(start, exponent, at_edges, bulges, is_upper)


def _covering(
    start: int, exponent: int, values: Floats, bulges: Floats, is_upper: bool
) -> Survival:
    """Move the values at the edges, so that each bin's chord covers its bulge."""
    if is_upper:
        values = _raised(values, bulges, 1.0)
        values[0] = 1.0
    else:  # turned by half a circle, a lower bound on a falling function is an upper bound on one
        values = np.minimum(-_raised(-values[::-1], bulges[::-1], 0.0)[::-1], 1.0)
        values[-1] = 0.0
    return Survival(start, exponent, values, is_upper)


def _raised(values: Floats, bulges: Floats, ceiling: float) -> Floats:
    """Values at the edges whose chords lie above a falling function with these bulges.

    A bin's chord is raised by its bulge, or else held level at its left value.
    The second is chosen where the first would rise above the bin before, or above the function's
    ceiling. Only a level chord may be cut down to the ceiling: a sloping one would sink all along.
    """
    left = arrays.plus(values[:-1], bulges, upward=True)
    right = arrays.plus(values[1:], bulges, upward=True)
    is_level = (left > np.append(values[0], values[:-2])) | (np.maximum(left, right) > ceiling)
    left, right = np.where(is_level, values[:-1], left), np.where(is_level, values[:-1], right)
    raised = np.maximum(np.append(left, -np.inf), np.append(-np.inf, right))
    return np.minimum(np.maximum.accumulate(raised[::-1])[::-1], ceiling)


def _interpolated(points: Floats, values: Floats, at: Floats) -> Floats:
    result = np.empty((len(at), 2))
    points, values, at = (np.ascontiguousarray(each, float) for each in (points, values, at))
    _interpolate(points, values, at, result)
    return result


@kernel
def _share_above(t: float, low: float, high: float) -> Interval:
    return divide(subtract(point(high), point(t)), subtract(point(high), point(low)))


@kernel
def _interpolate(points: Floats, values: Floats, at: Floats, result: Floats) -> None:
    after = 0
    for k in range(len(at)):
        while after < len(points) and points[after] < at[k]:
            after += 1
        value = point(values[min(after, len(points) - 1)])
        if 0 < after < len(points) and points[after] > at[k]:
            share = scalar.clip(_share_above(at[k], points[after - 1], points[after]), 0.0, 1.0)
            value = add(value, multiply(share, subtract(point(values[after - 1]), value)))
        result[k, 0], result[k, 1] = value


@kernel
def _add_segments(points: Floats, first: Ints, last: Ints, masses: Floats, totals: Floats) -> None:
    """At each point, add up the mass of the segments that lies above it."""
    for i in range(len(masses)):
        _increase(totals[first[i]], point(masses[i]))
    for k in range(len(points) - 2, -1, -1):
        _increase(totals[k], (totals[k + 1, 0], totals[k + 1, 1]))
    for i in range(len(masses)):
        for k in range(first[i] + 1, last[i]):
            share = _share_above(points[k], points[first[i]], points[last[i]])
            _increase(totals[k], scalar.scale(masses[i], scalar.clip(share, 0.0, 1.0)))


@kernel
def _increase(total: Floats, amount: Interval) -> None:
    total[0], total[1] = add((total[0], total[1]), amount)


@kernel
def _add_triangles(
    weights: Floats, beyond: float, sign: float, totals: Floats, bulges: Floats
) -> None:
    """Fill in the survival function of a mixture of triangles, and its bulge over each bin's chord.

    Bin k holds half of the triangles k − 1 and k. Its density changes by their difference, so the
    survival function bulges by an eighth of that.
    """
    _increase(totals[-1], point(beyond))
    for k in range(len(bulges) - 1, -1, -1):
        rising = point(weights[k] if k < len(weights) else 0.0)
        falling = point(weights[k - 1] if k else 0.0)
        mass = scalar.scale(0.5, add(rising, falling))
        _increase(totals[k], add((totals[k + 1, 0], totals[k + 1, 1]), mass))
        bulges[k] = max(scalar.scale(sign / 8, subtract(rising, falling))[1], 0.0)
