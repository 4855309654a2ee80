"""The helpers for arrays, against exact fractions."""

import operator
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from flint import arb, fmpq

from chanceopt.interval import arrays
from exactly import floats, intervals, lies_in, pick, points_in, rational

SCALES = [1e-320, 1e-300, 1e-160, 1.0, 1e150]


@pytest.mark.parametrize(
    ("function", "operation"),
    [
        (arrays.add, operator.add),
        (arrays.multiply, operator.mul),
        (arrays.divide, operator.truediv),
    ],
)
def test_elementwise_operations(function, operation):
    rng = np.random.default_rng(13)
    left, right = intervals(rng, 300), intervals(rng, 300)
    for first, second, found in zip(
        left, right, function(np.array(left), np.array(right)), strict=True
    ):
        pairs = product(points_in(rng, first), filter(None, points_in(rng, second)))
        assert all(lies_in(operation(a, b), found) for a, b in pairs)


def test_arrays_of_any_memory_order_are_added():
    left = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    assert (arrays.plus(left, 1.0, upward=True) == left + 1).all()


@pytest.mark.parametrize("function", [arrays.multiply, arrays.divide, arrays.dot])
@pytest.mark.parametrize("shape", [(2, 2), (4, 2), (3, 1)])
def test_no_kernel_gets_arrays_that_do_not_fit(function, shape):
    with pytest.raises(ValueError, match="fit"):
        function(np.ones((3, 2)), np.ones(shape))


def test_inner_products():
    rng = np.random.default_rng(14)
    for _ in range(200):
        left, right = intervals(rng, 3), intervals(rng, 3)
        chosen = [[pick(rng, points_in(rng, ends)) for ends in side] for side in (left, right)]
        assert lies_in(sum(map(operator.mul, *chosen)), arrays.dot(np.array(left), np.array(right)))


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("count", [0, 1, 2, 7, 1000])
def test_column_sums(scale, count):
    values = np.random.default_rng(15).normal([0, 3], 1, (count, 2)) * scale
    for column, found in zip(values.T, arrays.column_sums(values), strict=True):
        assert lies_in(sum(map(rational, column), fmpq(0)), found)
        assert found[1] - found[0] <= 1e-15 * np.abs(column).sum() + 1e-304


@pytest.mark.parametrize("scale", SCALES)
def test_convolution_has_a_relative_error(scale):
    rng = np.random.default_rng(16)
    first, second = (scale * 10 ** rng.uniform(-30, 0, count) for count in (40, 25))
    exact = np.convolve(*(np.array([Fraction(each) for each in side]) for side in (first, second)))
    low, high = arrays.convolve(first, second)
    assert all(
        a <= value <= b for a, value, b in zip(low.tolist(), exact, high.tolist(), strict=True)
    )
    assert (high - low <= 1e-13 * high + 1e-305).all()


def test_rows_above_and_below():
    rng = np.random.default_rng(17)
    for scale in SCALES * 10:
        row = np.sort(rng.normal(size=(3, 2)) * scale)
        below, above = arrays.row_below(row), arrays.row_above(row)
        for signs, entries in product(product((-1, 1), repeat=2), product(*row)):
            values = [
                sum(map(operator.mul, map(Fraction, each), (1, *signs)))
                for each in (below, entries, above)
            ]
            assert values == sorted(values)


def test_exponentials_keep_infinite_entries():
    values = np.array([*floats(np.random.default_rng(18), 100), -np.inf, np.inf])
    low, high = (arrays.exp_of_finite(values, upward=upward) for upward in (False, True))
    assert all(lies_in(arb(values[k]).exp(), (low[k], high[k])) for k in range(100))
    assert low[100:].tolist() == high[100:].tolist() == [-np.inf, np.inf]


def test_a_distribution_is_widened_by_what_is_assumed_of_it():
    points, computed = np.array([-1e300, 0, 1e-300, 3]), np.array([0, 1e-200, 0.5, np.nan])
    where, cdf, _ = arrays.distribution_bounds(points, computed, computed)
    assert (np.abs(where - points[:, None]) >= 4 * np.spacing(np.abs(points))[:, None]).all()
    assert (cdf[:3, 0] <= computed[:3] * (1 - 1e-9)).all()
    assert (cdf[:3, 1] >= computed[:3] * (1 + 1e-9) + 1e-280).all()
    assert cdf[3].tolist() == [0, 1]


def test_a_long_convolution_is_right_across_its_pieces():
    first, second = np.random.default_rng(3).integers(0, 1000, (2, 9000))
    exact = np.convolve(first[:500], second)  # in whole numbers
    low, high = arrays.convolve(first[:500].astype(float), second.astype(float))
    assert (low <= exact).all() and (exact <= high).all() and (high - low < 1e-3).all()
