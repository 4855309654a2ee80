"""Samples of the random variables in standard units, in chunks with one row per variable."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.model import Shape

_SOBOL_BITS = 30
_LARGEST_LOGIT = 22.0  # beyond that of any Sobol point
_TABLE_INTERVALS = (1 << 13, 1 << 16)
_TABLE_ERROR = 2e-5  # of a level, relative to its nearer tail


class Stream(IntEnum):
    """Each use of a seed has its own stream, so that a winner is never scored on the sample that chose it."""

    ESTIMATE = 0
    BOUND = 1
    STARTS = 2
    CLIMB = 3
    COMPARE = 4


def generator(seed: int, stream: Stream, replicate: int = 0) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"must not be negative, and is {seed}", place="seed")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), replicate)))


def power_of_two_below(count: float) -> int:
    return 1 << max(int(count).bit_length() - 1, 0)


def sobol_levels(dimension: int, count: int, chunk: int, rng: np.random.Generator) -> Iterator[Floats]:
    """One scrambled Sobol sequence in the open unit cube. `count` and `chunk` are powers of two."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, bits=_SOBOL_BITS, rng=rng)
    for _ in range(0, count, chunk):
        yield np.add(engine.random(min(chunk, count)).T, 0.5 ** (_SOBOL_BITS + 1), order="C")


def sobol_points(shapes: Sequence[Shape], count: int, chunk: int, rng: np.random.Generator) -> Iterator[Floats]:
    for points in sobol_levels(len(shapes), count, chunk, rng):
        for row, shape in zip(points, shapes, strict=True):
            _inside(shape, _fast_quantile(shape)(row), row)
        yield points


def independent_points(shapes: Sequence[Shape], count: int, chunk: int, rng: np.random.Generator) -> Iterator[Floats]:
    for done in range(0, count, chunk):
        points = np.empty((len(shapes), min(chunk, count - done)))
        for row, shape in zip(points, shapes, strict=True):
            _inside(shape, shape.sample(rng, len(row)), row)
        yield points


def _inside(shape: Shape, values: Floats, out: Floats) -> None:
    """A law with a pole rounds much of its mass onto the end of its support, where it has none."""
    low, high = shape.support
    ends = np.nextafter([low, high], [high, low])
    np.clip(values, ends[0] if low else 1e-100, ends[1], out=out)


@lru_cache(maxsize=256)
def _fast_quantile(shape: Shape) -> Callable[[Floats], Floats]:
    """The quantile function, interpolated in the logit of the level where a table proves accurate."""
    probes = np.array([0.0625, 0.3125, 0.75])
    if shape.bounded and np.allclose(shape.quantile(probes), 2 * probes - 1, rtol=0, atol=1e-14):
        return lambda levels: 2 * levels - 1
    for intervals in _TABLE_INTERVALS:
        logits = np.linspace(-_LARGEST_LOGIT, _LARGEST_LOGIT, 2 * intervals + 1)
        knots, middles = shape.quantile(1 / (1 + np.exp(-logits[::2]))), 1 / (1 + np.exp(-logits[1::2]))
        errors = np.abs(shape.cdf((knots[1:] + knots[:-1]) / 2) - middles)
        if np.all(errors <= _TABLE_ERROR * middles * (1 - middles) + 1e-7):
            return _interpolant(knots)
    return shape.quantile


def _interpolant(knots: Floats) -> Callable[[Floats], Floats]:
    slopes = np.diff(knots)

    def quantile(levels: Floats) -> Floats:
        places = (np.log(levels / (1 - levels)) + _LARGEST_LOGIT) * (len(slopes) / (2 * _LARGEST_LOGIT))
        cells = places.astype(np.intp)
        return knots.take(cells) + (places - cells) * slopes.take(cells)

    return quantile
