"""The work on one box: find cuts, shrink it by them, and split what remains open.

It reads nothing but the box and the round's aim, so its outcome is the same on any thread.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify import deterministic
from chanceopt.certify.branching import choose_split
from chanceopt.certify.job import (
    Aim,
    BoxJob,
    FoundCut,
    Inheritance,
    Method,
    Pause,
    binding_requirements,
)
from chanceopt.certify.linear import frame_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.tree import Branch, Dual
from chanceopt.expression import Node, Op, indices
from chanceopt.proof.cuts import Subject
from chanceopt.proof.task import Task
from chanceopt.workers import Cancelled, poll


@dataclass(frozen=True)
class BoxOutcome:
    work: float
    candidates: list[Floats]  # decisions that are likely to beat the best
    point: Floats | None  # the linear program's optimum, if the box stays open
    is_revisiting: bool


def work_on(task: Task, aim: Aim, methods: Sequence[Method], branch: Branch) -> BoxOutcome:
    """Raise the leaf's bound, which may grow a subtree under it."""
    inherited = branch.inherited.copy() if branch.inherited else Inheritance()
    job = BoxJob(task, aim, branch.box, list(branch.findings), branch.budget, inherited)
    worker = _Worker(job, branch, methods)
    with suppress(Cancelled):
        worker.run()
    worker.record()
    is_open = worker.branch.dual.least < aim.target
    if is_open:
        worker.hand_on()
    else:
        worker.branch.findings, worker.branch.inherited = (), None
    point = job.solution.point if is_open else None
    return BoxOutcome(job.work + SETTINGS.box_overhead, job.candidates, point, job.wants_revisit)


