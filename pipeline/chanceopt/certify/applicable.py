"""Which bounding methods apply to a problem, for `describe`."""

from __future__ import annotations

from chanceopt.certify.job import BoxJob, RoundContext, binding_requirements
from chanceopt.certify.methods import METHODS
from chanceopt.certify.scales import scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.model.statement import Statement
from chanceopt.proof.task import Task

_TYPICAL_PROBABILITY = 0.9  # some methods need one above 1/2


def applicable_methods(statement: Statement) -> list[str]:
    """Return the names of the methods that can bound one of the statement's events."""
    task = Task(statement)
    theta = -_TYPICAL_PROBABILITY if task.cost is None else 0.0
    requirements = binding_requirements(task)[1:]
    names = []
    for method in METHODS:
        context = RoundContext(
            cutoff=theta,
            gap=SETTINGS.probability_gap,
            incumbent_theta=theta,
            incumbent=scale_of(task.root).centre,
            essential={},
            methods=frozenset([method.name]),
        )
        job = BoxJob(task, context, task.root, [], SETTINGS.first_budget)
        if any(method.applies(job, index) for index in requirements):
            names.append(method.name.value)
    return list(dict.fromkeys(names))
