"""`cells` and `convolution` on a box: refining for as long as that raises the box's bound."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from chanceopt.certify.job import Job, Method, with_chance
from chanceopt.certify.linear import frame_of
from chanceopt.certify.refining import Refiner, convolution_work, resolution_for
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import walk
from chanceopt.proof import convolution
from chanceopt.proof.parts import Parts
from chanceopt.proof.rewriting import simplify
from chanceopt.proof.sources import in_basic_sources
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import Cut, Integrated, Subject, cuts_of
from chanceopt.workers import Cancelled

_FIRST_CHECK = 16  # cells: fewer say little


class Cells(Method):
    name, is_quick, rank = MethodName.CELLS, False, 30
    first_bins = 0

    def subjects(self, job: Job, requirement: int) -> list[tuple[int, ...]]:
        members = with_chance(job.task, requirement)
        # Without decisions, the incumbent's own measurement bounds the whole event.
        whole = members if len(job.box.ranges) or job.task.statement.chance else ()
        return [each for each in dict.fromkeys([job.aim.essential.get(requirement), whole]) if each]

    def applies(self, job: Job, requirement: int) -> bool:
        event = job.subject(requirement, with_chance(job.task, requirement)).event(job.task)
        event, kinds = in_basic_sources(event, job.task.sources)
        parts = Parts(simplify(event), kinds, job.box, resolution_for(event, job.aim.gap, 0.5, self.first_bins))
        return not self.first_bins or any(isinstance(each.data, convolution.Convolution) for each in walk([parts.event]))

    def bound(self, job: Job, subject: Subject) -> None:
        event, level = subject.event(job.task), subject.level(job.task)
        tolerance = _tolerance(job, subject)
        wanted = resolution_for(event, tolerance, level, self.first_bins)
        key = self.name, subject.requirement, subject.members
        resolution: Resolution | None = job.memory.get(key, wanted)
        while resolution is not None:
            resolution = replace(resolution, reach=max(resolution.reach, wanted.reach))
            refiner = Refiner(event, job.task.sources, job.box, resolution)
            if not self.suits(job, refiner, subject):
                job.work += refiner.work
                return
            job.memory[key] = resolution
            try:
                is_limited_by_tables = _refine(job, subject, refiner, tolerance)
            except Cancelled:
                is_limited_by_tables = False
            evidence = Integrated(subject, refiner.calculation.evidence)
            job.add(evidence, self.name, _cuts(job, subject, refiner))
            job.work += refiner.work
            _propose_centre(job, subject, refiner)
            resolution = refiner.finer(wanted) if is_limited_by_tables else None
            if resolution and convolution_work(refiner.terms, resolution.bins) > job.budget:
                job.wants_budget, resolution = True, None

    def suits(self, job: Job, refiner: Refiner, subject: Subject) -> bool:
        """Unless convolution has taken a large event down to few axes."""
        convolved = job.memory.get(("axes", subject.requirement, subject.members), math.inf)
        is_dominated = refiner.axes > max(convolved, SETTINGS.plain_axes + 1)
        return not is_dominated or job.budget > SETTINGS.first_budget


class Convolution(Cells):
    name, rank = MethodName.CONVOLUTION, 20
    first_bins = SETTINGS.bins[0]

    def subjects(self, job: Job, requirement: int) -> list[tuple[int, ...]]:
        def sources(members: tuple[int, ...]) -> int:
            return Subject(requirement, members).event(job.task).sources.bit_count()

        fewest = SETTINGS.plain_axes if MethodName.CELLS in job.memory["methods"] else 0
        return [each for each in super().subjects(job, requirement) if sources(each) > fewest]

    def suits(self, job: Job, refiner: Refiner, subject: Subject) -> bool:
        """If it convolves anything, and its terms do not hide how the decisions act."""
        if MethodName.CELLS not in job.memory["methods"]:
            return True
        if refiner.terms:
            job.memory["axes", subject.requirement, subject.members] = refiner.axes
        return bool(refiner.terms)


def _tolerance(job: Job, subject: Subject) -> float:
    """The finest accuracy in probability that the box may need."""
    if job.task.requirements[subject.requirement].level is None:
        return job.aim.gap
    level = subject.level(job.task)
    size = abs(job.aim.achieved) if math.isfinite(job.aim.achieved) else math.inf
    relative = job.aim.gap / size if 0 < size < math.inf else SETTINGS.relative_cost_gap
    return min(level, 1 - level) * min(max(relative, SETTINGS.least_back_off), 0.01)


def _cuts(job: Job, subject: Subject, refiner: Refiner) -> list[Cut]:
    flat, sloped = cuts_of(job.task, subject, refiner.bounds, job.box)
    looseness = refiner.looseness + _hidden_looseness(job, subject, refiner)
    slopes = np.abs(refiner.bounds.upper[1:])
    return [replace(flat, looseness=looseness + slopes), replace(sloped, looseness=looseness)]


def _hidden_looseness(job: Job, subject: Subject, refiner: Refiner) -> np.ndarray:
    """A convolved term does not say which decision loosens it, so relative widths stand in."""
    hidden = refiner.calculation.parts.convolved_decisions
    widths = frame_of(job.box)[1] / np.maximum(frame_of(job.task.root)[1], 1e-300)
    widths = widths * [hidden >> index & 1 for index in range(len(widths))]
    return refiner.gap * widths / widths.sum() if widths.any() else widths


def _refine(job: Job, subject: Subject, refiner: Refiner, tolerance: float) -> bool:
    """Until the box closes, or splitting it promises more. True if finer tables are needed."""
    rivals = max(len(job.task.requirements) - 1, 1) ** 0.5  # which must close the box together
    checked = _FIRST_CHECK / 2
    while True:
        has_stalled = refiner.has_stalled
        if refiner.cells >= 2 * checked or has_stalled or refiner.work > job.budget:
            checked = refiner.cells
            cuts = cuts_of(job.task, subject, refiner.bounds, job.box)
            least = job.least_with(cuts)
            if least >= job.aim.target:
                return False
            own = float((refiner.looseness + _hidden_looseness(job, subject, refiner)).sum())
            removable = max(refiner.gap - own, 0.0) if has_stalled else refiner.reducible
            hoped = job.least_with([_lowered(each, SETTINGS.own_share * removable) for each in cuts])
            target = job.aim.target if math.isfinite(job.aim.target) else hoped
            is_worthwhile = hoped > least and hoped - least >= (target - least) / (1.5 * rivals)
            is_fine = removable < max(SETTINGS.finest_share_of_gap * tolerance, own / 4)
            if not is_worthwhile or is_fine:
                return False
            if has_stalled:
                return True
            needed = refiner.gap - SETTINGS.own_share * removable * _share_needed(least, hoped, target)
            is_on_course = refiner.work_to_reach(needed / 2) < SETTINGS.overdraft * job.budget
            if refiner.is_full or (refiner.work > job.budget and not is_on_course):
                job.wants_budget |= removable > own and not refiner.is_full
                return False
        refiner.refine(tolerance)


def _share_needed(least: float, hoped: float, target: float) -> float:
    return min((target - least) / (hoped - least), 1.0) if math.isfinite(hoped - least) else 1.0


def _lowered(cut: Cut, amount: float) -> Cut:
    return replace(cut, plane=np.append(cut.plane[0] - amount, cut.plane[1:]))


def _propose_centre(job: Job, subject: Subject, refiner: Refiner) -> None:
    is_objective = job.task.requirements[subject.requirement].level is None
    is_whole = subject.members == with_chance(job.task, subject.requirement)
    if is_objective and is_whole and refiner.bounds.lower[0] > -job.aim.achieved + job.aim.gap / 4:
        job.candidates.append(frame_of(job.box)[0])
