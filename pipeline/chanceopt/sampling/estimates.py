"""The probability of an event at one decision: exact, sampled, or sampled where it is rare."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, walk
from chanceopt.expression.values import Evaluator
from chanceopt.model import Problem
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
    power_of_two,
    scores_at,
)
from chanceopt.sampling.sobol import sobol_levels
from chanceopt.sampling.stopping import ShouldStop, Stopped, poller

LEVEL = 0.999
MOST_ENUMERATED = 1 << 20  # outcomes

_SCRAMBLINGS = 16
_FEW = 100  # with fewer hits or misses than this, the scramblings' mean is far from normal
_CHUNK_FLOATS = 1 << 20
_ADAPTATION_POINTS = 1 << 12

# An event or its opposite is rare if it has less than this share of a sample, and so few points in
# the whole sample that their number is uncertain by more than 1%.
_RARE_SHARE = 0.01
_RARE_POINTS = 10_000


@dataclass(frozen=True)
class Estimate:
    """`interval` holds the true probability with confidence `level`.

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
    """The probability of the problem's event at a decision, with an interval at this level.

    `samples` is rounded up to a power of two. The default is 2²², and less for a large problem.
    `deadline` is a time of `time.monotonic`. Ranges and `subject_to` play no part: see `violation`.
    """
    point, event = decision_values(problem, decision), event_of(problem)
    return sampled(problem.statement, event, point, samples, seed, level, until(deadline))


def probability_at(
    statement: Statement,
    event: Node,
    point: Floats,
    *,
    seed: Seed,
    effort: float = 1,
    should_stop: ShouldStop = None,
) -> Estimate:
    """The probability of any event at a point, from about effort·2¹⁸ samples."""
    samples = affordable(event, effort * (1 << 25), 1 << 12, power_of_two(effort * (1 << 18)))
    return sampled(statement, event, point, max(samples, 1 << 12), seed, LEVEL, should_stop)


def probabilities(
    problem: Problem,
    decisions: Sequence[Mapping[str, float]],
    *,
    samples: int = 1 << 14,
    seed: int = 0,
) -> Floats:
    """The share of one common Sobol sample that lies in the event at each decision.

    It is computed in plain floating point, for comparing and drawing.
    """
    check_sampling(samples)
    points = [decision_values(problem, decision) for decision in decisions]
    return shares(problem.statement, event_of(problem), points, samples, seed)


def shares(
    statement: Statement, event: Node, points: Sequence[Floats], samples: int, seed: Seed
) -> Floats:
    noise, evaluator = Noise(statement, event), Evaluator([event])
    count, rng = power_of_two(2 * samples - 1), generator(seed, Stream.COMPARE)
    found = np.zeros(len(points))
    for levels in sobol_levels(noise.dimension, count, chunk_size(event), rng):
        sources, values = noise.at_levels(levels).sources, None
        for index, point in enumerate(points):
            values = evaluator.forward(point, sources, values)
            found[index] += np.mean(evaluator.roots(values)[0]) * levels.shape[1] / count
    return found


def until(deadline: float | None) -> ShouldStop:
    return None if deadline is None else lambda: time.monotonic() >= deadline


def affordable(event: Node, floats: float, least: int, most: int) -> int:
    """The size of a sample on which the event's graph takes about this many floats."""
    width = sum(len(node.args) or 1 for node in walk([event]) if node.sources)
    return power_of_two(floats / max(width, 1), least, most)


def chunk_size(event: Node) -> int:
    return affordable(event, _CHUNK_FLOATS, 1 << 9, 1 << 14)


def sampled(
    statement: Statement,
    event: Node,
    point: Floats,
    samples: int | None,
    seed: Seed,
    level: float,
    should_stop: ShouldStop,
) -> Estimate:
    """The mean over independent scramblings of Sobol points, with Student's interval."""
    (event,) = at_decision([event], point)
    samples = affordable(event, 1 << 28, 1 << 16, 1 << 22) if samples is None else samples
    check_sampling(samples, level)
    generator(seed, Stream.ESTIMATE)  # refuses a bad seed, also where none is needed
    indicator = Indicator(statement, event)
    if indicator.noise.outcomes <= MOST_ENUMERATED:
        return _enumerated(indicator, level)
    each = power_of_two(2 * math.ceil(samples / _SCRAMBLINGS) - 1)
    run = _Run(statement, each, seed, level, should_stop or (lambda: False))
    first, count = run.scrambling(indicator, indicator.noise.at_levels, 0)
    rarer = min(first[1], 1 - first[1])
    if rarer < _RARE_SHARE and rarer * each * _SCRAMBLINGS < _RARE_POINTS:
        with suppress(Stopped):
            if found := run.rare(event, opposite=first[1] > 0.5):
                return found
    means = run.scramblings(indicator, indicator.noise.at_levels, first)
    low = _plain_interval(means[:, 0], count, level)[0]
    high = _plain_interval(means[:, 2], count, level)[1]
    return Estimate(float(means[:, 1].mean()), (low, high), count * len(means), level)


