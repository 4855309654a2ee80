"""Events that are at least as likely as a given one, by Anderson's inequality (1955).

For a source t with a symmetric, log-concave density, P(|a·t + s| ≤ r) falls as |s| grows.
"""

from __future__ import annotations

from collections.abc import Sequence

from chanceopt.expression import Node, Op, build
from chanceopt.expression.forms import linear_in_sources, sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.interval.scalar import absolute
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.rewriting import split_shift
from chanceopt.proof.sources import is_symmetric_log_concave
from chanceopt.proof.spheres import own_squares


def centred_range(event: Node, source: int, sources: Sequence[Source]) -> Node:
    """The event |a·t| ≤ (high − low)/2, which is at least as likely as low ≤ a·t + s ≤ high.

    t is sources[source]. The inequality is applied for each value of the other sources and the
    decisions, on which a and s may depend. Cells resolve a thin range far sooner without its s.
    Raises ValueError if the event or the source is of another kind.
    """
    if event.op is not Op.ALL or [each.op in COMPARISONS for each in event.args] != [True, True]:
        raise ValueError("the event is not two comparisons")
    if not is_symmetric_log_concave(sources[source].law):
        raise ValueError("the source is not symmetric and log-concave")
    # Each comparison is weight·random + shift ≥ 0.
    weights, randoms, shifts = zip(*(split_shift(each.args[0]) for each in event.args), strict=True)
    if randoms[0] is not randoms[1] or weights[0] * weights[1] >= 0:
        raise ValueError("the comparisons are not the two limits of one value")
    linear = linear_in_sources(randoms[0], among=1 << source)
    if linear is None or source not in linear.slopes:
        raise ValueError("the value is not linear in the source")
    half_width = build.weighted_sum(
        (1 / (2 * abs(weight)), shift) for weight, shift in zip(weights, shifts, strict=True)
    )
    noise = build.multiply(linear.slopes[source], build.source(source))
    return build.all_of(
        build.compare(build.weighted_sum([(1, half_width), (sign, noise)])) for sign in (1, -1)
    )


def centred(event: Node, box: Box, sources: Sequence[Source]) -> Node:
    """An event that is at least as likely on the box, with each shift at its least size.

    It changes the terms −w·(a·t + s(x))² with w > 0, where t occurs nowhere else in the event.
    Each s(x) becomes the least |s| on the box. All other terms stay.
    """
    members = event.args if event.op is Op.ALL else (event,)
    # For each member, the sources that the other members use.
    others = [Node(Op.ALL, members[:k] + members[k + 1 :]).sources for k in range(len(members))]
    return build.all_of(
        _centred(member, member.sources & ~shared, box, sources)
        if member.op in COMPARISONS
        else member
        for member, shared in zip(members, others, strict=True)
    )


def _centred(comparison: Node, private: int, box: Box, sources: Sequence[Source]) -> Node:
    offset, terms = terms_of(comparison.args[0])
    replaced = []
    for term, square in own_squares(terms, private).items():
        is_symmetric = is_symmetric_log_concave(sources[square.source].law)
        if is_symmetric and terms[term] < 0 and square.shift.decisions:
            found = enclose_on([square.shift], box)
            least = build.constant(absolute((found.low.item(), found.high.item()))[0])
            base = build.add(build.multiply(square.slope, build.source(square.source)), least)
            replaced.append((terms.pop(term), build.power(base, 2)))
    if not replaced:
        return comparison
    value = build.add(sum_of(terms, offset), build.weighted_sum(replaced))
    return build.rebuild(comparison, [value])
