"""All that sampling can say of one decision: its probability, or its cost and its constraints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from chanceopt.algebra import Floats
from chanceopt.display import Readable
from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model import Problem
from chanceopt.model.statement import Chance, Statement
from chanceopt.sampling.arguments import decision_values, named
from chanceopt.sampling.estimates import (
    LEVEL,
    SampleSize,
    affordable,
    estimate_event,
    quick_estimate,
)
from chanceopt.sampling.event import value_at
from chanceopt.sampling.projection import project, violation
from chanceopt.verdicts import ChanceVerdict, chance_line

if TYPE_CHECKING:
    from chanceopt.sdp import Status

# Decisions are typed with few digits, so they meet an equality only roughly.
_FEASIBILITY_TOLERANCE = 1e-6

# Of the smaller of P and 1 − P. An undefined value that is less likely than this is not reported.
_NEGLIGIBLE = 1e-6

_CHANCE_SIZE = SampleSize(floats=1 << 28, least=1 << 14, most=1 << 21)  # all share the floats
_SUM_ROUNDING = 1e-15  # relative, of a probability that is a sum of outcomes' masses


@dataclass(frozen=True)
class ChanceEstimate:
    """The probability of one chance constraint's event, beside the required one."""

    name: str
    verdict: ChanceVerdict
    required: float
    probability: float
    interval: tuple[float, float]
    approximate: bool | None
    at_most: bool
    samples: int  # 0 if the outcomes were counted

    def __str__(self) -> str:
        grounds = f"sampled, {LEVEL:.1%} confidence"
        if self.approximate:
            grounds = "importance sampling, approximate"
        if not self.samples:
            grounds = "all outcomes counted"
        return chance_line(
            self.name,
            self.verdict,
            self.interval,
            self.required,
            at_most=self.at_most,
            grounds=grounds,
            estimate=self.probability if self.samples else None,
        )


@dataclass(frozen=True)
class Evaluation(Readable):
    """The probability, or the cost and the chance constraints, at one decision.

    P_bar is the event's sampled probability, whether or not the decision is feasible.
    `feasible` covers `subject_to` and the chance constraints, and is None if undecided.
    `approximate` is True if the interval comes from importance sampling.
    `undefined` is the probability that a compared value is undefined, unless that is negligible.
    P_prime and P_tilde need an order, and P_tilde one of at least half its weight's degree.
    """

    decision: dict[str, float]
    feasible: bool | None
    P_bar: float | None
    interval: tuple[float, float] | None
    order: int | None = None
    P_prime: float | None = None
    P_prime_status: Status | None = None
    P_tilde: float | None = None
    P_tilde_status: Status | None = None
    approximate: bool | None = None
    objective: float | None = None
    chance: tuple[ChanceEstimate, ...] | None = None
    undefined: float | None = None


def evaluate(problem: Problem, decision: Mapping[str, float], *, seed: int = 0) -> Evaluation:
    """Sample the event and the chance constraints at a decision.

    Args:
        problem: Any problem.
        decision: A value for each decision, by name and within its range.
        seed: It fixes the samples.

    Returns:
        The evaluation, without the relaxation's estimates.
    """
    statement, point = problem.statement, decision_values(problem, decision, in_range=True)
    allowed = violation(problem, decision) <= _FEASIBILITY_TOLERANCE
    if not allowed:
        project(problem, decision)  # refuses constraints that no decision meets
    objective = None if statement.objective is None else value_at(statement.objective, point)
    chance = tuple(_chance_estimate(statement, each, point, seed) for each in statement.chance)
    verdicts = {each.verdict for each in chance}
    fails = not allowed or math.isnan(objective or 0.0) or ChanceVerdict.MISSED in verdicts
    is_undecided = ChanceVerdict.UNDECIDED in verdicts and not fails
    found = statement.event and estimate_event(statement, statement.event, point, None, seed)
    probabilities = [each.probability for each in (*chance, found) if each]
    return Evaluation(
        decision=named(problem.statement, point),
        feasible=None if is_undecided else not fails,
        P_bar=found.probability if found else None,
        interval=found.interval if found else None,
        approximate=True if found and found.approximate else None,
        objective=objective,
        chance=chance if chance or not found else None,
        undefined=undefined_probability(statement, point, probabilities, seed=seed),
    )


def undefined_probability(
    statement: Statement, point: Floats, probabilities: list[float], *, seed: int
) -> float | None:
    """How likely a compared value is to be undefined. None if negligible beside the others."""
    events = [statement.event or build.TRUE, *(each.event for each in statement.chance)]
    undefined = build.any_of(map(_is_undefined, _compared_values(events)))
    if undefined is build.FALSE:
        return None
    found = quick_estimate(statement, undefined, point, seed=seed).probability
    least = min((min(each, 1 - each) for each in probabilities), default=0.0)
    return found if found > _NEGLIGIBLE * least else None


def _compared_values(events: list[Node]) -> list[Node]:
    """The compared values that may be undefined, in the conditions of IF but not its branches."""
    found: list[Node] = []
    while events:
        nodes = list(walk(events, lambda each: each.op is not Op.IF))
        found += [each.args[0] for each in nodes if each.op in COMPARISONS]
        events = list(dict.fromkeys(each.args[0] for each in nodes if each.op is Op.IF))
    return [each for each in dict.fromkeys(found) if not each.total]


def _is_undefined(value: Node) -> Node:
    """The event that |value| ≥ 0 fails, as it does only where the value is undefined."""
    return build.negate(build.compare(build.apply(Op.ABS, value)))


def _chance_estimate(
    statement: Statement, chance: Chance, point: Floats, seed: int
) -> ChanceEstimate:
    """Sample one chance constraint at the point, and compare its interval with the level."""
    floats, least, most = _CHANCE_SIZE
    samples = affordable(chance.event, floats / len(statement.chance), least, most)
    found = estimate_event(statement, chance.event, point, samples, seed)
    required, (low, high) = value_at(chance.required, point), found.interval
    if not found.samples:  # the outcomes were counted, but their masses were added in floats
        low, high = _snapped_to(required, low), _snapped_to(required, high)
    holds = [end <= required if chance.at_most else end >= required for end in (low, high)]
    verdict = ChanceVerdict.MET if all(holds) else ChanceVerdict.MISSED
    if holds[0] != holds[1]:
        verdict = ChanceVerdict.UNDECIDED
    approximate = found.approximate or None
    return ChanceEstimate(
        chance.name,
        verdict,
        required,
        found.probability,
        (low, high),
        approximate,
        chance.at_most,
        found.samples,
    )


def _snapped_to(required: float, mass: float) -> float:
    """The required probability if the mass equals it but for rounding, and otherwise the mass."""
    return required if math.isclose(mass, required, rel_tol=_SUM_ROUNDING) else mass
