"""The structure of an expression: its terms, its linear form, and its independent parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from chanceopt.expression import build
from chanceopt.expression.graph import Node, Op, walk


class LinearForm(NamedTuple):
    """offset + Σ slopes[i]·variableᵢ, where neither offset nor slopes use those variables."""

    offset: Node
    slopes: dict[int, Node]


def terms_of(node: Node) -> tuple[Fraction, dict[Node, Fraction]]:
    """The constant and the weighted terms of the node, with nested sums flattened.

    A term that may be undefined stays, even if its weight cancels.
    """
    order = list(walk([node], lambda each: each.op is Op.SUM))
    weights: dict[Node, Fraction] = defaultdict(Fraction, {node: Fraction(1)})
    offset = Fraction(0)
    for each in reversed(order):
        if each.op is Op.CONSTANT:
            offset += weights[each] * each.data
        elif each.op is Op.SUM:
            offset += weights[each] * each.offset
            for weight, argument in each.terms:
                weights[argument] += weights[each] * weight
    leaves = (each for each in order if each.op not in (Op.SUM, Op.CONSTANT))
    return offset, {each: weights[each] for each in leaves if weights[each] or not each.total}


def sum_of(terms: dict[Node, Fraction], offset: Fraction | int = 0) -> Node:
    """The inverse of `terms_of`."""
    return build.weighted_sum(((weight, node) for node, weight in terms.items()), offset)


def linear_in_sources(node: Node, among: int = -1) -> LinearForm | None:
    """The node as a linear function of its sources, or None if it is not written as one.

    Where the node is defined, so are the offset and every slope.
    Only the sources whose bits are set in `among` count. The others may occur in the coefficients.
    """
    return _linear(node, lambda each: each.sources & among)


def linear_in_decisions(node: Node) -> LinearForm | None:
    """The node as a linear function of its decisions, or None if it is not written as one."""
    return _linear(node, lambda each: each.decisions)


def _linear(node: Node, varies: Callable[[Node], int]) -> LinearForm | None:
    # As in reverse-mode differentiation, each node's coefficient is gathered from its users.
    order = list(walk([node], lambda each: bool(varies(each))))
    uses: dict[Node, list[tuple[Fraction | int, Node]]] = defaultdict(list)
    uses[node].append((1, build.constant(1)))
    offset: list[tuple[Fraction | int, Node]] = []
    slopes: dict[int, Node] = {}
    for each in reversed(order):
        if each not in uses:
            continue
        coefficient = build.weighted_sum(uses.pop(each))
        varying = [argument for argument in each.args if varies(argument)]
        if not varies(each):
            offset.append((1, build.multiply(coefficient, each)))
        elif each.op in (Op.SOURCE, Op.DECISION):
            slopes[each.data] = coefficient
        elif each.op is Op.SUM:
            offset.append((each.offset, coefficient))
            for weight, argument in each.terms:
                uses[argument].append((weight, coefficient))
        elif each.op is Op.PRODUCT and len(varying) == 1:
            others = [argument for argument in each.args if not varies(argument)]
            uses[varying[0]].append((1, build.multiply(coefficient, *others)))
        else:
            return None
    return LinearForm(build.weighted_sum(offset), dict(sorted(slopes.items())))


def linked_groups(nodes: Iterable[Node], variables: Callable[[Node], int]) -> list[list[Node]]:
    """Partition the nodes as finely as possible, so that no two groups share a variable.

    `variables` gives the bits of a node's variables.
    """
    groups: list[tuple[int, list[Node]]] = []
    seen = 0
    for node in nodes:
        bits, members = variables(node), []
        if bits & seen:
            touching = [group for group in groups if group[0] & bits]
            groups = [group for group in groups if not group[0] & bits]
            for other_bits, others in touching:
                bits |= other_bits
                members += others
        groups.append((bits, [*members, node]))
        seen |= bits
    return [members for _, members in groups]


def users_of(root: Node) -> dict[Node, list[Node]]:
    """Map each node under the root to the nodes that have it as an argument."""
    users: dict[Node, list[Node]] = defaultdict(list)
    for node in walk([root]):
        for argument in node.args:
            users[argument].append(node)
    return users


def private_sources(root: Node) -> dict[Node, int]:
    """Map each node to the bits of the sources that reach the root only through that node.

    These are the sources below it in the tree of dominators.
    """
    order, users = list(walk([root])), users_of(root)
    position = {node: index for index, node in enumerate(order)}
    dominator: dict[Node, Node] = {}
    for node in reversed(order[:-1]):
        common = users[node][0]
        for user in users[node][1:] if node.sources else ():
            while common is not user:
                if position[common] < position[user]:
                    common = dominator[common]
                else:
                    user = dominator[user]
        dominator[node] = common
    private = {node: node.sources if node.op is Op.SOURCE else 0 for node in order}
    for node in order[:-1]:
        private[dominator[node]] |= private[node]
    return private
