"""The sign of an expression over the ranges of its variables, by exact interval arithmetic.

This serves the reader, which must be quick to start. Ends are fractions or infinite, so nothing
is rounded. A function is known only by its sign and by where it rises.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

from chanceopt.expression import Node, Op, walk
from chanceopt.expression.build import bits
from chanceopt.expression.forms import linear_in_sources, terms_of
from chanceopt.expression.graph import EVENTS
from chanceopt.model import constants
from chanceopt.model.law import Shape
from chanceopt.model.statement import Statement

Range = tuple[Any, Any]  # each end is a Fraction or an infinite float

_ALL: Range = (-math.inf, math.inf)
_MOST_BOXES = 200  # into which the variables' ranges are halved, to sharpen a range
_MOST_BITS = 2_000  # of an end. A longer one is moved outward, to one of these two:
_HUGE = 2**1000
_GRID = 2**900  # the multiples of its reciprocal
_MOST_EXACT_POWER = 100  # a higher one is taken in floating point
_MOST_ANGLE = 100  # beyond which the rounding of an angle could pass the allowance
_ABOVE_PI, _BELOW_HALF_PI = Fraction(22, 7), Fraction(157, 100)
# The library's functions are far more accurate than this share of their value.
_ALLOWANCE = Fraction(1, 10**12)
_RISING = (Op.EXP, Op.LOG, Op.ASIN, Op.ATAN, Op.SINH, Op.TANH, Op.ERF)


class Ranges:
    """Decides the signs of expressions in the variables of one statement."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self._known: dict[Node, Range] = {}

    def is_nonnegative(self, node: Node) -> bool:
        """Whether node ≥ 0 is plain from the ranges, or is one of the constraints."""
        return self._holds(node, lambda low, _: low >= 0) or direction(node) in self._constrained

    def sign(self, node: Node) -> int:
        """1 or -1 if the node has that sign with probability 1, whatever the decision. Else 0."""
        sign, factors = 1, [(node, 1)]  # each factor with the parity of its power
        while factors and sign:
            node, power = factors.pop()
            if node.op is Op.PRODUCT:
                factors += [(each, power) for each in node.args]
            elif node.op is Op.POWER and node.data.denominator == 1:
                factors.append((node.args[0], power * node.data.numerator % 2))
            elif node.op is Op.SUM and len(node.args) == 1 and not node.data[0] and node.data[1][0]:
                sign *= 1 if node.data[1][0] > 0 else (-1) ** power
                factors.append((node.args[0], power))
            elif power or not _is_continuous(node):
                sign *= self._plain_sign(node) ** (2 - power)
        return sign

    def _plain_sign(self, node: Node) -> int:
        may_touch = _is_continuous(node)
        if self._holds(node, lambda low, _: low > 0 or (may_touch and low == 0)):
            return 1
        return -self._holds(node, lambda _, high: high < 0 or (may_touch and high == 0))

    @cached_property
    def _constrained(self) -> set[Any]:
        return {direction(each.args[0]) for each in self.statement.inequalities if each.args}

    def _holds(self, node: Node, test: Any) -> bool:
        """Whether the test passes on the node's range, or on its range over each part of a box."""
        if test(*self._range(node, self._known)):
            return True
        leaves = [each for each in walk([node]) if each.op in (Op.DECISION, Op.SOURCE)]
        finite = [each for each in leaves if each in self._known and _is_finite(self._known[each])]
        boxes = [({each: self._known[each] for each in finite}, 0)] if finite else []
        for _ in range(_MOST_BOXES if boxes else 0):
            box, depth = boxes.pop()
            if not test(*self._range(node, dict(box))):
                leaf = finite[depth % len(finite)]
                low, high = box[leaf]
                halves = ((low, (low + high) / 2), ((low + high) / 2, high))
                boxes += [(box | {leaf: half}, depth + 1) for half in halves]
            if not boxes:
                return True
        return False

    def _range(self, root: Node, known: dict[Node, Range]) -> Range:
        def is_new(node: Node) -> bool:
            return node not in known and node.op not in (Op.COLUMN, Op.QUANTILE, *EVENTS)

        for node in walk([root], lambda each: is_new(each) and not each.is_constant):
            if node not in known:
                low, high = self._step(node, [known.get(each, _ALL) for each in node.args])
                known[node] = (_short(low, -1), _short(high, 1))
        return known[root]

    def _step(self, node: Node, parts: list[Range]) -> Range:
        """The node's range, given those of its arguments."""
        match node.op:
            case _ if node.op in EVENTS:
                return _ALL
            case _ if node.is_constant:
                value, error = constants.approximate(node)
                return value - error, value + error
            case Op.DECISION:
                decision = self.statement.decisions[node.data]
                return decision.low, decision.high
            case Op.SOURCE | Op.QUANTILE:
                law = node.data if node.op is Op.QUANTILE else self.statement.sources[node.data].law
                assert isinstance(law, Shape)
                low, high = (end if math.isinf(end) else Fraction(end) for end in law.support)
                return low, high
            case Op.COLUMN:
                return min(node.data.values), max(node.data.values)
            case Op.SUM:
                terms = [_times((w, w), part) for w, part in zip(node.data[1], parts, strict=True)]
                lows, highs = zip((node.data[0],) * 2, *terms, strict=True)
                return (
                    -math.inf if -math.inf in lows else sum(lows),
                    math.inf if math.inf in highs else sum(highs),
                )
            case Op.PRODUCT:
                product: Range = (1, 1)
                for part in parts:
                    product = _times(product, part)
                return product
            case Op.MIN | Op.MAX:
                choose = min if node.op is Op.MIN else max
                return choose(low for low, _ in parts), choose(high for _, high in parts)
            case Op.IF:
                return min(parts[1][0], parts[2][0]), max(parts[1][1], parts[2][1])
            case Op.POWER:
                return _power(parts[0], node.data)
        return _function(node.op, parts[0])


