"""What one decision is guaranteed to achieve: by proof where that is in reach, else by sampling."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.measuring import Measurement, Tolerance
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, walk
from chanceopt.interval.scalar import enclosing
from chanceopt.proof.certificate import Witness
from chanceopt.proof.feasibility import Point, highest_cost, meets, sharpened
from chanceopt.proof.partition import Bounds
from chanceopt.proof.probability import Refinement
from chanceopt.proof.task import Task
from chanceopt.sampling.audited import audited_bound, can_audit
from chanceopt.sampling.binomial import clopper_pearson
from chanceopt.sampling.confidence import sure_hits
from chanceopt.workers import Cancelled, each_of, poll

_SAMPLES_PER_CALL = 1 << 15
# A sampled bound lies about this many standard errors below its estimate, for the first few looks.
STANDARD_ERRORS = 3.8
_AUDIT_PARTS = 3  # the audit of a sample may add one part in so many to its error,
AUDIT_FACTOR = 1.3  # which multiplies that error by about this


@dataclass
class Guarantee:
    """What is known of one event's probability at a decision.

    It lies in [proved, most]. With the search's confidence, it is at least `sampled` too.
    """

    proved: Fraction
    most: float
    refinement: Refinement | None  # None if there was no time to measure
    sampled: float = 0.0
    estimate: float | None = None  # from the sample, if there is one
    samples: int = 0

    @property
    def least(self) -> Fraction:
        """The better of the two lower bounds."""
        return max(self.proved, Fraction(self.sampled))

    @property
    def middle(self) -> float:
        """The best guess within the bounds."""
        guess = (float(self.proved) + self.most) / 2 if self.estimate is None else self.estimate
        return min(max(guess, float(self.least)), self.most)


class AlphaSpending:
    """The k-th sampled bound of a search may fail with the risk α/(k(k + 1)). These sum to α."""

    def __init__(self, seed: int) -> None:
        self.seed, self.count = seed, 0

    def next(self) -> tuple[tuple[int, int], float]:
        """The seed and the risk of the next sampled bound."""
        self.count += 1
        return (self.seed, self.count), (1 - SETTINGS.confidence) / (self.count * (self.count + 1))


class Assessment:
    """An allowed decision, and a guarantee for each of `task.events`."""

    def __init__(self, task: Task, point: Point, guarantees: list[Guarantee] | None = None) -> None:
        self.task, self.point = task, point
        self.values: Floats = np.array([float(each) for each in point.values])
        self.events = point.fix(*task.events)
        self.guarantees = guarantees or []
        self.measurements: dict[int, Measurement] = {}
        self.work = 0.0
        cost = task.statement.cost
        self.cost = None if cost is None else highest_cost(cost, point)

    def measure(
        self,
        index: int,
        tolerance: Tolerance,
        work: float,
        names: Collection[MethodName],
        until: Callable[[Bounds], bool] = lambda _: False,
    ) -> Measurement:
        """Narrow one event's proved bounds. Events are first measured in order."""
        event, measurement = self.events[index], self.measurements.get(index)
        before = measurement.work if measurement else 0.0
        if index == len(self.guarantees):
            self.guarantees.append(Guarantee(Fraction(0), 1.0, None))
        if measurement is None:
            measurement = Measurement(event, self.task.sources, self.point.box, tolerance, names)
            self.measurements[index] = measurement
        measurement.tolerance = tolerance
        with suppress(Cancelled):
            measurement.narrow(work, until)
        self.work += measurement.work - before
        bounds = measurement.bounds
        proved = sharpened(self.task.statement, event, bounds.least)
        if proved >= (old := self.guarantees[index]).proved:
            old.proved, old.most, old.refinement = proved, bounds.most, measurement.evidence
        if old.sampled > old.most:  # the sample was unlucky
            old.sampled = 0.0
        return measurement

    def sample(self, index: int, samples: int, risks: AlphaSpending) -> None:
        """Give one event a statistical lower bound, from this many independent points."""
        (seed, risk), guarantee = risks.next(), self.guarantees[index]
        statement, event = self.task.statement, self.events[index]
        audited = self._audited(index, samples)
        with suppress(Cancelled):
            if audited < samples:
                least, estimate = audited_bound(statement, event, samples, audited, seed, risk)
            else:
                hits = self._sure_hits(event, samples, seed)
                least, estimate = clopper_pearson(hits, samples, risk)[0], hits / samples
            self.work += self.sampling_work(index, samples)
            if least <= guarantee.most:  # else the sample was unlucky
                guarantee.sampled = max(guarantee.sampled, least)
            guarantee.estimate, guarantee.samples = estimate, samples

    def affordable_samples(self, index: int, work: float) -> int:
        """The largest sample of one event that this work pays for, in a power of two."""
        samples = 2 * SETTINGS.fewest_samples
        while self.sampling_work(index, 2 * samples) <= work:
            samples *= 2
        return samples

    def sampling_work(self, index: int, samples: int) -> float:
        operations = sum(1 + len(each.args) for each in walk([self.events[index]]))
        enclosed = SETTINGS.work_per_operation * self._audited(index, samples)
        return operations * (enclosed + SETTINGS.work_per_plain_operation * samples)

    def _audited(self, index: int, samples: int) -> int:
        """How many points to enclose, so that the audit adds a third to the sampling error."""
        if not can_audit(self.task.statement, self.events[index]):
            return samples
        error = sampling_error(self.guarantees[index].middle, samples)
        audited = int(_AUDIT_PARTS * STANDARD_ERRORS**2 / (2 * error))
        return audited if 2 * audited < samples else samples

    def _sure_hits(self, event: Node, samples: int, seed: tuple[int, int]) -> int:
        statement, box = self.task.statement, self.point.box

        def count(done: int) -> int:
            poll()
            size = min(_SAMPLES_PER_CALL, samples - done)
            return sure_hits(statement, event, box.low, box.high, samples=size, seed=(*seed, done))

        return sum(each_of(count, range(0, samples, _SAMPLES_PER_CALL)))

    def theta(self, *, proved: bool = False) -> float:
        """An upper bound on the decision's θ, or inf if it is not known to be feasible."""
        least = [each.proved if proved else each.least for each in self.guarantees]
        if len(least) < len(self.events) or not all(map(meets, self.task.statement.chance, least)):
            return math.inf
        return -enclosing(least[-1])[0] if self.cost is None else self.cost

    @property
    def witness(self) -> Witness | None:
        """The evidence for `theta(proved=True)`, if that is finite."""
        refinements = tuple(each.refinement for each in self.guarantees if each.refinement)
        is_whole = len(refinements) == len(self.events) and self.theta(proved=True) < math.inf
        return Witness(self.point, refinements) if is_whole else None


def sampling_error(probability: float, samples: float) -> float:
    """About how far below the probability a sampled bound will lie."""
    variance = probability * (1 - probability) / samples
    return STANDARD_ERRORS * math.sqrt(variance) + STANDARD_ERRORS**2 / (2 * samples)