class _Worker:
    """`branch` is the leaf for the job's box. Both move down the tree as the box is tightened."""

    def __init__(self, job: BoxJob, branch: Branch, methods: Sequence[Method]) -> None:
        self.job, self.branch = job, branch
        self._methods = sorted(methods, key=lambda each: each.rank)
        self._first_new = len(job.findings)
        self._tried: dict[tuple[type[Method], int, tuple[int, ...]], list[FoundCut]] = {}

    def run(self) -> None:
        job = self.job
        self._quick_passes()
        if job.is_closed:
            return
        for method in (each for each in self._methods if not each.is_quick):
            for subject in self._subjects(method):
                self._try_slow(method, subject)
                if job.is_closed or job.wants_revisit:
                    return
            if self._has_added_cuts(method) and self._shrink(method):
                job.wants_revisit = True  # the slow methods do better on the smaller box
                return

    def record(self) -> None:
        job = self.job
        if len(job.solution.multipliers) != len(job.findings):
            job.update()
        dual = Dual.of(job.task, job.findings, job.solution.multipliers, job.box)
        if dual.least >= self.branch.dual.least:
            self.branch.dual = dual

    def hand_on(self) -> None:
        """Leave the box to be visited again, or split it."""
        job, branch = self.job, self.branch
        if not job.wants_revisit:
            self._update_pauses()
        pairs = list(zip(job.findings, job.solution.multipliers, strict=True))
        idle = [each for each, multiplier in pairs if not multiplier]
        linear = filter(None, job.inherited.linear_cuts.values())
        kept = [*linear, *branch.dual.findings, *idle[-SETTINGS.inherited_cuts :]]
        branch.findings, branch.inherited = tuple(dict.fromkeys(kept)), job.inherited
        if job.wants_revisit:
            return
        split = choose_split(job, job.findings[self._first_new :])
        can_grow = branch.budget < SETTINGS.largest_budget
        if job.wants_budget and can_grow:
            branch.budget *= SETTINGS.budget_growth
            job.inherited.pauses.clear()
        elif split is not None:
            branch.split(job.task, *split)
        elif branch.budget < SETTINGS.unsplit_budget:
            branch.budget *= SETTINGS.budget_growth
        else:
            branch.is_stuck = True

    def _subjects(self, method: Method) -> list[Subject]:
        job = self.job
        return [
            job.subject(index, members)
            for index in binding_requirements(job.task)[1:]
            for members in method.subjects(job, index)
        ]

    def _quick_passes(self) -> None:
        """Ask for quick cuts and tighten the box, for as long as either helps."""
        job = self.job
        for count in range(SETTINGS.passes):
            poll()
            before = job.least
            self._quick_pass()
            if job.is_closed:
                return
            deficit = min(job.aim.target - before, abs(before) + job.aim.gap)
            has_gained = job.least > before + SETTINGS.useful_gain * deficit or before == -math.inf
            if count and has_gained and job.least > before:
                continue
            # The first pass gains from the box being new, so tightening comes before the second.
            has_shrunk = self._tighten()
            if not has_shrunk and not (count == 0 and has_gained):
                return

    def _quick_pass(self) -> None:
        job, count = self.job, len(self.job.findings)
        deterministic.add_cuts(job)
        if len(job.findings) > count:
            job.update()
        count = len(job.findings)
        for method in (each for each in self._methods if each.is_quick and not job.is_closed):
            for subject in self._subjects(method):
                method.bound(job, subject)
        if len(job.findings) > count:
            job.update()

    def _try_slow(self, method: Method, subject: Subject) -> None:
        job, key = self.job, (type(method), subject.requirement, subject.members)
        pause = job.inherited.pauses.get(key, Pause())
        if pause.remaining:
            job.inherited.pauses[key] = Pause(pause.remaining - 1, pause.length)
            return
        count = len(job.findings)
        poll()
        method.bound(job, subject)
        if len(job.findings) > count:
            job.update()
        self._tried[key] = job.findings[count:]

    def _update_pauses(self) -> None:
        """A method whose cuts go unused, while a rival's are used, is left out for ever longer."""
        job, pauses = self.job, self.job.inherited.pauses
        pairs = zip(job.findings, job.solution.multipliers, strict=True)
        used = {each for each, multiplier in pairs if multiplier > 0}
        served = {index for (_, index, _), found in self._tried.items() if used.intersection(found)}
        for key, found in self._tried.items():
            is_idle = not found or (key[1] in served and not used.intersection(found))
            doubled = min(2 * pauses.get(key, Pause()).length + 1, SETTINGS.longest_pause)
            pauses[key] = Pause(doubled, doubled) if is_idle else Pause()

    def _has_added_cuts(self, method: Method) -> bool:
        return any(each.method is method.name for each in self.job.findings[self._first_new :])

    def _shrink(self, method: Method) -> bool:
        """Tighten for as long as it helps. True if the box lost half of some range."""
        job, radius = self.job, frame_of(self.job.box)[1]
        for _ in range(SETTINGS.passes):
            if job.is_closed or not self._tighten():
                break
            for requirement in range(1, len(job.task.requirements)):
                method.redraw(job, requirement)
            job.update()
        used = _used_axes(job.task)
        return job.is_closed or bool((frame_of(job.box)[1] < radius / 2)[used].any())

    def _tighten(self) -> bool:
        """Optimality-based bound tightening: split off the ends of ranges that the cuts close.

        True if any went.
        """
        job, has_shrunk = self.job, False
        axes = [
            axis for axis in range(len(job.box.ranges)) if job.box.low[axis] < job.box.high[axis]
        ]
        unbounded = [axis for axis in axes if not np.isfinite(job.box.ranges[axis]).all()]
        if len(axes) > SETTINGS.most_tightened_axes:
            axes = unbounded
        program, points = job.program(), [job.solution.point]
        for axis, sign in ((axis, sign) for axis in axes for sign in (1, -1)):
            poll()
            # A range cannot shrink past a point that the cuts are known to allow.
            if not job.findings or not all(
                self._is_useful(axis, sign, each[axis]) for each in points
            ):
                continue
            job.work += SETTINGS.work_per_round
            if (found := program.extreme(axis, sign, job.aim.target)) is not None:
                points.append(found[0])
                has_shrunk |= self._cut_off(axis, sign, found[0][axis], found[1])
        if has_shrunk:
            job.update()
        return has_shrunk

    def _is_useful(self, axis: int, sign: int, at: float) -> bool:
        box = self.job.box
        end, radius = box.ranges[axis, int(sign < 0)], frame_of(box)[1][axis]
        if not math.isfinite(end):
            return abs(at) < SETTINGS.farthest_tightening * radius
        enough = 0.0 if axis in self.job.task.whole else 2 * SETTINGS.useful_shrinkage * radius
        return bool(sign * (at - end) > enough)

    def _cut_off(self, axis: int, sign: int, extreme: float, multipliers: Floats) -> bool:
        job, is_whole = self.job, axis in self.job.task.whole
        margin = SETTINGS.tightening_margin * frame_of(job.box)[1][axis]
        at = extreme - sign * (margin + SETTINGS.narrowest_range * abs(extreme))
        if not (job.box.low[axis] < at < job.box.high[axis] and self._is_useful(axis, sign, at)):
            return False
        outer = int(sign < 0)
        part = job.box.halves(axis, at, whole=is_whole)[outer]
        dual = Dual.of(job.task, job.findings, multipliers, part)
        if dual.least < job.aim.target:
            return False
        halves = self.branch.split(job.task, axis, at)
        halves[outer].dual, halves[outer].findings, halves[outer].inherited = dual, (), None
        self.branch, job.box = halves[1 - outer], halves[1 - outer].box
        return True


def _used_axes(task: Task) -> list[int]:
    """The coordinates on which a probability depends."""
    members = (each for requirement in task.requirements for each in requirement.members)
    return indices(Node(Op.ALL, tuple(each for each in members if each.sources)).decisions)
