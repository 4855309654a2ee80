"""The sampled bound of which only a part is checked by intervals."""

import math

import pytest

from chanceopt import make_problem
from chanceopt.sampling.audited import audited_bound


def bound_and_estimate(law, event):
    statement = make_problem(random={"q": law}, event=event).statement
    return audited_bound(statement, statement.event, 1 << 18, 1 << 14, seed=(0,), risk=1e-6)


@pytest.mark.parametrize(
    ("law", "truth"), [("uniform(0, 4)", 0.25), ("exponential(1)", 1 - math.exp(-1))]
)
def test_the_bound_lies_a_little_below_the_probability(law, truth):
    least, estimate = bound_and_estimate(law, "q <= 1")
    assert truth - 0.01 < least < truth
    assert estimate == pytest.approx(truth, abs=0.005)


def test_hits_that_are_due_to_rounding_do_not_count():
    """The exponential exceeds 1 at every point, but rounds to 1."""
    assert bound_and_estimate("uniform(1, 2)", "exp(q/10^20) <= 1") == (0, 1)
