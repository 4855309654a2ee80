"""Laws on a lattice that lie above the true ones, and their sums."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.certify.enclosure import EPSILON

_FFT_ERROR = 32 * EPSILON  # of a convolution in the 2-norm, for each doubling of its size


@dataclass(frozen=True)
class Lattice:
    """`mass` at the points start + index, in steps of the lattice. The mass `spare` counts as in any event."""

    start: Ints
    mass: Floats
    spare: float

    def plus(self, other: Lattice, tail: float) -> Lattice:
        """The law of the independent sum. Up to `tail` at each end joins the spare mass."""
        from scipy import fft

        shape = [a + b - 1 for a, b in zip(self.mass.shape, other.mass.shape, strict=True)]
        padded = [fft.next_fast_len(side, real=True) for side in shape]
        if len(shape) == 1:  # with less overhead
            (size,) = padded
            product = np.fft.irfft(np.fft.rfft(self.mass, size) * np.fft.rfft(other.mass, size), size)
        else:
            product = fft.irfftn(fft.rfftn(self.mass, padded) * fft.rfftn(other.mass, padded), padded)
        mass = np.maximum(product[tuple(map(slice, shape))], 0)
        own, theirs = total(self.mass), total(other.mass)
        norms = float(np.linalg.norm(self.mass) * theirs + own * np.linalg.norm(other.mass))
        rounding = _FFT_ERROR * (math.log2(product.size) + 1) * math.sqrt(product.size) * norms
        spare = (self.spare + other.spare * own + rounding) * (1 + 4 * EPSILON)
        return Lattice(self.start + other.start, mass, spare).trimmed(tail)

    def trimmed(self, tail: float) -> Lattice:
        start, mass, spare = self.start.copy(), self.mass, self.spare
        for axis in range(mass.ndim):
            marginal = mass.sum(axis=tuple(other for other in range(mass.ndim) if other != axis))
            first = min(int(np.searchsorted(np.cumsum(marginal), tail)), len(marginal) - 1)
            last = max(len(marginal) - int(np.searchsorted(np.cumsum(marginal[::-1]), tail)), first + 1)
            spare += (total(marginal[:first]) + total(marginal[last:])) * (1 + 1e-8)
            mass = mass[(*[slice(None)] * axis, slice(first, last))]
            start[axis] += first
        return Lattice(start, mass, spare)

    def survival(self, points: Floats) -> Floats:
        """A bound on P(value ≥ point), on one axis. The points, in steps, may be off by a millionth."""
        above = np.append(np.cumsum(self.mass[::-1])[::-1], 0) * (1 + (len(self.mass) + 4) * EPSILON)
        places = np.fmax(np.ceil(points - self.start[0] - 1e-6), 0)
        return np.minimum(above[np.minimum(places, len(self.mass)).astype(int)] + self.spare, 1)


def total(mass: Floats) -> float:
    return float(mass.sum()) * (1 + (mass.size + 2) * EPSILON)


def rounded_up(values: Floats, origin: float, step: float, points: int) -> Ints:
    """The least lattice index that is not below each value, and `points` for what lies beyond the lattice."""
    return np.fmax(np.fmin(np.ceil((values - origin) / step + 1e-6), points), 0).astype(np.intp)


def envelope(indices: Iterable[Ints], mass: Floats, outside: float, points: int) -> Lattice:
    """The least law that lies above each row's: row r puts mass[c] at indices[r, c]."""
    above = np.zeros(points + 1)
    for rows in indices:
        places = (rows + (points + 1) * np.arange(len(rows))[:, None]).ravel()
        counts = np.bincount(places, np.tile(mass, len(rows)), len(rows) * (points + 1)).reshape(len(rows), -1)
        above = np.maximum(above, np.cumsum(counts[:, ::-1], axis=1).max(axis=0))
    above = above[::-1] * (1 + (len(mass) + points + 8) * EPSILON)
    return Lattice(np.zeros(1, dtype=int), above[:-1] - above[1:], float(above[-1]) + outside)


def sum_of(laws: Sequence[Lattice], tail: float) -> Lattice:
    """In a balanced tree, so that most transforms are short."""
    if len(laws) == 1:
        return laws[0]
    return sum_of(laws[: len(laws) // 2], tail).plus(sum_of(laws[len(laws) // 2 :], tail), tail)


def bulk_top(values: Floats, mass: Floats, tail: float) -> float:
    """The highest value once `tail` of the mass is left out, made finite."""
    order = values.argsort()[::-1]
    top = float(values[order[min(int(mass[order].cumsum().searchsorted(tail)), len(order) - 1)]])
    return max(top, -1e100) if top < 1e100 else 1e100
