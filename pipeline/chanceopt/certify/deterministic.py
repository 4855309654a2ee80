"""Cuts from the cost, from `subject_to`, and from members of events that are not random."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, Memo, binding_requirements
from chanceopt.certify.scales import LEAST_STEP, scale_of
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
_TANGENT_POSITIONS = (0.02, 1.0)  # from the best decision (0) to the linear program's point (1)

# Both are kept by subject, with None for the cost.
_IS_CONCAVE: Memo[bool] = Memo()
_LAST_INCUMBENT: Memo[Floats | None] = Memo()  # at which a tangent has been drawn


def add_cuts(job: BoxJob) -> None:
    """Add the cuts of the box. A linear expression needs only one, which all boxes share."""
    for subject, value in _values(job):
        if value is None:
            if subject and settle(subject.event(job.task), job.box, ()) is build.FALSE:
                job.add(Impossible(subject), None)
        elif not _is_linear(value):
            _add_nonlinear(job, subject, value)
        elif job.inherited.linear_cuts.get(subject) not in job.pool:
            count = len(job.pool)
            job.add(Enclosed(subject), None)
            job.inherited.linear_cuts[subject] = job.pool[-1] if len(job.pool) > count else None


def _values(job: BoxJob) -> Iterator[tuple[Subject | None, Node | None]]:
    """Minus the cost, and each member without chance with the value that it compares with 0.

    The cost has no subject. A member that is no single comparison has no value.
    """
    if job.task.cost is not None:
        yield None, build.scale(-1, job.task.cost)
    for index in binding_requirements(job.task):
        for place, member in enumerate(job.task.requirements[index].members):
            if not member.sources:
                yield Subject(index, (place,)), member.args[0] if member.op in COMPARISONS else None


def _add_nonlinear(job: BoxJob, subject: Subject | None, value: Node) -> None:
    """Add the cut of the value's affine form, and its tangents if it is concave."""
    has_tangents = _IS_CONCAVE.get(job, subject, False) or is_concave(value, job.box)
    _IS_CONCAVE.set(job, subject, has_tangents)
    is_met = subject is not None and _is_nonnegative_at(value, job.solution.point)
    (cut,) = Enclosed(subject).cuts(job.task, job.box)
    if has_tangents or is_met:  # splitting the box for this cut's sake would gain nothing
        cut = replace(cut, looseness=None)
    job.add(Enclosed(subject), None, [cut])
    if not has_tangents:
        return
    for centre in _tangent_points(job, subject, is_met=is_met):
        steps = _TANGENT_STEP * np.maximum(np.abs(centre), scale_of(job.box).radius) + LEAST_STEP
        with suppress(ValueError):  # it may not be concave just outside the box
            job.add(Enclosed(subject, centre, steps), None)


def _tangent_points(job: BoxJob, subject: Subject | None, *, is_met: bool) -> list[Floats]:
    """Where to draw tangents: at a new incumbent, and towards a violating linear optimum."""
    best, point = job.context.incumbent, job.solution.point
    if best is None:
        return [] if is_met else [point]
    points = [] if _LAST_INCUMBENT.get(job, subject, None) is best else [best]
    _LAST_INCUMBENT.set(job, subject, best)
    if not is_met:
        # The linear program's point is a far corner. Tangents near the best decision cut deeper.
        points += [best + position * (point - best) for position in _TANGENT_POSITIONS]
    return points


def _is_nonnegative_at(value: Node, point: Floats) -> bool:
    used = point[indices(value.decisions)]
    return bool(program_of(value).forms([np.stack([used, used], axis=1)])[0, 0, LOW] >= 0)


@lru_cache(maxsize=1024)
def _is_linear(value: Node) -> bool:
    return value.total and linear_in_decisions(value) is not None
