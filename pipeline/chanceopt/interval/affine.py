"""Affine forms: enclosures that keep how a value depends on the inputs, to second order.

Input i is centreᵢ + radiusᵢ·uᵢ with |uᵢ| ≤ 1. A form is one row of floats. It says that wherever
the value is defined, it lies in [LOW, HIGH], and within REMAINDER of CENTRE + Σ slopeᵢ·uᵢ.

The inputs from FIRST_PARAMETER on are parameters. Part of the remainder may only tilt the other
inputs' slopes: the value is also within CORE of CENTRE + Σ (slopeᵢ + dᵢ)·uᵢ, where |dᵢ| ≤ tiltᵢ and
dᵢ depends on the parameters alone. That keeps the product of a decision and a source tight.

A row has its slopes, then as many shares, then as many tilts. The shares say how much of the
remainder is due to each input. They guide splits and pivots. A bound is valid whatever they are.
The method is Comba and Stolfi's affine arithmetic, with rounding and curvature in one remainder.
"""

from __future__ import annotations

from chanceopt.algebra import Floats, Ints
from chanceopt.interval import functions, scalar
from chanceopt.interval.compiled import kernel
from chanceopt.interval.functions import ABS, EVERYWHERE
from chanceopt.interval.scalar import (
    INF,
    TINY,
    Interval,
    add,
    add_down,
    add_up,
    centre_and_radius,
    hull,
    multiply,
    point,
    scale,
    subtract,
    summation_error,
)

# The fields of a row. SPREAD is at least Σ|slopeᵢ|, and DEFINED is as in `functions.domain`.
# FIRST_PARAMETER is set once, by whoever makes the row. IS_NEW belongs to `tape.run`.
LOW, HIGH, DEFINED, FIRST_PARAMETER, IS_NEW, CENTRE, REMAINDER, CORE, SPREAD, SLOPES = range(10)

# The most operations in a row that lead to a core or a tilt, for each term of a sum, for a product,
# and for a function. Each rounds, and `_finish` allows for that. A product's new tilts take more,
# but what they lose is not `accounted`, and so stays in the core.
_TERM_OPERATIONS = _PRODUCT_OPERATIONS = 6
_FUNCTION_OPERATIONS = 3


def width(inputs: int) -> int:
    """The length of a row with slopes for this many inputs."""
    return SLOPES + 3 * inputs


@kernel
def inputs_of(form: Floats) -> int:
    return (len(form) - SLOPES) // 3


@kernel
def slope_of(form: Floats, index: int) -> Interval:
    """The interval of one input's slope, give or take its tilt."""
    tilt = form[SLOPES + 2 * inputs_of(form) + index]
    return add(point(form[SLOPES + index]), (-tilt, tilt))


@kernel
def bounds(form: Floats) -> Interval:
    return form[LOW], form[HIGH]


@kernel
def copy(out: Floats, form: Floats) -> None:
    for field in range(len(out)):
        out[field] = form[field]


@kernel
def set_interval(out: Floats, value: Interval, defined: float) -> None:
    """Make the form this interval, without slopes."""
    for field in range(SPREAD, len(out)):
        out[field] = 0.0
    out[LOW], out[HIGH], out[DEFINED] = value[0], value[1], defined
    out[CENTRE], out[CORE] = centre_and_radius(value)
    out[REMAINDER] = out[CORE]


@kernel
def set_input(out: Floats, index: int, value: Interval) -> None:
    set_interval(out, value, EVERYWHERE)
    count = inputs_of(out)
    if index < count and out[REMAINDER] < INF:
        out[SLOPES + index] = out[SPREAD] = out[REMAINDER]
        out[REMAINDER] = out[CORE] = 0.0


@kernel
def overhang(value: Interval) -> float:
    """How far the u of an input's ends may be from ±1, since its centre and radius are rounded."""
    radius = centre_and_radius(value)[1]
    length = scalar.divide(subtract(point(value[1]), point(value[0])), point(radius))
    return min(add_up(2.0, -length[0]), 2.0)


@kernel
def share_remainder(out: Floats, argument: Floats, amount: float) -> None:
    """Put this much remainder down to the inputs, by their parts in the argument's range."""
    count = inputs_of(out)
    total = TINY
    for field in range(SLOPES, SLOPES + 2 * count):
        total += abs(argument[field])
    amount = amount if amount < INF else 1.0  # so that shares stay finite
    for i in range(count):
        part = abs(argument[SLOPES + i]) + argument[SLOPES + count + i]
        out[SLOPES + count + i] += amount * (part / total)


