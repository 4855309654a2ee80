"""What `cells` and `convolution` share: refining for as long as that raises the box's bound."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from chanceopt.certify.job import BoxJob, Method, with_chance
from chanceopt.certify.linear import frame_of
from chanceopt.certify.members import weakest_members
from chanceopt.certify.refining import (
    EventDimensions,
    Refiner,
    convolution_work,
    dimensions_of,
    resolution_for,
)
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.widening import choose_widening
from chanceopt.expression import Node
from chanceopt.proof.box import enclose_on
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import Cut, Integrated, Subject, Widening, cuts_of
from chanceopt.workers import Cancelled

_GROWTH_BETWEEN_CHECKS = 2.5  # of the cells: a check takes two linear programs
_ALWAYS_CHECKED = 5000  # cells, beside which that is nothing


class Integration(Method):
    """Bounds the event's probability on the box by a `proof.probability.Calculation`."""

    is_quick = False
    first_bins: ClassVar[int]  # of the convolutions, or 0 for none

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        # Without decisions, the incumbent's own measurement bounds the whole event.
        is_measured = not len(job.box.ranges) and not job.task.statement.chance
        whole = () if is_measured else _undecided(job, requirement)
        essential = tuple(
            each
            for each in job.aim.essential.get(requirement, ())
            if each in _undecided(job, requirement)
        )
        level = job.subject(requirement, ()).level(job.task)
        weakest = weakest_members(job.task, requirement, job.solution.point, level)
        return [each for each in dict.fromkeys([weakest, essential, whole]) if each]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        widening = choose_widening(job, subject)
        event = widening.event(job.task, subject, job.box)
        if self.suits(job, dimensions_on(job, subject, event)):
            self.integrate(job, subject, widening, event)

    def integrate(self, job: BoxJob, subject: Subject, widening: Widening, event: Node) -> None:
        """Add the cuts of the widened event, with finer tables for as long as those limit them."""
        tolerance = _tolerance(job, subject)
        wanted = resolution_for(event, tolerance, subject.level(job.task), self.first_bins)
        key = type(self), subject.requirement, subject.members
        resolution: Resolution | None = job.notes.get(
            key, replace(wanted, bits=min(wanted.bits, SETTINGS.first_bits))
        )
        while resolution is not None:
            resolution = replace(resolution, reach=max(resolution.reach, wanted.reach))
            refiner = Refiner(event, job.task.sources, job.box, resolution)
            job.notes[key] = resolution
            try:
                is_limited_by_tables = _refine(job, subject, refiner, tolerance)
            except Cancelled:
                is_limited_by_tables = False
            evidence = Integrated(subject, refiner.calculation.evidence, widening)
            job.add(evidence, self.name, _cuts(job, subject, refiner))
            job.work += refiner.work
            if not widening.range_sources:
                _propose_centre(job, subject, refiner)
            resolution = refiner.finer(wanted) if is_limited_by_tables else None
            if (
                resolution
                and convolution_work(refiner.terms, resolution.bins)
                > SETTINGS.overdraft * job.budget
            ):
                job.wants_budget, resolution = True, None

    @abstractmethod
    def suits(self, job: BoxJob, shape: EventDimensions) -> bool:
        """Whether this method is worth trying on an event of this shape."""


def dimensions_on(job: BoxJob, subject: Subject, event: Node) -> EventDimensions:
    """The event's dimensions. They are the same for all boxes, unless a factor changes its sign."""
    key = "dimensions", subject.requirement, subject.members
    known = job.notes.get(key)
    if known is None or (known.axes == known.convolved_axes > SETTINGS.plain_axes):
        job.notes[key] = dimensions_of(event, job.task.sources, job.box)
    return job.notes[key]


def _undecided(job: BoxJob, requirement: int) -> tuple[int, ...]:
    """The members with chance, but for those that hold on the whole box."""
    key, members = ("undecided", requirement), job.task.requirements[requirement].members
    box, known = job.notes.get(key, (None, with_chance(job.task, requirement)))
    if box is not job.box and len(known) > 1:
        surely = enclose_on([members[index] for index in known], job.box, job.task.sources).low[0]
        known = tuple(index for index, holds in zip(known, surely, strict=True) if not holds)
        job.notes[key] = job.box, known
    return known


