"""The deterministic constraints of a problem, sorted into a box, inequalities and equalities."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build
from chanceopt.expression.forms import terms_of
from chanceopt.model.problem import decimal
from chanceopt.model.ranges import direction
from chanceopt.model.statement import Statement
from chanceopt.sampling.logic import Conditions


class Constraints(NamedTuple):
    """A point meets them if it lies in [low, high], the comparisons hold and the rest are 0.

    g ≥ 0 with −g ≥ 0 leaves no room for rounding, so both are listed as `implied_equalities`.
    """

    low: Floats
    high: Floats
    comparisons: list[Node]
    equalities: list[Node]
    implied_equalities: list[Node]
    is_empty: bool  # whether they plainly contradict each other


def constraints_of(statement: Statement, conditions: Conditions) -> Constraints:
    """The ranges and `subject_to` of the statement, together with these conditions."""
    ranges = [[each.low, each.high] for each in statement.decisions]
    comparisons = list(dict.fromkeys(map(_as_comparison, (*statement.inequalities, *conditions))))
    # This narrows `ranges` by the comparisons that it leaves out.
    general = [each for each in comparisons if each.args and not _absorb_as_range(each, ranges)]
    pairs = zip(ranges, statement.decisions, strict=True)
    ends = [_inner_floats(*own, whole=decision.integer) for own, decision in pairs]
    low, high = np.array(ends, dtype=float).reshape(-1, 2).T
    opposed = _opposite_pairs(general)
    return Constraints(
        low,
        high,
        comparisons=[each for each in general if each not in opposed],
        equalities=list(statement.equalities),
        implied_equalities=[each.args[0] for each in opposed],
        is_empty=build.FALSE in comparisons or bool(np.any(low > high)),
    )


def _as_comparison(condition: Node) -> Node:
    """Write the negation of a comparison as the reversed comparison."""
    if condition.op is not Op.NOT:
        return condition
    (opposite,) = condition.args
    return build.compare(build.scale(-1, opposite.args[0]), strict=opposite.op is Op.NONNEGATIVE)


def _absorb_as_range(comparison: Node, ranges: list[list[Fraction]]) -> bool:
    """Take a·xᵢ + b ≥ 0 into the range of xᵢ, and tell whether the comparison was of that kind."""
    offset, terms = terms_of(comparison.args[0])
    if comparison.op is Op.POSITIVE or [each.op for each in terms] != [Op.DECISION]:
        return False
    ((decision, slope),) = terms.items()
    low, high = ranges[decision.data]
    root = -offset / slope
    ranges[decision.data] = [max(low, root), high] if slope > 0 else [low, min(high, root)]
    return True


def _inner_floats(low: Fraction, high: Fraction, *, whole: bool) -> tuple[float, float]:
    """The outermost floats within a range, or the nearest if it is too short to hold any."""
    least, most = float(low), float(high)
    if math.isfinite(least) and decimal(least) < low:
        least = math.nextafter(least, math.inf)
    if math.isfinite(most) and decimal(most) > high:
        most = math.nextafter(most, -math.inf)
    if whole:
        return np.ceil(least), np.floor(most)
    return (float(low), float(low)) if low <= high and least > most else (least, most)


def _opposite_pairs(comparisons: list[Node]) -> list[Node]:
    """Each g ≥ 0 for which a positive multiple of −g ≥ 0 is among the comparisons too."""
    closed = [each for each in comparisons if each.op is Op.NONNEGATIVE]
    directions = {direction(each.args[0]) for each in closed}
    return [each for each in closed if direction(build.scale(-1, each.args[0])) in directions]
