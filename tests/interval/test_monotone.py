"""Tables of increasing functions, against exact fractions and closed forms in Arb."""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb

from chanceopt.expression.enclosure import _table_of
from chanceopt.interval import monotone
from chanceopt.interval.monotone import Grid
from chanceopt.model.bounded import Beta
from chanceopt.model.tails import Gumbel, Logistic, StudentT
from exactly import lies_in, points_in, rational


def normal_cdf(z):
    return (-arb(z) / arb(2).sqrt()).erfc() / 2


def lines_checked(rng, table, function, ranges):
    """Check the table on each range, and count those on which it has a line."""
    lines = 0
    for ends in ranges:
        pivot, slope, offset = monotone.line_on(table, ends)
        for z in points_in(rng, ends):
            value = function(z)
            assert lies_in(value, monotone.values_on(table, ends))
            assert lies_in(value - rational(slope) * (z - rational(pivot)), offset)
        lines += offset[1] - offset[0] < math.inf
    return lines


def ranges_within(rng, reach, count):
    lows = rng.uniform(-reach, reach, count)
    return list(
        zip(lows.tolist(), (lows + 10 ** rng.uniform(-4, 0.7, count)).tolist(), strict=True)
    )


def test_the_tails_of_a_grid():
    grid = Grid(1, 31.0)
    assert grid.scores[[0, 1, -1]].tolist() == [-32, -31.5, 32]
    assert all(
        lies_in(normal_cdf(-abs(z)), ends) for z, ends in zip(grid.scores, grid.tails, strict=True)
    )


@pytest.mark.parametrize("scale", [1e-320, 1e-300, 1.0, 1e300])
@pytest.mark.parametrize("rounded", [math.floor, math.ceil])
def test_a_staircase_that_jumps_at_the_scores(scale, rounded):
    """Of all functions with these values at the scores, the two staircases are the extremes."""
    rng, grid = np.random.default_rng(19), Grid(4, 3.0)
    values = np.sort(rng.standard_cauchy(len(grid.scores))) * scale

    def staircase(z):
        step = rounded(Fraction(int(z.p), int(z.q)) * 16) + 64
        return rational(values[min(max(step, 0), 128)])

    assert (
        lines_checked(rng, grid.table(values, values), staircase, ranges_within(rng, 5, 200)) > 100
    )


QUANTILES = {
    Logistic(): lambda p: (p / (1 - p)).log(),
    Gumbel(): lambda p: -(-p.log()).log(),
    StudentT(Fraction(1)): lambda p: (arb.pi() * (p - 0.5)).tan(),
    Beta(Fraction(1, 2), Fraction(1)): lambda p: 2 * p * p - 1,
}


@pytest.mark.parametrize("law", QUANTILES, ids=repr)
def test_the_table_of_a_law_holds_its_quantiles(law):
    rng, table = np.random.default_rng(20), _table_of(law, Grid(8, 7.0))
    ranges = ranges_within(rng, 9, 40)
    assert lines_checked(rng, table, lambda z: QUANTILES[law](normal_cdf(z)), ranges) > 20
    low, high = monotone.values_on(table, (0.3, 0.3))
    assert high - low < 0.03
    assert monotone.values_on(table, (-math.inf, math.inf)) == law.support


def test_a_wrong_inverse_cannot_make_a_table_wrong():
    class Misled:
        support, cdf, sf = Logistic().support, Logistic().cdf, Logistic().sf

        def at_scores(self, scores):
            return np.where(scores > 2, np.nan, 2 * Logistic().at_scores(scores) + 1)

    rng, table = np.random.default_rng(21), _table_of(Misled(), Grid(6, 7.0))
    ranges = ranges_within(rng, 5, 30)
    assert lines_checked(rng, table, lambda z: QUANTILES[Logistic()](normal_cdf(z)), ranges) > 10
