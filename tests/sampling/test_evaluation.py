import subprocess
import sys

import pytest
from scipy import stats

import chanceopt
from chanceopt.model import parse_problem

STOCK = parse_problem("""
decision:
  n: integer(0, 20)
  x: [0, inf]
random:
  d: poisson(4)
  q: normal(0, 1)
subject_to: n + x <= 15
maximize: 10 - n - x/3
chance:
  - name: stock
    event: d > n
    at_most: 0.05
  - event: q <= x
    reliability_index: 2
""")


@pytest.mark.parametrize(
    ("n", "x", "feasible", "verdicts"),
    [
        (8, 3, True, ["met", "met"]),
        (7, 3, False, ["missed", "met"]),
        (8, 2, None, ["met", "undecided"]),
        (8, 9, False, ["met", "met"]),
    ],
)
def test_a_cost_and_its_constraints(n, x, feasible, verdicts):
    found = chanceopt.evaluate(STOCK, {"n": n, "x": x})
    assert found.objective == pytest.approx(10 - n - x / 3)
    assert found.feasible is feasible and found.P_bar is None and found.undefined is None
    assert [each.verdict for each in found.chance] == verdicts
    assert found.chance[0].probability == pytest.approx(stats.poisson.sf(n, 4))
    assert type(found.decision["n"]) is int and "stock" in str(found)


@pytest.mark.parametrize(
    ("law", "event", "level", "truth", "verdict"),
    [
        # The exponential exceeds 1 wherever n > 0, but rounds to 1.
        ("binomial(3, 0.5)", "exp(n/10^20) <= 1", "at_least: 1", 1 / 8, "undecided"),
        ("binomial(3, 0.5)", "exp(n/10^20) > 1", "at_most: 0", 7 / 8, "undecided"),
        ("poisson(1)", "n >= 120", "at_most: 0", stats.poisson.sf(119, 1), "undecided"),
        ("binomial(2, 0.1)", "n <= 1", "at_least: 0.99", 0.99, "met"),
        ("binomial(2, 0.1)", "n >= 1", "at_most: 0.19", 0.19, "met"),
    ],
)
def test_a_count_that_equals_the_level_keeps_its_doubt(law, event, level, truth, verdict):
    text = f"""
decision: {{x: [0, 1]}}
random: {{n: "{law}"}}
minimize: x
chance: [{{event: "{event}", {level}}}]
"""
    (found,) = chanceopt.evaluate(parse_problem(text), {"x": 0}).chance
    assert found.interval[0] <= truth <= found.interval[1]
    assert found.verdict == verdict


def test_an_integer_decision_must_be_whole():
    with pytest.raises(chanceopt.InputError, match=r"n = 7\.5 is not a whole number"):
        chanceopt.evaluate(STOCK, {"n": 7.5, "x": 1})


@pytest.mark.parametrize(
    ("event", "undefined"),
    [
        ("sqrt(q) <= 2", stats.norm.cdf(-1)),
        ("if(log(q) > 0, 1, q) >= 0.5", stats.norm.cdf(-1)),
        ("if(q > 0, sqrt(q), 0) <= 1", None),
        ("sqrt(q + 20) <= 4.5", None),
    ],
)
def test_an_undefined_value_is_reported_unless_negligible(event, undefined):
    found = chanceopt.evaluate(parse_problem(f"random:\n  q: normal(1, 1)\nevent: {event}"))
    assert found.undefined == pytest.approx(undefined, abs=1e-3)


def test_sampling_a_plain_problem_loads_no_heavy_library():
    program = """
import sys, chanceopt
from chanceopt.model import parse_problem
chanceopt.evaluate(parse_problem("random:\\n  q: normal(0, 1)\\n  r: gamma(2, 1)\\nevent: q > r"))
heavy = {"chanceopt.sdp", "numba", "sympy", "pandas", "h5py"}
heavy |= {f"scipy.{part}" for part in ("stats", "optimize", "integrate", "linalg", "sparse")}
print(*heavy & set(sys.modules))
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == ""
