"""Cuts that involve no chance: from the cost, `subject_to`, and such members of events."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from chanceopt.certify.job import BoxJob, binding_requirements
from chanceopt.certify.linear import frame_of
from chanceopt.expression import Node, build, indices
from chanceopt.expression.forms import linear_in_decisions
from chanceopt.expression.graph import COMPARISONS
from chanceopt.interval.affine import LOW
from chanceopt.proof.box import settle
from chanceopt.proof.convexity import is_concave
from chanceopt.proof.cuts import Enclosed, Impossible, Subject
from chanceopt.proof.planes import program_of

# A difference quotient is most accurate with a step of about √ε times the scale.
_TANGENT_STEP = 1e-7
_SHARES = (0.02, 1.0)  # of the way from the best decision to the linear program's point


def add_cuts(job: BoxJob) -> None:
    """A linear expression needs one cut for all boxes. Others get a new one on each."""
    for subject, value in _values(job):
        if value is None:
            if subject and settle(subject.event(job.task), job.box, ()) is build.FALSE:
                job.add(Impossible(subject), None)
        elif _is_linear(value):
            if job.inherited.linear_cuts.get(subject) not in job.findings:
                job.add(Enclosed(subject), None)
                job.inherited.linear_cuts[subject] = job.findings[-1] if job.findings else None
        else:
            _add_nonlinear(job, subject, value)


def _values(job: BoxJob) -> Iterator[tuple[Subject | None, Node | None]]:
    """What must be nonnegative, or None for a member that is no single comparison."""
    if job.task.cost is not None:
        yield None, build.scale(-1, job.task.cost)
    for index in binding_requirements(job.task):
        for place, member in enumerate(job.task.requirements[index].members):
            if not member.sources:
                yield Subject(index, (place,)), member.args[0] if member.op in COMPARISONS else None


def _add_nonlinear(job: BoxJob, subject: Subject | None, value: Node) -> None:
    """Add the cut of the value's affine form, and its tangents if it is concave.

    The cut advises splitting only if there are no tangents, and it is the cost's or cuts off the
    linear program's point.
    """
    key, best, point = ("concave", subject), job.aim.point, job.solution.point
    job.notes[key] = job.notes.get(key) or is_concave(value, job.box)
    (cut,) = Enclosed(subject).cuts(job.task, job.box)
    used = point[indices(value.decisions)]
    holds = subject and program_of(value).forms([np.stack([used, used], axis=1)])[0, 0, LOW] >= 0
    is_idle = job.notes[key] or holds
    job.add(Enclosed(subject), None, [replace(cut, looseness=None) if is_idle else cut])
    if not job.notes[key]:
        return
    is_new = best is not None and job.notes.get(("tangent at", subject)) is not best
    job.notes["tangent at", subject] = best
    centres = [best] if best is not None and is_new else []
    if not holds:
        # The linear program's point is a far corner. Tangents near the best decision cut deeper.
        centres += [point] if best is None else [best + share * (point - best) for share in _SHARES]
    for centre in centres:
        steps = _TANGENT_STEP * np.maximum(np.abs(centre), frame_of(job.box)[1]) + 1e-100
        with suppress(ValueError):  # it may not be concave just outside the box
            job.add(Enclosed(subject, centre, steps), None)


@lru_cache(maxsize=1024)
def _is_linear(value: Node) -> bool:
    return value.total and linear_in_decisions(value) is not None
