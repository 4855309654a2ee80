"""Quantiles at many normal scores, from a table, for laws whose exact quantiles are slow."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats

_REACH = 9  # scores beyond this have a probability of 1e-19, and are computed directly
_PIECES = 288  # of width 1/16
_DEGREE = 7  # which meets the tolerance on such a piece
_FEWEST_POINTS = 2 * _PIECES * (_DEGREE + 1)  # for fewer, the table would cost more than it saves
_TOLERANCE = 1e-12  # a piece that misses by more at its ends is computed directly


def interpolated(function: Callable[[Floats], Floats], scores: Floats) -> Floats:
    """Evaluate a smooth function to 1e-12. It must be hashable, as a shape's method is."""
    scores = np.asarray(scores, dtype=float)
    if scores.size < _FEWEST_POINTS:
        return function(scores)
    inside = np.abs(scores) < _REACH
    position = (np.where(inside, scores, 0.0) + _REACH) * (_PIECES / (2 * _REACH))
    piece = np.minimum(position.astype(np.intp), _PIECES - 1)
    offset = 2 * (position - piece) - 1
    values = np.zeros(scores.shape)
    for coefficients in _table(function):
        values *= offset
        values += coefficients[piece]
    direct = ~inside | np.isnan(values)
    values[direct] = function(scores[direct])
    return values


@lru_cache(maxsize=2048)
def _table(function: Callable[[Floats], Floats]) -> Floats:
    """The Chebyshev interpolants, as coefficients [power, piece] from the highest power down.

    A piece that misses the tolerance has NaN.
    """
    nodes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    edges = np.linspace(-_REACH, _REACH, _PIECES + 1)
    with np.errstate(all="ignore"):
        values = function(edges[:-1] + np.outer(1 + nodes, np.diff(edges) / 2))
        table = np.linalg.inv(np.vander(nodes)) @ (values - values[0])
        table[-1] += values[0]
        at_edges = function(edges)
        misses = np.vander([-1.0, 1.0], _DEGREE + 1) @ table - [at_edges[:-1], at_edges[1:]]
        good = np.abs(misses).max(axis=0) <= _TOLERANCE * (1 + np.abs(values[0]))
    return np.where(good, table, np.nan)