@dataclass
class _Run:
    """The settings of one estimate. `each` is the number of points in a scrambling."""

    statement: Statement
    each: int
    seed: Seed
    level: float
    should_stop: Callable[[], bool]
    has_doubt: bool = False

    def scrambling(
        self, indicator: Indicator, make: Callable[[Floats], Sample], number: int
    ) -> tuple[Floats, int]:
        """The three masses of `_masses`, and the number of points, in one scrambling."""
        rng = generator(self.seed, Stream.ESTIMATE, number)
        chunk = min(chunk_size(indicator.event), self.each)
        found: list[Floats] = []
        for levels in sobol_levels(indicator.noise.dimension, self.each, chunk, rng):
            # Doubt that has any mass shows in the first chunk.
            careful = self.has_doubt or not (number or found)
            found.append(_masses(indicator, make(levels), careful))
            self.has_doubt |= bool(found[-1][0] < found[-1][2])
            if not number and self.should_stop():  # later ones must be as large as the first
                break
        return np.mean(found, axis=0), chunk * len(found)

    def scramblings(
        self, indicator: Indicator, make: Callable[[Floats], Sample], first: Floats
    ) -> Floats:
        means = [first]
        while len(means) < _SCRAMBLINGS and not self.should_stop():
            means.append(self.scrambling(indicator, make, len(means))[0])
        return np.array(means)

    def rare(self, event: Node, *, opposite: bool) -> Estimate | None:
        """By importance sampling of the event or its opposite. None if that finds no point."""
        target = build.negate(event) if opposite else event
        indicator, poll = Indicator(self.statement, target), poller(self.should_stop)
        mixture = importance.proposal(
            self.statement,
            target,
            np.zeros(0),
            seed=self.seed,
            points=_ADAPTATION_POINTS,
            poll=poll,
        )

        def make(levels: Floats) -> Sample:
            return importance.weighted_sample(indicator.noise, mixture, scores_at(levels))

        first, count = self.scrambling(indicator, make, 0)
        means = self.scramblings(indicator, make, first)
        if len(means) < _SCRAMBLINGS // 2 or np.count_nonzero(means[:, 1]) < len(means) // 2:
            return None
        sure, mean, possible = means.mean(axis=0).tolist()
        half = _student(means[:, 1], self.level) + mean / count
        low, high = max(sure - half, 0.0), min(possible + half, 1.0)
        if opposite:
            mean, low, high = 1 - mean, math.nextafter(1 - high, 0), math.nextafter(1 - low, 1)
        return Estimate(mean, (low, high), count * len(means), self.level, approximate=True)


def _masses(indicator: Indicator, sample: Sample, careful: bool) -> Floats:
    """The mass that is surely in the event, is in it as far as floats tell, and may be in it."""
    holds, doubt = indicator(sample, careful=careful)
    if not doubt.any():
        return np.full(3, sample.weights @ holds)
    return np.array([sample.weights @ each for each in (holds & ~doubt, holds, holds | doubt)])


def _enumerated(indicator: Indicator, level: float) -> Estimate:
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


def _student(means: Floats, level: float) -> float:
    """Half the width of Student's interval."""
    from scipy.special import stdtrit

    size = means.max() or 1.0  # squares of tiny probabilities would underflow
    deviation = size * np.std(means / size, ddof=1)
    return float(stdtrit(len(means) - 1, (1 + level) / 2) * deviation / math.sqrt(len(means)))


def _plain_interval(means: Floats, each: int, level: float) -> tuple[float, float]:
    total, tail, mean = each * len(means), (1 - level) / 2, float(means.mean())
    hits = round(mean * total)
    if min(hits, total - hits) < _FEW or len(means) < _SCRAMBLINGS // 2:
        return clopper_pearson(hits, total, tail)
    # In one dimension scramblings often agree. The second term covers a piece that all missed.
    half = _student(means, level) - math.log(tail) / total
    return max(mean - half, 0.0), min(mean + half, 1.0)
