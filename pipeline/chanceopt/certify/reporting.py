"""From a search to its result, in the user's names and signs."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.assessing import Assessment, Guarantee
from chanceopt.certify.measuring import within
from chanceopt.certify.refining import reliability_index
from chanceopt.certify.result import ChanceReport, MethodName, Progress, Result, SolveStatus
from chanceopt.certify.search import Search
from chanceopt.certify.settings import SETTINGS
from chanceopt.display import rounded_up
from chanceopt.expression import Node, Op, walk
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.expression.graph import COMPARISONS
from chanceopt.interval.scalar import enclosing
from chanceopt.model.problem import decimal
from chanceopt.model.statement import Chance, Statement
from chanceopt.proof.feasibility import Point, meets
from chanceopt.verdicts import ChanceVerdict

_RARE = 0.02  # below this, a bracket is also given as a failure probability and its index
_INDEX_ROUNDING = 1e-9  # far more than the error of the inverse of Φ
_ESTIMATE_EFFORT = 0.5


def named(statement: Statement, values: Floats) -> dict[str, float]:
    pairs = zip(statement.decisions, values.tolist(), strict=True)
    return {each.name: round(value) if each.integer else value + 0.0 for each, value in pairs}


def result_of(search: Search, status: SolveStatus, history: list[Progress], message: str) -> Result:
    statement, incumbent, last = search.task.statement, search.incumbent, history[-1]
    best, seed = incumbent.best, incumbent.seed
    shown = best or _nearest(search)
    has_event = statement.cost is None and best is not None
    proved = (
        -search.padded(best.theta(proved=True)) + 0.0
        if best and best.witness and has_event
        else -math.inf
    )
    probability = _estimate(best, -1, seed) if best and has_event else None
    rare = _rarer_side(last.lower_bound, last.upper_bound) if has_event else None
    return Result(
        decision=named(statement, best.values) if best else None,
        probability=probability if probability is None else min(probability, last.upper_bound),
        lower_bound=last.lower_bound,
        upper_bound=last.upper_bound,
        status=status,
        method=_leading_method(search),
        confidence=SETTINGS.confidence,
        proved_lower_bound=proved if math.isfinite(proved) else None,
        boxes=last.boxes,
        wall_s=last.seconds,
        history=tuple(history),
        objective=_objective(statement, best) if best else None,
        chance=tuple(
            _report(shown, i, each, seed) for i, each in enumerate(statement.chance) if shown
        ),
        nearest=named(statement, shown.values) if shown and not best else None,
        failure_probability=rare,
        reliability_index=rare and _indices(*rare),
        undefined=_undefined(shown, seed) if shown else None,
        exact_decision=_exact_values(statement, best.point) if best else None,
        message=message,
    )


def diagnosis(search: Search) -> str:
    """What holds the bracket open, in words."""
    task, incumbent = search.task, search.incumbent
    if incumbent.best is None:
        return "No feasible decision has been found, and none has been ruled out everywhere"
    width = incumbent.theta - search.least
    measured = incumbent.best.measurements.values()
    if task.events and not measured:
        return "The first bound on a probability was not ready yet"
    axes = max((each.axes for each in measured), default=0)
    if axes > SETTINGS.plain_axes + 1 and (
        incumbent.slack > width / 2 or not all(each.is_narrow for each in measured)
    ):
        coupling = f"The event couples {axes} random variables that form no sum or product"
        return f"{coupling}, and its cells close slowly"
    if search.tree.worst.is_stuck:
        where = "at decisions that cannot be told apart"
        return f"The probability jumps, or cannot be resolved further, {where}"
    splits = [each.axis for each in search.tree.root.descendants() if each.halves]
    names = [each.name for each in task.statement.decisions]
    counts = np.bincount(splits or [0], minlength=len(names))[: len(names)]
    most = ", ".join(names[index] for index in np.argsort(-counts, kind="stable")[:3])
    return (
        f"The bound needs many small boxes of decisions, above all across {most}"
        if most
        else "The cells close slowly"
    )


def _leading_method(search: Search) -> MethodName | None:
    """Of the leaf with the weakest bound, among those that needed a method."""
    duals = [each.dual for each in search.tree.root.descendants() if not each.halves]
    for dual in sorted(duals, key=lambda each: each.least):
        for index in np.argsort(-dual.multipliers, kind="stable"):
            if dual.findings[index].method is not None:
                return dual.findings[index].method
    return None


def _nearest(search: Search) -> Assessment | None:
    """The latest miss of the local search, with rough bounds on its chance constraints."""
    if (values := search.incumbent.nearest) is None:
        return None
    found = Assessment(search.task, Point(tuple(decimal(each) for each in values.tolist())))
    for index, level in enumerate(search.incumbent.levels):
        tolerance = SETTINGS.first_back_off * min(level, 1 - level)
        found.measure(index, within(tolerance), SETTINGS.first_budget, tuple(MethodName))
    return found


def _exact_values(statement: Statement, point: Point) -> dict[str, str] | None:
    radii, texts = dict(zip(point.free, point.radii, strict=True)), {}
    for index, (decision, value) in enumerate(zip(statement.decisions, point.values, strict=True)):
        if index in radii:
            texts[decision.name] = f"{float(value)!r} ± {rounded_up(radii[index], 2)}"
        elif value != decimal(float(value)):
            texts[decision.name] = str(value)
    return texts or None


def _objective(statement: Statement, best: Assessment) -> float | None:
    if best.cost is None:
        return None
    return -best.cost if statement.maximize else best.cost


def _estimate(found: Assessment, index: int, seed: int) -> float:
    """The middle of the proved bracket where that is narrow, and otherwise a sample's estimate."""
    guarantee: Guarantee = found.guarantees[index]
    least, middle = float(guarantee.proved), guarantee.middle
    narrow = min(SETTINGS.accurate_bracket * min(middle, 1 - middle), SETTINGS.probability_gap)
    if (
        guarantee.most - least <= narrow
        or min(middle, 1 - middle) * guarantee.samples > SETTINGS.accurate_hits
    ):
        return middle
    from chanceopt.sampling.estimates import probability_at

    statement, event = found.task.statement, found.events[index]
    sampled = probability_at(statement, event, found.values, seed=seed, effort=_ESTIMATE_EFFORT)
    return min(max(sampled.probability, float(guarantee.least)), guarantee.most)