def _tolerance(job: BoxJob, subject: Subject) -> float:
    """The finest accuracy in probability that the box may need."""
    if job.task.requirements[subject.requirement].level is None:
        return job.aim.gap
    level = subject.level(job.task)
    size = abs(job.aim.achieved) if math.isfinite(job.aim.achieved) else math.inf
    relative = job.aim.gap / size if 0 < size < math.inf else SETTINGS.relative_cost_gap
    return min(level, 1 - level) * min(
        max(relative, SETTINGS.least_back_off), SETTINGS.coarsest_risk_share
    )


def _cuts(job: BoxJob, subject: Subject, refiner: Refiner) -> list[Cut]:
    flat, sloped = cuts_of(job.task, subject, refiner.bounds, job.box)
    looseness = refiner.looseness + _hidden_looseness(job, subject, refiner)
    slopes = np.abs(refiner.bounds.upper[1:])
    return [replace(flat, looseness=looseness + slopes), replace(sloped, looseness=looseness)]


def _hidden_looseness(job: BoxJob, subject: Subject, refiner: Refiner) -> np.ndarray:
    """A convolved term does not say which decision loosens it, so relative widths stand in."""
    hidden = refiner.calculation.parts.convolved_decisions
    widths = frame_of(job.box)[1] / np.maximum(frame_of(job.task.root)[1], 1e-300)
    widths = widths * [hidden >> index & 1 for index in range(len(widths))]
    return refiner.gap * widths / widths.sum() if widths.any() else widths


def _refine(job: BoxJob, subject: Subject, refiner: Refiner, tolerance: float) -> bool:
    """Until the box closes, or splitting it promises more. True if finer tables are needed."""
    checked = 1
    while True:
        has_grown = refiner.cells >= min(_GROWTH_BETWEEN_CHECKS * checked, _ALWAYS_CHECKED)
        if has_grown or refiner.has_stalled or refiner.work > job.budget:
            checked = refiner.cells
            if not _is_promising(job, subject, refiner, tolerance):
                return False
            if refiner.has_stalled:
                return True
        refiner.refine(tolerance)


def _is_promising(job: BoxJob, subject: Subject, refiner: Refiner, tolerance: float) -> bool:
    """Whether the box is still open, and finer cells or tables may close it within the budget.

    If only the budget is lacking, the job is told so.
    """
    cuts = cuts_of(job.task, subject, refiner.bounds, job.box)
    least, target = job.least_with(cuts), job.aim.target
    if least >= target:
        return False

    # The bounds' gap has a part that is due to the box, and one that refining can remove.
    of_box = float((refiner.looseness + _hidden_looseness(job, subject, refiner)).sum())
    removable = max(refiner.gap - of_box, 0.0) if refiner.has_stalled else refiner.reducible
    is_box_minor = of_box < SETTINGS.minor_share * removable
    if removable < max(SETTINGS.finest_share_of_gap * tolerance, SETTINGS.minor_share * of_box):
        return False

    hoped = job.least_with([_lowered(each, SETTINGS.upper_share * removable) for each in cuts])
    target = target if math.isfinite(target) else hoped
    # Several requirements close a box together. If splitting cannot help, any chance is taken.
    hope = math.sqrt(max(len(job.task.requirements) - 1, 1))
    hope /= SETTINGS.upper_share if is_box_minor else 1.0
    if not (hoped > least and hope * (hoped - least) >= target - least):
        return False
    if refiner.has_stalled:
        return True

    needed = refiner.gap - removable * _share_needed(least, hoped, target)
    is_on_course = refiner.work_to_reach(needed) < SETTINGS.overdraft * job.budget
    is_affordable = refiner.work <= job.budget or is_on_course
    job.wants_budget |= not is_affordable and removable > of_box and not refiner.is_full
    return is_affordable and not refiner.is_full


def _share_needed(least: float, hoped: float, target: float) -> float:
    return min((target - least) / (hoped - least), 1.0) if math.isfinite(hoped - least) else 1.0


def _lowered(cut: Cut, amount: float) -> Cut:
    return replace(cut, plane=np.append(cut.plane[0] - amount, cut.plane[1:]))


def _propose_centre(job: BoxJob, subject: Subject, refiner: Refiner) -> None:
    is_objective = job.task.requirements[subject.requirement].level is None
    is_whole = subject.members == _undecided(job, subject.requirement)
    if is_objective and is_whole and refiner.bounds.lower[0] > -job.aim.achieved + job.aim.gap / 4:
        job.candidates.append(frame_of(job.box)[0])
