"""The decisions that `relax` reads from the moments, on problems whose optima are known."""

import json
from math import sqrt

import pytest

from chanceopt.display import as_json_data
from chanceopt.model import parse_problem
from chanceopt.relaxation import BasisName, relax

# With u = 1.5x + 1 the event is 0.09q² ≤ 29/400 - u²(u - 2)²/16: best at x = ±2/3, poor at 0.
TWO_PEAKS = """
decision: {x: [-1, 1]}
random: {q: "uniform(-1, 1)"}
define: {u: 1.5*x + 1}
event: 29/400 - u^2/4 + u^3/4 - u^4/16 - 0.09*q^2 >= 0
"""
ONE_PEAK = """
decision: {x: [10, 30]}
random: {q: "uniform(-1, 1)"}
event: q <= 0.5 - ((x - 22)/5)^2
"""
CORNERS = """
decision: {a: [0, 2], b: [0, 2]}
random: {q: "uniform(0, 1)"}
subject_to: [a + b == 2, a*(2 - a) >= 0]
event: q <= 0.1 + (a - b)^2/8
"""


@pytest.mark.parametrize("basis", BasisName)
def test_the_midpoint_of_two_optima_comes_with_a_warning_and_with_both(basis):
    result = relax(parse_problem(TWO_PEAKS), 4, basis=basis)
    assert result.decision["x"] == pytest.approx(0, abs=0.01)
    assert result.probability == pytest.approx(1 / 3, abs=0.002)
    assert result.spread == pytest.approx(2 / 3, abs=0.03)
    assert "only its mean" in result.warning
    best = [each for each in result.candidates if each.probability > sqrt(29) / 6 - 0.005]
    assert result.candidates[0] in best
    assert {round(1.5 * each.decision["x"]) for each in best} == {-1, 1}


def test_a_single_point_has_no_warning():
    result = relax(parse_problem(ONE_PEAK), 3)
    assert result.decision["x"] == pytest.approx(22, abs=0.05)
    assert result.interval[0] - 1e-4 <= 0.75 <= result.interval[1] + 1e-4
    assert (result.warning, result.candidates) == ("", ())
    assert "candidates" not in str(result)


def test_candidates_meet_the_constraints_and_are_in_the_users_units():
    result = relax(parse_problem(CORNERS), 2)
    assert result.probability == pytest.approx(0.1, abs=0.002)
    assert 0.5 < result.candidates[0].probability <= 0.601  # the corners have 0.6
    for each in result.candidates:
        a, b = each.decision.values()
        assert a + b == pytest.approx(2)
        assert each.probability == pytest.approx(0.1 + (a - b) ** 2 / 8, abs=0.002)


def test_a_problem_without_decisions_has_no_spread():
    result = relax(parse_problem("random: {q: 'uniform(0, 1)'}\nevent: q <= 0.3"), 2)
    assert (result.spread, result.warning) == (0, "")
    assert result.probability == pytest.approx(0.3, abs=1e-4)


def test_text_and_json_list_every_candidate():
    result = relax(parse_problem(TWO_PEAKS), 2)
    data = json.loads(json.dumps(as_json_data(result)))
    assert len(result.candidates) >= 2
    assert [each["decision"] for each in data["candidates"]] == [
        each.decision for each in result.candidates
    ]
    assert str(result).count("decision x=") == len(result.candidates)
