"""The share of one cell's probability on which a comparison holds.

On the cell, the compared value is an affine form in the sources and the decisions. The pivot is a
continuous source with a slope. Given the other sources, the comparison holds only where the pivot
lies below a threshold that is affine in them. The pivot's CDF at that threshold is expanded to
second order, and its mean follows from the other sources' means and variances in the cell.
"""

from __future__ import annotations

from chanceopt.algebra import Floats, Ints
from chanceopt.interval import affine, functions
from chanceopt.interval.affine import CENTRE, CORE, SLOPES
from chanceopt.interval.compiled import kernel
from chanceopt.interval.functions import normal_density, normal_mass
from chanceopt.interval.scalar import (
    HALF,
    INF,
    ONE,
    ZERO,
    Interval,
    absolute,
    add,
    add_down,
    add_up,
    centre_and_radius,
    clip,
    divide,
    multiply,
    multiply_down,
    multiply_up,
    negative,
    point,
    scale,
    square,
    subtract,
    summation_error,
)

UNIFORM, NORMAL, ATOMS = range(3)

# For each axis of a cell, these intervals: the mass of its range, and the mean and variance of the
# form's input u within it.
MASS, MEAN, VARIANCE = range(3)

# A bound on a share is a row. The share is at most FLAT, and at most OFFSET + Σ slopeⱼ·uⱼ over the
# decisions' inputs u, whose slopes follow.
FLAT, OFFSET, FIRST_SLOPE = range(3)

# Halving a curved pivot three times leaves an eighth of its slope. The pivot decides how cells are
# trimmed, so a stored certificate replays only with this value.
_CURVATURE_WEIGHT = 8.0
_STEEPEST_DENSITY = 0.25  # |φ'| is at most φ(1) = 0.242


@kernel
def read(intervals: Floats, index: int) -> Interval:
    return intervals[index, 0], intervals[index, 1]


@kernel
def write(intervals: Floats, index: int, value: Interval) -> None:
    intervals[index, 0], intervals[index, 1] = value


@kernel
def mass_between(kind: int, low: float, high: float) -> Interval:
    """The mass of a continuous source from `low` to `high`, which is negative if high < low.

    The uniform density is continued beyond its support.
    """
    if kind == UNIFORM:
        return scale(0.5, subtract(point(high), point(low)))
    return normal_mass(low, high) if low <= high else negative(normal_mass(high, low))


@kernel
def fill_moments(kind: int, low: float, high: float, moments: Floats) -> None:
    """Fill in MASS, MEAN and VARIANCE for this range of a continuous source."""
    mass = mass_between(kind, low, high)
    centre, radius = centre_and_radius((low, high))
    if kind == UNIFORM:
        stray = affine.overhang((low, high))
        mean = (-stray, stray)
        variance = divide(square(clip(add(ONE, mean), 0.0, 1.0)), point(3.0))
    else:  # the moments of a truncated normal law
        at_low = divide(normal_density(point(low)), mass)
        at_high = divide(normal_density(point(high)), mass)
        mean = subtract(at_low, at_high)
        second = add(ONE, subtract(scale(low, at_low), scale(high, at_high)))
        variance = clip(divide(subtract(second, square(mean)), square(point(radius))), 0.0, 1.0)
        mean = clip(divide(subtract(mean, point(centre)), point(radius)), -1.0, 1.0)
    is_known = mass[0] > 0
    write(moments, MASS, mass)
    write(moments, MEAN, mean if is_known else (-1.0, 1.0))
    write(moments, VARIANCE, variance if is_known else (0.0, 1.0))


@kernel
def set_flat(bound: Floats, value: float) -> None:
    """Make the bound this value at all decisions."""
    bound[FLAT] = bound[OFFSET] = value
    bound[FIRST_SLOPE:] = 0.0


@kernel
def pivot_of(form: Floats, kinds: Ints) -> int:
    """A continuous source with a slope, or -1 if none has one. The bounds hold for any such.

    A steep and straight one is best. A curved one would have to be halved, and the bound on a
    short pivot cannot follow the decisions far.
    """
    pivot, best = -1, 0.0
    for axis in range(len(kinds)):
        slope, curvature = abs(form[SLOPES + axis]), form[SLOPES + affine.inputs_of(form) + axis]
        if kinds[axis] != ATOMS and slope > 0:
            merit = slope / (1 + _CURVATURE_WEIGHT * (curvature / slope))
            if pivot < 0 or merit > best:
                pivot, best = axis, merit
    return pivot


