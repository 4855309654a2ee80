"""What holds a bracket open, in words for the user."""

from __future__ import annotations

import math

import numpy as np

from chanceopt.certify.applicable import applicable_methods
from chanceopt.certify.result import MethodName
from chanceopt.certify.search import Search
from chanceopt.certify.settings import SETTINGS
from chanceopt.proof.box import Box, enclose_on

_MOST_NAMED = 3  # decisions
_LEAST_RESOLVED_RISK = 1e-12  # floats near 1 are 1e-16 apart, and a proof rounds many times


def diagnosis(search: Search) -> str:
    """The likeliest reason why the search has not reached its gap."""
    return (
        _unsuited_method(search)
        or _undefined_or_unbounded_cost(search)
        or _tiny_risk(search)
        or _slowness(search)
    )


def _unsuited_method(search: Search) -> str:
    """Say so if the user has chosen a method that does not apply, and has given no cut."""
    has_cuts = any(each.method for each in search.tree.worst.bound.cuts)
    if has_cuts or len(search.method_names) == len(MethodName) or not search.task.events:
        return ""
    suited = applicable_methods(search.task.statement)
    if any(name in suited for name in search.method_names):
        return ""
    chosen = ", ".join(search.method_names)
    return f"The method '{chosen}' does not apply to this problem. These do: {', '.join(suited)}"


def _undefined_or_unbounded_cost(search: Search) -> str:
    """Say so if the cost is undefined at the decision that was tried, or has a pole."""
    cost, incumbent, worst = search.task.statement.cost, search.incumbent, search.tree.worst
    if cost is None:
        return ""
    if incumbent.best is None and incumbent.nearest is not None:
        at_nearest = enclose_on([cost], Box(np.stack([incumbent.nearest] * 2, axis=1)))
        if not at_nearest.always_defined.item():
            return "The objective is undefined at the decision that was tried last"
    if worst.is_stuck and worst.bound.least == -math.inf:
        return "The objective has no bound near some decision, as at a pole"
    return ""


def _tiny_risk(search: Search) -> str:
    """Name a chance constraint whose risk is too small for the arithmetic, if there is one."""
    for chance, level in zip(search.task.statement.chance, search.incumbent.levels, strict=True):
        if 0 < 1 - level < _LEAST_RESOLVED_RISK:
            limit = f"below {_LEAST_RESOLVED_RISK:g}, which floats near 1 cannot resolve well"
            return f"'{chance.name}' allows a risk {limit}"
    return ""


def _slowness(search: Search) -> str:
    """Which part of the work is slow, for a problem that has none of those faults."""
    incumbent = search.incumbent
    if incumbent.best is None:
        return "No feasible decision has been found, and none has been ruled out everywhere"
    measured = incumbent.best.measurements.values()
    if search.task.events and not measured:
        return "The first bound on a probability was not ready yet"
    axes = max((each.axes for each in measured), default=0)
    holds_half_of_gap = incumbent.guarantee_error > (incumbent.theta - search.least) / 2
    is_measurement_wide = holds_half_of_gap or not all(each.is_narrow for each in measured)
    if is_measurement_wide and axes > SETTINGS.plain_axes + 1:
        coupling = f"The event couples {axes} random variables that form no sum or product"
        return f"{coupling}, and its cells close slowly"
    if search.tree.worst.is_stuck:
        where = "at decisions that cannot be told apart"
        return f"The probability jumps, or cannot be resolved further, {where}"
    if names := _most_split(search):
        return f"The bound needs many small boxes of decisions, above all across {', '.join(names)}"
    return "The cells close slowly"


def _most_split(search: Search) -> list[str]:
    """The names of the decisions across which most boxes have been split."""
    names = [each.name for each in search.task.statement.decisions]
    splits = [each.axis for each in search.tree.root.descendants() if each.halves]
    counts = np.bincount(splits or [0], minlength=len(names))[: len(names)]
    return [names[index] for index in np.argsort(-counts, kind="stable")[:_MOST_NAMED]]
