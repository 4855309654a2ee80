"""What `cells` and `convolution` share: refining for as long as that raises the box's bound."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, Memo, Method, with_chance
from chanceopt.certify.members import weakest_members
from chanceopt.certify.refining import Refiner
from chanceopt.certify.resolutions import (
    EventDimensions,
    convolution_work,
    dimensions_of,
    resolution_for,
)
from chanceopt.certify.scales import relative_widths, scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.widening import choose_widening
from chanceopt.expression import Node
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import Cut, Integrated, Subject, Widening, cuts_of
from chanceopt.workers import Cancelled

_GROWTH_BETWEEN_CHECKS = 2.5  # of the cells, since `_is_promising` solves two linear programs
_ALWAYS_CHECKED = 5000  # cells, from which those programs cost little beside a round
_CLEAR_GAIN = 0.25  # of the gap. A box's centre that is proved to gain this much is worth trying

_RESOLUTION: Memo[Resolution] = Memo()  # the last that a method needed for a subject
_DIMENSIONS: Memo[EventDimensions | None] = Memo()
_UNDECIDED: Memo[tuple[Box | None, tuple[int, ...]]] = Memo()  # members, and the box they are for


class Integration(Method):
    """Bounds the event's probability on the box by a `proof.probability.Calculation`."""

    is_quick = False
    first_bins: ClassVar[int]  # of the convolutions, or 0 for none

    @abstractmethod
    def suits(self, job: BoxJob, dimensions: EventDimensions) -> bool:
        """Whether this method is worth trying on an event of these dimensions."""

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        """The members that fail by themselves, those that matter at the incumbent, and all."""
        weakest = weakest_members(job.task, requirement, job.solution.point, job.level(requirement))
        undecided = _undecided(job, requirement)
        essential = job.context.essential.get(requirement, ())
        essential = tuple(each for each in essential if each in undecided)
        # Without decisions, the incumbent's own measurement bounds the whole event.
        is_measured = not len(job.box.ranges) and not job.task.statement.chance
        choices = [weakest, essential, () if is_measured else undecided]
        return [each for each in dict.fromkeys(choices) if each]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        widening = choose_widening(job, subject)
        event = widening.event(job.task, subject, job.box)
        if self.suits(job, dimensions_on(job, subject, event)):
            self.integrate(job, subject, widening, event)

    def integrate(self, job: BoxJob, subject: Subject, widening: Widening, event: Node) -> None:
        """Add the cuts of the widened event, with finer tables for as long as those limit them."""
        tolerance, key = _tolerance(job, subject), (type(self), subject.key)
        wanted = resolution_for(event, tolerance, subject.level(job.task), self.first_bins)
        coarse = replace(wanted, bits=min(wanted.bits, SETTINGS.first_bits))
        resolution = _RESOLUTION.get(job, key, coarse)
        while True:
            resolution = replace(resolution, reach=max(resolution.reach, wanted.reach))
            refiner = Refiner(event, job.task.sources, job.box, resolution)
            _RESOLUTION.set(job, key, resolution)
            try:
                is_limited_by_tables = _refine(job, subject, refiner, tolerance)
            except Cancelled:  # the bounds so far still hold
                is_limited_by_tables = False
            evidence = Integrated(subject, refiner.calculation.evidence, widening)
            job.add(evidence, self.name, _cuts(job, subject, refiner))
            job.work += refiner.work
            if not widening.range_sources:
                _propose_centre(job, subject, refiner)
            if not is_limited_by_tables or (finer := refiner.finer(wanted)) is None:
                return
            if convolution_work(refiner.terms, finer.bins) > SETTINGS.overdraft * job.budget:
                job.wants_budget = True
                return
            resolution = finer


def dimensions_on(job: BoxJob, subject: Subject, event: Node) -> EventDimensions:
    """The event's dimensions on the box.

    They are those of its parent, unless convolution is needed and removed nothing there. On a
    smaller box a factor may have one sign, and so a logarithm.
    """
    known = _DIMENSIONS.get(job, subject.key, None)
    if known is None or (known.axes == known.convolved_axes > SETTINGS.plain_axes):
        known = dimensions_of(event, job.task.sources, job.box)
        _DIMENSIONS.set(job, subject.key, known)
    return known


