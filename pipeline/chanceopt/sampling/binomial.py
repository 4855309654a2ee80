"""Exact confidence limits for a probability, from the hits among independent trials."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# The tail is reduced by this share, which is far more than the error of SciPy's `betainc`.
_TAIL_ALLOWANCE = 1e-5


def clopper_pearson(hits: int, total: int, tail: float) -> tuple[float, float]:
    """The limits (low, high), each of which misses the truth with a chance of at most `tail`.

    They are found by bisection on the binomial law's tails. SciPy's inverse, `betaincinv`, is not
    used, since it can be wrong by a factor of two.
    """
    from scipy.special import betainc, betaincc

    tail *= 1 - _TAIL_ALLOWANCE
    low, high = 0.0, 1.0
    if hits > 0:
        low = _crossing(lambda p: not betainc(hits, total - hits + 1, p) <= tail)[0]
    if hits < total:
        high = _crossing(lambda p: betaincc(hits + 1, total - hits, p) <= tail)[1]
    return low, high


def _crossing(beyond: Callable[[float], bool]) -> tuple[float, float]:
    """Neighbouring floats in [0, 1], between which `beyond` changes from false to true."""

    def number(bits: int) -> float:  # positive floats are in the order of their bits
        return float(np.int64(bits).view(np.float64))

    low, high = 0, int(np.float64(1).view(np.int64))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if beyond(number(middle)) else (middle, high)
    return number(low), number(high)
