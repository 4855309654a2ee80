"""One branch and bound, for a probability or a cost. It is scheduled by counted work alone.

It minimises θ, which is the cost or minus the probability. The tree bounds θ from below, and the
incumbent from above. Each step works on one of the two.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify import cones
from chanceopt.certify.bounding import BoxOutcome, work_on
from chanceopt.certify.gaps import Gap
from chanceopt.certify.incumbent import Incumbent
from chanceopt.certify.job import BoxJob, PooledCut, RoundContext
from chanceopt.certify.members import essential_members
from chanceopt.certify.methods import METHODS
from chanceopt.certify.methods.normal import add_normal_point, safe_index
from chanceopt.certify.result import MethodName
from chanceopt.certify.scales import scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.tree import DualBound, SearchTree, Subproblem
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.cuts import Integrated, Subject, cuts_of
from chanceopt.proof.task import Task
from chanceopt.workers import each_of, poll

_PADDINGS = 2.1  # `SETTINGS.padding` at each end of the bracket, and room for their rounding
_CANDIDATES = 2  # that are tried in each round
_LAST_SEARCHES = 2  # for a better decision, once no box can be improved


class Search:
    """The tree and the incumbent, with the bounding methods that are named.

    Each `step` is a fixed amount of work, so a search repeats whatever its threads and load.
    With a `claim`, it tries to prove that bound on θ, and does not stop at a gap.
    """

    def __init__(
        self,
        task: Task,
        gap: Gap,
        seed: int,
        method_names: Collection[MethodName],
        claim: float | None = None,
    ) -> None:
        self.task, self.gap, self.method_names, self.claim = task, gap, method_names, claim
        self.incumbent = Incumbent(task, gap, seed, method_names)
        self.tree = SearchTree(Subproblem(task.root, DualBound(task.trivial_bound)))
        self.work = 0.0  # on boxes
        self._decisions = len(task.statement.decisions)
        self._methods = [each for each in METHODS if each.name in method_names]
        self._open_points: list[Floats] = []  # the linear optima of the last round's open boxes
        self._next_search = SETTINGS.first_search_work
        self._last_searches = _LAST_SEARCHES
        self._last_round: tuple[object, RoundContext] | None = None  # with its incumbent

    @property
    def least(self) -> float:
        """The bound on θ that the tree proves."""
        least = self.tree.worst.bound.least
        if not math.isfinite(least):
            return least
        return max(least - SETTINGS.padding * abs(least), self.task.trivial_bound)

    def padded(self, achieved: float) -> float:
        """A decision's θ, weakened by `SETTINGS.padding`. A cost is not, since it is printed."""
        if self.task.cost is not None or not -1 < achieved <= 0:
            return achieved
        return achieved * (1 - SETTINGS.padding)

    @property
    def cutoff(self) -> float:
        """The bound on θ at which a box is closed."""
        if self.claim is not None:
            return self.claim
        theta = self.incumbent.theta
        gap = self.gap.at(theta)
        # Both ends are padded when they are reported. A gap that is too small for that is ignored.
        paddings = _PADDINGS * SETTINGS.padding * abs(theta)
        if gap > paddings:
            gap = min(SETTINGS.used_gap * gap, gap - paddings)
        return theta - gap

    @property
    def is_closed(self) -> bool:
        return self.tree.worst.bound.least >= self.cutoff

    @property
    def rough_accuracy(self) -> Floats:
        """For each chance constraint, an accuracy that will do for a first assessment."""
        return SETTINGS.first_back_off * (1 - self.incumbent.levels)

    def start(self, starts: list[Floats]) -> None:
        """Find a first decision."""
        if not self._decisions:
            self.incumbent.assess(np.zeros(0), self.rough_accuracy)
            self._bound_by_measurement()
        elif not self._start_from_cones():
            self.incumbent.search(starts, effort=1)

    def step(self) -> bool:
        """Do one piece of work. False if nothing is left that could narrow the bracket."""
        can_branch = len(self.tree) < SETTINGS.most_boxes and not self.tree.worst.is_stuck
        is_incumbents_turn = not can_branch or self._is_incumbents_turn()
        is_search_due = bool(self._open_points) and self.work > self._next_search
        if is_incumbents_turn and self.incumbent.can_raise_guarantee():
            self.incumbent.raise_guarantee()
            self._bound_by_measurement()
        elif can_branch and is_incumbents_turn and is_search_due:
            self._search_locally()
        elif can_branch:
            self._try_decisions(self._bound_worst_boxes())
        elif self._last_searches and self._decisions:
            self._last_searches -= 1
            self._search_locally()
        else:
            return False
        return True

    def _is_incumbents_turn(self) -> bool:
        """Whether the best decision has had less than its share of the work."""
        total = self.work + self.incumbent.work
        if not self._decisions and self.work > SETTINGS.single_box_work * total:
            return True  # its measurement gives both bounds, and the box only adds slow methods
        # A higher guarantee lowers the cutoff, so it should come before a box that takes long.
        if (budget := self.tree.worst.budget) > SETTINGS.first_budget:
            total += SETTINGS.usual_overdraft * budget
        return self.incumbent.work < SETTINGS.decision_work * total

    def _search_locally(self) -> None:
        """Look for a better decision, from the boxes whose bounds are weakest."""
        self._next_search = 2 * self.work
        points = [*self._open_points[:1], scale_of(self.tree.worst.box).centre]
        starts = [each[: self._decisions] for each in points]
        is_polishing = self.incumbent.searches % 2 == 0
        self.incumbent.search(starts, effort=0.0 if is_polishing else SETTINGS.repeated_effort)

    def _bound_worst_boxes(self) -> list[BoxOutcome]:
        """Work on a batch of leaves, side by side."""
        context = self._round_context()
        size = min(1 + len(self.tree) // SETTINGS.boxes_per_batch_member, SETTINGS.largest_batch)
        batch = self.tree.take(size, context.cutoff)
        try:
            outcomes = each_of(partial(work_on, self.task, context, self._methods), batch)
        finally:
            for leaf in batch:
                self.tree.put_back(leaf)
        self.work += sum(each.work for each in outcomes)
        points = (each.point for each in outcomes)
        self._open_points = [each for each in points if each is not None and len(each)]
        return outcomes

    def _try_decisions(self, outcomes: list[BoxOutcome]) -> None:
        """Offer the incumbent the decisions that the work on the boxes has suggested."""
        poll()
        before = self.incumbent.best
        candidates = [point for each in outcomes for point in each.candidates if len(point)]
        self.incumbent.consider(candidates[:_CANDIDATES])
        best = self.incumbent.best
        is_revisiting = any(each.wants_revisit for each in outcomes)
        if best and best is not before and not (self.is_closed or is_revisiting):
            self.incumbent.search([best.values], effort=0)
        if self.task.statement.chance or self.task.cost is not None:
            count = SETTINGS.rounded_points if self.task.whole else 1
            for point in self._open_points[:count]:
                self.incumbent.assess(point[: self._decisions])

    def _round_context(self) -> RoundContext:
        """The context for the next batch. What depends on the incumbent alone is reused."""
        best, theta = self.incumbent.best, self.incumbent.theta
        if self._last_round is not None and self._last_round[0] is best:
            point, essential = self._last_round[1].incumbent, self._last_round[1].essential
        elif best is None:
            point, essential = None, {}
        else:
            point = self._coordinates(best.values)
            essential = self._essential_members(point)
        gap = self.gap.at(theta) if self.claim is None else max(theta - self.claim, 0.0)
        gap = gap if math.isfinite(gap) else 0.0
        context = RoundContext(
            self.cutoff, gap, theta, point, essential, frozenset(self.method_names)
        )
        self._last_round = best, context
        return context

    def _coordinates(self, values: Floats) -> Floats:
        """A decision as a point of the boxes: its values, followed by those of the task's forms."""
        if not self.task.forms:
            return values
        box = Box(np.stack([values, values], axis=1))
        return np.append(values, enclose_on(list(self.task.forms), box).low[0])

    def _essential_members(self, point: Floats) -> dict[int, tuple[int, ...]]:
        """By requirement, the members that cannot be left out at this point within the gap."""
        found = {}
        for index, requirement in enumerate(self.task.requirements[1:], start=1):
            if requirement.level is None:
                tolerance = self.gap.at(self.incumbent.theta)
            else:
                tolerance = SETTINGS.first_back_off * (1 - requirement.level)
            loss = SETTINGS.decision_share * tolerance
            found[index] = essential_members(self.task, index, point, loss)
        return found

    def _bound_by_measurement(self) -> None:
        """Bound the root by the incumbent's own measurement, if there are no decisions.

        The calculation behind the probability's lower bound then gives the upper one too.
        """
        best, task, root = self.incumbent.best, self.task, self.tree.root
        if self._decisions or best is None or task.cost is not None:
            return
        measurement = best.measurements.get(len(task.events) - 1)
        if measurement is None or measurement.method not in self.method_names:
            return
        last = len(task.requirements) - 1
        subject = Subject(last, tuple(range(len(task.requirements[last].members))))
        flat, _ = cuts_of(task, subject, measurement.bounds, task.root)
        evidence = Integrated(subject, measurement.evidence)
        cut = PooledCut(flat, evidence, 0, task.root, measurement.method)
        bound = DualBound.of(task, [cut], np.ones(1), task.root)
        if bound.least > root.bound.least:
            root.bound = bound
            self.tree = SearchTree(root)

    def _start_from_cones(self) -> bool:
        """Solve the problem as a cone program, for the first decision and the root's cuts.

        Returns whether it is one, and its optimum was proved feasible.
        """
        task, levels = self.task, self.incumbent.levels
        program = cones.cone_program(task) if MethodName.QUANTILES in self.method_names else None
        if program is None:
            return False
        betas = [max(safe_index(level), 0.0) for level in levels]
        if task.cost is None:
            if (greatest := program.greatest_beta(betas)) is None:
                return False
            betas.append(greatest)
        for margin in SETTINGS.cone_margins:
            poll()
            if (found := program.solve(betas, margin)) is None:
                return False
            self.incumbent.assess(found.point, SETTINGS.least_back_off * (1 - levels))
            if self.incumbent.best is not None:
                break
        else:
            return False
        if task.cost is None and -self.cutoff < 1:  # the cuts must rule out the cutoff's level
            beta_at_cutoff = max(safe_index(-self.cutoff), 0.0)
            found = program.solve([*betas[:-1], beta_at_cutoff]) or found
        job = BoxJob(task, self._round_context(), task.root, [], budget=0.0)
        for index, (member, direction) in found.directions.items():
            with suppress(ValueError):
                add_normal_point(job, job.subject(index, [member]), direction)
        self.tree.root.pool = tuple(job.pool)
        return True
