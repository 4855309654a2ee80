"""Scrambled Sobol points, the same as those of `scipy.stats.qmc.Sobol`.

Importing `scipy.stats` takes longer than solving a small problem. So the points are made here,
from the direction numbers that SciPy ships, which are Joe and Kuo's (2008). The scrambling is
Matoušek's (1998): a random triangular matrix on the binary digits, and then a random digital shift.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chanceopt.algebra import Floats

Words = NDArray[np.uint32]

_BITS = 30  # binary digits of a coordinate
_SPACING = 0.5**_BITS
_MOST_DIMENSIONS = 21201  # that have direction numbers. Beyond them the points are independent.
_TABLE_FILE = "stats/_sobol_direction_numbers.npz"  # in SciPy's folder
_PLACE_VALUES = 1 << np.arange(_BITS, dtype=np.uint32)  # the least significant first


def sobol_uniforms(
    dimension: int, count: int, chunk: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """The first `count` points of a scrambled sequence, `chunk` at a time. Both are powers of two.

    Each chunk has a row for each dimension and a column for each point. A point stands in the
    middle of its smallest binary cell, so no coordinate is 0 or 1.
    """
    chunk = min(chunk, count)
    if dimension > _MOST_DIMENSIONS:
        words = (rng.integers(1 << _BITS, size=(dimension, chunk)) for _ in range(0, count, chunk))
        corners = (each * _SPACING for each in words)
    elif _table() is None:
        from scipy.stats import qmc

        engine = qmc.Sobol(dimension, bits=_BITS, rng=rng)
        corners = (engine.random(chunk).T.copy() for _ in range(0, count, chunk))
    else:
        corners = (each * _SPACING for each in _sequence(dimension, count, chunk, rng))
    for points in corners:
        points += _SPACING / 2
        yield points


def _sequence(dimension: int, count: int, chunk: int, rng: np.random.Generator) -> Iterator[Words]:
    """Point n is the exclusive or of the shift and the directions that n's Gray code selects."""
    directions, shift = _scrambled(_directions(dimension), rng.spawn(1)[0])
    first_chunk = np.zeros((dimension, chunk), dtype=np.uint32)
    for bit in range(chunk.bit_length() - 1):
        # The second half of a Gray code mirrors the first, with one more bit set.
        half = 1 << bit
        first_chunk[:, half : 2 * half] = first_chunk[:, half - 1 :: -1] ^ directions[:, [bit]]
    for start in range(0, count, chunk):
        selected = ((start ^ (start >> 1)) & _PLACE_VALUES) > 0
        offset = shift ^ np.bitwise_xor.reduce(directions[:, selected], axis=1)
        yield first_chunk ^ offset[:, None]


def _scrambled(directions: Words, rng: np.random.Generator) -> tuple[Words, Words]:
    """Each dimension's directions times a random unit triangular matrix modulo 2, and its shift."""
    dimension = len(directions)
    shift = rng.integers(2, size=(dimension, _BITS), dtype=np.uint32) @ _PLACE_VALUES
    matrices = rng.integers(2, size=(dimension, _BITS, _BITS), dtype=np.uint32)
    matrices = np.tril(matrices, -1) + np.eye(_BITS, dtype=np.uint32)
    rows = matrices @ _PLACE_VALUES[::-1]
    digits = np.bitwise_count(directions[:, :, None] & rows[:, None, :]) & 1
    return digits @ _PLACE_VALUES[::-1], shift


@lru_cache(maxsize=64)
def _directions(dimension: int) -> Words:
    """The direction numbers m[j] / 2^(j+1) of each dimension, as whole multiples of the spacing.

    After the initial ones they follow from a primitive polynomial x^s + a[1] x^(s-1) + ... + 1:

        m[j] = m[j-s] xor 2 a[1] m[j-1] xor ... xor 2^s m[j-s]
    """
    table = _table()
    assert table is not None
    polynomials, initial = table
    numbers = np.ones((dimension, _BITS), dtype=np.uint32)  # as the first dimension's stay
    for row in range(1, dimension):
        polynomial = int(polynomials[row])
        degree = polynomial.bit_length() - 1
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        own = initial[row, :degree].tolist()
        while len(own) < _BITS:
            following = own[-degree]
            for lag in lags:
                following ^= own[-lag] << lag
            own.append(following)
        numbers[row] = own
    return numbers * _PLACE_VALUES[::-1]


@cache
def _table() -> tuple[Words, Words] | None:
    """Each dimension's polynomial and initial numbers. None if this SciPy keeps them elsewhere."""
    import scipy

    try:
        with np.load(Path(scipy.__file__).parent / _TABLE_FILE) as file:
            return file["poly"].astype(np.uint32), file["vinit"].astype(np.uint32)
    except (OSError, KeyError):
        return None