def _undecided(job: BoxJob, requirement: int) -> tuple[int, ...]:
    """The random members, except those that surely hold on the whole box."""
    members = job.task.requirements[requirement].members
    box, known = _UNDECIDED.get(job, requirement, (None, with_chance(job.task, requirement)))
    if box is not job.box and len(known) > 1:
        surely = enclose_on([members[index] for index in known], job.box, job.task.sources).low[0]
        known = tuple(index for index, holds in zip(known, surely, strict=True) if not holds)
        _UNDECIDED.set(job, requirement, (job.box, known))
    return known


def _tolerance(job: BoxJob, subject: Subject) -> float:
    """The finest accuracy in probability that the box may need.

    A constraint's risk is wanted to the same relative accuracy as the cost.
    """
    gap, size = job.context.gap, abs(job.context.incumbent_theta)
    if job.task.requirements[subject.requirement].level is None:
        return gap
    relative = gap / size if 0 < size < math.inf else SETTINGS.relative_cost_gap
    relative = min(max(relative, SETTINGS.least_back_off), SETTINGS.coarsest_risk_share)
    level = subject.level(job.task)
    return min(level, 1 - level) * relative


def _cuts(job: BoxJob, subject: Subject, refiner: Refiner) -> list[Cut]:
    """The flat and the sloped cut, each with its advice on where to split."""
    flat, sloped = cuts_of(job.task, subject, refiner.bounds, job.box)
    looseness, slopes = _looseness(job, refiner), np.abs(refiner.bounds.upper[1:])
    return [replace(flat, looseness=looseness + slopes), replace(sloped, looseness=looseness)]


def _looseness(job: BoxJob, refiner: Refiner) -> Floats:
    """Each decision's part in the bounds' gap.

    A convolved term does not say which of its decisions loosens it, so their widths stand in.
    """
    convolved = refiner.calculation.parts.convolved_decisions
    widths = relative_widths(job.task, job.box)
    widths = widths * [convolved >> index & 1 for index in range(len(widths))]
    of_convolved_terms = refiner.gap * widths / widths.sum() if widths.any() else widths
    return refiner.looseness + of_convolved_terms


def _refine(job: BoxJob, subject: Subject, refiner: Refiner, tolerance: float) -> bool:
    """Refine until the box closes, or splitting it promises more. True if it needs finer tables."""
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
    least, cutoff = job.least_with(cuts), job.context.cutoff
    if least >= cutoff:
        return False

    # The bounds' gap has a part that is due to the box, and one that refining can remove.
    box_looseness = float(_looseness(job, refiner).sum())
    removable = max(refiner.gap - box_looseness, 0.0) if refiner.has_stalled else refiner.reducible
    least_useful = SETTINGS.finest_share_of_gap * tolerance
    if removable < max(least_useful, SETTINGS.minor_share * box_looseness):
        return False

    # The box's bound, if all of that were removed.
    lowered = [_lowered(each, SETTINGS.upper_share * removable) for each in cuts]
    best_case = job.least_with(lowered)
    gain = best_case - least
    needed_gain = cutoff - least if math.isfinite(cutoff) else gain
    # The gain is inflated where other requirements add theirs, or where splitting cannot help.
    optimism = math.sqrt(max(len(job.task.requirements) - 1, 1))
    if box_looseness < SETTINGS.minor_share * removable:
        optimism /= SETTINGS.upper_share
    if not (best_case > least and optimism * gain >= needed_gain):
        return False
    if refiner.has_stalled:
        return True

    share = min(needed_gain / gain, 1.0) if math.isfinite(gain) else 1.0
    needed_work = refiner.work_to_reach(refiner.gap - removable * share)
    is_affordable = refiner.work <= job.budget or needed_work < SETTINGS.overdraft * job.budget
    job.wants_budget |= not is_affordable and removable > box_looseness and not refiner.is_full
    return is_affordable and not refiner.is_full


def _lowered(cut: Cut, amount: float) -> Cut:
    return replace(cut, plane=np.append(cut.plane[0] - amount, cut.plane[1:]))


def _propose_centre(job: BoxJob, subject: Subject, refiner: Refiner) -> None:
    """Offer the box's centre as a decision, if the lower bound there beats the incumbent."""
    is_maximised = job.task.requirements[subject.requirement].level is None
    has_all_members = subject.members == _undecided(job, subject.requirement)
    to_beat = -job.context.incumbent_theta + _CLEAR_GAIN * job.context.gap
    if is_maximised and has_all_members and refiner.bounds.lower[0] > to_beat:
        job.candidates.append(scale_of(job.box).centre)
