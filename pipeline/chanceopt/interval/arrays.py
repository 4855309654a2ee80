"""Outward rounding for NumPy arrays, and the allowances for what other libraries compute.

An array of intervals has their low and high ends along its last axis.
"""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.interval import affine, functions, scalar
from chanceopt.interval.compiled import kernel
from chanceopt.interval.scalar import EPSILON, TINY
from chanceopt.workers import poll

# What is assumed of a law's CDF and survival function, and tested for every law: each is right to
# this relative error, or is below the floor, at an argument within so many units in the last place.
_DISTRIBUTION_ERROR = 1e-9
_DISTRIBUTION_FLOOR = 1e-280
_ARGUMENT_UNITS = 4

_ENTRIES_PER_CALL = 4096  # of a long convolution, after which it can be interrupted


def distribution_bounds(points: Floats, cdf: Floats, sf: Floats) -> tuple[Floats, Floats, Floats]:
    """Intervals around the points, and around the CDF and survival function somewhere in each.

    The allowances are doubled, which covers the rounding here. A NaN says nothing.
    """
    slack = 2 * _ARGUMENT_UNITS * EPSILON * np.abs(points) + TINY

    def widened(computed: Floats) -> Floats:
        error = 2 * (_DISTRIBUTION_ERROR * computed + _DISTRIBUTION_FLOOR)
        return np.stack([np.fmax(computed - error, 0), np.fmin(computed + error, 1)], axis=-1)

    return np.stack([points - slack, points + slack], axis=-1), widened(cdf), widened(sf)


def exact(values: Floats) -> Floats:
    """The intervals that hold just these floats."""
    return np.asarray(values, dtype=float)[..., None].repeat(2, axis=-1)


def plus(left: Floats, right: Floats | float, *, upward: bool) -> Floats:
    """The sums of floats, rounded one way."""
    sums = np.array(left, dtype=float, order="C")  # in any other order, `reshape` would copy
    _plus(sums.reshape(-1), np.array(np.broadcast_to(right, sums.shape), float).reshape(-1), upward)
    return sums


@kernel
def _plus(sums: Floats, terms: Floats, upward: bool) -> None:
    for k in range(len(sums)):
        sums[k] = scalar.add_up(sums[k], terms[k]) if upward else scalar.add_down(sums[k], terms[k])


def add(left: Floats, right: Floats) -> Floats:
    """The sums of intervals. `right` is broadcast to the shape of `left`."""
    sums, terms = np.array(left, dtype=float, order="C"), np.empty(left.shape)
    terms[...] = right
    _add(sums.reshape(-1, 2), terms.reshape(-1, 2))
    return sums


@kernel
def _add(sums: Floats, terms: Floats) -> None:
    for k in range(len(sums)):
        sums[k, 0], sums[k, 1] = scalar.add((sums[k, 0], sums[k, 1]), (terms[k, 0], terms[k, 1]))


def multiply(left: Floats, right: Floats) -> Floats:
    """The products of two vectors of intervals."""
    return _products(left, right, invert=False)


def divide(left: Floats, right: Floats) -> Floats:
    return _products(left, right, invert=True)


def _products(left: Floats, right: Floats, *, invert: bool) -> Floats:
    products, factors = (np.array(each, dtype=float, order="C") for each in (left, right))
    if not products.shape == factors.shape == (len(products), 2):  # a kernel checks no index
        raise ValueError("the vectors of intervals do not fit each other")
    _multiply(products, factors, invert)
    return products


@kernel
def _multiply(products: Floats, factors: Floats, invert: bool) -> None:
    for k in range(len(products)):
        factor = factors[k, 0], factors[k, 1]
        factor = scalar.reciprocal(factor) if invert else factor
        products[k, 0], products[k, 1] = scalar.multiply((products[k, 0], products[k, 1]), factor)


def centres_and_radii(intervals: Floats) -> tuple[Floats, Floats]:
    """The centre and the radius that an affine form gives an input with each of these ranges."""
    pairs = [scalar.centre_and_radius((low, high)) for low, high in intervals.tolist()]
    centres, radii = np.reshape(pairs, (-1, 2)).T
    return centres, radii


