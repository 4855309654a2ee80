"""Choosing how to widen an event, so that its bound on a box knows what is feasible there.

Cells see the whole box, also the corners that break a constraint. Adding the right multiple of the
constraint to a comparison makes those corners no better than the feasible ones.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from chanceopt.certify.job import BoxJob
from chanceopt.certify.linear import LinearProgram
from chanceopt.certify.members import random_part
from chanceopt.expression import Node, build, indices
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model.statement import Atoms
from chanceopt.proof import planes
from chanceopt.proof.centring import centred
from chanceopt.proof.cuts import Cut, Enclosed, Subject, Widening

_MOST_MEMBERS = 12  # each takes a linear program
_DIGITS = 6  # of a multiplier, so that rounding does not give each box an event of its own


def choose_widening(job: BoxJob, subject: Subject) -> Widening:
    if not subject.event(job.task).decisions:
        return Widening()
    if can_centre(job, subject):
        return Widening(is_centred=True)
    return Widening(additions=tuple(_additions(job, subject)))


def can_centre(job: BoxJob, subject: Subject) -> bool:
    """Whether centring removes all decisions from the event, and nothing else limits them."""
    key, task = ("can centre", subject.requirement, subject.members), job.task
    if key not in job.notes:
        event = subject.event(task)
        has_limits = any(each.decisions & event.decisions for each in task.requirements[0].members)
        is_free = not has_limits and task.cost is None and not task.statement.chance
        job.notes[key] = is_free and not centred(event, job.box, task.sources).decisions
    return job.notes[key]


def _additions(job: BoxJob, subject: Subject) -> list[tuple[int, int, int, float]]:
    """The Lagrange multipliers of maximising each member's value at the sources' centre."""
    task, members = job.task, job.task.requirements[subject.requirement].members
    # The linear limits that tie several decisions together, and no form.
    limits = [
        finding
        for own, finding in job.inherited.linear_cuts.items()
        if own and finding and own.requirement in (0, subject.requirement)
        if np.count_nonzero(finding.cut.plane[1:]) > 1
        if not finding.cut.plane[1 + len(task.statement.decisions) :].any()
    ]
    tests = [index for index in subject.members if members[index].op in COMPARISONS]
    laws = [task.sources[index].law for index in indices(subject.event(task).sources)]
    if not limits or len(tests) > _MOST_MEMBERS or any(isinstance(law, Atoms) for law in laws):
        return []
    random = [random_part(members[index]) for index in tests]
    additions = []
    for index, part in zip(tests, random, strict=True):
        if random.count(part) > 1:  # the two limits of a range must keep their distance
            continue
        highest = Cut(planes.plane_above(_at_centre(members[index]), job.box)[0], 1.0)
        multipliers = (
            LinearProgram([highest, *(each.cut for each in limits)], job.box).minimise().multipliers
        )
        for limit, multiplier in zip(limits, multipliers[1:], strict=True):
            own = limit.evidence.subject if isinstance(limit.evidence, Enclosed) else None
            if own and min(multiplier, multipliers[0]) > 0:
                ratio = float(f"{multiplier / multipliers[0]:.{_DIGITS}g}")
                additions.append((index, own.requirement, own.members[0], ratio))
    return additions


@lru_cache(maxsize=256)
def _at_centre(comparison: Node) -> Node:
    zeros = {build.source(index): build.constant(0) for index in indices(comparison.sources)}
    return build.substitute(comparison.args, zeros)[0]
