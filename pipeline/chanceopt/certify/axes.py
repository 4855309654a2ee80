"""A random variable's range, halved again and again, with upper bounds on the pieces' masses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.enclosure import EPSILON, TINY
from chanceopt.model.law import Shape

DEPTH = 16
_REACH = 7.5  # an unbounded law is cut off at the mass that a normal one has beyond this many deviations


@dataclass(frozen=True)
class Grid:
    """Each piece between `edges` has a mass between `least` and `mass`. At most `outside` lies beyond them."""

    edges: Floats
    mass: Floats
    least: Floats
    outside: float


@dataclass(frozen=True)
class Axis:
    """The pieces of all depths as a heap: piece 1 is the whole, and k has the halves 2k and 2k + 1.

    Within a piece the variable is centre + radius·(u + e), for some uniform u in [-1, 1] and |e| ≤ `skew`.
    """

    centre: Floats
    radius: Floats
    mass: Floats
    skew: Floats
    outside: float


def cdf_error(values: Floats) -> Floats:
    """What is assumed of `Shape.cdf` and `Shape.sf`, at an argument that may be off by 4 ulp."""
    return 2.0**-40 * np.abs(values) + np.minimum(1e-13, 1e-9 * np.abs(values))


@lru_cache(maxsize=256)
def grid(shape: Shape, depth: int) -> Grid:
    edges = _edges(shape)[:: 2 ** (DEPTH - depth)]
    median = float(shape.quantile(np.array([0.5]))[0])
    lower, nudge = edges <= median, 4 * EPSILON * np.abs(edges)
    # Each edge is measured from its nearer end of the law, where small masses keep their digits.
    before, after = (_tail(shape, np.clip(edges + step, *shape.support), lower) for step in (-nudge, nudge))
    before, after = before - cdf_error(before), after + cdf_error(after)
    crossing = lower[:-1] & ~lower[1:]
    mass = np.maximum(after[1:] - before[:-1] + crossing, 0) * (1 + 4 * EPSILON) + TINY
    least = np.maximum(before[1:] - after[:-1] + crossing, 0) * (1 - 4 * EPSILON)
    beyond = float(after[0] - before[-1]) + int(not lower[0]) + int(lower[-1])
    return Grid(edges, mass, least, 0.0 if shape.bounded else beyond * (1 + 4 * EPSILON))


@lru_cache(maxsize=32)
def axis(shape: Shape) -> Axis:
    finest = grid(shape, DEPTH)
    columns: list[list[Floats]] = [[np.zeros(1)] * 4]
    for depth in range(DEPTH + 1):
        edges, mass = grid(shape, depth).edges, grid(shape, depth).mass
        centre = (edges[:-1] + edges[1:]) / 2
        radius = np.maximum(edges[1:] - centre, centre - edges[:-1]) * (1 + 2 * EPSILON) + TINY
        columns.append([centre, radius, mass, _skew(finest, centre, radius, mass)])
    centre, radius, mass, skew = map(np.concatenate, zip(*columns, strict=True))
    return Axis(centre, radius, mass, skew, finest.outside)


def _skew(finest: Grid, centre: Floats, radius: Floats, mass: Floats) -> Floats:
    """How far the quantiles within each piece lie from a uniform law's, judged on the finest grid."""
    shares = finest.least.reshape(len(mass), -1) / mass[:, None]
    reached = np.cumsum(shares, axis=1)
    left, right = (
        (ends.reshape(len(mass), -1) - centre[:, None]) / radius[:, None]
        for ends in (finest.edges[:-1], finest.edges[1:])
    )
    ahead = right - (2 * (reached - shares) - 1)
    behind = 2 * (reached + 1 - reached[:, -1:]) - 1 - left
    return np.minimum(np.maximum(ahead, behind).max(axis=1), 2.0) + 1e-9


def _tail(shape: Shape, points: Floats, lower: np.ndarray) -> Floats:
    """The CDF at the lower points, and the CDF less one at the others."""
    return np.concatenate([shape.cdf(points[lower]), -shape.sf(points[~lower])])


@lru_cache(maxsize=128)
def _edges(shape: Shape) -> Floats:
    edges = np.maximum.accumulate(np.interp(np.linspace(0, 1, 2**DEPTH + 1), *_knots(shape)))
    if shape.bounded:
        edges[[0, -1]] = -1, 1
    return np.clip(edges, *shape.support)


def _knots(shape: Shape) -> tuple[Floats, Floats]:
    """A map from [0, 1] to the range that resolves both the bulk and the tails. Any rising map would be sound."""
    if shape.bounded:
        inner = np.clip(shape.quantile(np.linspace(0, 1, 129)[1:-1]), -1 + 1e-6, 1 - 1e-6)
        points = np.unique(np.concatenate([np.linspace(-1, 1, 65), inner]))
        levels = np.maximum.accumulate((points + 1) / 4 + shape.cdf(points) / 2)
        return (levels - levels[0]) / (levels[-1] - levels[0]), points
    from scipy.special import ndtr

    points = np.clip(shape.quantile(ndtr(np.linspace(-_REACH, _REACH, 257))), -1e150, 1e150)
    return np.linspace(0, 1, 257), np.maximum.accumulate(points)
