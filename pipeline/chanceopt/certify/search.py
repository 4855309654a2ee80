"""One branch and bound, for a probability or a cost. It is scheduled by counted work alone."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify import cones
from chanceopt.certify.bounding import work_on
from chanceopt.certify.gaps import Gap
from chanceopt.certify.incumbent import Incumbent
from chanceopt.certify.job import Aim, BoxJob, FoundCut
from chanceopt.certify.linear import frame_of
from chanceopt.certify.members import essential_members
from chanceopt.certify.methods import METHODS
from chanceopt.certify.methods.normal import add_normal_point, safe_index
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.tree import Branch, Dual, SearchTree
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.cuts import Integrated, Subject, cuts_of
from chanceopt.proof.task import Task
from chanceopt.workers import each_of, poll

_RATIO_STEPS = 8  # of Dinkelbach's method, which converges superlinearly
_PADDINGS = 2.1  # one for each end, and room for the rounding of both
_CANDIDATES = 2  # that are tried in each round
_LAST_SEARCHES = 2  # for a better decision, once no box can be improved


class Search:
    """Each `step` is a fixed amount of work, so a search repeats whatever its threads and load."""

    def __init__(
        self,
        task: Task,
        gap: Gap,
        seed: int,
        names: Collection[MethodName],
        claim: float | None = None,
    ) -> None:
        self.task, self.gap, self.names = task, gap, names
        self.incumbent = Incumbent(task, gap, seed, names)
        self.tree = SearchTree(Branch(task.root, Dual(task.trivial_bound)))
        self.claim = claim  # a bound on θ to be proved, in place of a gap
        self.work = 0.0  # on boxes
        self._methods = [each for each in METHODS if each.name in names]
        self._hints: list[Floats] = []
        self._next_search = SETTINGS.first_search_work
        self._last_searches = _LAST_SEARCHES
        self._aim: tuple[object, Aim] | None = None

    @property
    def least(self) -> float:
        """The bound on θ that the tree proves."""
        least = self.tree.worst.dual.least
        if not math.isfinite(least):
            return least
        return max(least - SETTINGS.padding * abs(least), self.task.trivial_bound)

    def padded(self, achieved: float) -> float:
        """What is claimed for a decision. A cost is claimed as it is, since it is also printed."""
        if self.task.cost is not None or not -1 < achieved <= 0:
            return achieved
        return achieved * (1 - SETTINGS.padding)

    @property
    def target(self) -> float:
        """The bound on θ at which a box is closed."""
        if self.claim is not None:
            return self.claim
        theta = self.incumbent.theta
        gap = self.gap.at(theta)
        # Both ends are padded when they are reported. A gap that is too small for that is ignored.
        paddings = _PADDINGS * SETTINGS.padding * abs(theta)
        return theta - (min(SETTINGS.aim * gap, gap - paddings) if gap > paddings else gap)

    @property
    def is_closed(self) -> bool:
        return self.tree.worst.dual.least >= self.target

    def start(self, starts: list[Floats]) -> None:
        """Find a first decision."""
        if not self.task.statement.decisions:
            self.incumbent.assess(np.zeros(0), self.rough_accuracy)
            self._use_measurement()
        elif not self._start_from_cones():
            self.incumbent.search(starts, effort=1)

    def step(self) -> bool:
        """Do one piece of work. False if nothing is left that could narrow the bracket."""
        can_branch = len(self.tree) < SETTINGS.most_boxes and not self.tree.worst.is_stuck
        is_due = not can_branch or self._is_incumbents_turn()
        if is_due and self.incumbent.can_sharpen():
            self.incumbent.sharpen()
            self._use_measurement()
        elif can_branch and is_due and self._hints and self.work > self._next_search:
            self._search_locally()
        elif can_branch:
            self._branch()
        elif self._last_searches and self.task.statement.decisions:
            self._last_searches -= 1
            self._search_locally()
        else:
            return False
        return True

    def _is_incumbents_turn(self) -> bool:
        """The work is shared between the boxes' bounds and the best decision."""
        total = self.work + self.incumbent.work
        if not self.task.statement.decisions and self.work > SETTINGS.measuring_work * total:
            return True  # the one box is only there for the methods that need much work
        # A sharper guarantee lowers the target, so it should come before a box that takes long.
        if (budget := self.tree.worst.budget) > SETTINGS.first_budget:
            total += SETTINGS.usual_overdraft * budget
        return self.incumbent.work < SETTINGS.decision_work * total

    def _search_locally(self) -> None:
        """Look for a better decision, from the boxes whose bounds are weakest."""
        self._next_search = 2 * self.work
        count, centre = len(self.task.statement.decisions), frame_of(self.tree.worst.box)[0]
        starts = [each[:count] for each in (*self._hints[:1], centre)]
        is_polishing = self.incumbent.searches % 2 == 0
        self.incumbent.search(starts, effort=0.0 if is_polishing else SETTINGS.repeated_effort)

    def _branch(self) -> None:
        aim = self._current_aim()
        size = min(1 + len(self.tree) // SETTINGS.boxes_per_batch_member, SETTINGS.largest_batch)
        batch = self.tree.take(size, aim.target)
        try:
            outcomes = each_of(partial(work_on, self.task, aim, self._methods), batch)
        finally:
            for branch in batch:
                self.tree.put_back(branch)
        self.work += sum(each.work for each in outcomes)
        self._hints = [
            each.point for each in outcomes if each.point is not None and len(each.point)
        ]
        poll()
        candidates = [point for each in outcomes for point in each.candidates if len(point)]
        before = self.incumbent.best
        self.incumbent.consider(candidates[:_CANDIDATES])
        is_revisiting = any(each.is_revisiting for each in outcomes)
        best = self.incumbent.best
        if best and best is not before and not (self.is_closed or is_revisiting):
            self.incumbent.search([best.values], effort=0)
        if self.task.statement.chance or self.task.cost is not None:
            count = len(self.task.statement.decisions)
            for hint in self._hints[: SETTINGS.integer_hints if self.task.whole else 1]:
                self.incumbent.assess(hint[:count])

    def _current_aim(self) -> Aim:
        best, theta = self.incumbent.best, self.incumbent.theta
        if self._aim is None or self._aim[0] is not best:
            point = None if best is None else self._lifted(best.values)
            essential = {} if point is None else self._essential(point)
        else:
            point, essential = self._aim[1].point, self._aim[1].essential
        gap = self.gap.at(theta) if self.claim is None else max(theta - self.claim, 0.0)
        gap = gap if math.isfinite(gap) else 0.0
        self._aim = best, Aim(self.target, gap, theta, point, essential, frozenset(self.names))
        return self._aim[1]

    def _lifted(self, values: Floats) -> Floats:
        """The decision's coordinates, with the values of the forms."""
        if not self.task.forms:
            return values
        box = Box(np.stack([values, values], axis=1))
        return np.append(values, enclose_on(list(self.task.forms), box).low[0])

    def _essential(self, point: Floats) -> dict[int, tuple[int, ...]]:
        found = {}
        for index, requirement in enumerate(self.task.requirements[1:], start=1):
            level = requirement.level
            room = (
                self.gap.at(self.incumbent.theta)
                if level is None
                else SETTINGS.first_back_off * (1 - level)
            )
            found[index] = essential_members(
                self.task, index, point, SETTINGS.decision_share * room
            )
        return found

    @property
    def rough_accuracy(self) -> Floats:
        return SETTINGS.first_back_off * (1 - self.incumbent.levels)

    def _use_measurement(self) -> None:
        """Without decisions, the calculation behind the lower bound gives the upper one too."""
        best, task, root = self.incumbent.best, self.task, self.tree.root
        if task.statement.decisions or best is None or task.cost is not None:
            return
        index = len(task.requirements) - 1
        measurement = best.measurements.get(index - 1)
        if measurement is None or measurement.method not in self.names:
            return
        subject = Subject(index, tuple(range(len(task.requirements[index].members))))
        cut = cuts_of(task, subject, measurement.bounds, task.root)[0]
        finding = FoundCut(
            cut, Integrated(subject, measurement.evidence), 0, task.root, measurement.method
        )
        dual = Dual.of(task, [finding], np.ones(1), task.root)
        if dual.least > root.dual.least:
            root.dual = dual
            self.tree = SearchTree(root)

    def _start_from_cones(self) -> bool:
        """True if the problem is a cone program, and its optimum is proved feasible."""
        if MethodName.QUANTILES not in self.names or not cones.is_conic(self.task):
            return False
        try:
            program = cones.ConeProgram(self.task)
        except (cones.NotConic, RecursionError):
            return False
        indices = [max(safe_index(level), 0.0) for level in self.incumbent.levels]
        is_maximised = self.task.cost is None
        if is_maximised:
            if (best_index := _greatest_index(program, indices)) is None:
                return False
            indices.append(best_index)
        for margin in SETTINGS.cone_margins:
            poll()
            if (found := program.solve(indices, margin)) is None:
                return False
            self.incumbent.assess(
                found.point, SETTINGS.least_back_off * (1 - self.incumbent.levels)
            )
            if self.incumbent.best is not None:
                break
        else:
            return False
        if is_maximised and -self.target < 1:
            found = program.solve([*indices[:-1], max(safe_index(-self.target), 0.0)]) or found
        job = BoxJob(self.task, self._current_aim(), self.task.root, [], 0.0)
        for index, (member, direction) in found.directions.items():
            with suppress(ValueError):
                add_normal_point(job, job.subject(index, [member]), direction)
        self.tree.root.findings = tuple(job.findings)
        return True


def _greatest_index(program: cones.ConeProgram, indices: list[float]) -> float | None:
    """The objective's best reliability index by Dinkelbach's method, or None if it is negative."""
    index = 1.0
    for _ in range(_RATIO_STEPS):
        poll()
        found = program.solve([*indices, index], SETTINGS.cone_margins[0])
        if found is None or found.ratio < 0:
            return None
        if found.ratio > SETTINGS.reaches[-1]:  # the probability is 1 to all digits
            return SETTINGS.reaches[-1]
        index, change = found.ratio, found.ratio - index
        if abs(change) < SETTINGS.ratio_tolerance:
            break
    return index
