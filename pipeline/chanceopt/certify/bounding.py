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
from chanceopt.certify.job import Aim, Finding, Job, Method
from chanceopt.certify.linear import frame_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.tree import Branch, Dual
from chanceopt.expression import Node, Op, indices
from chanceopt.proof.cuts import Subject
from chanceopt.proof.task import Task
from chanceopt.workers import Cancelled, poll

_FAR = 1e6  # times an infinite range's scale: the linear program has found no end


@dataclass(frozen=True)
class Outcome:
    work: float
    candidates: list[Floats]  # decisions that are likely to beat the best
    point: Floats | None  # the linear program's optimum, if the box stays open
    is_revisiting: bool


def work_on(task: Task, aim: Aim, methods: Sequence[Method], branch: Branch) -> Outcome:
    """Raise the leaf's bound, which may grow a subtree under it."""
    memory = dict(branch.memory or {"methods": {each.name for each in methods}})
    job = Job(task, aim, branch.box, list(branch.findings), branch.budget, memory)
    worker = _Worker(job, branch, methods)
    with suppress(Cancelled):
        worker.run()
    worker.record()
    is_open = worker.branch.dual.least < aim.target
    if is_open:
        worker.hand_on()
    else:
        worker.branch.findings, worker.branch.memory = (), None
    point = job.solution.point if is_open else None
    return Outcome(job.work + SETTINGS.box_overhead, job.candidates, point, job.wants_revisit)


class _Worker:
    def __init__(self, job: Job, branch: Branch, methods: Sequence[Method]) -> None:
        self.job, self.branch = job, branch
        self._methods = sorted(methods, key=lambda each: each.rank)
        self._inherited = len(job.findings)
        self._tried: dict[tuple[object, ...], tuple[int, list[Finding]]] = {}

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
            if self._rests_on(method) and self._shrink(method):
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
            self._assign_rests()
        pairs = list(zip(job.findings, job.solution.multipliers, strict=True))
        idle = [each for each, multiplier in pairs if not multiplier]
        linear = [each for key, each in job.memory.items() if key[0] == "linear" and each]
        kept = [*linear, *branch.dual.findings, *idle[-SETTINGS.inherited_cuts :]]
        branch.findings, branch.memory = tuple(dict.fromkeys(kept)), job.memory
        if job.wants_revisit:
            return
        split = choose_split(job, job.findings[self._inherited :])
        can_grow = branch.budget < SETTINGS.largest_budget
        if job.wants_budget and can_grow:
            branch.budget *= SETTINGS.budget_growth
            branch.memory = {key: each for key, each in job.memory.items() if key[0] != "rest"}
        elif split is not None:
            branch.split(job.task, *split)
        elif can_grow and branch.budget < SETTINGS.first_proof_budget * SETTINGS.budget_growth:
            branch.budget *= SETTINGS.budget_growth  # some methods start only with a larger one
        else:
            branch.is_stuck = True

    def _subjects(self, method: Method) -> list[Subject]:
        job = self.job
        return [
            job.subject(index, members)
            for index, requirement in enumerate(job.task.requirements)
            if index and (requirement.level is None or requirement.level > 0)
            for members in method.subjects(job, index)
        ]

    def _quick_passes(self) -> None:
        job = self.job
        for is_first in (count == 0 for count in range(SETTINGS.passes)):
            poll()
            before = job.least
            count = len(job.findings)
            deterministic.add_cuts(job)
            if len(job.findings) > count:
                job.update()
            count = len(job.findings)
            for method in (each for each in self._methods if each.is_quick and not job.is_closed):
                for subject in self._subjects(method):
                    method.bound(job, subject)
            if len(job.findings) > count:
                job.update()
            if job.is_closed:
                return
            deficit = min(job.aim.target - before, abs(before) + job.aim.gap)
            has_gained = job.least > before + SETTINGS.useful_gain * deficit or before == -math.inf
            is_rising = has_gained and job.least > before and not is_first
            if not is_rising and not self._tighten() and not (is_first and has_gained):
                return

    def _try_slow(self, method: Method, subject: Subject) -> None:
        job, key = self.job, ("rest", type(method), subject.requirement, subject.members)
        left, length = job.memory.get(key, (0, 0))
        if left:
            job.memory[key] = left - 1, length
            return
        count = len(job.findings)
        poll()
        method.bound(job, subject)
        if len(job.findings) > count:
            job.update()
        self._tried[key] = subject.requirement, job.findings[count:]

    def _assign_rests(self) -> None:
        """A method whose cuts go unused, while a rival's are used, rests for ever more generations."""
        job = self.job
        pairs = zip(job.findings, job.solution.multipliers, strict=True)
        used = {each for each, multiplier in pairs if multiplier > 0}
        served = {index for index, found in self._tried.values() if used.intersection(found)}
        for key, (requirement, found) in self._tried.items():
            is_idle = not used.intersection(found) and (requirement in served or not found)
            length = min(2 * job.memory.get(key, (0, 0))[1] + 1, SETTINGS.longest_rest) * is_idle
            job.memory[key] = length, length

    def _rests_on(self, method: Method) -> bool:
        return any(each.method is method.name for each in self.job.findings[self._inherited :])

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
        """Cut off the ends of ranges where the cuts close the box. True if any went."""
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

    def _is_useful(self, axis: int, sign: int, cut: float) -> bool:
        box = self.job.box
        end, radius = box.ranges[axis, int(sign < 0)], frame_of(box)[1][axis]
        if not math.isfinite(end):
            return abs(cut) < _FAR * radius
        enough = 0.0 if axis in self.job.task.whole else 2 * SETTINGS.useful_shrinkage * radius
        return bool(sign * (cut - end) > enough)

    def _cut_off(self, axis: int, sign: int, extreme: float, multipliers: Floats) -> bool:
        job, is_whole = self.job, axis in self.job.task.whole
        margin = SETTINGS.tightening_margin * frame_of(job.box)[1][axis]
        cut = extreme - sign * (margin + SETTINGS.narrowest_range * abs(extreme))
        if not (job.box.low[axis] < cut < job.box.high[axis] and self._is_useful(axis, sign, cut)):
            return False
        outer = int(sign < 0)
        part = job.box.halves(axis, cut, whole=is_whole)[outer]
        dual = Dual.of(job.task, job.findings, multipliers, part)
        if dual.least < job.aim.target:
            return False
        halves = self.branch.split(job.task, axis, cut)
        halves[outer].dual, halves[outer].findings, halves[outer].memory = dual, (), None
        self.branch, job.box = halves[1 - outer], halves[1 - outer].box
        return True


def _used_axes(task: Task) -> list[int]:
    """The coordinates on which a probability depends."""
    members = (each for requirement in task.requirements for each in requirement.members)
    return indices(Node(Op.ALL, tuple(each for each in members if each.sources)).decisions)
