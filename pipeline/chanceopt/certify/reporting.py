"""From a search to its result, in the user's names and signs."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from chanceopt.certify.assessing import Assessment
from chanceopt.certify.resolutions import reliability_index
from chanceopt.certify.result import ChanceReport, MethodName, Progress, Result, SolveStatus
from chanceopt.certify.scales import TINY
from chanceopt.certify.search import Search
from chanceopt.certify.settings import SETTINGS
from chanceopt.display import rounded_up
from chanceopt.expression import Op, walk
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.expression.graph import COMPARISONS
from chanceopt.interval.scalar import enclosing
from chanceopt.model.problem import decimal
from chanceopt.model.statement import Chance, Statement
from chanceopt.proof.feasibility import Point, meets
from chanceopt.sampling.arguments import named
from chanceopt.sampling.estimates import quick_estimate
from chanceopt.sampling.evaluation import undefined_probability
from chanceopt.verdicts import ChanceVerdict

_RARE = 0.02  # below this, a bracket is also given as a failure probability and its index
_INDEX_ROUNDING = 1e-9  # far more than the error of the inverse of Φ
_ESTIMATE_EFFORT = 0.5
_RADIUS_DIGITS = 2


def result_of(search: Search, status: SolveStatus, history: list[Progress], message: str) -> Result:
    """The result of a search that has ended. Its bracket is the last of the history."""
    statement, last = search.task.statement, history[-1]
    best, seed = search.incumbent.best, search.incumbent.seed
    shown = best or search.incumbent.nearest_assessment
    probability = proved = failure = None
    if best and statement.cost is None:
        probability = min(_estimate(best, -1, seed), last.upper_bound)
        if best.witness:
            proved = -search.padded(best.theta(proved=True)) + 0.0  # adding 0 turns -0 into 0
        failure = _failure_bracket(last.lower_bound, last.upper_bound)
    constraints = enumerate(statement.chance)
    return Result(
        decision=named(statement, best.values) if best else None,
        probability=probability,
        lower_bound=last.lower_bound,
        upper_bound=last.upper_bound,
        status=status,
        method=_leading_method(search),
        confidence=SETTINGS.confidence,
        proved_lower_bound=proved,
        boxes=last.boxes,
        wall_s=last.seconds,
        history=tuple(history),
        objective=_objective(statement, best) if best else None,
        chance=tuple(
            _chance_report(shown, index, each, seed) for index, each in constraints if shown
        ),
        nearest=named(statement, shown.values) if shown and not best else None,
        failure_probability=failure,
        reliability_index=failure and _reliability_indices(*failure),
        undefined=_undefined(shown, seed) if shown else None,
        exact_decision=_exact_values(statement, best.point) if best else None,
        message=message,
    )


def _leading_method(search: Search) -> MethodName | None:
    """The method with the largest multiplier in the weakest bound that needed any method."""
    bounds = [each.bound for each in search.tree.root.leaves()]
    for bound in sorted(bounds, key=lambda each: each.least):
        for index in np.argsort(-bound.multipliers, kind="stable"):
            if bound.cuts[index].method is not None:
                return bound.cuts[index].method
    return None


def _exact_values(statement: Statement, point: Point) -> dict[str, str] | None:
    """The decisions that are not their printed decimals, as fractions or as small ranges."""
    radii, texts = dict(zip(point.free, point.radii, strict=True)), {}
    for index, (decision, value) in enumerate(zip(statement.decisions, point.values, strict=True)):
        if index in radii:
            texts[decision.name] = f"{float(value)!r} ± {rounded_up(radii[index], _RADIUS_DIGITS)}"
        elif value != decimal(float(value)):
            texts[decision.name] = str(value)
    return texts or None


def _objective(statement: Statement, best: Assessment) -> float | None:
    if best.cost is None:
        return None
    return -best.cost if statement.maximize else best.cost


def _estimate(found: Assessment, index: int, seed: int) -> float:
    """An estimate of one event's probability. It takes a new sample only if it must."""
    guarantee = found.guarantees[index]
    rarer = min(guarantee.best_guess, 1 - guarantee.best_guess)
    narrow = min(SETTINGS.accurate_bracket * rarer, SETTINGS.probability_gap)
    is_narrow = guarantee.most - float(guarantee.proved) <= narrow
    if is_narrow or rarer * guarantee.samples > SETTINGS.accurate_hits:
        return guarantee.best_guess
    statement, event = found.task.statement, found.events[index]
    sampled = quick_estimate(statement, event, found.values, seed=seed, effort=_ESTIMATE_EFFORT)
    return min(max(sampled.probability, float(guarantee.least)), guarantee.most)


def _chance_report(found: Assessment, index: int, chance: Chance, seed: int) -> ChanceReport:
    """One chance constraint at the decision. For `at_most`, the search has the opposite event."""
    guarantee, estimate = found.guarantees[index], _estimate(found, index, seed)
    is_proved = meets(chance, guarantee.proved) or guarantee.proved >= guarantee.sampled
    least = guarantee.proved if is_proved else guarantee.least
    exact = chance.required.data if chance.required.op is Op.CONSTANT else None
    required = sum(enclose_constant(chance.required)) / 2 if exact is None else float(exact)
    # A bound that is exactly the level is shown as the same decimal.
    if chance.at_most:
        bound = required if 1 - least == exact else enclosing(1 - least)[1]
        estimate = min(1 - estimate, bound)
        interval = min(enclosing(1 - Fraction(guarantee.most))[0], bound), bound
    else:
        bound = required if least == exact else enclosing(least)[0]
        estimate = max(estimate, bound)
        interval = bound, max(guarantee.most, bound)
    verdict = ChanceVerdict.MET if meets(chance, least) else ChanceVerdict.UNDECIDED
    if guarantee.most < enclose_constant(chance.level)[0]:
        verdict = ChanceVerdict.MISSED
    return ChanceReport(
        chance.name, required, estimate, bound, is_proved, verdict, interval, chance.at_most
    )


def _failure_bracket(least: float, most: float) -> tuple[float, float] | None:
    """Bounds on the smaller of P and 1 − P, if that is small. The differences from 1 are exact."""
    if most < _RARE:
        return least, most
    return (1 - most, 1 - least) if least > 1 - _RARE else None


def _reliability_indices(least: float, most: float) -> tuple[float, float]:
    """Bounds on −Φ⁻¹(P), for a probability P between these ends."""
    highest = reliability_index(least) + _INDEX_ROUNDING if least > TINY else math.inf
    return reliability_index(most) - _INDEX_ROUNDING, highest


def _undefined(found: Assessment, seed: int) -> float | None:
    """The sampled chance that a compared value is undefined, unless that is negligible."""
    statement = found.task.statement
    events = [*filter(None, [statement.event]), *(each.event for each in statement.chance)]
    if all(each.args[0].total for each in walk(events) if each.op in COMPARISONS):
        return None
    probabilities = [each.best_guess for each in found.guarantees]
    return undefined_probability(statement, found.values, probabilities, seed=seed)