def overhangs(intervals: Floats) -> list[float]:
    return [affine.overhang((low, high)) for low, high in intervals.tolist()]


def exp_of_finite(values: Floats, *, upward: bool) -> Floats:
    """The exponentials, rounded one way. Infinite entries stay as they are."""
    results = np.array(values, dtype=float)
    _exp_of_finite(results, int(upward))
    return results


@kernel
def _exp_of_finite(values: Floats, end: int) -> None:
    for k in range(len(values)):
        if abs(values[k]) < scalar.INF:
            values[k] = functions.exp((values[k], values[k]))[end]


def row_above(row: Floats) -> Floats:
    """Floats r with r·(1, u) ≥ row·(1, u) for all |uᵢ| ≤ 1, where the row holds intervals."""
    slopes = row[1:, 1]
    doubts = plus(slopes, -row[1:, 0], upward=True)
    offset = scalar.add_up(row[0, 1], float(column_sums(doubts)[1]))
    return np.append(offset, slopes)


def row_below(row: Floats) -> Floats:
    return -row_above(-row[:, ::-1])


def combine(weights: Floats, rows: Floats) -> Floats:
    """Σ weights[j]·rows[j], for a vector and a matrix of intervals."""
    if weights.shape != (len(rows), 2) or rows.shape[2:] != (2,):  # a kernel checks no index
        raise ValueError("the weights do not fit the rows")
    total = np.zeros(rows.shape[1:])
    _combine(np.ascontiguousarray(weights, float), np.ascontiguousarray(rows, float), total)
    return total


def dot(left: Floats, right: Floats) -> scalar.Interval:
    """The inner product of two vectors of intervals."""
    low, high = combine(left, right[:, None])[0]
    return float(low), float(high)


@kernel
def _combine(weights: Floats, rows: Floats, total: Floats) -> None:
    for j in range(len(weights)):
        for k in range(len(total)):
            term = scalar.multiply((weights[j, 0], weights[j, 1]), (rows[j, k, 0], rows[j, k, 1]))
            total[k, 0], total[k, 1] = scalar.add((total[k, 0], total[k, 1]), term)


def column_sums(values: Floats) -> Floats:
    """Intervals around the sums of finite floats along an array's first axis."""
    sums = np.empty((*values.shape[1:], 2))
    columns = np.ascontiguousarray(values, float).reshape(len(values), sums.size // 2)
    _column_sums(columns, np.zeros((3, sums.size // 2)), sums.reshape(-1, 2))
    return sums


@kernel
def _column_sums(values: Floats, running: Floats, sums: Floats) -> None:
    """Each addition's exact error is kept, so only the sum of those errors needs an allowance."""
    totals, errors, sizes = running[0], running[1], running[2]
    for row in values:
        for k in range(len(row)):
            totals[k], error = scalar.two_sum(totals[k], row[k])
            errors[k] += error
            sizes[k] += abs(error)
    for k in range(len(sums)):
        doubt = scalar.summation_error(len(values), sizes[k]) if sizes[k] else 0.0
        correction = scalar.add(scalar.point(errors[k]), (-doubt, doubt))
        total = scalar.add(scalar.point(totals[k]), correction)
        sums[k, 0], sums[k, 1] = total if sizes[k] < scalar.INF else scalar.ANYTHING


def convolve(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Lower and upper bounds on the convolution of nonnegative vectors.

    NumPy adds the products directly, with no FFT, so the error is relative however small a sum is.
    This is the bound of `scalar.summation_error`.
    """
    sums = np.zeros(len(first) + len(second) - 1)
    for start in range(0, len(second), _ENTRIES_PER_CALL):
        poll()
        part = np.convolve(first, second[start : start + _ENTRIES_PER_CALL])
        sums[start : start + len(part)] += part
    error = (min(len(first), len(second)) + 2) * (EPSILON * sums + TINY)
    return np.maximum(sums - error, 0), sums + error
