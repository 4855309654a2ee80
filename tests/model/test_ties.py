"""What the reader rounds must not decide a tie. Each true value follows without calculation."""

from fractions import Fraction

import numpy as np
import pytest

from chanceopt import make_problem, solve


def bracket(**arguments):
    result = solve(make_problem(**arguments), time_limit=600, threads=1)
    assert result.status == "optimal"
    return result.lower_bound, result.upper_bound


def sum_of_earlier(size):
    """The covariance of variables of variance 2, and last a third of their sum."""
    rows = np.vstack([np.eye(size - 1, dtype=int) * 3, np.ones(size - 1, dtype=int)])
    return 2 * rows @ rows.T


@pytest.mark.parametrize(
    ("covariance", "left", "right"),
    [
        ([[2, 2], [2, 2]], "r[1]", "r[2]"),
        ([[2, 1, 3], [1, 2, 3], [3, 3, 6]], "r[1] + r[2]", "r[3]"),
        ([[3 * 12345**2, 3 * 12345 * 45677], [3 * 12345 * 45677, 3 * 45677**2]], "r[1]/12345", "r[2]/45677"),
        (sum_of_earlier(6), "sum(r[i] for i in 1..5)", "3*r[6]"),
        (sum_of_earlier(40), "sum(r[i] for i in 1..39)", "3*r[40]"),
    ],
    ids=["twins", "a sum", "a long ratio", "a third of a sum", "factored in floats"],
)  # fmt: skip
def test_a_singular_covariance_keeps_its_relations(covariance, left, right):
    problem = {
        "define": {"m": np.zeros(len(covariance)), "c": np.array(covariance)},
        "random": {"r": "multinormal(m, c)"},
    }
    assert bracket(**problem, event=f"{left} >= {right}") == (1, 1)
    assert bracket(**problem, event=f"{left} > {right}") == (0, 0)


def test_correlations_that_fix_a_sum_keep_it_fixed():
    pairs = [{"between": list(names), "pearson": -0.5} for names in ("ab", "bc", "ac")]
    random = dict.fromkeys("abc", "normal(0, 1)")
    assert bracket(random=random, correlation=pairs, event="a + b + c >= 0") == (1, 1)


@pytest.mark.parametrize(
    "law", ["lognormal", "weibull", "uniform", "gumbel", "loguniform", "logistic", "laplace"]
)
@pytest.mark.parametrize(
    ("mean", "expected"),
    [("a", Fraction(7, 3)), ("a*a", Fraction(58, 9)), ("(a - 7/3)^2", 1), ("(a - 7/3)*x", 0)],
)
def test_the_stated_mean_and_variance_come_out_exactly(law, mean, expected):
    random = {"a": f"{law}(mean=7/3, sd=1)"}
    problem = make_problem(decision={"x": (0, 1)}, random=random, minimize=f"mean({mean})")
    assert problem.statement.objective.data == expected


def test_a_decision_that_equals_a_stated_mean_is_allowed():
    lower, upper = bracket(
        decision={"x": "integer(0, 4)"},
        random={"a": "lognormal(mean=2, sd=1)"},
        minimize="x",
        subject_to="mean(a) <= x",
        chance={"event": "a <= x", "at_least": 0.1},
    )
    assert lower <= 2 == upper


def test_zero_to_the_power_zero_is_one_for_a_variable_exponent_too():
    """Of the nine pairs, only 0¹ and 0² are below 1."""
    lower, upper = bracket(random=dict.fromkeys("ab", "discrete([0, 1, 2])"), event="a^b >= 0.5")
    assert lower <= 7 / 9 <= upper < 7 / 9 + 0.01
