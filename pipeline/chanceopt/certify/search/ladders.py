"""Each part (a method on some inequalities) climbs its ladder twice.

`Climb` does so on the whole box. `Probe` does so at the leading decision alone, which shows what each level could
reach by splitting.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cache, partial

from chanceopt.certify.method import MethodName, Outcome
from chanceopt.certify.parts import Part
from chanceopt.certify.search.state import Activity, Offer, State
from chanceopt.certify.search.workers import Job, Report
from chanceopt.certify.search.workshop import Workshop
from chanceopt.certify.tree import Proof

ERROR_SHARE = 0.25  # of the excess, that a level's own error may take
_LONGEST_BRIEF = 5.0


@dataclass(eq=False)
class Arm:
    """A part, and what has been learnt about it."""

    state: State
    part: Part
    loss: float = 0.0  # what leaving inequalities out adds to the probability at the leading decision
    prior: float = 1.0  # its claim on time, before results speak
    allowance: float = math.inf  # the most seconds for one slow step, which holds a core until it ends
    climbed: int = -1  # the highest level finished on the whole box
    errors: list[float] = field(default_factory=list)  # each level's bound at the leading decision, less P there

    def __post_init__(self) -> None:
        method, self.decisions = self.state.workshop.parts[self.part]
        self.cost = cache(lambda level: None if method is None else method.cost(level))
        self.slow = self.part.name is MethodName.MOMENTS

    @property
    def alive(self) -> bool:
        return self.state.upper_bound > self.state.target and self.loss < 0.9 * self.state.excess

    def level_within(self, share: float) -> int | None:
        allowed = share * self.state.excess + (self.loss if self.loss < 0.5 * self.state.excess else 0)
        return next((level for level, error in enumerate(self.errors) if error <= allowed), None)

    def deadline(self, seconds: float) -> float:
        """A solver needs time to finish its iteration and recheck the result."""
        return self.state.end - (min(0.08 * seconds + 0.3, 0.3 * self.state.seconds_left) if self.slow else 0)

    def is_brief(self, seconds: float) -> bool:
        return not self.slow and seconds < _LONGEST_BRIEF


class _Ladder(Activity):
    def __init__(self, arm: Arm) -> None:
        super().__init__(arm.state)
        self.arm = arm
        self.top = math.inf  # the first level that failed
        self._pace: tuple[int, float] | None = None  # the last level done, and its seconds

    def seconds_for(self, level: int) -> float | None:
        """The method's own estimate, corrected by the last measurement. The first includes loading, and is unused."""
        cost = self.arm.cost(level) if level < self.top else None
        if cost is None or self._pace is None or not self._pace[0]:
            return cost
        done, seconds = self._pace
        ratio = seconds / (self.arm.cost(done) or seconds)
        if self.arm.slow:
            return cost * (min(max(ratio, 0.3), 3.0) if seconds > 3 else 1.0)
        return cost * ratio


class Climb(_Ladder):
    def __init__(self, arm: Arm) -> None:
        super().__init__(arm)
        self._started: set[int] = set()
        self._last, self._paid = 1.0, True

    def offer(self) -> Offer | None:
        arm = self.arm
        if not arm.alive or (self.running and not arm.slow):
            return None
        level = self._next_level()
        seconds = self.seconds_for(level)
        if seconds is None:
            return None
        if arm.slow and seconds + 1 > min(3 * self.state.seconds_left + 1, arm.allowance):
            return None
        if arm.slow:
            # Its lowest levels often gain nothing, and its highest need most of the time: one core stays on it.
            weight = arm.prior * (3 if self.running or arm.prior < 1 else 100)
            return Offer(seconds + (not self._started), weight, partial(self._job, level, seconds))
        promising = self._paid or level == arm.level_within(ERROR_SHARE)
        weight = 3.0 if promising else 0.15 if arm.decisions else 0.5
        return Offer(seconds, arm.prior * weight, partial(self._job, level, seconds))

    def _next_level(self) -> int:
        """The next one that could help, unless taking it first would leave no time for the dearest that fits."""
        level = self.arm.climbed + 1
        if not self.arm.slow:
            return max(level, self.arm.level_within(ERROR_SHARE) or 0)
        while level in self._started:
            level += 1
        left, dearest = self.state.seconds_left, level
        while (self.seconds_for(dearest + 1) or math.inf) < min(0.9 * left, self.arm.allowance - 1):
            dearest += 1
        first, last = (self.seconds_for(each) or 0.0 for each in (level, dearest))
        hurry = first > 0.01 * left and first + last > 0.6 * left and dearest not in self._started
        return dearest if hurry else level

    def _job(self, level: int, seconds: float) -> Job:
        self._started.add(level)
        arguments = self.arm.part, level, [self.state.tree.root.box], self.state.target, self.arm.deadline(seconds)
        return Job(Workshop.bound, arguments, partial(self._finished, level), self.arm.is_brief(seconds))

    def _finished(self, level: int, report: Report) -> None:
        outcome: Outcome | None = report.value and report.value[0]
        if outcome is None:
            self.top = min(self.top, level) if report.fault or not self.arm.slow else self.top
            return
        self.arm.climbed, self._pace = max(self.arm.climbed, level), (level, report.seconds)
        excess = outcome.bound - self.state.leader.probability
        self._paid = self._last - outcome.bound > min(0.15 * excess, 0.5 * (1 - outcome.bound) + 1e-9)
        self._last = outcome.bound
        self.state.tree.root.offer(Proof.padded(outcome.bound, self.arm.part, outcome.evidence))
        self.state.hints += outcome.candidates


class Probe(_Ladder):
    def __init__(self, arm: Arm, rivals: list[Arm]) -> None:
        super().__init__(arm)
        self._rivals = rivals

    def offer(self) -> Offer | None:
        arm = self.arm
        if self.running or not (arm.alive and arm.decisions) or arm.level_within(ERROR_SHARE) is not None:
            return None
        seconds = self.seconds_for(len(arm.errors))
        # A level is of no use for branching unless many boxes can be afforded at it.
        cost = arm.cost(len(arm.errors)) if arm.slow else seconds
        if seconds is None or cost is None or cost > max(self.state.seconds_left / 8, 0.05):
            return None
        if arm.slow and cost + 1 > arm.allowance:
            return None
        served = any(rival.level_within(ERROR_SHARE) is not None for rival in self._rivals)
        closing = len(arm.errors) < 2 or arm.errors[-1] < 4 * ERROR_SHARE * self.state.excess
        weight = min(arm.prior, 1) * (0.3 if served else 2.0) * (1 if closing else 0.3)
        return Offer(seconds + (arm.slow and not arm.errors), weight, partial(self._job, seconds))

    def _job(self, seconds: float) -> Job:
        state, arm = self.state, self.arm
        point, probability = state.workshop.point(state.leader.decision), state.leader.probability
        arguments = arm.part, len(arm.errors), point, probability, state.within(max(state.seconds_left / 4, 1))
        return Job(Workshop.probe, arguments, partial(self._finished, arm.errors, probability), arm.is_brief(seconds))

    def _finished(self, errors: list[float], probability: float, report: Report) -> None:
        if report.value is None:
            self.top = len(errors)
        else:
            self._pace = len(errors), report.seconds
            errors.append(report.value - probability)
            if errors[-1] > 0.95 * self.state.excess and not self.arm.slow and self.arm.cost(len(errors) + 1):
                errors.append(errors[-1])  # the next level will not do either
