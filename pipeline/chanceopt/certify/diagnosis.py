"""What holds a bracket open, in words for the user."""

from __future__ import annotations

import numpy as np

from chanceopt.certify.search import Search
from chanceopt.certify.settings import SETTINGS

_MOST_NAMED = 3  # decisions


def diagnosis(search: Search) -> str:
    """The likeliest reason why the search has not reached its gap."""
    incumbent = search.incumbent
    if incumbent.best is None:
        return "No feasible decision has been found, and none has been ruled out everywhere"
    measured = incumbent.best.measurements.values()
    if search.task.events and not measured:
        return "The first bound on a probability was not ready yet"
    axes = max((each.axes for each in measured), default=0)
    holds_half_of_gap = incumbent.slack > (incumbent.theta - search.least) / 2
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