@kernel
def _finish(out: Floats, value: Interval, defined: float, operations: int) -> None:
    """Round the remainder up, and let the interval and the affine part tighten each other.

    The core and the tilts come from nonnegative numbers, by at most this many operations in a row.
    """
    count = inputs_of(out)
    spread, tilts = 0.0, 0.0
    for i in range(SLOPES, SLOPES + count):
        spread += abs(out[i])
        if out[i + 2 * count] != 0:
            out[i + 2 * count] += summation_error(operations, out[i + 2 * count])
            tilts += out[i + 2 * count]
    spread += summation_error(count, spread)
    out[CORE] += summation_error(operations, out[CORE])  # which covers tilts that underflowed to 0
    remainder = out[CORE] + tilts
    remainder += summation_error(count, remainder)
    reach = add_up(spread, remainder)
    low, high = value
    is_finite = abs(out[CENTRE]) + reach < INF  # false for NaN too
    if is_finite:
        low = min(max(low, add_down(out[CENTRE], -reach)), high)
        high = max(min(high, add_up(out[CENTRE], reach)), low)
    out[LOW], out[HIGH], out[DEFINED] = low, high, defined
    out[SPREAD], out[REMAINDER] = spread, remainder
    centre, radius = centre_and_radius((low, high))
    if not is_finite or radius < remainder:
        for i in range(count):
            share = out[SLOPES + count + i] + abs(out[SLOPES + i])
            out[SLOPES + i], out[SLOPES + count + i] = 0.0, share if share < INF else 1.0
            out[SLOPES + 2 * count + i] = 0.0
        out[CENTRE], out[REMAINDER], out[CORE], out[SPREAD] = centre, radius, radius, 0.0


@kernel
def weighted_sum(out: Floats, forms: Floats, terms: Ints, weights: Floats) -> None:
    """weights[-1] + Σ weights[j]·forms[terms[j]], where each weight is an interval."""
    count = inputs_of(out)
    value = (weights[-1, 0], weights[-1, 1])
    set_interval(out, value, EVERYWHERE)
    defined, sizes = EVERYWHERE, abs(out[CENTRE])
    for j in range(len(terms)):
        term = forms[terms[j]]
        weight, doubt = weights[j, 0], add_up(weights[j, 1], -weights[j, 0])
        value = add(value, multiply((weight, weights[j, 1]), bounds(term)))
        defined = max(defined, term[DEFINED])
        size = abs(term[CENTRE]) + term[SPREAD]
        sizes += abs(weight) * size
        out[CENTRE] += weight * term[CENTRE]
        out[CORE] += abs(weight) * term[CORE] + doubt * (size + term[REMAINDER])
        for i in range(SLOPES, SLOPES + count):
            out[i] += weight * term[i]
            out[i + count] += abs(weight) * term[i + count]
            out[i + 2 * count] += abs(weight) * term[i + 2 * count]
    out[CORE] += summation_error(len(terms) + 1, sizes) + 2 * count * len(terms) * TINY
    _finish(out, value, defined, _TERM_OPERATIONS * len(terms))


@kernel
def product(out: Floats, x: Floats, y: Floats) -> None:
    """The form of x·y.

    With x = a + Σ aᵢuᵢ and y = b + Σ bᵢuᵢ, the terms aᵢbᵢuᵢ² lie within |aᵢbᵢ|/2 of aᵢbᵢ/2.
    A term that pairs a parameter with another input is a tilt. All other terms of second order go
    to the core, at their largest.
    """
    count = inputs_of(out)
    a, b = x[CENTRE], y[CENTRE]
    x_reach, y_reach = x[SPREAD] + x[REMAINDER], y[SPREAD] + y[REMAINDER]
    first = SLOPES + min(int(out[FIRST_PARAMETER]), count)
    x_sway, y_sway = 0.0, 0.0  # the parameters' parts
    for i in range(first, SLOPES + count):
        x_sway, y_sway = x_sway + abs(x[i]), y_sway + abs(y[i])
    # In the shares, an unbounded factor counts as 1. Else all inputs would seem equally to blame.
    x_size, y_size = x_reach if x_reach < INF else 1.0, y_reach if y_reach < INF else 1.0
    squares, accounted = 0.0, 0.0
    for i in range(SLOPES, SLOPES + count):
        out[i] = b * x[i] + a * y[i]
        squares += x[i] * y[i]
        tilt = abs(x[i]) * y_sway + abs(y[i]) * x_sway if i < first else 0.0
        out[i + 2 * count] = abs(b) * x[i + 2 * count] + abs(a) * y[i + 2 * count] + tilt
        accounted += abs(x[i] * y[i]) / 2 + tilt
        inherited = (abs(b) + y_size) * x[i + count] + (abs(a) + x_size) * y[i + count]
        out[i + count] = inherited + max(abs(x[i]) * y_size + abs(y[i]) * x_size - tilt, 0.0) / 2
    out[CENTRE] = a * b + squares / 2
    second_order = x_reach * y_reach - accounted
    # Each input adds operations to the centre, a slope and `accounted`. Four more finish them.
    operations = _PRODUCT_OPERATIONS * count + 4
    rounding = summation_error(operations, (abs(a) + x_reach) * (abs(b) + y_reach))
    out[CORE] = abs(b) * x[CORE] + abs(a) * y[CORE] + second_order + rounding
    _finish(out, multiply(bounds(x), bounds(y)), max(x[DEFINED], y[DEFINED]), _PRODUCT_OPERATIONS)


