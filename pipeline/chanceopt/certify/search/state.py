"""What a search knows, and the kind of thing that it can spend time on."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.feasible import Feasible
from chanceopt.certify.search.workers import Job
from chanceopt.certify.search.workshop import Decision, Workshop
from chanceopt.certify.tree import Tree

DEFAULT_GAP = 0.005
RELATIVE_GAP = 0.05  # the default, where that is less
_LEAST_GAP = 1e-9


@dataclass(eq=False)
class Candidate:
    """A feasible decision and what is known of its probability."""

    decision: Decision
    estimate: float = 0.0
    noise: float = 1.0  # how far off the estimate may be
    sampled: float = 0.0  # the best confidence bound
    samples: int = 0  # in the last of those
    proved: float | None = None

    @property
    def lower_bound(self) -> float:
        return max(self.sampled, self.proved or 0.0)

    @property
    def probability(self) -> float:
        return max(self.estimate, self.lower_bound)


@dataclass(eq=False)
class State:
    workshop: Workshop
    asked_gap: float | None
    seed: int
    threads: int
    end: float  # on the monotonic clock
    leader: Candidate  # has the best estimate
    holder: Candidate  # has the best lower bound, and is the one returned
    looks: int = 0  # confidence bounds drawn so far
    searched: bool = False
    hints: list[Floats] = field(default_factory=list)  # decisions that methods have suggested

    def __post_init__(self) -> None:
        problem = self.workshop.reduced.problem
        self.tree = Tree(Feasible(problem), len(problem.decisions))

    @property
    def upper_bound(self) -> float:
        return self.tree.root.bound if self.workshop.reduced.problem.event else 0.0

    @property
    def lower_bound(self) -> float:
        return min(self.holder.lower_bound, self.upper_bound)

    @property
    def gap(self) -> float:
        """The width to reach."""
        return self._gap_at(self.leader.probability)

    @property
    def closed(self) -> bool:
        return self.upper_bound - self.lower_bound <= self._gap_at(self.lower_bound)

    @property
    def target(self) -> float:
        """Boxes with a bound below this need no more work for now: the lower bound has to rise instead."""
        reached = self.lower_bound + self._gap_at(self.lower_bound)
        return max(reached * (1 - 1e-12), self.leader.probability + 0.25 * self.gap)

    @property
    def excess(self) -> float:
        """How far the upper bound is from the best probability found."""
        return max(self.upper_bound - self.leader.probability, 0.25 * self.gap, 1e-15)

    @property
    def seconds_left(self) -> float:
        return self.end - time.monotonic()

    def within(self, seconds: float) -> float:
        return min(time.monotonic() + seconds, self.end)

    def derived_seed(self, *coordinates: int) -> int:
        return int(np.random.SeedSequence([self.seed, *coordinates]).generate_state(1, np.uint64)[0])

    def consider(self, candidate: Candidate) -> None:
        """Take note of a new candidate, or of a better bound for an old one."""
        if candidate.lower_bound > self.holder.lower_bound:
            self.holder = candidate
        noise = min(max(candidate.noise, 0.02 * self.gap), 0.2 * self.gap + 0.5 * candidate.probability)
        if candidate.probability > self.leader.probability + noise:
            self.leader = candidate

    def _gap_at(self, probability: float) -> float:
        if self.asked_gap is not None:
            return self.asked_gap
        return min(DEFAULT_GAP, max(RELATIVE_GAP * probability, _LEAST_GAP))


@dataclass(frozen=True)
class Offer:
    """A step that could be taken now. `weight` is the share of time that its expected gain deserves."""

    seconds: float
    weight: float
    start: Callable[[], Job | None]


class Activity(ABC):
    """A line of work, with the time that it has had so far."""

    def __init__(self, state: State) -> None:
        self.state, self.spent, self.running = state, 0.0, 0

    @abstractmethod
    def offer(self) -> Offer | None: ...
