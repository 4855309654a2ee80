"""Exact views of an expression as a sum, as a product, and as a linear function of its sources."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction

from chanceopt.expression import build
from chanceopt.expression.graph import Node, Op, walk


def terms_of(node: Node) -> tuple[Fraction, dict[Node, Fraction]]:
    """The constant and the weighted terms of the node, with nested sums opened.

    A term that may be undefined stays, even if its weight cancels.
    """
    order = list(walk([node], lambda each: each.op is Op.SUM))
    weights: dict[Node, Fraction] = defaultdict(Fraction, {node: Fraction(1)})
    offset = Fraction(0)
    for each in reversed(order):
        if each.op is Op.CONSTANT:
            offset += weights[each] * each.data
        elif each.op is Op.SUM:
            offset += weights[each] * each.data[0]
            for weight, argument in zip(each.data[1], each.args, strict=True):
                weights[argument] += weights[each] * weight
    leaves = (each for each in order if each.op not in (Op.SUM, Op.CONSTANT))
    return offset, {each: weights[each] for each in leaves if weights[each] or not each.total}


def sum_of(terms: dict[Node, Fraction], offset: Fraction | int = 0) -> Node:
    """The inverse of `terms_of`."""
    return build.weighted_sum(((weight, node) for node, weight in terms.items()), offset)


def linear_in_sources(node: Node, among: int = -1) -> tuple[Node, dict[int, Node]] | None:
    """(a₀, {i: aᵢ}) with node = a₀ + Σ aᵢ·sourceᵢ, where no a depends on a source.

    None if the node is not plainly of that form. Where the node is defined, so is every a.
    Only the sources whose bits are set in `among` count. The others may occur in the a.
    """
    return _linear(node, lambda each: each.sources & among)


def linear_in_decisions(node: Node) -> tuple[Node, dict[int, Node]] | None:
    """`linear_in_sources`, with the decisions in place of the sources."""
    return _linear(node, lambda each: each.decisions)


def _linear(node: Node, varies: Callable[[Node], int]) -> tuple[Node, dict[int, Node]] | None:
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
            offset.append((each.data[0], coefficient))
            for weight, argument in zip(each.data[1], each.args, strict=True):
                uses[argument].append((weight, coefficient))
        elif each.op is Op.PRODUCT and len(varying) == 1:
            others = [argument for argument in each.args if not varies(argument)]
            uses[varying[0]].append((1, build.multiply(coefficient, *others)))
        else:
            return None
    return build.weighted_sum(offset), dict(sorted(slopes.items()))


def linked_groups(nodes: Iterable[Node], variables: Callable[[Node], int]) -> list[list[Node]]:
    """The finest groups of the nodes such that no two groups share one of the variables."""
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
    """For each node, those that have it as an argument."""
    users: dict[Node, list[Node]] = defaultdict(list)
    for node in walk([root]):
        for argument in node.args:
            users[argument].append(node)
    return users


def private_sources(root: Node) -> dict[Node, int]:
    """For each node, the sources to which every path from the root passes through it.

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