def _is_continuous(node: Node) -> bool:
    """Whether a source plainly moves the node, so that it is 0 with probability 0."""
    form = linear_in_sources(node)
    slopes = form[1].values() if form else ()
    return any(each.op is Op.CONSTANT and each.data for each in slopes)


def _times(left: Range, right: Range) -> Range:
    products = [_product(a, b) for a in left for b in right]
    return min(products), max(products)


def _product(a: Any, b: Any) -> Any:
    """The product of two ends, of which 0·∞ is 0."""
    if not a or not b:
        return Fraction(0)
    if math.inf in (abs(a), abs(b)):
        return math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def _size(part: Range) -> Range:
    """The range of the absolute value."""
    low, high = part
    return max(low, -high, Fraction(0)), max(-low, high)


def _power(part: Range, exponent: Fraction) -> Range:
    if exponent < 0:
        low, high = _power(part, -exponent)
        if low < 0 < high or low == high == 0:
            return _ALL
        if high <= 0:
            return (1 / high if high else -math.inf, 1 / low if low > -math.inf else Fraction(0))
        return (1 / high if high < math.inf else Fraction(0), 1 / low if low else math.inf)
    if exponent.denominator != 1 or exponent > _MOST_EXACT_POWER:
        low, high = (max(end, 0) for end in part) if exponent.denominator != 1 else _size(part)
        low, high = _rising(lambda x: x ** float(exponent), (low, high))
        is_odd = exponent.denominator == 1 and exponent.numerator % 2
        return (-high if is_odd and part[0] < 0 else max(low, Fraction(0)), high)
    low, high = part if exponent.numerator % 2 else _size(part)
    return low**exponent.numerator, high**exponent.numerator


def _function(op: Op, part: Range) -> Range:
    if op is Op.ABS:
        return _size(part)
    if op is Op.COSH:
        return Fraction(1), _rising(math.cosh, _size(part))[1]
    if op in _RISING:
        low, high = _rising(getattr(math, op), part)
        return (max(low, Fraction(0)) if op is Op.EXP else low), high
    if op is Op.ACOS:
        return Fraction(0), _ABOVE_PI
    if op is Op.TAN:
        return _rising(math.tan, part) if _size(part)[1] < _BELOW_HALF_PI else _ALL
    # Sine and cosine have a slope of at most 1.
    if not _is_finite(part) or _size(part)[1] > _MOST_ANGLE:
        return Fraction(-1), Fraction(1)
    centre = Fraction(getattr(math, op)(sum(part) / 2))
    reach = (part[1] - part[0]) / 2 + _ALLOWANCE
    return max(centre - reach, Fraction(-1)), min(centre + reach, Fraction(1))


def _rising(function: Any, part: Range) -> Range:
    """The range of a rising function of floats. Where it fails, the end is infinite."""
    ends: list[Any] = []
    for end, side in zip(part, (-1, 1), strict=True):
        try:
            near = float(end)
            value = function(near if near == end else math.nextafter(near, side * math.inf))
            ends.append(Fraction(value) + side * abs(Fraction(value)) * _ALLOWANCE)
        except (ValueError, OverflowError):
            ends.append(side * math.inf)
    return ends[0], ends[1]


def _short(end: Any, side: int) -> Any:
    """The end, moved up if side is 1 and down if it is -1, until it is short."""
    if isinstance(end, float):
        return end
    if bits(end) <= _MOST_BITS:
        return Fraction(end)
    if abs(end) > _HUGE:
        return side * math.inf if (end > 0) == (side > 0) else Fraction(-side * _HUGE)
    return Fraction(side * math.ceil(side * end * _GRID), _GRID)


def _is_finite(part: Range) -> bool:
    return not any(isinstance(end, float) for end in part)


def direction(node: Node) -> frozenset[tuple[Node | None, Fraction]]:
    """A key that is the same for all positive multiples of a sum, and for nothing else."""
    offset, terms = terms_of(node)
    unit = max(map(abs, terms.values()), default=0) or 1
    return frozenset((term, weight / unit) for term, weight in [(None, offset), *terms.items()])
