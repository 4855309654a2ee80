"""Cuts that involve no chance: from the cost, from `subject_to`, and from such members of events."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import Job
from chanceopt.certify.linear import frame_of
from chanceopt.expression import Node, build
from chanceopt.expression.forms import linear_in_decisions
from chanceopt.expression.graph import COMPARISONS
from chanceopt.proof.box import settle
from chanceopt.proof.convexity import is_concave
from chanceopt.proof.cuts import Enclosed, Impossible, Subject

# A difference quotient is most accurate with a step of about √ε times the scale.
_TANGENT_STEP = 1e-7


def add_cuts(job: Job) -> None:
    """A linear expression needs one cut for all boxes. Others get a new one on each."""
    for subject, value in _values(job):
        if value is None:
            if subject and settle(subject.event(job.task), job.box, ()) is build.FALSE:
                job.add(Impossible(subject), None)
        elif _is_linear(value):
            if job.memory.get(("linear", subject)) not in job.findings:
                job.add(Enclosed(subject), None)
                job.memory["linear", subject] = job.findings[-1] if job.findings else None
        else:
            job.add(Enclosed(subject), None)
            for centre in _tangent_points(job):
                _add_tangent(job, subject, value, centre)


def _values(job: Job) -> Iterator[tuple[Subject | None, Node | None]]:
    """What must be nonnegative, or None for a member that is no single comparison."""
    if job.task.cost is not None:
        yield None, build.scale(-1, job.task.cost)
    for index, requirement in enumerate(job.task.requirements):
        if requirement.level is not None and requirement.level <= 0:
            continue
        for place, member in enumerate(requirement.members):
            if not member.sources:
                yield Subject(index, (place,)), member.args[0] if member.op in COMPARISONS else None


def _tangent_points(job: Job) -> list[Floats]:
    best = job.aim.point
    if best is None or job.memory.get("tangent at") is best:
        return [job.solution.point]
    return [best, job.solution.point]


def _add_tangent(job: Job, subject: Subject | None, value: Node, centre: Floats) -> None:
    key = "concave", subject
    job.memory[key] = job.memory.get(key) or is_concave(value, job.box)
    if job.memory[key]:
        steps = _TANGENT_STEP * np.maximum(np.abs(centre), frame_of(job.box)[1]) + 1e-100
        try:
            job.add(Enclosed(subject, centre, steps), None)
        except ValueError:  # it is not concave just outside the box
            return
        if centre is job.aim.point:
            job.memory["tangent at"] = centre


@lru_cache(maxsize=1024)
def _is_linear(value: Node) -> bool:
    return value.total and linear_in_decisions(value) is not None
