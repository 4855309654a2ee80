"""Independent parts: operands whose sources occur nowhere else become one random variable.

The event keeps its probability at every decision. Normal terms of a sum join exactly. Other terms,
and the logarithms of factors, are convolved. The new variable takes over one of their sources.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.enclosure import Program
from chanceopt.expression.forms import (
    linear_in_sources,
    linked_groups,
    private_sources,
    sum_of,
    terms_of,
    users_of,
)
from chanceopt.interval.affine import LOW
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import MOST_SOURCES, Convolution, Resolution, Term
from chanceopt.proof.sources import Kind, Standard, range_of

# A table of a table loses accuracy at each step, and Python's stack is finite.
_DEEPEST_NESTING = 20
# A higher power of one factor may overflow, although that of the whole product does not.
_HIGHEST_OPENED_POWER = 8


class Parts:
    """An event with its independent parts joined: the new `event`, and its sources' `kinds`."""

    def __init__(self, event: Node, kinds: dict[int, Kind], box: Box, resolution: Resolution):
        self.kinds, self._box, self._resolution = dict(kinds), box, resolution
        self._nesting: dict[int, int] = defaultdict(int)
        self.convolved_decisions = 0  # as the bits of `Node.decisions`
        users, private = users_of(event), private_sources(event)
        results: dict[Node, Node] = {}
        for node in walk([event]):
            result = build.rebuild(node, [results[each] for each in node.args])
            # A sum that only a sum uses is joined as part of that one, and likewise a product.
            is_inner = [each.op for each in users[node]] == [node.op]
            if private[node].bit_count() > 1 and not is_inner and result.op is node.op:
                if node.op is Op.SUM:
                    result = self._joined_sum(result, private[node])
                elif node.op is Op.PRODUCT and resolution.bins:
                    result = self._joined_product(result, private[node])
            results[node] = result
        self.event = results[event]

    def _joined_sum(self, node: Node, private: int) -> Node:
        """The sum with its private normal terms joined, and its other private terms convolved."""
        offset, terms = terms_of(node)
        groups = _private_groups(terms, private)
        sums = [sum_of({term: terms.pop(term) for term in group}) for group in groups]
        normal = [each for each in sums if self._is_normal(each)]
        joined = build.add(*normal)
        is_changed = joined.sources.bit_count() > 1
        if is_changed:
            sums = [each for each in sums if each not in normal] + [_one_normal(joined)]
        small = [each for each in sums if self._can_convolve(each)]
        if self._resolution.bins and len(small) > 1:
            shifts, centred = zip(*map(_without_shift, small), strict=True)
            sums = [each for each in sums if each not in small]
            sums += [*shifts, self._convolved(centred, exponentiated=False)]
            is_changed = True
        return build.add(sum_of(terms, offset), *sums) if is_changed else node

    def _joined_product(self, node: Node, private: int) -> Node:
        """The product with its private positive factors convolved, as a sum of logarithms."""
        factors = self._opened_factors(node, private)
        products = [build.multiply(*group) for group in _private_groups(factors, private)]
        chosen = [each for each in products if self._can_convolve(each) and self._is_positive(each)]
        if len(chosen) < 2:
            return node
        logs = [build.apply(Op.LOG, each) for each in chosen]
        joined = build.add(*chosen).sources
        others = [each for each in factors if not each.sources & joined]
        return build.multiply(*others, self._convolved(logs, exponentiated=True))

    def _opened_factors(self, node: Node, private: int) -> list[Node]:
        """The product's factors, with inner products and their powers taken apart."""
        factors: list[Node] = []
        waiting = list(reversed(node.args))
        while waiting:
            factor = waiting.pop()
            inner = _factors_of(factor) if factor.sources else []
            # With more random factors than private sources, opening them further gains nothing.
            if inner and _random_count(factors + waiting) > private.bit_count():
                inner = []
            if inner and (factor.op is Op.PRODUCT or self._are_positive(inner, private)):
                waiting += reversed(inner)
            else:
                factors.append(factor)
        return factors

    def _are_positive(self, factors: list[Node], private: int) -> bool:
        """Whether all factors that could be convolved are positive, so that none is lost."""
        own = (each for each in factors if not each.sources & ~private and self._can_convolve(each))
        return all(map(self._is_positive, own))

    def _is_normal(self, node: Node) -> bool:
        kinds = (self.kinds[index] for index in indices(node.sources))
        all_normal = all(kind is Standard.NORMAL for kind in kinds)
        return all_normal and node.total and linear_in_sources(node) is not None

    def _can_convolve(self, node: Node) -> bool:
        depths = [self._nesting[index] for index in indices(node.sources)]
        return 0 < len(depths) <= MOST_SOURCES and max(depths) < _DEEPEST_NESTING

    def _is_positive(self, node: Node) -> bool:
        """Whether the node is nonnegative outside its far tails, so that its logarithm is of use.

        The bound holds either way, but gives up on the mass where a factor is not positive.
        """
        term = self._term(node)
        inside = max(self._resolution.reach - 1, 1)  # a table is unbounded near the reach
        ranges = [range_of(kind, inside) for kind in term.kinds]
        program = Program([term.value], term.inputs, self._resolution.grid)
        return bool(program.forms([[*ranges, *term.ranges]])[0, 0, LOW] >= 0)

    def _term(self, node: Node) -> Term:
        sources = indices(node.sources)
        renamed = {build.source(index): build.source(place) for place, index in enumerate(sources)}
        ranges = tuple(tuple(self._box.ranges[index].tolist()) for index in indices(node.decisions))
        kinds = tuple(self.kinds[index] for index in sources)
        return Term(build.substitute([node], renamed)[0], kinds, ranges)

    def _convolved(self, nodes: Iterable[Node], *, exponentiated: bool) -> Node:
        """The nodes' sum, or its exponential, as a function of one new normal source."""
        nodes = list(nodes)
        law = Convolution(tuple(map(self._term, nodes)), self._resolution, exponentiated)
        sources = [index for each in nodes for index in indices(each.sources)]
        self.kinds[sources[0]] = Standard.NORMAL
        self._nesting[sources[0]] = 1 + max(self._nesting[index] for index in sources)
        self.convolved_decisions |= build.add(*nodes).decisions
        return Node(Op.QUANTILE, (build.source(sources[0]),), law)


