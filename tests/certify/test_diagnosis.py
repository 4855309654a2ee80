"""What `solve` says when the bracket stays open."""

import numpy as np
import pytest

from chanceopt import make_problem
from chanceopt.certify import MethodName
from chanceopt.certify.diagnosis import diagnosis
from chanceopt.certify.gaps import Gap
from chanceopt.certify.search import Search
from chanceopt.proof.task import Task

DESIGN = {
    "decision": {"x": (-1, 20)},
    "random": {"z": "normal(0, 1)"},
    "minimize": "x",
    "chance": {"name": "holds", "event": "z <= x + 3", "at_least": 0.9},
}


def new_search(change, names=tuple(MethodName)):
    task = Task(make_problem(**DESIGN | change).statement)
    return Search(task, Gap(cost_range=1.0), 0, names)


def diagnosed(change, names=tuple(MethodName), steps=3):
    search = new_search(change, names)
    search.start([])
    for _ in range(steps):
        if search.is_closed or not search.step():
            break
    assert not search.is_closed
    return diagnosis(search)


def test_a_method_that_does_not_apply_is_named_with_those_that_do():
    chance = {"event": "sin(z) <= x", "at_least": 0.9}
    message = diagnosed({"chance": chance}, [MethodName.MOMENTS])
    assert "'moments' does not apply" in message and "cells" in message


def test_an_objective_that_is_never_defined():
    assert "objective is undefined" in diagnosed({"minimize": "log(x - 30)"})


def test_an_objective_with_a_pole():
    assert "as at a pole" in diagnosed({"minimize": "1/x"}, steps=100)


def test_a_risk_that_floats_cannot_resolve():
    chance = {"name": "holds", "event": "z <= x", "reliability_index": 7.5}
    assert "'holds' allows a risk below 1e-12" in diagnosed({"chance": chance})


@pytest.mark.parametrize(("value", "is_feasible"), [(10.0, True), (-1.9, False)])
def test_the_nearest_miss_becomes_the_decision_if_it_is_proved_feasible(value, is_feasible):
    """P(z ≤ x + 3) is 0.864 at the second value."""
    incumbent = new_search({"decision": {"x": (-5, 20)}}).incumbent
    incumbent.nearest = np.array([value])
    incumbent.measure_nearest()
    assert incumbent.theta == (value if is_feasible else np.inf)
    assert (incumbent.nearest_assessment.guarantees[0].proved > 0.9) == is_feasible
