"""Enclosures of expressions and events, against exact evaluation."""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb

import exactly
from chanceopt.expression import Node, Op, ValueColumn, build
from chanceopt.expression.enclosure import Program, enclose, enclose_constant
from exactly import evaluate, lies_in, pick, points_in, rational
from stating import holds, q, r, total, x


def truth(event, low, high):
    found = enclose([event], {q: (low, high)})
    return found.low.item(), found.high.item()


def test_an_event_is_decided_only_if_all_points_agree():
    rng, decided = np.random.default_rng(27), 0
    for _ in range(250):
        event = exactly.random_event(rng, [x, q, r], 2)
        lows = rng.integers(-4, 5, (3, 4)) / 2
        highs = lows + rng.choice([0, 0, 1e-9, 0.5], (3, 4))
        found = enclose([event], dict(zip([x, q, r], zip(lows, highs, strict=True), strict=True)))
        for box in np.flatnonzero(found.low[:, 0] == found.high[:, 0]):
            ends = zip([x, q, r], lows[:, box], highs[:, box], strict=True)
            point = {node: pick(rng, points_in(rng, (low, high))) for node, low, high in ends}
            if exactly.is_decided(event, point):
                assert evaluate(event, point) == found.low[box, 0]
                decided += 1
    assert decided > 700


def test_ties_tell_strict_from_closed():
    assert truth(holds(q), 0, 1) == (1, 1)
    assert truth(holds(q, strict=True), 0, 1) == (0, 1)
    assert truth(holds(q), -1, 0) == (0, 1)
    assert truth(holds(q, strict=True), -1, 0) == (0, 0)
    assert truth(holds(q, Fraction(-1, 10)), *[math.nextafter(0.1, 0)] * 2)[0] == 0


def test_a_value_that_underflows_keeps_its_sign_open():
    assert truth(holds((-1, build.power(q, 2))), 1e-200, 2e-200)[0] == 0
    assert truth(holds(build.power(q, 2), strict=True), 1e-200, 2e-200)[1] == 1


def test_a_comparison_of_an_undefined_value_is_false():
    event = holds(build.extreme(Op.MAX, [build.sqrt(q), build.constant(1)]))
    assert [truth(event, *ends) for ends in [(-2, -1), (-1, 1), (0, 1)]] == [(0, 0), (0, 1), (1, 1)]
    assert truth(build.negate(event), -2, -1) == (1, 1)
    assert truth(holds((0, build.sqrt(q)), 1), -2, -1) == (0, 0)


def test_if_looks_only_at_the_branch_that_it_chooses():
    found = enclose([build.if_else(holds(q), build.sqrt(q), build.constant(7))], {q: (-2, -1)})
    assert (found.low.item(), found.high.item(), found.always_defined.item()) == (7, 7, True)


def test_a_column_is_enclosed_on_each_range_of_rows():
    values = [Fraction(1, 3), Fraction(-(10**400)), Fraction(5), Fraction(1, 10**400)]
    first, last = np.triu_indices(len(values))
    found = enclose([Node(Op.COLUMN, (q,), ValueColumn(values))], {q: (first, last)})
    for box, (low, high) in enumerate(zip(first, last, strict=True)):
        assert all(
            lies_in(rational(each), (found.low[box, 0], found.high[box, 0]))
            for each in values[low : high + 1]
        )
    assert found.low[-3, 0] == found.high[-3, 0] == 5


def test_constants():
    low, high = enclose_constant(build.apply(Op.ACOS, build.constant(-1)))
    assert low < arb.pi() < high < low + 1e-13
    assert enclose_constant(build.sqrt(build.constant(-1))) == (-math.inf, math.inf)


def test_a_program_refuses_inputs_that_do_not_fit():
    with pytest.raises(ValueError, match="not among the inputs"):
        Program([total(x, q)], [x])
    with pytest.raises(ValueError, match="do not fit"):
        Program([x], [x]).forms(np.zeros((1, 0, 2)))
