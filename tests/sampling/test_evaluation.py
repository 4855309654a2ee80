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
