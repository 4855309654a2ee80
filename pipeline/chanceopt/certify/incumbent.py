"""The best feasible decision so far, and the search for a better one."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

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
from chanceopt.proof.partition import Bounds
from chanceopt.proof.task import Task
from chanceopt.workers import Cancelled, should_stop


class Incumbent:
    """`best` is feasible, and `theta` is what it achieves. `nearest` is an allowed decision."""

    def __init__(self, task: Task, gap: Gap, seed: int, names: Collection[MethodName]) -> None:
        self.task, self.gap, self.seed, self.names = task, gap, seed, names
        self.best: Assessment | None = None
        self.nearest: Floats | None = None
        self.risks = AlphaSpending(seed)
        self.work = 0.0
        self.searches = 0
        self.budget = SETTINGS.first_proof_budget
        self.levels = np.array(
            [each.level for each in task.requirements[1:] if each.level is not None]
        )
        self._sharpest: Assessment | None = None  # whose guarantee no work could improve
        self._seen: set[bytes] = set()

    @property
    def theta(self) -> float:
        return math.inf if self.best is None else self.best.theta()

    @property
    def slack(self) -> float:
        """How far the best decision's guaranteed probability may be below its true one."""
        if self.best is None or self.best.cost is not None:
            return 0.0
        guarantee = self.best.guarantees[-1]
        most = guarantee.most
        # Without decisions, `most` is the bracket's own upper end. A sample that the proof beats
        # is too small to say where the probability lies.
        if self.task.statement.decisions and guarantee.sampled > guarantee.proved:
            most = guarantee.middle
        return most - float(guarantee.least)

    def search(self, starts: Sequence[Floats], effort: float) -> None:
        """A local search by sampling, from these starts and, with some effort, from others."""
        from chanceopt.sampling.probable import most_probable

        self.searches += 1
        statement, seed = self.task.statement, (self.seed, self.searches)
        if statement.chance or statement.cost is not None:
            self._search_under_chance(starts, effort, seed)
            return
        points = most_probable(statement, seed=seed, starts=starts, effort=effort)
        self.work += SETTINGS.work_of_local_search * max(effort, SETTINGS.repeated_effort)
        self.consider(points[:1])
        if self.best is None or not self.best.guarantees[-1].most:
            self.consider(points[1:])

    def consider(self, points: Iterable[Floats]) -> None:
        """Try decisions that need not be allowed."""
        from chanceopt.sampling.projection import nearest_allowed

        statement = self.task.statement
        for point in points:
            point = point[: len(statement.decisions)]
            if (
                self.assess(point) is None
                and (moved := nearest_allowed(statement, point)) is not None
            ):
                self.assess(moved)

    def assess(self, point: Floats, accuracy: Floats | None = None) -> Assessment | None:
        """Keep the decision if it is better. None if no exactly allowed one lies next to it.

        With `accuracy`, each chance constraint that is nearly active is measured to that.
        """
        if (found := _exact(self.task, point)) is None:
            return None
        self.nearest = found.values if self.nearest is None else self.nearest
        is_new = found.values.tobytes() not in self._seen
        self._seen.add(found.values.tobytes())
        if accuracy is None and not (is_new and (found.cost is None or found.cost < self.theta)):
            return found
        with suppress(Cancelled):
            if self._measure_chance(found, accuracy) and found.cost is None:
                self._measure_event(found, until_beaten=self.best is not None)
        self.work += found.work + SETTINGS.box_overhead
        if found.theta() < self.theta:
            self.best = found
        return found

    def forget(self) -> None:
        """Let decisions be assessed again, after an assessment was cut short."""
        self._seen.clear()

    def withdraw_samples(self) -> None:
        """For a sampled bound that the proved upper bound has shown to be unlucky."""
        for guarantee in self.best.guarantees if self.best else ():
            guarantee.sampled = 0.0
        self.best = self.best if self.theta < math.inf else None

    def can_sharpen(self) -> bool:
        wanted = self._tolerance_factor * self._tolerance_at(-self.theta)
        return self.slack > wanted and self.best is not self._sharpest

    def sharpen(self) -> None:
        """Spend more on the guarantee of the best decision's probability."""
        if (best := self.best) is None:
            return
        before, most = best.work, SETTINGS.overdraft * SETTINGS.largest_budget
        self.budget = min(2 * self.budget, most)
        self._measure_event(best, until_beaten=False, share=self._tolerance_factor)
        self.work += best.work - before
        if best.work == before and self.budget == most:
            self._sharpest = best

    @property
    def _tolerance_factor(self) -> float:
        """Below 1 if there are boxes to close, since a sharper guarantee makes each cheaper."""
        return SETTINGS.sharpest_share if self.task.statement.decisions else 1.0

    def _tolerance_at(self, least: float) -> float:
        """Without decisions, the one measurement gives both ends of the bracket."""
        share = SETTINGS.decision_share if self.task.statement.decisions else SETTINGS.aim
        return share * self.gap.of_probability(least)

    def _measure_event(self, found: Assessment, *, until_beaten: bool, share: float = 1.0) -> None:
        index, best = len(found.events) - 1, -self.theta

        def is_beaten(bounds: Bounds) -> bool:
            return until_beaten and bounds.most <= best + self._tolerance_at(best) / 2

        def tolerance(bounds: Bounds) -> float:
            return share * self._tolerance_at(bounds.least)

        # Where the cells are slow, a sample is the cheaper way to a decision's lower bound.
        has_decisions = bool(self.task.statement.decisions)
        work = self.budget / SETTINGS.overdraft if has_decisions else self.budget
        measurement = found.measure(index, tolerance, work, self.names, is_beaten)
        if has_decisions and measurement.axes <= SETTINGS.plain_axes:
            found.measure(index, tolerance, self.budget, self.names, is_beaten)
        guarantee = found.guarantees[index]
        if measurement.is_narrow or is_beaten(measurement.bounds):
            return
        middle, proved = guarantee.middle, float(guarantee.least)
        wanted, samples = share * self._tolerance_at(middle), SETTINGS.fewest_samples
        affordable = found.affordable_samples(index, self.budget)
        while samples < affordable and AUDIT_FACTOR * sampling_error(middle, samples) > wanted:
            samples += samples // 4
        is_sharper = AUDIT_FACTOR * sampling_error(middle, samples) < middle - proved
        if (
            is_sharper or guarantee.estimate is None
        ) and samples > SETTINGS.sample_growth * guarantee.samples:
            found.sample(index, samples, self.risks)

    def _measure_chance(self, found: Assessment, accuracy: Floats | None) -> bool:
        """False as soon as a constraint is known to fail, unless all are to be measured."""
        for index, level in enumerate(self.levels):
            risk = 1 - level
            wanted = SETTINGS.least_back_off * risk if accuracy is None else accuracy[index]

            def is_decided(bounds: Bounds, level: float = level, risk: float = risk) -> bool:
                margin = 0.0 if accuracy is None else min(risk, level) / 2
                return bounds.least > level + margin or bounds.most < level - margin

            budget = SETTINGS.first_budget if accuracy is None else self.budget
            measurement = found.measure(index, within(wanted), budget, self.names, is_decided)
            guarantee = found.guarantees[index]
            if accuracy is None and not guarantee.proved >= level:
                return False
            if guarantee.proved < level < guarantee.most and not measurement.is_narrow:
                found.sample(index, found.affordable_samples(index, self.budget), self.risks)
        return True

    def _search_under_chance(
        self, starts: Sequence[Floats], effort: float, seed: tuple[int, int]
    ) -> None:
        """Optimise on estimates at raised levels, prove the result, and correct the levels."""
        from chanceopt.sampling.cheapest import LocalOptimum, cheapest

        def optimum(levels: Floats, starts: Sequence[Floats], effort: float) -> LocalOptimum | None:
            self.work += SETTINGS.work_of_local_search + SETTINGS.work_of_chance_search * effort
            statement, levels = self.task.statement, np.clip(levels, 0, 1)
            return cheapest(statement, levels=levels, seed=seed, starts=starts, effort=effort)

        if (plain := optimum(self.levels, starts, effort)) is None:
            return
        if self.best is None:
            self.nearest = plain.point
        reference = self.assess(plain.point) if plain.met else None
        if reference is None or (
            reference.cost is not None and not reference.cost < self.theta - self._room()
        ):
            return
        back_off, point = BackOff(self.levels), plain.point
        for _ in range(SETTINGS.back_off_rounds):
            safer = optimum(back_off.safe_levels, [point], 0)
            if safer is None or should_stop():
                return
            point = safer.point
            found = self.assess(point, back_off.margins)
            if found is None or len(found.guarantees) < len(self.levels):
                return
            back_off.learn(found, safer.probabilities)
            is_feasible = found.theta() < math.inf
            if found.cost is None and is_feasible:
                return
            # What the margins cost shows in the optimum without them.
            boldest = optimum(back_off.boldest_levels, [point], 0)
            ideal = boldest and _exact(self.task, boldest.point)
            if found.cost is None or not ideal:
                continue
            loss = found.cost - (ideal.cost or 0.0)
            room = SETTINGS.decision_share * self.gap.at(found.cost)
            if loss <= room and is_feasible:
                return
            back_off.shrink(loss, room, is_met=safer.met)

    def _room(self) -> float:
        return SETTINGS.decision_share * self.gap.at(self.theta)


def _exact(task: Task, point: Floats) -> Assessment | None:
    """Assess an exactly allowed point near this one, if possible one where no event is false."""
    first = None
    for each in exact_points(task.statement, point) if np.isfinite(point).all() else ():
        found = Assessment(task, each)
        if build.FALSE not in found.events:
            return found
        first = first or found
    return first
