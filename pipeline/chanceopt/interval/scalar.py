"""Directed rounding, and the arithmetic of intervals.

An interval is a pair (low, high) of floats that holds a real number. An end may be infinite, but
low is never +inf, high is never -inf, and neither is NaN. A result that is exact is not widened.
The hardware is assumed to round to nearest, as IEEE 754 says.
"""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import Any

from numba import float64
from numba.extending import intrinsic

from chanceopt.interval.compiled import kernel

Interval = tuple[float, float]

INF = math.inf
LARGEST = sys.float_info.max
EPSILON = sys.float_info.epsilon  # twice the relative error of one rounding
TINY = sys.float_info.min  # more than the absolute error of one underflow
ANYTHING = (-INF, INF)
ZERO = (0.0, 0.0)
ONE = (1.0, 1.0)
HALF = (0.5, 0.5)

# Above this size, the rounding error of a product is itself a normal float.
_EXACT_ERROR_ABOVE = TINY / EPSILON**2


def enclosing(number: Fraction | int | float) -> Interval:
    """The narrowest interval around an exact number. An infinite float stands for itself."""
    if isinstance(number, float):
        return number, number
    try:
        nearest = float(number)
    except OverflowError:
        return (LARGEST, INF) if number > 0 else (-INF, -LARGEST)
    numerator, denominator = nearest.as_integer_ratio()
    excess = numerator * number.denominator - number.numerator * denominator
    low = math.nextafter(nearest, -INF) if excess > 0 else nearest
    high = math.nextafter(nearest, INF) if excess < 0 else nearest
    return low, high


@intrinsic
def _fused_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c with one rounding."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return float64(float64, float64, float64), generate


@kernel
def up(rounded: float) -> float:
    """A float above every number that rounds to this one."""
    if rounded == -INF:
        return -LARGEST
    return rounded + (abs(rounded) * EPSILON + TINY)


@kernel
def down(rounded: float) -> float:
    return -up(-rounded)


@kernel
def _corrected(rounded: float, error: float) -> float:
    """Raised by a unit in the last place if the error is positive.

    That is as likely as not, so a branch would often be mispredicted.
    """
    return rounded + max(math.copysign(rounded * EPSILON, error), 0.0) * (error != 0)


@kernel
def two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum and its error (Knuth). The error is exact, or NaN after an overflow."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def add_up(a: float, b: float) -> float:
    total, error = two_sum(a, b)
    return _corrected(total, error) if abs(error) < INF else up(total)


@kernel
def add_down(a: float, b: float) -> float:
    return -add_up(-a, -b)


@kernel
def multiply_up(a: float, b: float) -> float:
    """An infinite end stands for a large real number, so 0·inf is 0."""
    product = a * b
    if _EXACT_ERROR_ABOVE < abs(product) < INF:
        error: float = _fused_multiply_add(a, b, -product)  # type: ignore[call-arg]
        return _corrected(product, error)
    if a == 0 or b == 0:
        return 0.0
    return up(product) if (a > 0) == (b > 0) else min(up(product), 0.0)


@kernel
def multiply_down(a: float, b: float) -> float:
    return -multiply_up(-a, b)


@kernel
def point(value: float) -> Interval:
    return value, value


@kernel
def negative(x: Interval) -> Interval:
    return -x[1], -x[0]


@kernel
def add(x: Interval, y: Interval) -> Interval:
    return add_down(x[0], y[0]), add_up(x[1], y[1])


@kernel
def subtract(x: Interval, y: Interval) -> Interval:
    return add_down(x[0], -y[1]), add_up(x[1], -y[0])


@kernel
def scale(factor: float, x: Interval) -> Interval:
    if factor < 0:
        return multiply_down(factor, x[1]), multiply_up(factor, x[0])
    return multiply_down(factor, x[0]), multiply_up(factor, x[1])


@kernel
def multiply(x: Interval, y: Interval) -> Interval:
    if x[0] == x[1]:
        return scale(x[0], y)
    if x[0] >= 0 and y[0] >= 0:
        return multiply_down(x[0], y[0]), multiply_up(x[1], y[1])
    return hull(scale(x[0], y), scale(x[1], y))


@kernel
def reciprocal(x: Interval) -> Interval:
    """An interval around 1/t, for all t in x other than 0."""
    low, high = x
    if low >= 0 and high > 0:
        return max(down(1 / high), 0.0), (up(1 / low) if low > 0 else INF)
    if high <= 0 and low < 0:
        return (down(1 / high) if high < 0 else -INF), min(up(1 / low), 0.0)
    return ANYTHING


@kernel
def divide(x: Interval, y: Interval) -> Interval:
    return multiply(x, reciprocal(y))


@kernel
def absolute(x: Interval) -> Interval:
    return max(x[0], -x[1], 0.0), max(-x[0], x[1])


@kernel
def square(x: Interval) -> Interval:
    low, high = absolute(x)
    return multiply_down(low, low), multiply_up(high, high)


@kernel
def hull(x: Interval, y: Interval) -> Interval:
    return min(x[0], y[0]), max(x[1], y[1])


@kernel
def clip(x: Interval, low: float, high: float) -> Interval:
    """Each number of x, moved into [low, high]."""
    return min(max(x[0], low), high), min(max(x[1], low), high)


@kernel
def centre_and_radius(x: Interval) -> tuple[float, float]:
    """x lies within centre ± radius. The centre is finite, and lies in x if x is bounded."""
    low, high = x
    if low == -INF or high == INF:
        return 0.0, INF
    centre = min(max(low / 2 + high / 2, low), high)
    return centre, max(add_up(high, -centre), add_up(centre, -low))


@kernel
def summation_error(terms: int, sizes: float) -> float:
    """A bound on the rounding error of a sum of products whose absolute values add up to `sizes`.

    In any order, the error is at most n·u/(1 − n·u) times the sizes, for n terms and u = EPSILON/2
    (Higham, Accuracy and Stability of Numerical Algorithms, section 3.1). Twice n·u also covers the
    rounding of `sizes` and of this formula. Each product may underflow besides.
    """
    return (terms + 2) * (EPSILON * sizes + TINY)
