"""The best feasible decision so far, and the search for a better one."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.assessing import AUDIT_FACTOR, AlphaSpending, Assessment, sampling_error
from chanceopt.certify.backing_off import BackOff
from chanceopt.certify.exact import exact_points
from chanceopt.certify.gaps import Gap
from chanceopt.certify.measuring import within
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import build
from chanceopt.model.problem import decimal
from chanceopt.proof.feasibility import Point
from chanceopt.proof.partition import Bounds
from chanceopt.proof.task import Task
from chanceopt.sampling.cheapest import LocalOptimum, cheapest
from chanceopt.sampling.probable import most_probable
from chanceopt.sampling.projection import nearest_allowed
from chanceopt.workers import Cancelled, should_stop

_SAMPLE_STEP_DIVISOR = 4  # a sample's size is raised by a quarter until it is enough


class Incumbent:
    """The best decision that is known to be feasible, and the work spent on decisions.

    Attributes:
        best: that decision, if there is one.
        nearest: an allowed decision, to show if none is feasible.
        nearest_assessment: rough bounds on its chance constraints, after `measure_nearest`.
        levels: the probability that each chance constraint requires.
        budget: the work that the proof of one probability may take.
    """

    def __init__(
        self, task: Task, gap: Gap, seed: int, method_names: Collection[MethodName]
    ) -> None:
        self.task, self.gap, self.seed, self.method_names = task, gap, seed, method_names
        self.best: Assessment | None = None
        self.nearest: Floats | None = None
        self.nearest_assessment: Assessment | None = None
        levels = (each.level for each in task.requirements[1:])
        self.levels = np.array([each for each in levels if each is not None])
        self.budget = SETTINGS.first_proof_budget
        self.alpha_spending = AlphaSpending(seed)
        self.work = 0.0
        self.searches = 0
        self._has_decisions = bool(task.statement.decisions)
        self._exhausted: Assessment | None = None  # whose guarantee no work could improve
        self._assessed: set[bytes] = set()

    @property
    def theta(self) -> float:
        """What the best decision achieves, or inf."""
        return math.inf if self.best is None else self.best.theta()

    @property
    def guarantee_error(self) -> float:
        """How far the best decision's guaranteed probability may be below its true one."""
        if self.best is None or self.best.cost is not None:
            return 0.0
        guarantee = self.best.guarantees[-1]
        # Without decisions, `most` is the bracket's own upper end. A sample that the proof beats
        # is too small to say where the probability lies.
        has_estimate = self._has_decisions and guarantee.sampled > guarantee.proved
        return (guarantee.best_guess if has_estimate else guarantee.most) - float(guarantee.least)

    def search(self, starts: Sequence[Floats], effort: float) -> None:
        """Search locally by sampling from these starts, and from random ones if `effort` > 0."""
        self.searches += 1
        statement, seed = self.task.statement, (self.seed, self.searches)
        if statement.chance or statement.cost is not None:
            self._search_constrained(starts, effort)
            return
        points = most_probable(statement, seed=seed, starts=starts, effort=effort)
        self.work += SETTINGS.work_of_local_search * max(effort, SETTINGS.repeated_effort)
        self.consider(points[:1])
        if self.best is None or not self.best.guarantees[-1].most:
            self.consider(points[1:])

    def consider(self, points: Iterable[Floats]) -> None:
        """Assess these points. One that is not allowed is first moved to the nearest that is."""
        statement = self.task.statement
        for point in points:
            decision = point[: len(statement.decisions)]
            if self.assess(decision) is not None:
                continue
            if (moved := nearest_allowed(statement, decision)) is not None:
                self.assess(moved)

    def assess(self, point: Floats, accuracy: Floats | None = None) -> Assessment | None:
        """Bound what the decision achieves, and keep it if it is the best so far.

        Returns None if no decision next to the point meets `subject_to` exactly.
        With `accuracy`, each chance constraint that is nearly active is measured to that. Without,
        each gets a small budget, and a decision that is not new or costs no less is skipped.
        """
        if (found := _exactly_allowed(self.task, point)) is None:
            return None
        self.nearest = found.values if self.nearest is None else self.nearest
        is_new = found.values.tobytes() not in self._assessed
        self._assessed.add(found.values.tobytes())
        may_be_better = found.cost is None or found.cost < self.theta
        if accuracy is None and not (is_new and may_be_better):
            return found
        with suppress(Cancelled):
            if self._measure_chance(found, accuracy) and found.cost is None:
                self._measure_event(found, until_beaten=self.best is not None)
        self.work += found.work + SETTINGS.box_overhead
        if found.theta() < self.theta:
            self.best = found
        return found

    def measure_nearest(self) -> None:
        """Bound the chance constraints roughly at `nearest`. It is kept if that proves them all."""
        if self.nearest is None:
            return
        allowed = _exactly_allowed(self.task, self.nearest)
        as_printed = Point(tuple(decimal(each) for each in self.nearest.tolist()))
        self.nearest_assessment = found = allowed or Assessment(self.task, as_printed)
        for index, level in enumerate(self.levels):
            tolerance = SETTINGS.first_back_off * min(level, 1 - level)
            found.measure(index, within(tolerance), SETTINGS.first_budget, tuple(MethodName))
        if allowed and found.theta() < self.theta:
            self.best = found

    def allow_reassessment(self) -> None:
        """Let decisions be assessed again, after an assessment was cut short."""
        self._assessed.clear()

    def withdraw_samples(self) -> None:
        """Drop the sampled bounds, once a proved upper bound has shown one to be unlucky."""
        for guarantee in self.best.guarantees if self.best else ():
            guarantee.sampled = 0.0
        self.best = self.best if self.theta < math.inf else None

    def can_raise_guarantee(self) -> bool:
        """Whether more work may usefully raise the best decision's guaranteed probability."""
        wanted = self._aimed_share * self._tolerance_at(-self.theta)
        return self.guarantee_error > wanted and self.best is not self._exhausted

    def raise_guarantee(self) -> None:
        """Double the budget, and spend it on the guarantee of the best decision's probability."""
        if (best := self.best) is None:
            return
        before = best.work
        largest_budget = SETTINGS.overdraft * SETTINGS.largest_budget
        self.budget = min(2 * self.budget, largest_budget)
        self._measure_event(best, until_beaten=False, share=self._aimed_share)
        self.work += best.work - before
        if best.work == before and self.budget == largest_budget:
            self._exhausted = best

    @property
    def _aimed_share(self) -> float:
        """The share of the tolerance to aim at. A higher guarantee lets boxes close sooner."""
        return SETTINGS.refined_decision_share if self._has_decisions else 1.0

    def _tolerance_at(self, probability: float) -> float:
        """The part of the gap that measuring a decision may use. Without decisions, it is all."""
        share = SETTINGS.decision_share if self._has_decisions else SETTINGS.used_gap
        return share * self.gap.of_probability(probability)

    def _measure_event(self, found: Assessment, *, until_beaten: bool, share: float = 1.0) -> None:
        """Bound the probability to be maximised: by proof, and by sampling if that stays wide."""
        index, best = len(found.events) - 1, -self.theta

        def is_beaten(bounds: Bounds) -> bool:
            return until_beaten and bounds.most <= best + self._tolerance_at(best) / 2

        def tolerance(bounds: Bounds) -> float:
            return share * self._tolerance_at(bounds.least)

        # Where the cells are slow, a sample is the cheaper way to a decision's lower bound.
        work = self.budget / SETTINGS.overdraft if self._has_decisions else self.budget
        measurement = found.measure(index, tolerance, work, self.method_names, is_beaten)
        if self._has_decisions and measurement.axes <= SETTINGS.plain_axes:
            found.measure(index, tolerance, self.budget, self.method_names, is_beaten)
        if not (measurement.is_narrow or is_beaten(measurement.bounds)):
            wanted = share * self._tolerance_at(found.guarantees[index].best_guess)
            self._sample_if_useful(found, index, wanted)

    def _sample_if_useful(self, found: Assessment, index: int, wanted: float) -> None:
        """Sample to the wanted error, or as the budget allows, if that beats what is known."""
        guarantee = found.guarantees[index]
        guess = guarantee.best_guess
        samples, affordable = SETTINGS.fewest_samples, found.affordable_samples(index, self.budget)
        while samples < affordable and AUDIT_FACTOR * sampling_error(guess, samples) > wanted:
            samples += samples // _SAMPLE_STEP_DIVISOR
        error = AUDIT_FACTOR * sampling_error(guess, samples)
        is_useful = guarantee.estimate is None or error < guess - float(guarantee.least)
        if is_useful and samples > SETTINGS.sample_growth * guarantee.samples:
            found.sample(index, samples, self.alpha_spending)

    def _measure_chance(self, found: Assessment, accuracy: Floats | None) -> bool:
        """Bound each chance constraint's probability, until it is clear of its level.

        Without `accuracy`, it returns False at the first constraint that is not proved.
        """
        for index, level in enumerate(self.levels):
            if accuracy is None:
                wanted, margin = SETTINGS.least_back_off * (1 - level), 0.0
                budget = SETTINGS.first_budget
            else:
                wanted, margin = accuracy[index], min(1 - level, level) / 2
                budget = self.budget
            is_clear = partial(_is_outside, level - margin, level + margin)
            measurement = found.measure(index, within(wanted), budget, self.method_names, is_clear)
            guarantee = found.guarantees[index]
            if accuracy is None and not guarantee.proved >= level:
                return False
            if guarantee.proved < level < guarantee.most and not measurement.is_narrow:
                samples = found.affordable_samples(index, self.budget)
                found.sample(index, samples, self.alpha_spending)
        return True

    def _search_constrained(self, starts: Sequence[Floats], effort: float) -> None:
        """Optimise on estimates at the required levels, and back off from there if it may gain."""
        if (optimum := self._local_optimum(self.levels, starts, effort)) is None:
            return
        if self.best is None:
            self.nearest = optimum.point
        found = self.assess(optimum.point) if optimum.met else None
        cost_to_beat = self.theta - self._allowed_loss_at(self.theta)
        if found and (found.cost is None or found.cost < cost_to_beat):
            self._back_off_from(optimum.point)

    def _back_off_from(self, point: Floats) -> None:
        """Optimise at raised levels, prove the result, and correct the levels, a few times over."""
        back_off = BackOff(self.levels)
        for _ in range(SETTINGS.back_off_rounds):
            raised = self._local_optimum(back_off.raised_levels, [point])
            if raised is None or should_stop():
                return
            point = raised.point
            found = self.assess(point, back_off.margins)
            if found is None or len(found.measurements) < len(self.levels):  # it was cut short
                return
            back_off.correct_bias(found, raised.probabilities)
            is_feasible = found.theta() < math.inf
            if found.cost is None and is_feasible:
                return
            # The optimum with the least margins shows how much the present ones add to the cost.
            least_raised = self._local_optimum(back_off.least_raised_levels, [point])
            reference = least_raised and _exactly_allowed(self.task, least_raised.point)
            if found.cost is None or not reference:
                continue
            loss = found.cost - (reference.cost or 0.0)
            allowed_loss = self._allowed_loss_at(found.cost)
            if loss <= allowed_loss and is_feasible:
                return
            back_off.shrink(loss, allowed_loss, is_met=raised.met)

    def _local_optimum(
        self, levels: Floats, starts: Sequence[Floats], effort: float = 0
    ) -> LocalOptimum | None:
        """The best decision at these levels, on the estimates of the present search."""
        self.work += SETTINGS.work_of_local_search + SETTINGS.work_of_chance_search * effort
        statement, seed = self.task.statement, (self.seed, self.searches)
        levels = np.clip(levels, 0, 1)
        return cheapest(statement, levels=levels, seed=seed, starts=starts, effort=effort)

    def _allowed_loss_at(self, cost: float) -> float:
        """The part of the gap by which a decision of this cost may miss its local optimum."""
        return SETTINGS.decision_share * self.gap.at(cost)


def _is_outside(low: float, high: float, bounds: Bounds) -> bool:
    return bounds.least > high or bounds.most < low


def _exactly_allowed(task: Task, point: Floats) -> Assessment | None:
    """An exactly allowed point next to this one, if possible one where no event is false."""
    first = None
    for each in exact_points(task.statement, point) if np.isfinite(point).all() else ():
        found = Assessment(task, each)
        if build.FALSE not in found.events:
            return found
        first = first or found
    return first
