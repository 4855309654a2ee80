"""The work on one box: find cuts, shrink it by them, and split what remains open.

It reads nothing but the box and the round's context, so its outcome is the same on any thread.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from chanceopt.algebra import Floats
from chanceopt.certify import deterministic
from chanceopt.certify.branching import choose_split
from chanceopt.certify.job import (
    BoxJob,
    Inheritance,
    Method,
    MethodUse,
    Pause,
    PooledCut,
    RoundContext,
    binding_requirements,
)
from chanceopt.certify.scales import scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.tightening import closed_ends
from chanceopt.certify.tree import DualBound, Subproblem
from chanceopt.expression import Node, Op, indices
from chanceopt.proof.cuts import Subject
from chanceopt.proof.task import Task
from chanceopt.workers import Cancelled, poll


@dataclass(frozen=True)
class BoxOutcome:
    """What the search learns from the work on one leaf, besides the leaf's new bound."""

    work: float
    candidates: list[Floats]  # decisions that are likely to beat the best
    point: Floats | None  # the linear program's optimum, if the box stays open
    wants_revisit: bool  # see `BoxJob`


def work_on(
    task: Task, context: RoundContext, methods: Sequence[Method], leaf: Subproblem
) -> BoxOutcome:
    """Raise the leaf's bound, which may grow a subtree under it."""
    inherited = leaf.inherited.copy() if leaf.inherited else Inheritance()
    job = BoxJob(task, context, leaf.box, list(leaf.pool), leaf.budget, inherited)
    worker = _Worker(job, leaf, methods)
    with suppress(Cancelled):
        worker.find_cuts()
    worker.record_bound()
    is_open = worker.leaf.bound.least < context.cutoff
    if is_open:
        worker.leave_open()
    else:
        worker.leaf.finalise(worker.leaf.bound)
    point = job.solution.point if is_open else None
    return BoxOutcome(job.work + SETTINGS.box_overhead, job.candidates, point, job.wants_revisit)