def _random_count(nodes: list[Node]) -> int:
    return sum(bool(each.sources) for each in nodes)


def _factors_of(node: Node) -> list[Node]:
    """The factors of a product, or of a whole power of one, such as a denominator. Else none."""
    if node.op is Op.PRODUCT:
        return list(node.args)
    if not node.is_whole_power or abs(node.data) > _HIGHEST_OPENED_POWER:
        return []
    base = node.args[0]
    factors = base.args if base.op is Op.PRODUCT else ()
    if base.is_affine_map and not base.offset:
        factors = build.constant(base.weights[0]), base.args[0]
    return [build.power(each, node.data) for each in factors]


def _private_groups(operands: Iterable[Node], private: int) -> list[list[Node]]:
    """The independent groups of the random operands, of those that use only private sources."""
    groups = linked_groups((each for each in operands if each.sources), lambda each: each.sources)
    return [group for group in groups if not any(each.sources & ~private for each in group)]


def _one_normal(node: Node) -> Node:
    """a₀ + Σ aᵢzᵢ has the law of a₀ + ‖a‖·z."""
    offset, slopes = linear_in_sources(node)  # type: ignore[misc]
    norm = build.sqrt(build.add(*(build.power(slope, 2) for slope in slopes.values())))
    return build.add(offset, build.multiply(norm, build.source(min(slopes))))


def _without_shift(node: Node) -> tuple[Node, Node]:
    """Split each term c·(m + r) into c·m and c·r, where only r is random, and sum each kind.

    The first sum stays out of the convolution, and so keeps its dependence on the decisions.
    """
    offset, terms = terms_of(node)
    shifts: list[tuple[Fraction, Node]] = []
    centred: list[tuple[Fraction, Node]] = []
    for term, weight in terms.items():
        random = [each for each in term.args if each.sources]
        if term.op is Op.PRODUCT and len(random) == 1 and random[0].op is Op.SUM:
            others = [each for each in term.args if not each.sources]
            mean, rest = terms_of(random[0])
            shifts.append((weight * mean, build.multiply(*others)))
            term = build.multiply(*others, sum_of(rest))
        centred.append((weight, term))
    return build.weighted_sum(shifts, offset), build.weighted_sum(centred)
