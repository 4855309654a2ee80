"""Directed rounding and interval arithmetic, against exact fractions."""

import math
import operator
from fractions import Fraction

import numpy as np
import pytest

from chanceopt.interval import scalar
from exactly import EDGES, LARGEST, TINY, floats, intervals, lies_in, points_in, rational

INF = math.inf


def pairs(rng):
    edges = [sign * each for each in EDGES for sign in (1, -1)]
    drawn = floats(rng, 2000)
    cancelling = [(each, -each * (1 - 2.0 ** -int(rng.integers(54)))) for each in drawn[:300]]
    return [
        *zip(drawn, floats(rng, 2000), strict=True),
        *cancelling,
        *((a, b) for a in edges for b in edges),
    ]


def test_the_machine_keeps_subnormal_numbers():
    assert scalar.add_up(TINY, -TINY / 2) == scalar.add_down(TINY / 4, TINY / 4) == 2.0**-1023 > 0


@pytest.mark.parametrize(
    ("down", "up", "operation"),
    [
        (scalar.add_down, scalar.add_up, operator.add),
        (scalar.multiply_down, scalar.multiply_up, operator.mul),
    ],
)
def test_a_rounded_result_lies_on_its_side_and_close(down, up, operation):
    for a, b in pairs(np.random.default_rng(1)):
        exact, nearest = operation(rational(a), rational(b)), operation(a, b)
        low, high = down(a, b), up(a, b)
        assert lies_in(exact, (low, high)), (a, b)
        if 1e-270 < abs(nearest) < 1e307 and max(abs(a), abs(b)) < LARGEST:
            assert high - low <= (0 if rational(nearest) == exact else 2 * math.ulp(nearest)), (
                a,
                b,
            )


def test_up_and_down_pass_the_neighbouring_floats():
    for value in [*floats(np.random.default_rng(2), 1000), INF, -INF]:
        assert scalar.down(value) <= math.nextafter(value, -INF)
        assert scalar.up(value) >= math.nextafter(value, INF)


def unbounded(rng, ends):
    """An interval that holds this one, and often has an infinite end."""
    return -INF if rng.random() < 0.1 else ends[0], INF if rng.random() < 0.1 else ends[1]


OPERATIONS = {
    "add": (scalar.add, operator.add),
    "subtract": (scalar.subtract, operator.sub),
    "multiply": (scalar.multiply, operator.mul),
    "divide": (scalar.divide, lambda a, b: a / b if b else None),
    "hull": (scalar.hull, lambda a, b: b),
    "negative": (lambda a, b: scalar.negative(a), lambda a, b: -a),
    "reciprocal": (lambda a, b: scalar.reciprocal(a), lambda a, b: 1 / a if a else None),
    "absolute": (lambda a, b: scalar.absolute(a), lambda a, b: abs(a)),
    "square": (lambda a, b: scalar.square(a), lambda a, b: a * a),
    "scale": (lambda a, b: scalar.scale(-0.1, a), lambda a, b: rational(-0.1) * a),
    "clip": (lambda a, b: scalar.clip(a, -1.0, 2.0), lambda a, b: min(max(a, -1), 2)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_encloses_all_its_values(name):
    rng, (enclosure, operation) = np.random.default_rng(3), OPERATIONS[name]
    for first, second in zip(intervals(rng, 400), intervals(rng, 400), strict=True):
        found = enclosure(unbounded(rng, first), unbounded(rng, second))
        values = (operation(a, b) for a in points_in(rng, first) for b in points_in(rng, second))
        assert all(value is None or lies_in(value, found) for value in values), (first, second)


def test_exact_results_are_not_widened():
    assert scalar.multiply((-2.0, 3.0), (-5.0, 7.0)) == (-15, 21)
    assert scalar.multiply((0.0, 0.0), (-INF, INF)) == (0, 0)
    assert scalar.square((-2.0, 3.0)) == (0, 9)
    assert scalar.reciprocal((0.0, INF)) == (0, INF)


def test_enclosing_gives_neighbouring_floats():
    for exponent in range(-340, 340, 3):
        for number in (Fraction(10) ** exponent, -(Fraction(10) ** exponent) / 3):
            low, high = scalar.enclosing(number)
            assert low <= number <= high
            assert high == (low if low == number else math.nextafter(low, INF))
    assert scalar.enclosing(2**53 + 1) == (2.0**53, 2.0**53 + 2)


def test_centre_and_radius_cover_the_interval():
    for low, high in [*intervals(np.random.default_rng(4), 2000), (-LARGEST, LARGEST)]:
        centre, radius = scalar.centre_and_radius((low, high))
        assert low <= centre <= high
        assert max(Fraction(high) - Fraction(centre), Fraction(centre) - Fraction(low)) <= radius
    assert scalar.centre_and_radius((1.0, INF)) == (0, INF)


@pytest.mark.parametrize("size", [1e-162, 1.0, 1e150])
def test_the_summation_error_covers_a_sum_that_always_rounds_down(size):
    left, right = [size] + [size * 2.0**-53 * 0.99] * 999, [size] * 1000
    computed = 0.0
    for a, b in zip(left, right, strict=True):
        computed += a * b
    exact = sum(Fraction(a) * Fraction(b) for a, b in zip(left, right, strict=True))
    assert abs(exact - Fraction(computed)) <= scalar.summation_error(1000, computed)
