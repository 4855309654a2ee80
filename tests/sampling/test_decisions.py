import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from chanceopt.model import parse_problem
from chanceopt.sampling.cheapest import cheapest
from chanceopt.sampling.estimates import quick_estimate
from chanceopt.sampling.probable import most_probable
from chanceopt.sampling.projection import nearest_allowed
from chanceopt.workers import stopping_when

PRODUCT = """
decision: {x: [1, inf], y: [0, 50]}
random:
  a: lognormal(0, 0.2)
  b: lognormal(0, 0.1)
minimize: x + 2*y
chance:
  - event: x*y*a >= 8*b
    at_least: LEVEL
"""


def statement(text):
    return parse_problem(text).statement


def product_cost(level):
    return 2 * math.sqrt(2 * 8 * math.exp(stats.norm.ppf(level) * math.hypot(0.2, 0.1)))


@pytest.mark.parametrize("level", [0.2, 0.99, 1 - 1e-9])
def test_the_least_cost_at_any_level(level):
    found = cheapest(statement(PRODUCT.replace("LEVEL", repr(level))), seed=0)
    assert found.met
    assert found.point @ [1, 2] == pytest.approx(product_cost(level), rel=5e-5)
    assert 1 - found.probabilities[0] == pytest.approx(1 - level, rel=1e-3)


def test_a_shift_of_the_level_moves_the_cost_by_the_true_amount():
    problem = statement(PRODUCT.replace("LEVEL", "0.99"))
    first = cheapest(problem, seed=0, starts=cheapest(problem, seed=0)[:1], effort=0)
    second = cheapest(problem, seed=0, levels=[0.99001], starts=[first.point], effort=0)
    rise = product_cost(0.99001) - product_cost(0.99)
    assert (second.point - first.point) @ [1, 2] == pytest.approx(rise, rel=0.05)


def test_the_nearest_miss_is_not_called_met():
    text = PRODUCT.replace("LEVEL", "0.9").replace("[1, inf]", "[1, 2]").replace("50", "4")
    found = cheapest(statement(text), seed=0)
    assert not found.met
    assert found.point == pytest.approx([2, 4])
    assert found.probabilities == pytest.approx([0.5], abs=0.005)


def test_whole_decisions_under_a_chance_constraint():
    worth, size = np.array([9, 7, 6, 4, 3]), np.array([6, 5, 5, 3, 1])
    found = cheapest(
        statement(f"""
define: {{worth: {worth.tolist()}, size: {size.tolist()}}}
decision:
  x[i] for i in 1..5: binary
random:
  w[i] for i in 1..5: normal(size[i], 0.2*size[i])
maximize: sum(worth[i]*x[i] for i in 1..5)
chance:
  - event: sum(w[i]*x[i] for i in 1..5) <= 14
    at_least: 0.95
"""),
        seed=0,
    )
    choices = np.array(list(itertools.product([0, 1], repeat=5)))
    loads = choices @ size + stats.norm.ppf(0.95) * 0.2 * np.sqrt(choices @ size**2)
    assert found.met and found.point @ worth == max(choices[loads <= 14] @ worth)


def test_atoms_may_fail_up_to_exactly_the_allowed_mass():
    found = cheapest(
        statement("""
decision: {x: [0, 10]}
random:
  d: discrete([1, 2, 3, 7, 9], [1, 1, 1, 1, 1])
minimize: x
chance:
  - event: d > x
    at_most: 0.2
"""),
        seed=0,
    )
    assert found.met and 7 <= found.point[0] < 7.00001
    assert found.probabilities == pytest.approx([0.8])


def test_a_probability_is_maximised_under_a_chance_constraint():
    found = cheapest(
        statement("""
decision: {x: [-5, 5]}
random:
  a: normal(0, 1)
  b: normal(2, 1)
event: a <= x
chance:
  - event: x <= b
    at_least: 0.9
"""),
        seed=0,
    )
    assert found.met and found.point == pytest.approx([2 - stats.norm.ppf(0.9)], abs=3e-4)


def test_a_peak_far_narrower_than_the_range():
    far = statement(
        "decision: {f: [0, 2e10]}\nrandom:\n  q: normal(9192631770, 10)\nevent: (q - f)^2 <= 100"
    )
    assert most_probable(far, seed=0)[0] == pytest.approx([9192631770], abs=0.3)


def test_two_tiny_risks_are_balanced():
    window = statement("""
decision: {x: [0, 10]}
random:
  a: normal(0, 0.4)
  b: normal(0, 0.2)
event: [x + a >= 3, x + b <= 6.5]
""")

    def log_risk(x):
        return np.logaddexp(stats.norm.logcdf((3 - x) / 0.4), stats.norm.logsf((6.5 - x) / 0.2))

    best = optimize.minimize_scalar(log_risk, bounds=(3, 6.5))
    assert log_risk(most_probable(window, seed=0)[0][0]) < best.fun + 0.01


def test_whole_decisions_with_ties():
    spares = statement("""
decision:
  x: integer(0, 12)
  y: integer(0, 20)
random:
  a: poisson(3)
  b: binomial(30, 0.2)
subject_to: 7*x + 3*y <= 60
event: [a <= x, b <= y]
""")
    best = max(
        stats.poisson.cdf(x, 3) * stats.binom.cdf((60 - 7 * x) // 3, 30, 0.2) for x in range(9)
    )
    point = most_probable(spares, seed=0)[0]
    assert quick_estimate(spares, spares.event, point, seed=0).probability == pytest.approx(best)


def test_the_nearest_allowed_point_is_whole_where_it_must_be():
    mixed = statement("""
decision:
  n: integer(0, 10)
  x: [0, inf]
random:
  q: normal(0, 1)
subject_to: [2*n + x == 7.5, x <= 1.6]
event: q <= x
""")
    assert nearest_allowed(mixed, np.array([1.2, 0.0])) == pytest.approx([3, 1.5], abs=1e-14)


@pytest.mark.parametrize("polls", [0, 5, 60])
def test_a_stopped_search_still_gives_an_allowed_decision(polls):
    def should_stop(count=itertools.count()):  # noqa: B008
        return next(count) >= polls

    text = PRODUCT.replace("LEVEL", "0.9") + "subject_to: x + y >= 40\n"
    with stopping_when(should_stop):
        assert cheapest(statement(text), seed=0).point.sum() >= 40
