"""A cut may assume no more than the level that was asked for, which need not be a float."""

from fractions import Fraction

import pytest

from chanceopt import make_problem
from chanceopt.proof.task import Task


@pytest.mark.parametrize("level", ["0.1", "0.7", "0.95", "0.999999"])
def test_a_required_level_is_rounded_down(level):
    chance = {"event": "q <= x", "at_least": level}
    problem = make_problem(
        decision={"x": (0, 1)}, random={"q": "uniform(0, 1)"}, minimize="x", chance=chance
    )
    assert 0 <= Fraction(level) - Fraction(Task(problem.statement).requirements[1].level) < 1e-15
