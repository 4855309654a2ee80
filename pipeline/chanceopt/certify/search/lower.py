"""The work that raises the lower bound: finding decisions, sampling at them, and bounding the opposite event."""

from __future__ import annotations

from functools import partial

import numpy as np

from chanceopt.certify.method import MethodName
from chanceopt.certify.parts import Part
from chanceopt.certify.search.state import Activity, Candidate, Offer, State
from chanceopt.certify.search.workers import Job, Report
from chanceopt.certify.search.workshop import Workshop
from chanceopt.sampling import Optimum

CONFIDENCE = 0.999
URGENT = 1e9
_LONGEST_JOB = 20.0
_FIRST_SAMPLES = 2**23
_STARTS = 12
_SEARCHES = 4


class Search(Activity):
    """The global search by sampling: first of all, and a few times more with other seeds if the gap stays open."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._rounds, self._seconds, self._cut_short = 0, 0.5, False

    def offer(self) -> Offer | None:
        state = self.state
        if self.running:
            return None
        if not state.searched:
            return Offer(0.0, URGENT, self._job)
        if self._rounds >= _SEARCHES or not state.workshop.reduced.decisions:
            return None
        return Offer(self._seconds, 0.5 if self._cut_short else 0.15, self._job)

    def _job(self) -> Job:
        state = self.state
        seconds = min(max(0.25 * state.seconds_left, 1.0), _LONGEST_JOB)
        arguments = [state.leader.decision], state.derived_seed(0, self._rounds), seconds, state.end
        self._rounds += 1
        return Job(Workshop.search, arguments, partial(self._found, seconds))

    def _found(self, seconds: float, report: Report) -> None:
        state = self.state
        self._seconds, self._cut_short = report.seconds, self._rounds == 1 and report.seconds > 0.7 * seconds
        if report.value is not None:
            candidate = _candidate(report.value)
            if not state.searched:
                state.leader = state.holder = candidate
            state.consider(candidate)
        state.searched = True


class Scout(Activity):
    """Local searches from the methods' hints and the boxes that survive."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._rounds, self._size, self._seconds = 0, 1, 0.05

    def offer(self) -> Offer | None:
        state = self.state
        fresh = state.hints or state.tree.size > 1.1 * self._size + 4
        if self.running or not (fresh and state.searched and state.workshop.reduced.decisions):
            return None
        return Offer(self._seconds, 0.25, self._job)

    def _job(self) -> Job | None:
        state = self.state
        self._rounds, self._size = self._rounds + 1, state.tree.size
        seed = state.derived_seed(1, self._rounds)
        walks = [None, *[np.random.default_rng(seed)] * _STARTS]
        leaves = dict.fromkeys(state.tree.surviving_leaf(state.target, rng) for rng in walks)
        points = [node.box.centre for node in leaves if node.box is not None and node.bound > state.target]
        points += [point for point in state.hints[-_STARTS:] if np.isfinite(point).all()]
        state.hints.clear()
        starts = [state.workshop.decision(point, state.leader.decision) for point in points]
        seconds = min(max(0.1 * state.seconds_left, 0.5), _LONGEST_JOB)
        return Job(Workshop.refine, (starts, seed, seconds, state.end), self._found) if starts else None

    def _found(self, report: Report) -> None:
        self._seconds = min(report.seconds, 2 * self._seconds)
        if report.value is not None:
            self.state.consider(_candidate(report.value))


def _candidate(optimum: Optimum) -> Candidate:
    estimate = optimum.estimate
    return Candidate(optimum.decision, estimate.probability, estimate.interval[1] - estimate.probability)


