"""Enclosures of the elementary functions and of their first two derivatives.

Each encloses the values on the part of its argument that lies in the function's domain.
"""

from __future__ import annotations

import math

from chanceopt.interval.compiled import kernel
from chanceopt.interval.scalar import (
    ANYTHING,
    EPSILON,
    HALF,
    INF,
    LARGEST,
    ONE,
    TINY,
    Interval,
    absolute,
    add,
    clip,
    divide,
    down,
    multiply,
    multiply_down,
    multiply_up,
    negative,
    point,
    reciprocal,
    scale,
    square,
    subtract,
    up,
)

# The codes of the functions. WHOLE_POWER and REAL_POWER take an exponent.
ABS, WHOLE_POWER, REAL_POWER, EXP, LOG, SIN, COS, TAN = range(8)
ASIN, ACOS, ATAN, SINH, COSH, TANH, ERF = range(8, 15)
FUNCTIONS = 15

# Where on an interval a value is defined. The order lets `max` combine two of them.
EVERYWHERE, PERHAPS, NOWHERE = 0.0, 1.0, 2.0

# What is assumed of the C library: each function is right to this relative error, or underflows.
# The GNU C library's manual lists at most 5 units in the last place for these, and this is 16.
_LIBRARY_ERROR = 16 * EPSILON

PI = (math.pi, math.nextafter(math.pi, INF))
_ROOT_OF_HALF = (0.7071067811865475, 0.7071067811865476)
_PEAK_DENSITY = (0.39894228040143265, 0.3989422804014327)  # 1/√(2π)


@kernel
def _around(computed: float) -> Interval:
    """The true value of a function, given the C library's."""
    size = min(abs(computed), LARGEST)
    error = size * _LIBRARY_ERROR + TINY
    return min(computed, LARGEST) - error, max(computed, -LARGEST) + error


@kernel
def _between(at_low: float, at_high: float) -> Interval:
    return _around(at_low)[0], _around(at_high)[1]


@kernel
def _with_sign_of(x: Interval, value: Interval) -> Interval:
    """The value, clipped as befits a function that has the sign of its argument x."""
    return clip(value, 0.0 if x[0] >= 0 else -INF, 0.0 if x[1] <= 0 else INF)


@kernel
def exp(x: Interval) -> Interval:
    value = _between(math.exp(x[0]), math.exp(x[1]))
    return clip(value, 1.0 if x[0] >= 0 else 0.0, 1.0 if x[1] <= 0 else INF)


@kernel
def log(x: Interval) -> Interval:
    at_low = math.log(x[0]) if x[0] > 0 else -INF
    at_high = math.log(x[1]) if x[1] > 0 else -INF
    return _with_sign_of(subtract(x, ONE), _between(at_low, at_high))


@kernel
def sqrt(x: Interval) -> Interval:
    """IEEE 754 rounds the square root correctly."""
    low, high = clip(x, 0.0, INF)
    root_low, root_high = math.sqrt(low), math.sqrt(high)
    if multiply_up(root_low, root_low) > low:
        root_low = down(root_low)
    if multiply_down(root_high, root_high) < high:
        root_high = up(root_high)
    return root_low, root_high


@kernel
def _power_of_positive(x: Interval, exponent: int) -> Interval:
    """A power of a nonnegative interval, by repeated squaring."""
    low, high = ONE
    while exponent:
        if exponent & 1:
            low, high = multiply_down(low, x[0]), multiply_up(high, x[1])
        exponent >>= 1
        if exponent:
            x = square(x)
    return low, high


@kernel
def whole_power(x: Interval, exponent: int) -> Interval:
    size = abs(exponent)
    if size % 2 == 0 or x[0] >= 0:
        power = _power_of_positive(absolute(x), size)
    elif x[1] <= 0:
        power = negative(_power_of_positive(negative(x), size))
    else:
        least = -_power_of_positive((0.0, -x[0]), size)[1]
        power = least, _power_of_positive((0.0, x[1]), size)[1]
    return power if exponent >= 0 else reciprocal(power)


@kernel
def real_power(x: Interval, exponent: Interval) -> Interval:
    if exponent == HALF:
        return sqrt(x)
    return exp(multiply(exponent, log(x)))


@kernel
def _holds_multiple(x: Interval, shift: float, period: float) -> bool:
    """Whether x may hold (shift + k·period)·π for a whole k."""
    turns = scale(1 / period, subtract(divide(x, PI), point(shift)))
    return not turns[1] - turns[0] < 1 or turns[1] // 1 >= turns[0]


@kernel
def _wave(x: Interval, at_low: float, at_high: float, crest: float) -> Interval:
    """The range of the sine or cosine, from its values at the ends of x. It is 1 at crest·π."""
    low, high = _between(min(at_low, at_high), max(at_low, at_high))
    low = -1.0 if _holds_multiple(x, crest + 1, 2.0) else max(low, -1.0)
    high = 1.0 if _holds_multiple(x, crest, 2.0) else min(high, 1.0)
    return low, high


@kernel
def sin(x: Interval) -> Interval:
    value = _wave(x, math.sin(x[0]), math.sin(x[1]), 0.5)
    return _with_sign_of(x, value) if absolute(x)[1] < PI[0] else value


