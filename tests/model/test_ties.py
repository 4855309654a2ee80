"""What the reader rounds must not decide a tie. Each true value follows without calculation."""

from fractions import Fraction

import numpy as np
import pytest

from chanceopt import make_problem, solve

DATA = np.random.default_rng(0).normal(size=(3, 20))
LARGE = np.random.default_rng(0).integers(-5, 6, (40, 45))
LARGE[-1] = 100_000 * LARGE[0]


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
        (LARGE @ LARGE.T, "100000*r[1]", "r[40]"),
        (np.outer([0.1, 0.3], [0.1, 0.3]), "3*r[1]", "r[2]"),
        (np.cov([*DATA, DATA.sum(axis=0)]), "r[1] + r[2] + r[3]", "r[4]"),
    ],
    ids=["twins", "a sum", "a long ratio", "a third of a sum", "factored in floats",
         "a large weight", "rounded entries", "data with a total"],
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


def test_a_relation_with_other_weights_is_not_made_simple():
    covariance = np.outer([1, 1 + 1e-9], [1, 1 + 1e-9])
    problem = {"define": {"c": covariance}, "random": {"r": "multinormal([0, 0], c)"}}
    lower, upper = bracket(**problem, event="r[1] >= r[2]")
    assert lower <= 0.5 <= upper


@pytest.mark.parametrize("law", ["lognormal", "uniform", "gumbel", "laplace"])
@pytest.mark.parametrize(("mean", "value"), [("(a*x)^2", 20), ("(a*x - 4)^2", 4)])
def test_a_tie_of_a_mean_square_with_a_decision_in_it(law, mean, value):
    limits = [f"mean({mean}) <= {value}", f"mean({mean}) >= {value}"]
    problem = {"decision": {"x": "integer(2, 3)"}, "random": {"a": f"{law}(mean=2, sd=1)"}}
    assert bracket(**problem, minimize="x", subject_to=limits)[1] == 2


def test_a_tiny_mean_of_exact_numbers_is_kept():
    assert bracket(random={"a": "normal(1, 1e-30)"}, event="mean(a^2 - 1) > 0") == (1, 1)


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
