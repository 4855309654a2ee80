"""Concavity by the rules of composition, as in disciplined convex programming."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Flag, auto
from fractions import Fraction

from chanceopt.expression import Node, Op, walk
from chanceopt.expression.forms import terms_of
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box, enclose_on


class Curvature(Flag):
    """What is known of a function's curvature. `&` gives what two functions have in common."""

    UNKNOWN = 0
    CONVEX = auto()
    CONCAVE = auto()
    AFFINE = CONVEX | CONCAVE

    def times(self, low: Fraction | float, high: Fraction | float) -> Curvature:
        """The curvature of the function times a constant that lies within these ends."""
        if self in (Curvature.AFFINE, Curvature.UNKNOWN) or low >= 0:
            return self
        return ~self if high <= 0 else Curvature.UNKNOWN


def is_concave(node: Node, box: Box, sources: Sequence[Source] = ()) -> bool:
    """Whether the rules show the node to be defined and concave, on the box and the supports.

    The concavity is joint, in the decisions and the sources together.
    """
    order = list(walk([node]))
    found = enclose_on(order, box, sources)
    ranges = dict(zip(order, zip(found.low[0], found.high[0], strict=True), strict=True))
    curvatures: dict[Node, Curvature] = {}
    for each in order:
        curvatures[each] = _curvature(each, curvatures, ranges)
    return bool(found.always_defined[0, -1]) and Curvature.CONCAVE in curvatures[node]


def _curvature(
    node: Node, known: dict[Node, Curvature], ranges: dict[Node, tuple[float, float]]
) -> Curvature:
    """The node's curvature, from the curvatures and the ranges of its arguments."""
    if node.is_constant or node.op in (Op.DECISION, Op.SOURCE):
        return Curvature.AFFINE
    inner = [known[each] for each in node.args]
    varying = [each for each in node.args if not each.is_constant]
    shared = Curvature.AFFINE
    match node.op:
        case Op.SUM:
            for weight, curvature in zip(node.weights, inner, strict=True):
                shared &= curvature.times(weight, weight)
            return shared
        case Op.PRODUCT if len(varying) == 1:
            shared = known[varying[0]]
            for factor in node.args:
                shared = shared.times(*ranges[factor]) if factor.is_constant else shared
            return shared
        case Op.MAX | Op.MIN:
            for curvature in inner:
                shared &= curvature
            return shared & (Curvature.CONVEX if node.op is Op.MAX else Curvature.CONCAVE)
        case Op.EXP:
            return inner[0] & Curvature.CONVEX
        case Op.LOG:
            return inner[0] & Curvature.CONCAVE
        case Op.ABS if inner[0] is Curvature.AFFINE:
            return Curvature.CONVEX
        case Op.POWER:
            return _of_power(node, known, is_nonnegative=ranges[node.args[0]][0] >= 0)
    return Curvature.UNKNOWN


def _of_power(node: Node, known: dict[Node, Curvature], *, is_nonnegative: bool) -> Curvature:
    base, exponent = node.args[0], node.data
    if exponent > 0 and exponent % 2 == 0 and known[base] is Curvature.AFFINE:
        return Curvature.CONVEX
    if 2 * exponent == 1 and _is_sum_of_squares(base, known):  # a Euclidean norm
        return Curvature.CONVEX
    if not is_nonnegative:
        return Curvature.UNKNOWN
    if exponent >= 1:
        return known[base] & Curvature.CONVEX
    if Curvature.CONCAVE not in known[base]:
        return Curvature.UNKNOWN
    return Curvature.CONCAVE if exponent > 0 else Curvature.CONVEX


def _is_sum_of_squares(node: Node, known: dict[Node, Curvature]) -> bool:
    offset, terms = terms_of(node)
    return offset >= 0 and all(
        weight >= 0
        and term.op is Op.POWER
        and term.data == 2
        and known[term.args[0]] is Curvature.AFFINE
        for term, weight in terms.items()
    )