def _report(found: Assessment, index: int, chance: Chance, seed: int) -> ChanceReport:
    guarantee, estimate = found.guarantees[index], _estimate(found, index, seed)
    is_proved = meets(chance, guarantee.proved) or guarantee.proved >= guarantee.sampled
    least = guarantee.proved if is_proved else guarantee.least
    is_rational = chance.required.op is Op.CONSTANT
    required = (
        float(chance.required.data) if is_rational else sum(enclose_constant(chance.required)) / 2
    )
    # A bound that is exactly the level is shown as the same decimal.
    if chance.at_most:
        bound = (
            required
            if is_rational and 1 - least == chance.required.data
            else enclosing(1 - least)[1]
        )
        estimate = min(1 - estimate, bound)
        interval = min(enclosing(1 - Fraction(guarantee.most))[0], bound), bound
    else:
        bound = required if is_rational and least == chance.required.data else enclosing(least)[0]
        estimate, interval = max(estimate, bound), (bound, max(guarantee.most, bound))
    verdict = ChanceVerdict.MET if meets(chance, least) else ChanceVerdict.UNDECIDED
    if guarantee.most < enclose_constant(chance.level)[0]:
        verdict = ChanceVerdict.MISSED
    return ChanceReport(
        chance.name, required, estimate, bound, is_proved, verdict, interval, chance.at_most
    )


def _rarer_side(least: float, most: float) -> tuple[float, float] | None:
    """Bounds on the smaller of P and 1 − P, if that is small. The differences from 1 are exact."""
    if most < _RARE:
        return least, most
    return (1 - most, 1 - least) if least > 1 - _RARE else None


def _indices(least: float, most: float) -> tuple[float, float]:
    def index(tail: float, rounding: float) -> float:
        return reliability_index(tail) + rounding if tail > 1e-300 or rounding < 0 else math.inf

    return index(most, -_INDEX_ROUNDING), index(least, _INDEX_ROUNDING)


def _undefined(found: Assessment, seed: int) -> float | None:
    statement = found.task.statement
    events: list[Node] = [
        *filter(None, [statement.event]),
        *(each.event for each in statement.chance),
    ]
    if all(each.args[0].total for each in walk(events) if each.op in COMPARISONS):
        return None
    from chanceopt.sampling.evaluation import undefined_probability

    probabilities = [each.middle for each in found.guarantees]
    return undefined_probability(statement, found.values, probabilities, seed=seed)
