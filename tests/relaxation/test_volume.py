from pathlib import Path

import numpy as np
import pytest

from chanceopt.errors import InputError
from chanceopt.model import load
from chanceopt.relaxation import evaluate, majorant, volume_bound, weighted_volume

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"
SIMPLE1, SIMPLE2, EXAMPLE2, EXAMPLE3 = (
    load(PROBLEMS / f"{name}.yaml") for name in ("simple1", "simple2", "example2", "example3")
)


def decision(*values):
    return {f"x{number}": value for number, value in enumerate(values, start=1)}


@pytest.mark.parametrize(
    ("order", "prime", "tilde"),
    [(2, 0.60784, 0.50531), (5, 0.49003, 0.23444), (10, 0.37187, 0.27752), (25, 0.30384, 0.24933)],
)
def test_estimates_from_an_independent_implementation(order, prime, tilde):
    bound = volume_bound(SIMPLE2, {"x": 0.35}, order)
    assert (bound.value, bound.upper_bound) == pytest.approx((prime, prime), abs=2e-4)
    assert weighted_volume(SIMPLE2, {"x": 0.35}, order).value == pytest.approx(tilde, abs=1e-3)


@pytest.mark.parametrize(("order", "tilde"), [(2, 0.54526), (5, 0.24132), (25, 0.23269)])
def test_the_weighted_estimate_of_the_quartic(order, tilde):
    """The value at order 25 is from a barrier method in 700-bit arithmetic."""
    assert weighted_volume(SIMPLE1, {"x": 0.5}, order).value == pytest.approx(tilde, abs=1e-3)


@pytest.mark.parametrize(
    ("problem", "at", "printed"),
    [
        (EXAMPLE2, decision(0.328, -0.174, 0.466, -0.405, 0.638), (1, 0.8610, 0.8745)),
        (EXAMPLE3, decision(0.0462, 0.154, 0.297, 0.493), (0.9997, 0.7753, 0.8267)),
    ],
)
def test_the_papers_printed_estimates(problem, at, printed):
    result = evaluate(problem, at, order=2)
    assert (result.P_prime, result.P_tilde, result.P_bar) == pytest.approx(printed, abs=1.5e-3)


def test_a_weight_of_too_high_a_degree_leaves_the_estimate_undefined():
    result = evaluate(EXAMPLE3, decision(0.133, 0.192, 0.295, 0.325), order=1)
    assert result.P_tilde is None
    assert result.P_prime == pytest.approx(0.9071, abs=1.5e-3)


def test_a_budget_that_is_just_met_and_one_that_is_broken():
    met, broken = (
        evaluate(EXAMPLE3, decision(0, 0.1, 0.2, last), order=2) for last in (0.7, 0.7001)
    )
    assert met.P_prime > met.P_bar > 0.8
    assert (broken.P_bar, broken.P_prime, broken.P_tilde) == (0, 0, 0)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_dual_polynomial_lies_above_its_function_and_close_to_it(weighted):
    nodes, weights = np.polynomial.legendre.leggauss(400)
    quartic = nodes**3 / 2 - nodes**4
    function = np.maximum(quartic, 0) if weighted else 1.0 * (quartic >= 0)
    values = majorant(SIMPLE1, {"x": 0.5}, 50, nodes[:, None], weighted=weighted)
    assert (values >= function - 1e-4 * function.max()).all()
    assert weights @ values <= 1.25 * weights @ function


@pytest.mark.parametrize(
    ("at", "cause"), [({"y": 0}, "no decision 'y'"), ({}, "no value"), ({"x": 2}, "outside")]
)
def test_a_wrong_decision_is_refused(at, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(SIMPLE1, at)
