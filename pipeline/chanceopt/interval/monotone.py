"""A law as a function of a standard normal score: tables that enclose its quantile F⁻¹(Φ(z)).

The quantile lies between two piecewise-linear functions on an even grid of scores. Beside their
values, a table keeps how far each rises above its chord on every dyadic block of the grid, so
that a line above it on any range takes only a few steps to find.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.interval.compiled import kernel
from chanceopt.interval.functions import normal_cdf
from chanceopt.interval.scalar import (
    ANYTHING,
    INF,
    Interval,
    add_up,
    multiply_up,
    point,
)

# A table is one array: these fields, then the upper function's values and rises, then the same
# for the negated lower function.
_STEPS, _STEPS_PER_UNIT, _FLOOR, _CEILING, _HEADER = range(5)
_LEAST_BLOCKS = 4  # in a range: a block's chord misses 1/16 of the whole range's curvature


@dataclass(frozen=True)
class Grid:
    """The scores k/2^bits, out to the first power of two beyond `reach` on either side."""

    bits: int
    reach: float

    @cached_property
    def scores(self) -> Floats:
        half = 1 << (math.floor(math.log2(max(self.reach, 1))) + 1 + self.bits)
        return np.arange(-half, half + 1) / (1 << self.bits)

    @property
    def tails(self) -> Floats:
        """Intervals around Φ(−|z|), a row for each score."""
        return _tails(self.bits, len(self.scores))

    def quantiles_above(self, points: Floats, cdf_low: Floats, sf_high: Floats) -> Floats:
        """For each score z, one of the increasing points that is at least F⁻¹(Φ(z)), or inf.

        `cdf_low` is at most P(X ≤ point), and `sf_high` at least P(X > point).
        Only these decide: the points may come from anywhere.
        """
        by_cdf = np.searchsorted(np.maximum.accumulate(cdf_low), self.tails[:, 1])
        by_sf = np.searchsorted(np.maximum.accumulate(-sf_high), -self.tails[:, 0])
        return np.append(points, INF)[np.where(self.scores < 0, by_cdf, by_sf)]

    def table(self, low: Floats, high: Floats, support: Interval = ANYTHING) -> Floats:
        """The table of an increasing function that lies in [low[k], high[k]] at the score k."""
        floor, ceiling = support
        # Between two scores, an increasing function lies below its value at the next one.
        above = np.clip(np.append(high[1:], ceiling), floor, ceiling)
        below = np.clip(np.append(floor, low[:-1]), floor, ceiling)
        parts = [np.array([len(low) - 1, 1 << self.bits, floor, ceiling])]
        for values in (above, -below):
            rises = np.zeros(len(values))
            _fill_rises(values, rises)
            parts += [values, rises]
        return np.concatenate(parts)


@cache
def _tails(bits: int, count: int) -> Floats:
    tails = np.empty((count // 2 + 1, 2))
    _fill_tails(1 / (1 << bits), tails)
    return np.concatenate([tails[:0:-1], tails])


@kernel
def _fill_tails(step: float, tails: Floats) -> None:
    for k in range(len(tails)):
        tails[k, 0], tails[k, 1] = normal_cdf(point(-k * step))


@kernel
def _fill_rises(values: Floats, rises: Floats) -> None:
    """rises[m] is for the block whose middle is m. It adds the kink at m to its halves' rises."""
    half = 1
    while 2 * half < len(values):
        for middle in range(half, len(values), 2 * half):
            left, right = values[middle - half], values[middle + half]
            chord = add_up(multiply_up(-0.5, left), multiply_up(-0.5, right))
            kink = add_up(values[middle], chord) if max(left, right) < INF else INF
            inner = max(rises[middle - half // 2], rises[middle + half // 2]) if half > 1 else 0.0
            rises[middle] = add_up(inner, kink if kink > 0 else 0.0)
        half *= 2


@kernel
def _steps_around(table: Floats, z: Interval) -> tuple[float, float]:
    """The grid's positions at or below z, and at or above it. They may lie off the grid."""
    middle, per_unit = table[_STEPS] / 2, table[_STEPS_PER_UNIT]
    return middle + np.floor(z[0] * per_unit), middle + np.ceil(z[1] * per_unit)


@kernel
def values_on(table: Floats, z: Interval) -> Interval:
    steps = int(table[_STEPS])
    first, last = _steps_around(table, z)
    high = table[_HEADER + int(max(last, 1.0)) - 1] if last <= steps else table[_CEILING]
    below = _HEADER + 2 * (steps + 1)
    low = -table[below + int(min(first, steps - 1.0)) + 1] if first >= 0 else table[_FLOOR]
    return low, high


@kernel
def line_on(table: Floats, z: Interval) -> tuple[float, float, Interval]:
    """(pivot, slope, offset) such that the function lies in offset + slope·(score − pivot) on z."""
    steps, per_unit = int(table[_STEPS]), table[_STEPS_PER_UNIT]
    start, end = _steps_around(table, z)
    if not 0 <= start < end <= steps:
        return 0.0, 0.0, ANYTHING
    first, last, size = int(start), int(end), steps + 1
    above, below = table[_HEADER : _HEADER + 2 * size], table[_HEADER + 2 * size :]
    step = (above[last] - below[last] - above[first] + below[first]) / (2 * (last - first))
    if not abs(step * per_unit) < INF:
        return 0.0, 0.0, ANYTHING
    high = _offset_above(above[:size], above[size:], first, last, step)
    low = -_offset_above(below[:size], below[size:], first, last, -step)
    return (start - steps / 2) / per_unit, step * per_unit, (low, high)


@kernel
def _offset_above(values: Floats, rises: Floats, first: int, last: int, step: float) -> float:
    """The most by which the function exceeds step·(k − first), from position first to last."""
    most, left = -INF, first
    at_left = values[first]
    while left < last:
        size = 1
        while (
            left % (2 * size) == 0
            and left + 2 * size <= last
            and 2 * size * _LEAST_BLOCKS <= last - first
        ):
            size *= 2
        rise = rises[left + size // 2] if size > 1 else 0.0
        left += size
        at_right = add_up(values[left], multiply_up(-step, float(left - first)))
        most = max(most, add_up(max(at_left, at_right), rise))
        at_left = at_right
    return most
