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

# These only choose the sizes of samples, and no bound rests on them.
_STANDARD_ERRORS = 3.8  # between an estimate and its confidence bound, for a search's first bounds
_AUDIT_ERROR_DIVISOR = 3  # the audit may add a third to the sampling error: see `sampling.audited`
AUDIT_FACTOR = 1.3  # so the whole error is about this many times the sampling error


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
    def best_guess(self) -> float:
        """The sample's estimate, or else the proved bounds' middle, kept within the bounds."""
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
    """A decision that meets `subject_to`, with bounds on each of the task's probabilities."""

    def __init__(self, task: Task, point: Point) -> None:
        self.task, self.point = task, point
        self.values: Floats = np.array([float(each) for each in point.values])
        self.events = point.fix(*task.events)
        self.guarantees: list[Guarantee] = []
        self.measurements: dict[int, Measurement] = {}
        self.work = 0.0
        cost = task.statement.cost
        self.cost = None if cost is None else highest_cost(cost, point)

    def measure(
        self,
        index: int,
        tolerance: Tolerance,
        work: float,
        method_names: Collection[MethodName],
        until: Callable[[Bounds], bool] = lambda _: False,
    ) -> Measurement:
        """Narrow one event's proved bounds. Events are first measured in order."""
        event, measurement = self.events[index], self.measurements.get(index)
        before = measurement.work if measurement else 0.0
        if index == len(self.guarantees):
            self.guarantees.append(Guarantee(Fraction(0), 1.0, None))
        if measurement is None:
            measurement = Measurement(
                event, self.task.sources, self.point.box, tolerance, method_names
            )
            self.measurements[index] = measurement
        measurement.tolerance = tolerance
        with suppress(Cancelled):
            measurement.narrow(work, until)
        self.work += measurement.work - before
        bounds = measurement.bounds
        proved = sharpened(self.task.statement, event, bounds.least)
        guarantee = self.guarantees[index]
        if proved >= guarantee.proved:
            guarantee.proved, guarantee.most = proved, bounds.most
            guarantee.refinement = measurement.evidence
        if guarantee.sampled > guarantee.most:  # the sample was unlucky
            guarantee.sampled = 0.0
        return measurement

    def sample(self, index: int, samples: int, alpha_spending: AlphaSpending) -> None:
        """Give one event a statistical lower bound, from this many independent points."""
        seed, risk = alpha_spending.next()
        guarantee = self.guarantees[index]
        statement, event = self.task.statement, self.events[index]
        audited = self._audit_size(index, samples)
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
        enclosed = SETTINGS.work_per_operation * self._audit_size(index, samples)
        return operations * (enclosed + SETTINGS.work_per_plain_operation * samples)

    def _audit_size(self, index: int, samples: int) -> int:
        """How many points to enclose, so that the audit adds a third to the sampling error."""
        if not can_audit(self.task.statement, self.events[index]):
            return samples
        error = sampling_error(self.guarantees[index].best_guess, samples)
        audited = int(_AUDIT_ERROR_DIVISOR * _STANDARD_ERRORS**2 / (2 * error))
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
        is_complete = len(refinements) == len(self.events) and self.theta(proved=True) < math.inf
        return Witness(self.point, refinements) if is_complete else None


def sampling_error(probability: float, samples: float) -> float:
    """About how far below the probability a sampled bound will lie."""
    variance = probability * (1 - probability) / samples
    return _STANDARD_ERRORS * math.sqrt(variance) + _STANDARD_ERRORS**2 / (2 * samples)
