"""`concavity`: tangent planes of a log-concave probability, at the best decision and around it.

A plane's slopes are known only roughly, which costs in proportion to the box. So a ring of planes
around the best decision first lets the box shrink, and all planes are then drawn again on it.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, Memo, Method, with_chance
from chanceopt.certify.measuring import Measurement, within
from chanceopt.certify.result import MethodName
from chanceopt.certify.scales import LEAST_STEP, is_finite, scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.widening import can_centre
from chanceopt.expression import indices
from chanceopt.proof import planes
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import LogConcave, Subject, at_point, is_log_concave, tangent_cuts
from chanceopt.workers import each_of

_FEWEST_DECISIONS = 3  # with fewer, splitting the box is quicker
_MOST_AXES = 2  # a probability that needs more cannot be had accurately enough
_RING_RADIUS = 0.2  # of the box's radius
_STEP = 0.06  # of the ring's radius, for the difference quotients
_COARSEST, _FINEST = 1e-4, 1e-9  # the tolerances of a stencil's probabilities
_TOLERANCE_STEP = 4  # divides the tolerance at each try. The ring gets this much more


@dataclass(frozen=True, eq=False)
class _Stencil:
    """The points for one tangent plane, with bounds on the probability at each."""

    evidence: LogConcave
    points: Floats
    values: list[tuple[float, float]]


# Both are kept by requirement.
_STENCILS: Memo[list[_Stencil]] = Memo()
_IS_RULED_OUT: Memo[bool] = Memo()


class Concavity(Method):
    """Prékopa's theorem for a convex event, with difference quotients for the tangents."""

    name, is_quick, rank = MethodName.CONCAVITY, False, 10

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        if job.context.incumbent is None or _IS_RULED_OUT.get(job, requirement, False):
            return []
        subject = job.subject(requirement, with_chance(job.task, requirement))
        if self._suits(job, subject):
            return [subject.members]
        # Few events become convex only on a smaller box, and asking again takes time.
        _IS_RULED_OUT.set(job, requirement, True)
        return []

    def _suits(self, job: BoxJob, subject: Subject) -> bool:
        event, is_alone = subject.event(job.task), job.context.methods == {self.name}
        return bool(
            event.decisions.bit_count() >= (1 if is_alone else _FEWEST_DECISIONS)
            and not job.task.whole
            and (is_alone or not can_centre(job, subject))
            and subject.level(job.task) > 0
            and is_finite(job.box)[indices(event.decisions)].all()
            and is_log_concave(job.task, event, job.box)
        )

    def bound(self, job: BoxJob, subject: Subject) -> None:
        """Add tangent planes at the best decision, and on a ring of points around it."""
        assert job.context.incumbent is not None
        centre = np.clip(job.context.incumbent, job.box.low, job.box.high)
        radii = _RING_RADIUS * scale_of(job.box).radius
        steps = _STEP * radii + SETTINGS.narrowest_range * np.abs(centre) + LEAST_STEP
        if (found := _first_stencil(job, subject, centre, steps)) is None:
            _IS_RULED_OUT.set(job, subject.requirement, True)
            return
        first, tolerance = found
        resolution = first.evidence.refinements[0].resolution

        def stencil_at(point: Floats) -> _Stencil | None:
            measured = _measure(job, subject, point, steps, tolerance, resolution)
            return measured and measured[0]

        offsets = _ring_offsets(job, radii, indices(subject.event(job.task).decisions))
        ring = [centre + sign * offset for offset in offsets for sign in (-1, 1)]
        stencils = [each for each in (first, *each_of(stencil_at, ring)) if each is not None]
        job.work += len(stencils) * len(first.points) * SETTINGS.box_overhead
        _STENCILS.set(job, subject.requirement, stencils)
        self.redraw(job, subject.requirement)

    def redraw(self, job: BoxJob, requirement: int) -> None:
        for stencil in _STENCILS.get(job, requirement, []):
            subject = job.subject(requirement, stencil.evidence.subject.members)
            with suppress(ValueError):  # the event may not be convex where the stencil overhangs
                cuts = tangent_cuts(job.task, subject, stencil.points, stencil.values, job.box)
                job.add(replace(stencil.evidence, subject=subject), self.name, cuts)


def _ring_offsets(job: BoxJob, radii: Floats, used: list[int]) -> Floats:
    """A step along each decision, projected onto the cost's level set if there is a cost."""
    offsets = np.eye(len(radii))[used]
    for each in job.pool:
        is_of_cost = each.method is None and each.cut.weight
        if is_of_cost and each.cut.plane[1:].any():
            normal = each.cut.plane[1:] * radii
            along_normal = np.outer(offsets @ normal, normal) / (normal @ normal or 1.0)
            return (offsets - along_normal) * radii
    return offsets * radii


def _first_stencil(
    job: BoxJob, subject: Subject, centre: Floats, steps: Floats
) -> tuple[_Stencil, float] | None:
    """A stencil whose second differences stand out from its errors, and a tolerance for others."""
    tolerance = _COARSEST
    while measured := _measure(job, subject, centre, steps, tolerance, None):
        stencil, is_narrow = measured
        (least, most), *neighbours = stencil.values
        error = most - least
        curvature = float(np.mean((least, most)) - np.mean(neighbours))
        if error < 2 * curvature or not is_narrow or tolerance < _FINEST:
            return stencil, _TOLERANCE_STEP * max(error, tolerance)
        tolerance = min(tolerance / _TOLERANCE_STEP, curvature if curvature > 0 else math.inf)
    return None


def _measure(
    job: BoxJob,
    subject: Subject,
    centre: Floats,
    steps: Floats,
    tolerance: float,
    start: Resolution | None,
) -> tuple[_Stencil, bool] | None:
    """The stencil at this centre, and whether the centre's probability met the tolerance.

    None if that probability may be 0, or has too many axes.
    """
    event = subject.event(job.task)

    def measured(point: Floats, start: Resolution | None) -> Measurement:
        fixed = at_point(event, point)
        found = Measurement(fixed, job.task.sources, job.box, within(tolerance), start=start)
        if found.axes <= _MOST_AXES:
            found.narrow(SETTINGS.first_budget if start else SETTINGS.first_proof_budget)
        return found

    points = planes.stencil(centre, steps, indices(event.decisions))
    middle = measured(centre, start)
    if middle.axes > _MOST_AXES or not middle.bounds.least > 0:
        return None
    found = [middle, *(measured(each, middle.evidence.resolution) for each in points[1:])]
    evidence = LogConcave(subject, centre, steps, tuple(each.evidence for each in found))
    values = [(each.bounds.least, each.bounds.most) for each in found]
    return _Stencil(evidence, points, values), middle.is_narrow


METHODS = [Concavity()]
