"""`solve` and `verify` on least costs under chance constraints, with known optima."""

import json
import math
import signal

import pytest
from scipy import stats

from chanceopt import make_problem
from chanceopt.certify import SolveStatus, solve, verify
from chanceopt.errors import InputError

STOCK = {
    "decision": {"x": (0, 20)},
    "random": {"q": "gumbel(5, 1)"},
    "minimize": "2*x",
    "chance": {"name": "covered", "event": "q <= x", "at_least": 0.95},
}
ENOUGH = 5 - math.log(-math.log(0.95))
LEAST_SHARE = 1 / (1 - 0.2 * stats.norm.ppf(0.9))
KNOWN = {
    "at least": (STOCK, 2 * ENOUGH),
    "at most": (STOCK | {"chance": {"event": "q > x", "at_most": 0.05}}, 2 * ENOUGH),
    "an index": (
        STOCK | {"chance": {"event": "q <= x", "reliability_index": 3}},
        10 - 2 * math.log(-stats.norm.logcdf(3)),
    ),
    "maximize": (STOCK | {"minimize": None, "maximize": "100 - x^2"}, 100 - ENOUGH**2),
    "an infinite range": (STOCK | {"decision": {"x": (0, math.inf)}}, 2 * ENOUGH),
    "whole": (STOCK | {"decision": {"x": "integer(0, 20)"}}, 2 * math.ceil(ENOUGH)),
    "a tie": (
        STOCK
        | {"random": {"q": "discrete([1, 4, 9], [90, 5, 5])"}, "decision": {"x": "integer(0, 20)"}},
        8,
    ),
    "a cone": (
        {
            "decision": {"x": (0, 9), "y": (0, 9)},
            "random": {"a": "normal(1, 0.2)", "b": "normal(1, 0.2)"},
            "minimize": "x + y",
            "chance": {"event": "a*x + b*y >= 1", "at_least": 0.9},
        },
        1 / (1 - 0.2 * stats.norm.ppf(0.9) / 2**0.5),
    ),
    "a cone with a convex cost": (
        {
            "decision": {"x": (0, 9)},
            "random": {"a": "normal(1, 0.2)"},
            "minimize": "sqrt(2)*exp(x) + max(x, 1) + abs(x - 1)",
            "chance": {"event": "a*x >= 1", "at_least": 0.9},
        },
        2**0.5 * math.exp(LEAST_SHARE) + 2 * LEAST_SHARE - 1,
    ),
    "a joint constraint": (
        {
            "decision": {"x": (0, 1), "y": (0, 1)},
            "random": {"a": "uniform(0, 1)", "b": "uniform(0, 1)"},
            "minimize": "x + y",
            "chance": {"event": ["a <= x", "b <= y"], "at_least": 0.64},
        },
        1.6,
    ),
}


def solved(arguments, **settings):
    return solve(make_problem(**arguments), **{"time_limit": 600, "threads": 1} | settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", KNOWN)
def test_brackets_close_about_known_costs_to_the_default_gap(name, tmp_path):
    arguments, optimum = KNOWN[name]
    result = solved(arguments, out=tmp_path)
    assert result.status is SolveStatus.OPTIMAL and result.gap <= 0.001 * optimum
    assert all(
        each.lower_bound <= optimum <= each.upper_bound for each in (result, *result.history)
    )
    assert result.objective == (
        result.lower_bound if "maximize" in arguments else result.upper_bound
    )
    (chance,) = result.chance
    sign = -1 if "at_most" in arguments["chance"] else 1
    assert (
        chance.proved and sign * chance.probability >= sign * chance.bound >= sign * chance.required
    )
    checked = verify(tmp_path)
    assert checked.valid
    assert (checked.lower_bound, checked.upper_bound) == (result.lower_bound, result.upper_bound)


@pytest.mark.parametrize(("name", "better"), [("at least", 1e-9), ("at most", -1e-9)])
def test_verify_rejects_a_chance_bound_that_the_certificate_does_not_prove(name, better, tmp_path):
    solved(KNOWN[name][0], out=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    result["chance"][0]["bound"] += better
    (tmp_path / "result.json").write_text(json.dumps(result))
    checked = verify(tmp_path)
    assert not checked.valid and "states a better bound for" in checked.reason


def test_a_relative_gap_is_a_share_of_the_cost():
    arguments, optimum = KNOWN["a cone"]
    result = solved(arguments, relative_gap=1e-5)
    assert result.lower_bound <= optimum <= result.upper_bound and result.gap <= 1e-5 * optimum


def test_one_and_two_threads_give_the_same_cost():
    first, second = (solved(KNOWN["a joint constraint"][0], threads=threads) for threads in (1, 2))
    assert (first.decision, first.lower_bound, first.boxes) == (
        second.decision,
        second.lower_bound,
        second.boxes,
    )


def test_an_infeasible_problem_is_an_answer_that_names_its_constraint(tmp_path):
    result = solved(STOCK | {"decision": {"x": (0, 6)}}, out=tmp_path)
    assert result.status is SolveStatus.INFEASIBLE and result.decision is None
    assert result.nearest == {"x": pytest.approx(6)}
    assert result.chance[0].bound <= math.exp(-math.exp(-1)) < result.chance[0].required
    assert "No decision meets" in result.message
    checked = verify(tmp_path)
    assert checked.valid and "no decision" in checked.reason


def test_without_a_feasible_decision_the_nearest_miss_is_shown(tmp_path):
    """The level is missed by 1e-30, which no bound can resolve."""
    chance = {"event": "-1 <= q - x <= 1", "at_least": "erf(1/sqrt(2)) + 1e-30"}
    arguments = STOCK | {"random": {"q": "normal(5, 1)"}, "chance": chance}

    def stop(step):
        if step.lower_bound > 9:
            signal.raise_signal(signal.SIGINT)

    result = solved(arguments, on_progress=stop, out=tmp_path)
    assert result.status is not SolveStatus.INFEASIBLE
    assert (result.decision, result.objective, result.upper_bound) == (None, None, math.inf)
    assert result.nearest == {"x": pytest.approx(5, abs=0.2)}
    assert result.chance[0].bound < result.chance[0].required
    checked = verify(tmp_path)
    assert checked.valid and checked.upper_bound is None


def test_an_infinite_range_that_nothing_bounds_is_named():
    with pytest.raises(InputError, match=r"decision\.x.*infinite"):
        solved(STOCK | {"decision": {"x": (0, math.inf)}, "minimize": "-x"})


@pytest.mark.parametrize(
    ("key", "change"), [("lower_bound", 0.1), ("upper_bound", -0.1), ("objective", -0.1)]
)
def test_a_result_that_states_more_than_its_certificate_is_rejected(key, change, tmp_path):
    solved(STOCK, out=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(result | {key: result[key] + change}))
    checked = verify(tmp_path)
    assert not checked.valid and "result.json states" in checked.reason
