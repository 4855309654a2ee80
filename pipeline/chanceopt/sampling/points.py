"""Seeds, Sobol points, and the sources' values at them.

Every source is drawn as a function of one standard normal score, also a source with atoms.
An array of scores has one row for each source and one column for each point.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.expression import Node, indices
from chanceopt.model.bounded import Uniform
from chanceopt.model.law import Shape, special
from chanceopt.model.statement import Atoms, Statement
from chanceopt.sampling.sobol import sobol_uniforms

Seed = int | tuple[int, ...]

# A quantile function is interpolated between these scores, and computed directly beyond them.
# That moves a score by about 1e-6, and never by more than the spacing of 0.0015.
_TABLE_REACH = 6.0
_TABLE_INTERVALS = 1 << 13


class Stream(IntEnum):
    """The independent streams of one seed. No decision is estimated on the sample that found it."""

    ESTIMATE = 0
    BOUND = 1
    STARTS = 2
    CLIMB = 3
    COMPARE = 4
    ADAPT = 5
    CHECK = 6


class Sample(NamedTuple):
    """Each source's values, by its index. A mean is the sum of values times weights."""

    sources: dict[int, Any]
    weights: Floats


def generator(seed: Seed, stream: Stream, replicate: int = 0) -> np.random.Generator:
    """The random numbers for one use of the seed. Raises `InputError` for a negative seed."""
    first, *rest = seed if isinstance(seed, tuple) else (seed,)
    if min([first, *rest]) < 0:
        raise InputError(f"must not be negative, and is {seed}", place="seed")
    key = (int(stream), replicate, *rest)
    return np.random.default_rng(np.random.SeedSequence(first, spawn_key=key))


def power_of_two(count: float, least: int = 1, most: int = 1 << 62) -> int:
    """The largest power of two up to the count, kept within the limits."""
    return min(max(1 << max(int(count).bit_length() - 1, 0), least), most)


def next_power_of_two(count: int) -> int:
    """The least power of two that is at least the count."""
    return power_of_two(2 * count - 1)


def scores_at(uniforms: Floats) -> Floats:
    """Φ⁻¹(uniforms)."""
    return special().ndtri(uniforms)


def sobol_scores(dimension: int, count: int, rng: np.random.Generator) -> Floats:
    """The normal scores of `count` scrambled Sobol points."""
    return scores_at(next(sobol_uniforms(dimension, count, count, rng)))


class Noise:
    """The random sources on which one event depends, and their values at given scores."""

    def __init__(self, statement: Statement, event: Node) -> None:
        self.laws = {index: statement.sources[index].law for index in indices(event.sources)}
        self.atoms = {index: law for index, law in self.laws.items() if isinstance(law, Atoms)}
        self.dimension = len(self.laws)
        self._maps = [_from_scores(law) for law in self.laws.values()]

    def edges(self) -> dict[int, Floats]:
        """The normal scores that separate a discrete source's atoms, by the row of that source."""
        laws = enumerate(self.laws.values())
        return {row: _edge_scores(law) for row, law in laws if isinstance(law, Atoms)}

    @property
    def outcomes(self) -> float:
        """How many values the sources can take together."""
        if len(self.atoms) < self.dimension:
            return math.inf
        return math.prod(len(law.weights) for law in self.atoms.values())

    def sample(self, scores: Floats, weights: Floats | None = None) -> Sample:
        """The sources at these scores, by default with equal weights."""
        count = scores.shape[1]
        values = (convert(row) for convert, row in zip(self._maps, scores, strict=True))
        sources = dict(zip(self.laws, values, strict=True))
        return Sample(sources, np.full(count, 1 / count) if weights is None else weights)

    def at_uniforms(self, uniforms: Floats) -> Sample:
        """The sources at points of the unit cube. A uniform law needs no normal scores."""
        rows = zip(self.laws.items(), self._maps, uniforms, strict=True)
        sources = {
            index: 2 * row - 1 if isinstance(law, Uniform) else convert(scores_at(row))
            for (index, law), convert, row in rows
        }
        return Sample(sources, np.full(uniforms.shape[1], 1 / uniforms.shape[1]))

    def enumerated(self) -> Sample:
        """Every outcome of sources that all have atoms, with its probability."""
        sizes = [len(law.weights) for law in self.atoms.values()]
        weights, sources = np.ones(math.prod(sizes)), {}
        rest = np.arange(len(weights))
        for size, (index, law) in zip(sizes, self.atoms.items(), strict=True):
            rest, sources[index] = np.divmod(rest, size)
            weights *= np.array([each / law.denominator for each in law.weights])[sources[index]]
        return Sample(sources, weights)


@lru_cache(maxsize=256)
def _from_scores(law: Shape | Atoms) -> Callable[[Floats], Any]:
    """A quick function from scores to the source's values, or to its rows if it has atoms."""
    if isinstance(law, Atoms):
        edges = _edge_scores(law)[1:-1]
        return lambda scores: np.searchsorted(edges, scores)
    grid = np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_INTERVALS + 1)
    knots = law.at_scores(grid)
    if np.array_equal(knots, grid):  # a normal law needs no table
        return law.at_scores
    # A density with a pole rounds much of its mass onto the end of its support, which has none.
    inside = np.nextafter(law.support, law.support[::-1])
    knots = np.clip(knots, *inside)
    rises = np.diff(knots)

    def interpolate(scores: Floats) -> Floats:
        places = (scores + _TABLE_REACH) * (_TABLE_INTERVALS / (2 * _TABLE_REACH))
        cells = places.astype(np.intp)
        values = knots.take(cells, mode="clip") + (places - cells) * rises.take(cells, mode="clip")
        if (far := np.abs(scores) >= _TABLE_REACH).any():
            values[far] = np.clip(law.at_scores(scores[far]), *inside)
        return values

    return interpolate


@lru_cache(maxsize=256)
def _edge_scores(law: Atoms) -> Floats:
    """The scores at which the rows begin, and the last one ends."""
    total = sum(law.weights)
    sums = list(accumulate(law.weights, initial=0))
    below = np.array([each / total for each in sums])
    above = np.array([(total - each) / total for each in sums])
    return np.where(below < above, scores_at(below), -scores_at(above))
