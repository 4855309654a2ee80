"""`concavity`: tangent planes of a log-concave probability, at the best decision and around it.

A plane's slopes are known only roughly, which costs in proportion to the box. So a ring of planes
around the best decision first lets the box shrink, and all planes are then drawn again on it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, Method, with_chance
from chanceopt.certify.linear import frame_of
from chanceopt.certify.measuring import Measurement
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.widening import can_centre
from chanceopt.expression import indices
from chanceopt.proof import planes
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import LogConcave, Subject, at_point, is_log_concave, tangent_cuts
from chanceopt.workers import each_of

_FEWEST_DECISIONS = 3  # with fewer, splitting the box is quicker
_MOST_AXES = 2  # a probability that needs more cannot be had accurately enough
_RING = 0.2  # of the box's radius
_COARSEST, _FINEST = 1e-4, 1e-9  # the tolerances of a stencil's probabilities
_STEP = 0.06  # of the ring's radius, for the difference quotients


@dataclass(frozen=True, eq=False)
class _Stencil:
    evidence: LogConcave
    points: Floats
    values: list[tuple[float, float]]


class Concavity(Method):
    name, is_quick, rank = MethodName.CONCAVITY, False, 10

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        subject = job.subject(requirement, with_chance(job.task, requirement))
        event, is_alone = subject.event(job.task), job.aim.methods == {self.name}
        suits = (
            job.aim.point is not None
            and (event.decisions.bit_count() >= _FEWEST_DECISIONS or (is_alone and event.decisions))
            and not job.task.whole
            and (is_alone or not can_centre(job, subject))
            and subject.level(job.task) > 0
            and not job.notes.get((self.name, requirement, "is hopeless"))
            and np.isfinite(job.box.ranges[indices(event.decisions)]).all()
            and is_log_concave(job.task, event, job.box)
        )
        # Few events become convex only on a smaller box, and asking again takes time.
        job.notes[self.name, requirement, "is hopeless"] = not suits and job.aim.point is not None
        return [subject.members] if suits else []

    def bound(self, job: BoxJob, subject: Subject) -> None:
        used = indices(subject.event(job.task).decisions)
        centre = np.clip(job.aim.point, job.box.low, job.box.high)  # type: ignore[arg-type]
        radii = _RING * frame_of(job.box)[1]
        steps = _STEP * radii + SETTINGS.narrowest_range * np.abs(centre) + 1e-100
        first = _measure(job, subject, centre, steps, None)
        if first is None:
            job.notes[self.name, subject.requirement, "is hopeless"] = True
            return
        resolution = first.evidence.refinements[0].resolution
        ring = [centre + sign * move for move in _moves(job, radii, used) for sign in (-1, 1)]
        others = each_of(lambda each: _measure(job, subject, each, steps, resolution), ring)
        stencils = [each for each in (first, *others) if each is not None]
        job.work += len(stencils) * len(first.points) * SETTINGS.box_overhead
        job.notes[self.name, subject.requirement] = stencils
        self.redraw(job, subject.requirement)

    def redraw(self, job: BoxJob, requirement: int) -> None:
        for stencil in job.notes.get((self.name, requirement), ()):
            old = stencil.evidence
            subject = job.subject(requirement, old.subject.members)
            evidence = LogConcave(subject, old.centre, old.steps, old.refinements)
            try:
                job.add(
                    evidence,
                    self.name,
                    tangent_cuts(job.task, subject, stencil.points, stencil.values, job.box),
                )
            except ValueError:  # the event is not convex where the stencil leaves the box
                continue


def _moves(job: BoxJob, radii: Floats, used: list[int]) -> Floats:
    """Along each decision, but at a constant cost, since dearer decisions are ruled out anyway."""
    moves = np.eye(len(radii))[used]
    for each in job.findings:
        if each.method is None and each.cut.weight and each.cut.plane[1:].any():
            normal = each.cut.plane[1:] * radii
            return (moves - np.outer(moves @ normal, normal) / (normal @ normal or 1.0)) * radii
    return moves * radii


def _measure(
    job: BoxJob, subject: Subject, centre: Floats, steps: Floats, start: Resolution | None
) -> _Stencil | None:
    """The first stencil is refined until its second differences stand out from its errors."""
    event = subject.event(job.task)
    points = planes.stencil(centre, steps, indices(event.decisions))
    tolerance = job.notes.get("stencil tolerance", _COARSEST) if start else _COARSEST

    def measured(point: Floats, start: Resolution | None) -> Measurement:
        fixed = at_point(event, point)
        found = Measurement(fixed, job.task.sources, job.box, lambda _: tolerance, start=start)
        if found.axes <= _MOST_AXES:
            found.narrow(SETTINGS.first_budget if start else SETTINGS.first_proof_budget)
        return found

    while True:
        middle = measured(centre, start)
        if middle.axes > _MOST_AXES or not middle.bounds.least > 0:
            return None
        found = [middle, *(measured(each, middle.evidence.resolution) for each in points[1:])]
        values = [(each.bounds.least, each.bounds.most) for each in found]
        bend = np.mean(values[0]) - np.mean(values[1:])
        error = values[0][1] - values[0][0]
        if start or error < 2 * bend or not middle.is_narrow or tolerance < _FINEST:
            break
        tolerance = min(tolerance / 4, bend if bend > 0 else math.inf)
    if not start:
        job.notes["stencil tolerance"] = 4 * max(error, tolerance)
    evidence = LogConcave(subject, centre, steps, tuple(each.evidence for each in found))
    return _Stencil(evidence, points, values)


METHODS = [Concavity()]
