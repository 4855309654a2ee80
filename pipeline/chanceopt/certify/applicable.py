"""Which bounding methods apply to a problem, for `describe`."""

from __future__ import annotations

from chanceopt.certify.job import Aim, BoxJob, binding_requirements
from chanceopt.certify.linear import frame_of
from chanceopt.certify.methods import METHODS
from chanceopt.certify.settings import SETTINGS
from chanceopt.model.statement import Statement
from chanceopt.proof.task import Task

_TYPICAL_PROBABILITY = 0.9  # some methods need one above 1/2


def applicable_methods(statement: Statement) -> list[str]:
    """Return the names of the methods that can bound one of the statement's events."""
    task = Task(statement)
    target = -_TYPICAL_PROBABILITY if task.cost is None else 0.0
    requirements = binding_requirements(task)[1:]
    centre, names = frame_of(task.root)[0], []
    for method in METHODS:
        aim = Aim(target, SETTINGS.probability_gap, target, centre, {}, frozenset([method.name]))
        job = BoxJob(task, aim, task.root, [], SETTINGS.first_budget)
        if any(method.applies(job, index) for index in requirements):
            names.append(method.name.value)
    return list(dict.fromkeys(names))
