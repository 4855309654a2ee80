"""Choosing how to widen an event, so that its bound on a box takes the constraints into account.

Cells see the whole box, also the corners that break a constraint. Adding the right multiple of the
constraint to a comparison makes those corners no better than the feasible ones. That is Lagrangian
relaxation, inside the event.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from chanceopt.certify.job import BoxJob, Memo
from chanceopt.certify.linear import LinearProgram
from chanceopt.certify.members import random_part
from chanceopt.expression import Node, build, indices
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model.statement import Atoms
from chanceopt.proof import planes
from chanceopt.proof.centring import centred
from chanceopt.proof.cuts import Cut, Subject, Widening

_MOST_MEMBERS = 12  # each takes a linear program
_DIGITS = 6  # of a multiplier, so that rounding does not give each box an event of its own

_CAN_CENTRE: Memo[bool] = Memo()


def choose_widening(job: BoxJob, subject: Subject) -> Widening:
    """Centre the event if that frees it of the decisions, and else add the constraints to it."""
    if not subject.event(job.task).decisions:
        return Widening()
    if can_centre(job, subject):
        return Widening(is_centred=True)
    return Widening(additions=tuple(_additions(job, subject)))


def can_centre(job: BoxJob, subject: Subject) -> bool:
    """Whether centring removes all decisions from the event, and nothing else limits them."""

    def decide() -> bool:
        task, event = job.task, subject.event(job.task)
        subject_to = task.requirements[0].members
        is_constrained = any(each.decisions & event.decisions for each in subject_to)
        is_free = not is_constrained and task.cost is None and not task.statement.chance
        return is_free and not centred(event, job.box, task.sources).decisions

    return _CAN_CENTRE.cached(job, subject.key, decide)


def _additions(job: BoxJob, subject: Subject) -> list[tuple[int, int, int, float]]:
    """`Widening.additions`, from the Lagrange multipliers of maximising each member's value.

    The sources are held at their centre for this.
    """
    task, members = job.task, job.task.requirements[subject.requirement].members
    constraints = _coupling_constraints(job, subject.requirement)
    comparisons = [index for index in subject.members if members[index].op in COMPARISONS]
    laws = task.laws_of(subject.event(task))
    has_atoms = any(isinstance(law, Atoms) for law in laws)
    if not constraints or len(comparisons) > _MOST_MEMBERS or has_atoms:
        return []
    random_parts = [random_part(members[index]) for index in comparisons]
    additions = []
    for index, part in zip(comparisons, random_parts, strict=True):
        if random_parts.count(part) > 1:  # the two limits of a range must keep their distance
            continue
        plane, _ = planes.plane_above(_at_centre(members[index]), job.box)
        program = LinearProgram([Cut(plane, weight=1.0), *constraints.values()], job.box)
        of_value, *of_constraints = program.minimise().multipliers
        for constraint, multiplier in zip(constraints, of_constraints, strict=True):
            if min(multiplier, of_value) > 0:
                ratio = float(f"{multiplier / of_value:.{_DIGITS}g}")
                additions.append((index, constraint.requirement, constraint.members[0], ratio))
    return additions


def _coupling_constraints(job: BoxJob, requirement: int) -> dict[Subject, Cut]:
    """The linear constraints of `subject_to` or of this requirement that tie decisions together.

    Those that use one of the task's forms are left out.
    """
    decisions, constraints = len(job.task.statement.decisions), {}
    for constraint, pooled in job.inherited.linear_cuts.items():
        if constraint and pooled and constraint.requirement in (0, requirement):
            slopes = pooled.cut.plane[1:]
            if np.count_nonzero(slopes) > 1 and not slopes[decisions:].any():
                constraints[constraint] = pooled.cut
    return constraints


@lru_cache(maxsize=256)
def _at_centre(comparison: Node) -> Node:
    zeros = {build.source(index): build.constant(0) for index in indices(comparison.sources)}
    return build.substitute(comparison.args, zeros)[0]
