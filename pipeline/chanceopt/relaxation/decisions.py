"""How good the relaxation's decision is, and which other decisions its moments suggest.

The paper's decision is the mean of μ_x. Where several decisions are optimal for the relaxation, μ_x
is spread over them, and their mean can be far worse than each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.model import Problem
from chanceopt.relaxation.assembly import Assembly
from chanceopt.relaxation.atoms import candidates, widest_spread
from chanceopt.sampling import estimate, project

SAMPLES = 1 << 18  # about four digits, in a time that is small beside the solve

# Distances are in half-widths of the decisions' ranges. A solver that stops at a residual of 1e-4
# leaves a single point a variance of that size, and so a spread of about 0.01.
_WIDE_SPREAD = 0.05
_SAME_DECISION = 1e-3
_CLEAR_GAIN = 1.05  # a candidate with this many times the mean's probability is worth a warning


@dataclass(frozen=True)
class Candidate:
    """A feasible decision, its sampled probability, and a 99.9% interval for that."""

    decision: dict[str, float]
    probability: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class DecisionReview:
    """What sampling shows about the mean of μ_x, and about the other decisions that μ_x suggests.

    The `others` are in order of falling probability, and are listed only with a warning.
    """

    mean: Candidate
    spread: float
    others: tuple[Candidate, ...] = ()
    warning: str = ""


def assess(
    problem: Problem, assembly: Assembly, point: Floats, decision: dict[str, float], samples: int
) -> DecisionReview:
    """Sample `decision`, the mean of μ_x at this point of the program, and the other candidates."""

    def sampled(feasible: dict[str, float]) -> Candidate:
        found = estimate(problem, feasible, samples=samples)
        return Candidate(feasible, found.probability, found.interval)

    mean = sampled(decision)
    spread = float(np.linalg.norm(widest_spread(assembly, point)))
    if spread <= _SAME_DECISION:
        return DecisionReview(mean, spread)
    extracted = _distinct(candidates(assembly, point))[1:]  # the first is the mean
    others = [sampled(project(problem, problem.named_decision(row))) for row in extracted]
    others.sort(key=lambda candidate: -candidate.probability)
    better = others[0] if others and _clearly_beats(others[0], mean) else None
    if spread <= _WIDE_SPREAD and better is None:
        return DecisionReview(mean, spread)
    return DecisionReview(mean, spread, tuple(others), _warning(mean, better))


def _clearly_beats(candidate: Candidate, mean: Candidate) -> bool:
    (least, _), (_, most_of_mean) = candidate.interval, mean.interval
    return least > _CLEAR_GAIN * most_of_mean


def _distinct(rows: Floats) -> list[Floats]:
    kept: list[Floats] = []
    for row in rows:
        if all(np.linalg.norm(row - other) > _SAME_DECISION for other in kept):
            kept.append(row)
    return kept


def _warning(mean: Candidate, better: Candidate | None) -> str:
    opening = "The relaxed decision is not a single point, and `decision` is only its mean."
    advice = "`chanceopt solve` finds the best decision."
    if better is None:
        return f"{opening} It may be far from optimal. {advice}"
    comparison = f"{better.probability:.4g}, where the mean has {mean.probability:.4g}"
    return f"{opening} The first candidate has the probability {comparison}. {advice}"