class _Worker:
    """Applies the methods to a job. Its box and `leaf` move down the tree as it is tightened."""

    def __init__(self, job: BoxJob, leaf: Subproblem, methods: Sequence[Method]) -> None:
        self.job, self.leaf = job, leaf
        ranked = sorted(methods, key=lambda each: each.rank)
        self._quick = [each for each in ranked if each.is_quick]
        self._slow = [each for each in ranked if not each.is_quick]
        self._inherited_count = len(job.pool)
        self._tried: dict[MethodUse, list[PooledCut]] = {}  # the cuts that each use gave

    def find_cuts(self) -> None:
        """Ask the quick methods, and then each slow one, until the box is closed."""
        job = self.job
        self._quick_passes()
        if job.is_closed:
            return
        for method in self._slow:
            for subject in self._subjects(method):
                self._try_slow(method, subject)
                if job.is_closed or job.wants_revisit:
                    return
            has_added_cuts = any(each.method is method.name for each in self._new_cuts)
            if has_added_cuts and self._tighten_repeatedly(method):
                job.wants_revisit = True  # the slow methods do better on the smaller box
                return

    def record_bound(self) -> None:
        """Give the leaf the pool's bound, unless the one that it inherited is better."""
        job = self.job
        if len(job.solution.multipliers) != len(job.pool):  # a method was cut short
            job.update()
        bound = DualBound.of(job.task, job.pool, job.solution.multipliers, job.box)
        if bound.least >= self.leaf.bound.least:
            self.leaf.bound = bound

    def leave_open(self) -> None:
        """Keep what the next visit needs. Then split the box, or give it a larger budget."""
        job, leaf = self.job, self.leaf
        leaf.pool, leaf.inherited = self._cuts_to_keep(), job.inherited
        if job.wants_revisit:
            return
        self._update_pauses()
        split = choose_split(job, self._new_cuts)
        if job.wants_budget and leaf.budget < SETTINGS.largest_budget:
            leaf.budget *= SETTINGS.budget_growth
            job.inherited.pauses.clear()
        elif split is not None:
            leaf.split(job.task, *split)
        elif leaf.budget < SETTINGS.unsplit_budget:
            leaf.budget *= SETTINGS.budget_growth
        else:
            leaf.is_stuck = True

    @property
    def _new_cuts(self) -> list[PooledCut]:
        return self.job.pool[self._inherited_count :]

    def _cuts_to_keep(self) -> tuple[PooledCut, ...]:
        """The linear constraints, the cuts that the bound rests on, and the newest others."""
        job = self.job
        pairs = zip(job.pool, job.solution.multipliers, strict=True)
        inactive = [each for each, multiplier in pairs if not multiplier]
        linear = filter(None, job.inherited.linear_cuts.values())
        kept = [*linear, *self.leaf.bound.cuts, *inactive[-SETTINGS.inherited_cuts :]]
        return tuple(dict.fromkeys(kept))

    def _subjects(self, method: Method) -> list[Subject]:
        job = self.job
        return [
            job.subject(index, members)
            for index in binding_requirements(job.task)[1:]
            for members in method.subjects(job, index)
        ]

    def _quick_passes(self) -> None:
        """Add the quick methods' cuts and tighten the box, for as long as either helps."""
        job = self.job
        for number in range(SETTINGS.passes):
            poll()
            before = job.least
            self._quick_pass()
            if job.is_closed:
                return
            deficit = min(job.context.cutoff - before, abs(before) + job.context.gap)
            useful_bound = before + SETTINGS.useful_gain * deficit
            has_gained = job.least > useful_bound or before == -math.inf
            # The first pass gains from the box being new, so tightening comes before the second.
            is_first = number == 0
            if not is_first and has_gained and job.least > before:
                continue
            has_shrunk = self._tighten()
            if not has_shrunk and not (is_first and has_gained):
                return

    def _quick_pass(self) -> None:
        job, count = self.job, len(self.job.pool)
        deterministic.add_cuts(job)
        if len(job.pool) > count:
            job.update()
        count = len(job.pool)
        for method in self._quick:
            if job.is_closed:
                break
            for subject in self._subjects(method):
                method.bound(job, subject)
        if len(job.pool) > count:
            job.update()

    def _try_slow(self, method: Method, subject: Subject) -> None:
        """Ask the method for cuts on the subject, unless that use of it is paused."""
        job, use = self.job, MethodUse(type(method), subject.requirement, subject.members)
        pause = job.inherited.pauses.get(use, Pause())
        if pause.remaining:
            job.inherited.pauses[use] = Pause(pause.remaining - 1, pause.length)
            return
        count = len(job.pool)
        poll()
        method.bound(job, subject)
        if len(job.pool) > count:
            job.update()
        self._tried[use] = job.pool[count:]

    def _update_pauses(self) -> None:
        """Pause each method that gave no cuts, or none that is active while another method did.

        The pause doubles each time.
        """
        job, pauses = self.job, self.job.inherited.pauses
        pairs = zip(job.pool, job.solution.multipliers, strict=True)
        active = {each for each, multiplier in pairs if multiplier > 0}
        winners = {use for use, cuts in self._tried.items() if active.intersection(cuts)}
        covered = {use.requirement for use in winners}
        for use, cuts in self._tried.items():
            has_lost = use.requirement in covered and use not in winners
            doubled = min(2 * pauses.get(use, Pause()).length + 1, SETTINGS.longest_pause)
            pauses[use] = Pause(doubled, doubled) if has_lost or not cuts else Pause()

    def _tighten_repeatedly(self, method: Method) -> bool:
        """Tighten for as long as it helps. True if the box closed, or lost half of some range."""
        job, radius = self.job, scale_of(self.job.box).radius
        for _ in range(SETTINGS.passes):
            if job.is_closed or not self._tighten():
                break
            for requirement in range(1, len(job.task.requirements)):
                method.redraw(job, requirement)
            job.update()
        is_halved = scale_of(job.box).radius < radius / 2
        return job.is_closed or bool(is_halved[_axes_of_random_members(job.task)].any())

    def _tighten(self) -> bool:
        """Split off each end of a range that the cuts rule out. True if the box has shrunk."""
        job, first = self.job, self.leaf
        for end in closed_ends(job):
            halves = self.leaf.split(job.task, end.axis, end.at)
            halves[end.side].finalise(end.bound)
            self.leaf = halves[1 - end.side]
            job.box = self.leaf.box
        if self.leaf is not first:
            job.update()
        return self.leaf is not first


def _axes_of_random_members(task: Task) -> list[int]:
    """The coordinates on which a probability depends."""
    members = (each for requirement in task.requirements for each in requirement.members)
    return indices(Node(Op.ALL, tuple(each for each in members if each.sources)).decisions)
