"""The probability of the event at given decisions, with intervals that suit the kind of sample."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.model import Problem
from chanceopt.sampling.event import Event, Section, count_hits
from chanceopt.sampling.points import Stream, generator, power_of_two_below
from chanceopt.sampling.table import decision_values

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
    event = Event(problem)
    return estimate_section(event, event.section(decision_values(problem, decision)), samples, seed, level, deadline)


def estimate_section(
    event: Event, section: Section, samples: int | None, seed: int, level: float, deadline: float | None
) -> Estimate:
    samples = event.affordable(1 << 28, 1 << 16, 1 << 22) if samples is None else samples
    _check(samples, level)
    if section.known is not None:
        return Estimate(section.known, (section.known, section.known), 0, level)
    each = power_of_two_below(2 * math.ceil(samples / _SCRAMBLINGS) - 1)
    hits: list[int] = []
    for replicate in range(_SCRAMBLINGS):
        hits.append(0)
        for chunk, features in enumerate(event.sobol_features(each, generator(seed, Stream.ESTIMATE, replicate)), 1):
            hits[-1] += section.hits(features)
            done = chunk * features.shape[1]
            if replicate == 0 and done < each and expired(deadline):
                return Estimate(hits[0] / done, _clopper_pearson(hits[0], done, (1 - level) / 2), done, level)
        if expired(deadline):
            break
    total = each * len(hits)
    return Estimate(sum(hits) / total, _scrambled_interval(hits, each, level), total, level)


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
    section = event.section(decision_values(problem, decision))
    if section.known is not None:
        return Estimate(section.known, (section.known, section.known), 0, level)
    hits = done = 0
    for features in event.independent_features(samples, generator(seed, Stream.BOUND)):
        hits += section.hits(features)
        done += features.shape[1]
        if expired(deadline):
            break
    return Estimate(hits / done, (_clopper_pearson(hits, done, 1 - level)[0], 1.0), done, level)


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