@kernel
def bound_share(
    form: Floats, sign: float, cell: Floats, kinds: Ints, moments: Floats, bound: Floats
) -> float:
    """Bound the share on which sign·value ≥ 0. Returns how fast the bound grows with the value."""
    set_flat(bound, 1.0)
    pivot, axes = pivot_of(form, kinds), len(kinds)
    if pivot < 0 or not moments[pivot, MASS, 0] > 0:
        return 0.0

    # Without the pivot and the decisions, the value is at most mean + V. V has the mean 0 and this
    # variance, and |V| ≤ reach.
    mean = add(point(sign * form[CENTRE]), point(form[CORE]))
    variance, reach = ZERO, 0.0
    for axis in range(axes):
        # A tilt depends on the decisions alone, so at each decision the value is still affine.
        slope = scale(sign, affine.slope_of(form, axis))
        if axis != pivot and slope != ZERO:
            mean = add(mean, multiply(slope, read(moments[axis], MEAN)))
            variance = add(variance, multiply(square(slope), read(moments[axis], VARIANCE)))
            farthest = add_up(1.0, absolute(read(moments[axis], MEAN))[1])
            reach = add_up(reach, multiply_up(absolute(slope)[1], farthest))
    steepness = absolute(affine.slope_of(form, pivot))
    if 2 * steepness[0] < abs(form[SLOPES + pivot]):  # too tilted to divide by
        mean = add(mean, point(add_up(steepness[1], -abs(form[SLOPES + pivot]))))
        steepness = point(abs(form[SLOPES + pivot]))
    sway = 0.0  # the decisions' part in the value
    for field in range(SLOPES + axes, SLOPES + affine.inputs_of(form)):
        sway = add_up(sway, abs(form[field]))

    # Both laws are symmetric, so the pivot may be mirrored to make the value fall with it.
    ends = read(cell, pivot)
    centre, radius = centre_and_radius(ends)
    if sign * form[SLOPES + pivot] > 0:
        ends, centre = negative(ends), -centre
    unit = divide(point(radius), steepness)  # of the pivot, per unit of value
    threshold = add(point(centre), multiply(unit, mean))[1]
    variance = multiply(square(unit), variance)
    reach, shift = multiply_up(unit[1], reach), multiply_up(unit[1], sway)
    if not abs(threshold) + reach + shift + variance[1] < INF:
        return 0.0

    # The flat bound takes the decisions at their best. The sloped one follows them.
    kind, mass = kinds[pivot], read(moments[pivot], MASS)
    flat, rise = _mass_below(kind, ends, add_up(threshold, shift), reach, variance, 0.0)
    set_flat(bound, min(divide(point(flat), mass)[1], 1.0))
    offset = flat
    if shift > 0:
        offset, rise = _mass_below(kind, ends, threshold, reach, variance, shift)
    rate, doubt = centre_and_radius(divide(scale(rise, unit), point(mass[0])))
    doubt = add_up(multiply_up(doubt, sway), summation_error(len(bound), abs(rate) * sway))
    offset = add_up(divide(point(offset), point(mass[0]))[1], doubt)
    if shift > 0 and offset < bound[FLAT]:
        bound[OFFSET] = offset
        for j in range(len(bound) - FIRST_SLOPE):
            bound[FIRST_SLOPE + j] = rate * sign * form[SLOPES + axes + j]
    return rate


@kernel
def _mass_below(
    kind: int, ends: Interval, threshold: float, reach: float, variance: Interval, shift: float
) -> tuple[float, float]:
    """(a, b) such that a + b·s bounds the mean mass within the ends and below threshold + V + s.

    V has the mean 0 and this variance, and |V| ≤ reach. s is any number with |s| ≤ shift.
    """
    low, high = ends
    extent = add_up(reach, shift)
    band = add_down(threshold, -extent), add_up(threshold, extent)
    if band[1] <= low:
        return 0.0, 0.0
    mass = mass_between(kind, low, threshold)
    density, densest = HALF, 0.5  # those of the uniform law on [-1, 1]
    if kind == NORMAL:  # Taylor's theorem for Φ, whose second derivative is at most 2·bend
        density, densest = normal_density(point(threshold)), 0.0
        if extent > 0:
            densities = normal_density(band)
            densest = densities[1]
            bend = min(multiply(negative(band), densities)[1], _STEEPEST_DENSITY) / 2
            squares = add_up(variance[1], multiply_up(shift, shift)) if bend > 0 else variance[0]
            mass = add(mass, point(multiply_up(bend, squares)))
    if band[0] < low:
        # Below its lower end the mass is 0, not negative. The correction is convex in s, so it lies
        # below its chord.
        densest = max(densest, density[1])
        depth = subtract(point(low), point(threshold))
        at_left = _mean_excess(add_up(depth[1], shift), reach, variance[1])
        at_right = _mean_excess(add_up(depth[1], -shift), reach, variance[1])
        half = point(multiply_up(0.5, densest))
        mass = add(mass, multiply(half, add(point(at_left), point(at_right))))
        if shift > 0:
            rise = divide(subtract(point(at_right), point(at_left)), point(shift))
            density = add(density, multiply(half, rise))
    slope, doubt = centre_and_radius(density)
    expanded = add_up(mass[1], multiply_up(doubt, shift))
    greatest = mass_between(kind, low, min(band[1], high))[1]
    return (expanded, slope) if expanded < greatest else (greatest, 0.0)


@kernel
def _mean_excess(depth: float, reach: float, variance: float) -> float:
    """A bound on the mean of max(depth − V, 0).

    V has the mean 0 and at most this variance, and |V| ≤ reach.
    That mean is max(depth, 0) plus the mean of max(±V − e, 0), with e = |depth|. The latter lies
    below the parabola (reach − e)·V²/reach² if 2e ≥ reach, and else below Scarf's bound.
    """
    size, plain = abs(depth), max(depth, 0.0)
    if size >= reach:
        return plain
    if 2 * size >= reach:
        ratio = min(divide(point(variance), point(multiply_down(reach, reach)))[1], 1.0)
        return add_up(plain, multiply_up(add_up(reach, -size), ratio))
    root = functions.sqrt(add(point(variance), square(point(size))))[1]
    return add_up(plain, multiply_up(0.5, add_up(root, -size)))
