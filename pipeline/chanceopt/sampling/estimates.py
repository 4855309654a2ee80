"""The probability of an event at one decision: exact, sampled, or sampled where it is rare."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, walk
from chanceopt.expression.values import Evaluator
from chanceopt.model import Problem
from chanceopt.model.law import special
from chanceopt.model.statement import Statement
from chanceopt.sampling import importance
from chanceopt.sampling.arguments import check_sampling, decision_values, event_of
from chanceopt.sampling.binomial import clopper_pearson
from chanceopt.sampling.event import Indicator, at_decision
from chanceopt.sampling.points import (
    Noise,
    Sample,
    Seed,
    Stream,
    generator,
    next_power_of_two,
    power_of_two,
    scores_at,
)
from chanceopt.sampling.sobol import sobol_uniforms
from chanceopt.workers import Cancelled, should_stop, stopping_when


class SampleSize(NamedTuple):
    """The arguments of `affordable`. A larger graph gets fewer points, so that time stays even."""

    floats: float  # that evaluating the graph on the whole sample may take
    least: int  # points
    most: int


LEVEL = 0.999  # of confidence, unless the caller gives another
MOST_ENUMERATED = 1 << 20  # outcomes

_DEFAULT_SIZE = SampleSize(floats=1 << 28, least=1 << 16, most=1 << 22)
_QUICK_SIZE = SampleSize(floats=1 << 25, least=1 << 12, most=1 << 18)  # at an effort of 1
_CHUNK_SIZE = SampleSize(floats=1 << 20, least=1 << 9, most=1 << 14)  # which stays in the cache

_SCRAMBLINGS = 16  # enough that Student's interval is not much wider than the normal one
_LEAST_SCRAMBLINGS = 8  # for that interval, when time has cut them short
_FEWEST_HITS = 100  # with fewer hits or misses than this, the scramblings' mean is far from normal
_ADAPTATION_POINTS = 1 << 12  # at each level of the fit of an importance sample

# An event or its opposite is rare if it has less than this share of a sample, and so few points in
# the whole sample that their number is uncertain by more than 1%.
_RARE_SHARE = 0.01
_RARE_POINTS = 10_000

_SURE, _COMPUTED, _POSSIBLE = range(3)  # the entries of `_masses`


@dataclass(frozen=True)
class Estimate:
    """A probability, and an `interval` that holds the true one with the confidence `level`.

    With no `samples` the probability is exact. An `approximate` interval comes from importance
    sampling, and cannot account for a part of a rare event that the sampling never found.
    """

    probability: float
    interval: tuple[float, float]
    samples: int
    level: float
    approximate: bool = False

    @property
    def lower(self) -> float:
        return self.interval[0]


def estimate(
    problem: Problem,
    decision: Mapping[str, float],
    *,
    samples: int | None = None,
    seed: int = 0,
    level: float = LEVEL,
    deadline: float | None = None,
) -> Estimate:
    """Estimate the probability of the problem's event at a decision.

    Args:
        problem: A problem with an event. Its ranges and `subject_to` play no part: see `violation`.
        decision: A value for each decision, by name.
        samples: Rounded up to a power of two. The default is 2²², and less for a large problem.
        seed: It fixes the sample.
        level: The confidence of the interval.
        deadline: A time of `time.monotonic`, at which the sample is cut short.

    Returns:
        The probability and its interval.
    """
    point, event = decision_values(problem, decision), event_of(problem)
    with stopping_when(lambda: has_passed(deadline)):
        return estimate_event(problem.statement, event, point, samples, seed, level)


def quick_estimate(
    statement: Statement, event: Node, point: Floats, *, seed: Seed, effort: float = 1
) -> Estimate:
    """The probability of any event at a point, from about effort·2¹⁸ samples."""
    floats, least, most = _QUICK_SIZE
    samples = affordable(event, effort * floats, least, power_of_two(effort * most, least))
    return estimate_event(statement, event, point, samples, seed)


def probabilities(
    problem: Problem,
    decisions: Sequence[Mapping[str, float]],
    *,
    samples: int = 1 << 14,
    seed: int = 0,
) -> Floats:
    """Estimate the event's probability at many decisions, for comparing and drawing them.

    Args:
        problem: A problem with an event.
        decisions: Each has a value for each decision, by name.
        samples: The size of one Sobol sample that all share, rounded up to a power of two.
        seed: It fixes the sample.

    Returns:
        For each decision, the share of the sample that is in the event in plain floating point.
    """
    check_sampling(samples)
    points = [decision_values(problem, decision) for decision in decisions]
    return shares(problem.statement, event_of(problem), points, samples, seed)


def shares(
    statement: Statement, event: Node, points: Sequence[Floats], samples: int, seed: Seed
) -> Floats:
    """`probabilities` for any event, at decisions that are vectors."""
    noise, evaluator = Noise(statement, event), Evaluator([event])
    count, rng = next_power_of_two(samples), generator(seed, Stream.COMPARE)
    found = np.zeros(len(points))
    for uniforms in sobol_uniforms(noise.dimension, count, chunk_size(event), rng):
        sources, values = noise.at_uniforms(uniforms).sources, None
        for index, point in enumerate(points):
            values = evaluator.forward(point, sources, values)
            found[index] += np.mean(evaluator.roots(values)[0]) * uniforms.shape[1] / count
    return found


def has_passed(deadline: float | None) -> bool:
    """Whether this time of `time.monotonic` has come. None never does."""
    return deadline is not None and time.monotonic() >= deadline


def affordable(event: Node, floats: float, least: int, most: int) -> int:
    """The sample size, a power of two, at which evaluating the event takes about so many floats."""
    width = sum(len(node.args) or 1 for node in walk([event]) if node.sources)
    return power_of_two(floats / max(width, 1), least, most)


def chunk_size(event: Node) -> int:
    """How many points are evaluated at once."""
    return affordable(event, *_CHUNK_SIZE)


def estimate_event(
    statement: Statement,
    event: Node,
    point: Floats,
    samples: int | None,
    seed: Seed,
    level: float = LEVEL,
) -> Estimate:
    """`estimate` for any event, at a decision that is a vector.

    Few outcomes are enumerated. Otherwise the first scrambling of Sobol points shows whether the
    event is rare. The estimate is the mean of all scramblings, with Student's interval.
    If the caller gives up, the sample is cut short.
    """
    (event,) = at_decision([event], point)
    samples = affordable(event, *_DEFAULT_SIZE) if samples is None else samples
    check_sampling(samples, level)
    generator(seed, Stream.ESTIMATE)  # refuses a bad seed, also where none is needed
    indicator = Indicator(statement, event)
    if indicator.noise.outcomes <= MOST_ENUMERATED:
        return _enumerated(indicator, level)
    replicate_size = next_power_of_two(math.ceil(samples / _SCRAMBLINGS))
    replicates = _Replicates(statement, replicate_size, seed, level)
    first, count = replicates.scrambling(indicator, indicator.noise.at_uniforms, 0)
    share = first[_COMPUTED]
    rarer = min(share, 1 - share)
    if rarer < _RARE_SHARE and rarer * replicate_size * _SCRAMBLINGS < _RARE_POINTS:
        with suppress(Cancelled):
            if found := replicates.by_importance(event, opposite=share > 0.5):
                return found
    means = replicates.scramblings(indicator, indicator.noise.at_uniforms, first)
    low = _plain_interval(means[:, _SURE], count, level)[0]
    high = _plain_interval(means[:, _POSSIBLE], count, level)[1]
    return Estimate(float(means[:, _COMPUTED].mean()), (low, high), count * len(means), level)


@dataclass
class _Replicates:
    """The replicates of one randomised quasi-Monte Carlo estimate: independent scramblings."""

    statement: Statement
    size: int  # the points in one scrambling
    seed: Seed
    level: float
    has_doubt: bool = False  # whether rounding has left any point undecided so far

    def scrambling(
        self, indicator: Indicator, to_sample: Callable[[Floats], Sample], number: int
    ) -> tuple[Floats, int]:
        """The three masses of `_masses`, and the number of points, in one scrambling."""
        rng = generator(self.seed, Stream.ESTIMATE, number)
        chunk = min(chunk_size(indicator.event), self.size)
        found: list[Floats] = []
        for uniforms in sobol_uniforms(indicator.noise.dimension, self.size, chunk, rng):
            # If rounding leaves a part of the event in doubt, the very first chunk shows it.
            is_first_chunk = number == 0 and not found
            masses = _masses(indicator, to_sample(uniforms), self.has_doubt or is_first_chunk)
            found.append(masses)
            self.has_doubt |= bool(masses[_SURE] < masses[_POSSIBLE])
            if number == 0 and should_stop():  # a later scrambling is never cut short
                break
        return np.mean(found, axis=0), chunk * len(found)

    def scramblings(
        self, indicator: Indicator, to_sample: Callable[[Floats], Sample], first: Floats
    ) -> Floats:
        """A row of those masses for each scrambling, given the first."""
        means = [first]
        while len(means) < _SCRAMBLINGS and not should_stop():
            means.append(self.scrambling(indicator, to_sample, len(means))[0])
        return np.array(means)

    def by_importance(self, event: Node, *, opposite: bool) -> Estimate | None:
        """Estimate by importance sampling of the event or its opposite. None if that fails."""
        target = build.negate(event) if opposite else event
        indicator = Indicator(self.statement, target)
        mixture = importance.proposal(
            self.statement, target, np.zeros(0), seed=self.seed, points=_ADAPTATION_POINTS
        )

        def to_sample(uniforms: Floats) -> Sample:
            return importance.weighted_sample(indicator.noise, mixture, scores_at(uniforms))

        first, count = self.scrambling(indicator, to_sample, 0)
        means = self.scramblings(indicator, to_sample, first)
        computed = means[:, _COMPUTED]
        if len(means) < _LEAST_SCRAMBLINGS or np.count_nonzero(computed) < len(means) // 2:
            return None
        sure, mean, possible = means.mean(axis=0).tolist()
        half = _student_half_width(computed, self.level) + mean / count
        low, high = max(sure - half, 0.0), min(possible + half, 1.0)
        if opposite:
            mean, low, high = 1 - mean, math.nextafter(1 - high, 0), math.nextafter(1 - low, 1)
        return Estimate(mean, (low, high), count * len(means), self.level, approximate=True)


def _masses(indicator: Indicator, sample: Sample, check_rounding: bool) -> Floats:
    """The mass that is surely in the event, is in it as far as floats tell, and may be in it."""
    holds, doubt = indicator(sample, check_rounding=check_rounding)
    if not doubt.any():
        return np.full(3, sample.weights @ holds)
    return np.array([sample.weights @ each for each in (holds & ~doubt, holds, holds | doubt)])


def _enumerated(indicator: Indicator, level: float) -> Estimate:
    """The exact probability of an event whose sources all have atoms."""
    whole, chunk = indicator.noise.enumerated(), chunk_size(indicator.event)
    inside = np.zeros((2, len(whole.weights)), dtype=bool)
    for start in range(0, len(whole.weights), chunk):
        part = slice(start, start + chunk)
        sources = {index: rows[part] for index, rows in whole.sources.items()}
        inside[:, part] = indicator(Sample(sources, whole.weights[part]))
    holds, doubt = inside
    missing = sum(float(law.missing) for law in indicator.noise.atoms.values())

    def mass(chosen: Any) -> float:
        return 1 - missing if chosen.all() else min(math.fsum(whole.weights[chosen]), 1.0)

    interval = mass(holds & ~doubt), min(mass(holds | doubt) + missing, 1.0)
    return Estimate(mass(holds), interval, 0, level)


def _student_half_width(means: Floats, level: float) -> float:
    size = means.max() or 1.0  # squares of tiny probabilities would underflow
    deviation = size * np.std(means / size, ddof=1)
    quantile = special().stdtrit(len(means) - 1, (1 + level) / 2)
    return float(quantile * deviation / math.sqrt(len(means)))


def _plain_interval(means: Floats, size: int, level: float) -> tuple[float, float]:
    """The interval from the means of scramblings that each have `size` points of equal weight."""
    total, mean = size * len(means), float(means.mean())
    tail = (1 - level) / 2
    hits = round(mean * total)
    if min(hits, total - hits) < _FEWEST_HITS or len(means) < _LEAST_SCRAMBLINGS:
        return clopper_pearson(hits, total, tail)
    # In one dimension scramblings often agree. The second term covers a piece that all missed.
    half = _student_half_width(means, level) - math.log(tail) / total
    return max(mean - half, 0.0), min(mean + half, 1.0)