class Look(Activity):
    """Confidence bounds from fresh samples.

    The k-th may be wrong with probability (1 - CONFIDENCE)/(k(k + 1)). These sum to 1 - CONFIDENCE, so all the
    bounds hold together however many are drawn, and whichever is reported.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._rate = 1e7  # points a second

    def offer(self) -> Offer | None:
        state, leader = self.state, self.state.leader
        if self.running or not state.searched:
            return None
        if not leader.samples:
            return Offer(0.0, URGENT, partial(self.job, state.within(min(0.08 * state.seconds_left + 0.3, 3.0))))
        shortfall = leader.probability - state.lower_bound
        seconds = 4 * leader.samples / self._rate
        needed = shortfall > 0.3 * (state.upper_bound - state.lower_bound)
        if not (needed or shortfall > max(0.3 * state.gap, 0.001)) or seconds > 4 * _LONGEST_JOB:
            return None
        return Offer(
            seconds,
            1.5 if needed else 0.3,
            partial(self.job, state.within(min(2 * _LONGEST_JOB, 0.9 * state.seconds_left))),
        )

    def job(self, deadline: float) -> Job:
        state, leader = self.state, self.state.leader
        state.looks += 1
        variance = leader.probability * (1 - leader.probability)
        error = max(min(0.15 * state.gap, 0.001), 1e-12)
        wanted = int(min(max(12 * variance / error**2, 8 / error), _FIRST_SAMPLES))
        samples = min(4 * leader.samples, 2**34) or wanted
        level = 1 - (1 - CONFIDENCE) / (state.looks * (state.looks + 1))
        arguments = leader.decision, samples, state.derived_seed(2, state.looks), level, deadline
        return Job(Workshop.look, arguments, partial(self._seen, leader))

    def _seen(self, candidate: Candidate, report: Report) -> None:
        estimate = report.value
        if estimate is None or not estimate.samples:
            candidate.samples = 2**40  # there is nothing more to learn
        else:
            candidate.samples, self._rate = estimate.samples, estimate.samples / max(report.seconds, 1e-3)
        if estimate is not None:
            candidate.sampled = max(candidate.sampled, estimate.lower)
            noise = estimate.probability - estimate.lower + (8 / estimate.samples if estimate.samples else 0)
            if noise <= candidate.noise:
                candidate.estimate, candidate.noise = estimate.probability, noise
            self.state.consider(candidate)


class Floor(Activity):
    """One method's ladder on the opposite event at the leading decision."""

    def __init__(self, state: State, name: MethodName, prior: float) -> None:
        super().__init__(state)
        self._name, self._prior = name, prior
        self.allowance = np.inf  # the most seconds for one step
        self._candidate: Candidate | None = None
        self._level: int | None = 0
        self._seconds = 0.0

    def offer(self) -> Offer | None:
        state, leader = self.state, self.state.leader
        if self.running or not state.searched:
            return None
        if self._candidate is not leader:
            self._candidate, self._level, self._seconds = leader, 0, 0.0
        attainable = min(leader.probability + leader.noise, state.upper_bound)
        if self._level is None or (leader.proved or 0.0) >= attainable - 0.15 * state.gap:
            return None
        needed = attainable - state.lower_bound > 0.3 * (state.upper_bound - state.lower_bound)
        seconds = 3 * self._seconds if self._level else 0.01
        if self._name is MethodName.MOMENTS:
            seconds = max(seconds, 1.0) if self._level == 0 else self._moments_cost(leader, self._level)
        if seconds > min(state.seconds_left, self.allowance):
            return None
        return Offer(seconds, self._prior * (2.0 if needed else 0.15), partial(self._job, leader, seconds))

    def _moments_cost(self, candidate: Candidate, level: int) -> float:
        _, parts = self.state.workshop.opposite(candidate.decision)
        method = parts and parts[Part(self._name)][0]
        return (method and method.cost(level)) or np.inf

    def _job(self, candidate: Candidate, seconds: float) -> Job:
        slow = self._name is MethodName.MOMENTS
        deadline = self.state.within(max(4 * seconds, 0.2 * self.state.seconds_left if slow else 1.0))
        arguments = self._name, self._level, candidate.decision, candidate.probability, deadline
        return Job(Workshop.floor, arguments, partial(self._proved, candidate), brief=not slow and seconds < 5)

    def _proved(self, candidate: Candidate, report: Report) -> None:
        assert self._level is not None
        self._level = None if report.value is None or self._level > 64 else self._level + 1
        self._seconds = report.seconds if self._level != 1 else min(report.seconds, 0.01)
        if report.value:
            candidate.proved = max(candidate.proved or 0.0, report.value)
            self.state.consider(candidate)
