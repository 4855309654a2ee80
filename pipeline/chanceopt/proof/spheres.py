"""Sums of squares of shifted sources, such as a distance from a target: Σ wᵢ·(aᵢ·tᵢ + sᵢ(x))²."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.expression.forms import linear_in_sources, private_sources, sum_of, terms_of
from chanceopt.interval.scalar import absolute
from chanceopt.model.statement import Source
from chanceopt.model.unbounded import Gamma, Normal

_MOST_DEGREES = 10_000  # of freedom, which keeps the gamma law's shape within its tested range


class Square(NamedTuple):
    """(slope·source + shift)², with a constant slope that is not 0."""

    source: int
    slope: Node
    shift: Node


def own_squares(terms: dict[Node, Fraction], private: int) -> dict[Node, Square]:
    """The terms that are squares of a private source which no other term has."""
    seen = repeated = 0
    for term in terms:
        seen, repeated = seen | term.sources, repeated | (seen & term.sources)
    squares = {}
    for term in terms:
        is_own = term.sources.bit_count() == 1 and term.sources & private & ~repeated
        if not (is_own and term.op is Op.POWER and term.data == 2 and term.total):
            continue
        if (linear := linear_in_sources(term.args[0])) is not None and len(linear.slopes) == 1:
            shift, ((source, slope),) = linear.offset, linear.slopes.items()
            if slope.is_constant and absolute(enclose_constant(slope))[0] > 0:
                squares[term] = Square(source, slope, shift)
    return squares


def with_spheres_joined(event: Node, sources: Sequence[Source]) -> Node:
    """An event with the same probability at every decision, and fewer sources.

    The standard normal law does not change under rotation. So Σ (zᵢ + mᵢ)² over k sources has the
    law of (z + ‖m‖)² + χ², with k − 1 degrees of freedom.
    """
    private = private_sources(event)
    results: dict[Node, Node] = {}
    for node in walk([event]):
        result = results[node] = build.rebuild(node, [results[each] for each in node.args])
        if result.op is not Op.SUM or private[node].bit_count() < 3:
            continue
        if not any(each.op is Op.POWER for each in result.args):
            continue
        offset, terms = terms_of(result)
        spheres: dict[Node, dict[Node, Square]] = defaultdict(dict)
        for term, square in own_squares(terms, private[node]).items():
            if isinstance(sources[square.source].law, Normal):
                spheres[build.scale(terms[term], build.power(square.slope, 2))][term] = square
        joined = []
        for factor, squares in spheres.items():
            if 3 <= len(squares) <= _MOST_DEGREES:
                joined.append(build.multiply(factor, _chi_square(list(squares.values()))))
                terms = {term: weight for term, weight in terms.items() if term not in squares}
        if joined:
            results[node] = build.add(sum_of(terms, offset), *joined)
    return results[event]


def _chi_square(squares: list[Square]) -> Node:
    """Σ (zᵢ + shiftᵢ/slopeᵢ)², in the first two of the sources."""
    centre = build.add(*(build.power(build.divide(each.shift, each.slope), 2) for each in squares))
    is_central = centre is build.constant(0)
    law = Gamma(Fraction(len(squares) - (not is_central), 2))
    first, second = (build.source(each.source) for each in squares[:2])
    central = build.scale(2 * law.unit, law.from_normal(first), 2 * law.unit * law.offset)
    if is_central:
        return central
    return build.add(central, build.power(build.add(second, build.sqrt(centre)), 2))
