"""The logical structure of an event: its alternatives, and its deterministic conditions.

A deterministic condition is a comparison without random variables, such as a budget, or the
opposite of one. An event has no slope across it, so the searches keep it as a constraint.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, islice, product

from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS

Conditions = tuple[Node, ...]

JUNCTIONS = (Op.ALL, Op.ANY)
_CONNECTIVES = (*JUNCTIONS, Op.NOT)
_KINKS = (Op.MIN, Op.MAX, Op.ABS, Op.IF)
_KINK_DEPTH = 2  # of kinks inside kinks. Each level multiplies the alternatives.


def normal_form(event: Node) -> Node:
    """The same event in negation normal form, which has NOT only on comparisons."""
    same: dict[Node, Node] = {}
    opposite: dict[Node, Node] = {}
    for node in walk([event], lambda each: each.op in _CONNECTIVES):
        if node.op is Op.NOT:
            same[node], opposite[node] = opposite[node.args[0]], same[node.args[0]]
        elif node.op is Op.ALL:
            same[node] = build.all_of(same[each] for each in node.args)
            opposite[node] = build.any_of(opposite[each] for each in node.args)
        elif node.op is Op.ANY:
            same[node] = build.any_of(same[each] for each in node.args)
            opposite[node] = build.all_of(opposite[each] for each in node.args)
        else:
            same[node], opposite[node] = node, build.negate(node)
    return same[event]


def logical_nodes(event: Node) -> Iterator[Node]:
    """The normal form's comparisons and junctions, each after its operands. The root comes last."""
    return walk([normal_form(event)], lambda each: each.op in JUNCTIONS)


def alternatives(event: Node, most: int) -> list[Node]:
    """The first `most` intersections of the event's disjunctive normal form."""
    found: dict[Node, list[Node]] = {}
    for node in logical_nodes(event):
        options: Iterable[Node] = [node]
        if node.op is Op.ANY:
            options = chain.from_iterable(found[each] for each in node.args)
        elif node.op is Op.ALL:
            options = map(build.all_of, product(*(found[each] for each in node.args)))
        found[node] = list(islice(options, most))
    return found[node]


def necessary_conditions(*events: Node) -> Conditions:
    """The deterministic conditions without which these events cannot all hold."""
    needed: dict[Node, Conditions] = {}
    for node in logical_nodes(build.all_of(events)):
        if node.op not in JUNCTIONS:
            needed[node] = () if node.sources else (node,)
            continue
        parts = [needed[each] for each in node.args]
        found = dict.fromkeys(chain.from_iterable(parts))
        if node.op is Op.ANY:  # it needs only what all of its alternatives need
            found = dict.fromkeys(each for each in found if all(each in part for part in parts))
        needed[node] = tuple(found)
    return needed[node]


def assuming(event: Node, true: Conditions) -> Node:
    """The event, given that these conditions hold."""
    return build.substitute([normal_form(event)], dict.fromkeys(true, build.TRUE))[0]


def without_kinks(event: Node) -> Node:
    """The event with `min`, `max`, `abs` and `if` written as unions and intersections.

    It is the same event only where all values are defined, so it serves only to guide a sample.
    """
    for _ in range(_KINK_DEPTH):
        (event,) = build.transform([event], _split_at_kink)
    return event


def _split_at_kink(node: Node) -> Node:
    """A comparison of rest + weight·kink, as comparisons of the kink's branches."""
    if node.op not in COMPARISONS:
        return node
    offset, terms = terms_of(node.args[0])
    kinks = [term for term in terms if term.op in _KINKS and term.sources]
    if len(kinks) != 1:
        return node
    (kink,) = kinks
    weight = terms.pop(kink)
    rest = sum_of(terms, offset)

    def compared(branch: Node) -> Node:
        return build.rebuild(node, [build.weighted_sum([(1, rest), (weight, branch)])])

    if kink.op is Op.IF:
        condition, then, otherwise = kink.args
        cases = [(condition, then), (build.negate(condition), otherwise)]
        return build.any_of(build.all_of([where, compared(branch)]) for where, branch in cases)
    branches = [*kink.args, build.scale(-1, kink.args[0])] if kink.op is Op.ABS else kink.args
    is_maximum = (kink.op is Op.MIN) == (weight < 0)  # of the weighted branches
    return (build.any_of if is_maximum else build.all_of)(map(compared, branches))
