"""The probability of the event at given decisions, with intervals that suit the kind of sample."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.errors import InputError
from chanceopt.model import Problem
from chanceopt.sampling.event import Event, Section, count_hits
from chanceopt.sampling.points import Stream, generator, independent_points, power_of_two_below, sobol_points
from chanceopt.sampling.table import decision_values
from chanceopt.sampling.tally import Tally

_SCRAMBLINGS = 16
_FEW = 100  # with fewer hits or misses than this, the scramblings' mean is far from normal


@dataclass(frozen=True)
class Estimate:
    """`interval` holds the true probability with confidence `level`. With no `samples` the probability is exact."""

    probability: float
    interval: tuple[float, float]
    samples: int
    level: float

    @property
    def lower(self) -> float:
        return self.interval[0]


def expired(deadline: float | None) -> bool:
    return deadline is not None and time.monotonic() >= deadline


def estimate(
    problem: Problem,
    decision: Mapping[str, float],
    *,
    samples: int | None = None,
    seed: int = 0,
    level: float = 0.999,
    deadline: float | None = None,
) -> Estimate:
    """The mean over independent scramblings of Sobol points, with Student's interval from their spread.

    `samples` is rounded up to a power of two. The default is 2²², and less for a problem with many terms.
    The range and `subject_to` play no part: see `violation`.
    """
    return estimate_tally(Tally(Event(problem), decision_values(problem, decision)), samples, seed, level, deadline)


def estimate_tally(tally: Tally, samples: int | None, seed: int, level: float, deadline: float | None) -> Estimate:
    event, known = tally.event, tally.section.known
    samples = event.affordable(1 << 28, 1 << 16, 1 << 22) if samples is None else samples
    _check(samples, level)
    if known is not None:
        return Estimate(known, (known, known), 0, level)
    each = power_of_two_below(2 * math.ceil(samples / _SCRAMBLINGS) - 1)
    counts: list[Ints] = []
    for replicate in range(_SCRAMBLINGS):
        chunks = sobol_points(event.shapes, each, event.chunk, generator(seed, Stream.ESTIMATE, replicate))
        # Scramblings must be of one size, so the deadline can cut only the first short.
        count, done = _count(tally, chunks, None if replicate else deadline)
        counts.append(count)
        if expired(deadline):
            break
    sure, hits, possible = np.array(counts).T.tolist()
    interval = _scrambled_interval(sure, done, level)[0], _scrambled_interval(possible, done, level)[1]
    return Estimate(sum(hits) / (done * len(hits)), interval, done * len(hits), level)


def _count(tally: Tally, chunks: Iterable[Floats], deadline: float | None) -> tuple[Ints, int]:
    count, done = np.zeros(3, dtype=np.int64), 0
    for points in chunks:
        count += tally.count(points)
        done += points.shape[1]
        if expired(deadline):
            break
    return count, done


def lower_confidence_bound(
    problem: Problem,
    decision: Mapping[str, float],
    *,
    samples: int = 1 << 24,
    seed: int = 0,
    level: float = 0.999,
    deadline: float | None = None,
) -> Estimate:
    """The one-sided Clopper-Pearson interval (lower, 1) from independent points.

    It is valid if the decision was chosen without seeing this function's result for this seed.
    Only the clock ends the sample early, never the count of hits.
    """
    _check(samples, level)
    event = Event(problem)
    tally = Tally(event, decision_values(problem, decision))
    if (known := tally.section.known) is not None:
        return Estimate(known, (known, known), 0, level)
    chunks = independent_points(event.shapes, samples, event.chunk, generator(seed, Stream.BOUND))
    count, done = _count(tally, chunks, deadline)
    sure, hits, _ = count.tolist()
    return Estimate(hits / done, (_clopper_pearson(sure, done, 1 - level)[0], 1.0), done, level)


def probabilities(
    problem: Problem, decisions: Sequence[Mapping[str, float]], *, samples: int = 1 << 14, seed: int = 0
) -> Floats:
    """The share of one common Sobol sample that lies in the event at each decision: for comparing and drawing."""
    _check(samples, 0.5)
    event = Event(problem)
    points = (problem.standard_decision(decision) for decision in decisions)
    return shares(event, [event.rough_section(point) for point in points], samples, seed, None)


def shares(event: Event, sections: Sequence[Section], samples: int, seed: int, deadline: float | None) -> Floats:
    hits, done = np.zeros(len(sections)), 0
    for features in event.sobol_features(power_of_two_below(2 * samples - 1), generator(seed, Stream.COMPARE)):
        hits += count_hits(sections, features)
        done += features.shape[1]
        if expired(deadline):
            break
    return hits / done


def _check(samples: int, level: float) -> None:
    if not 1 <= samples <= 1 << 34:
        raise InputError(f"must lie between 1 and 2^34, and is {samples}", place="samples")
    if not 0 < level < 1:
        raise InputError(f"must lie strictly between 0 and 1, and is {level}", place="level")


def _clopper_pearson(hits: int, total: int, tail: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    low = betaincinv(hits, total - hits + 1, tail) if hits else 0.0
    high = 1 - betaincinv(total - hits, hits + 1, tail) if hits < total else 1.0
    return float(low), float(high)


def _scrambled_interval(hits: Sequence[int], each: int, level: float) -> tuple[float, float]:
    from scipy.special import stdtrit

    total, tail = each * len(hits), (1 - level) / 2
    if min(sum(hits), total - sum(hits)) < _FEW or len(hits) < _SCRAMBLINGS // 2:
        return _clopper_pearson(sum(hits), total, tail)
    spread = stdtrit(len(hits) - 1, 1 - tail) * np.std(hits, ddof=1) * math.sqrt(len(hits))
    # Scramblings often agree to the point in one dimension. The second term covers a piece that all of them missed.
    half = float(spread - math.log(tail)) / total
    return max(sum(hits) / total - half, 0.0), min(sum(hits) / total + half, 1.0)