@kernel
def near_line(
    out: Floats, x: Floats, value: Interval, pivot: float, slope: float, offset: Interval
) -> None:
    """The form of a function of x that lies in `value`, and in offset + slope·(x − pivot)."""
    count = inputs_of(out)
    centre = add(offset, scale(slope, subtract(point(x[CENTRE]), point(pivot))))
    out[CENTRE], curvature = centre_and_radius(centre)
    for i in range(SLOPES, SLOPES + count):
        out[i] = slope * x[i]
        out[i + count] = abs(slope) * x[i + count]
        out[i + 2 * count] = abs(slope) * x[i + 2 * count]
    share_remainder(out, x, curvature)
    rounding = summation_error(2 * count, abs(slope) * x[SPREAD])
    out[CORE] = abs(slope) * x[CORE] + curvature + rounding
    _finish(out, value, x[DEFINED], _FUNCTION_OPERATIONS)


@kernel
def without_slopes(out: Floats, x: Floats, value: Interval, defined: float) -> None:
    """The form of a function of x, of which only the range is known."""
    set_interval(out, value, max(defined, x[DEFINED]))
    share_remainder(out, x, out[REMAINDER])


@kernel
def apply(out: Floats, function: int, x: Floats, exponent: Interval) -> None:
    """The form of one of `functions` of x, by its tangent at the middle of the argument's range."""
    argument = bounds(x)
    if function == functions.WHOLE_POWER and exponent[0] == 2:
        _square(out, x)
        return
    value = functions.value(function, argument, exponent)
    defined = functions.domain(function, argument, exponent)
    middle, radius = centre_and_radius(argument)
    is_bounded = radius < INF and value[1] - value[0] < INF
    # Between neighbouring floats the middle is an end, where a root has no derivative.
    has_inside = argument[0] < middle < argument[1]
    if defined != EVERYWHERE or not is_bounded or x[SPREAD] == 0 or not has_inside:
        without_slopes(out, x, value, defined)
    elif function == ABS:
        slope = min(max(middle / radius, -1.0), 1.0)
        # |x| − slope·x is convex, and no less than 0.
        ends = hull(_abs_less_line(argument[0], slope), _abs_less_line(argument[1], slope))
        near_line(out, x, value, 0.0, slope, (0.0, ends[1]))
    else:
        at_middle = functions.value(function, point(middle), exponent)
        tangent = functions.derivatives(function, point(middle), exponent, at_middle)[0]
        slope, doubt = centre_and_radius(tangent)
        second = functions.derivatives(function, argument, exponent, value)[1]
        # Taylor's theorem, with Lagrange's remainder.
        bend = multiply(scale(0.5, second), scalar.square((0.0, radius)))
        offset = add(add(at_middle, scale(doubt, (-radius, radius))), bend)
        ends = hull(
            _less_line(function, argument[0], exponent, middle, slope),
            _less_line(function, argument[1], exponent, middle, slope),
        )
        # A convex function less a line is highest at an end, and a concave one lowest.
        least = max(offset[0], ends[0]) if second[1] <= 0 else offset[0]
        most = min(offset[1], ends[1]) if second[0] >= 0 else offset[1]
        near_line(out, x, value, middle, slope, (least, most))


@kernel
def _square(out: Floats, x: Floats) -> None:
    """x² = m² + 2m·(x − m) + (x − m)², for the middle m of its range."""
    value = scalar.square(bounds(x))
    middle, radius = centre_and_radius(bounds(x))
    if x[SPREAD] == 0 or not value[1] < INF:
        without_slopes(out, x, value, EVERYWHERE)
    else:
        offset = add(scalar.square(point(middle)), scalar.square((0.0, radius)))
        near_line(out, x, value, middle, 2 * middle, offset)


@kernel
def _abs_less_line(x: float, slope: float) -> Interval:
    return subtract(point(abs(x)), scale(slope, point(x)))


@kernel
def _less_line(function: int, x: float, exponent: Interval, pivot: float, slope: float) -> Interval:
    line = scale(slope, subtract(point(x), point(pivot)))
    return subtract(functions.value(function, point(x), exponent), line)


@kernel
def maximum(out: Floats, x: Floats, y: Floats, formula: Floats) -> None:
    """max(x, y), given the form of (x + y + |x − y|)/2."""
    if x[LOW] >= y[HIGH]:
        copy(out, x)
    elif y[LOW] >= x[HIGH]:
        copy(out, y)
    else:
        copy(out, formula)
        _finish(out, (max(x[LOW], y[LOW]), max(x[HIGH], y[HIGH])), EVERYWHERE, 0)
    out[DEFINED] = max(x[DEFINED], y[DEFINED])