@kernel
def cos(x: Interval) -> Interval:
    return _wave(x, math.cos(x[0]), math.cos(x[1]), 0.0)


@kernel
def normal_density(z: Interval) -> Interval:
    return multiply(exp(scale(-0.5, square(z))), _PEAK_DENSITY)


@kernel
def normal_cdf(z: Interval) -> Interval:
    """Φ(z) = erfc(−z/√2)/2, with its relative accuracy kept in the lower tail."""
    low, high = multiply(z, _ROOT_OF_HALF)
    return clip(scale(0.5, _between(math.erfc(-low), math.erfc(-high))), 0.0, 1.0)


@kernel
def normal_mass(low: float, high: float) -> Interval:
    """Φ(high) − Φ(low), computed in the nearer tail."""
    if low + high > 0:
        low, high = -high, -low
    return clip(subtract(normal_cdf(point(high)), normal_cdf(point(low))), 0.0, 1.0)


@kernel
def domain(function: int, x: Interval, exponent: Interval) -> float:
    """EVERYWHERE, PERHAPS or NOWHERE."""
    low, high = x
    inside, outside = True, False
    if function == LOG or (function == REAL_POWER and exponent[0] < 0):
        inside, outside = low > 0, high <= 0
    elif function == REAL_POWER:
        inside, outside = low >= 0, high < 0
    elif function == WHOLE_POWER and exponent[0] < 0:
        inside, outside = low > 0 or high < 0, low == 0 and high == 0
    elif function in (ASIN, ACOS):
        inside, outside = low >= -1 and high <= 1, high < -1 or low > 1
    elif function == TAN:
        inside = not _holds_multiple(x, 0.5, 1.0)
    return EVERYWHERE if inside else NOWHERE if outside else PERHAPS


@kernel
def value(function: int, x: Interval, exponent: Interval) -> Interval:
    """An interval around the function's values on x, where it is defined."""
    low, high = x
    if function == ABS:
        return absolute(x)
    if function == WHOLE_POWER:
        return whole_power(x, int(exponent[0]))
    if function == REAL_POWER:
        return real_power(x, exponent)
    if function == EXP:
        return exp(x)
    if function == LOG:
        return log(x)
    if function == SIN:
        return sin(x)
    if function == COS:
        return cos(x)
    if function == TAN:
        has_pole = _holds_multiple(x, 0.5, 1.0)
        return ANYTHING if has_pole else _between(math.tan(low), math.tan(high))
    if function == ASIN:
        low, high = clip(x, -1.0, 1.0)
        return _with_sign_of(x, _between(math.asin(low), math.asin(high)))
    if function == ACOS:
        low, high = clip(x, -1.0, 1.0)
        return clip(_between(math.acos(high), math.acos(low)), 0.0, INF)
    if function == ATAN:
        return _with_sign_of(x, _between(math.atan(low), math.atan(high)))
    if function == SINH:
        return _with_sign_of(x, _between(math.sinh(low), math.sinh(high)))
    if function == COSH:
        low, high = absolute(x)
        return clip(_between(math.cosh(low), math.cosh(high)), 1.0, INF)
    if function == TANH:
        return clip(_with_sign_of(x, _between(math.tanh(low), math.tanh(high))), -1.0, 1.0)
    return clip(_with_sign_of(x, _between(math.erf(low), math.erf(high))), -1.0, 1.0)


@kernel
def derivatives(
    function: int, x: Interval, exponent: Interval, f: Interval
) -> tuple[Interval, Interval]:
    """f' and f'' on x, given the enclosure f of the values.

    x lies in the domain, and an end of the domain itself does not count. ABS has none.
    """
    if function == WHOLE_POWER:
        n = int(exponent[0])
        second = scale(float(n), scale(float(n - 1), whole_power(x, n - 2)))
        return scale(float(n), whole_power(x, n - 1)), second
    if function == REAL_POWER:
        first = multiply(exponent, divide(f, x))
        return first, multiply(subtract(exponent, ONE), divide(first, x))
    if function == EXP:
        return f, f
    if function == LOG:
        return reciprocal(x), negative(square(reciprocal(x)))
    if function == SIN:
        return cos(x), negative(f)
    if function == COS:
        return negative(sin(x)), negative(f)
    if function == TAN:
        first = add(ONE, square(f))
        return first, scale(2.0, multiply(f, first))
    if function in (ASIN, ACOS):
        first = reciprocal(sqrt(subtract(ONE, square(x))))
        first = first if function == ASIN else negative(first)
        return first, multiply(x, whole_power(first, 3))
    if function == ATAN:
        first = reciprocal(add(ONE, square(x)))
        return first, scale(-2.0, multiply(x, square(first)))
    if function == SINH:
        return value(COSH, x, exponent), f
    if function == COSH:
        return value(SINH, x, exponent), f
    if function == TANH:
        first = subtract(ONE, square(f))
        return first, scale(-2.0, multiply(f, first))
    first = divide(scale(2.0, exp(negative(square(x)))), sqrt(PI))
    return first, scale(-2.0, multiply(x, first))
