"""The sign of an expression over the ranges of its variables, by interval arithmetic in fractions.

The reader uses this in place of `interval`, which would import Numba. Arithmetic is exact.
Elementary functions are computed in floats, and widened by an allowance for their error.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any, NamedTuple

from chanceopt.expression import Node, Op, walk
from chanceopt.expression.build import bits
from chanceopt.expression.forms import linear_in_sources, terms_of
from chanceopt.expression.graph import EVENTS
from chanceopt.model import constants
from chanceopt.model.law import Shape, outward
from chanceopt.model.statement import Statement


class Range(NamedTuple):
    """An interval that holds a value wherever it is defined. An end is a Fraction, or ±math.inf."""

    low: Any
    high: Any

    @property
    def is_finite(self) -> bool:
        return not any(isinstance(end, float) for end in self)


_WHOLE_LINE = Range(-math.inf, math.inf)
_ZERO, _ONE = Fraction(0), Fraction(1)
_MOST_BOXES = 200  # into which the variables' ranges are halved, to sharpen a range

# An end with more bits than this is moved outward: to ±_HUGE or ±∞, or to a multiple of 1/_GRID.
_MOST_BITS = 2_000
_HUGE = 2**1000
_GRID = 2**900

_MOST_EXACT_POWER = 100  # a higher one is taken in floating point
_MOST_ANGLE = 100  # beyond which the rounding of an angle could pass the allowance
_ABOVE_PI, _BELOW_HALF_PI = Fraction(22, 7), Fraction(157, 100)
_RELATIVE_ALLOWANCE = Fraction(1, 10**12)  # the C library's functions are far more accurate
_LEAST_NORMAL = Fraction(sys.float_info.min)  # a smaller result may have underflowed
_INCREASING = (Op.EXP, Op.LOG, Op.ASIN, Op.ATAN, Op.SINH, Op.TANH, Op.ERF)


class Ranges:
    """Decides the signs of expressions in the variables of one statement."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self._known: dict[Node, Range] = {}

    def of(self, node: Node) -> Range:
        """A range that holds the node's values, for all values of its variables."""
        return self._range(node, self._known)

    def is_nonnegative(self, node: Node) -> bool:
        """Whether node ≥ 0 follows from the ranges, or is one of the constraints."""
        return self._holds(node, lambda each: each.low >= 0) or direction(node) in self._constrained

    def sign(self, node: Node) -> int:
        """1 or -1 if the node has that sign with probability 1, whatever the decision. Else 0."""
        sign, factors = 1, [(node, True)]  # each factor, and whether its power is odd
        while factors and sign:
            node, is_odd = factors.pop()
            if node.op is Op.PRODUCT:
                factors += [(each, is_odd) for each in node.args]
            elif node.is_whole_power:
                factors.append((node.args[0], is_odd and node.data % 2 == 1))
            elif node.is_affine_map and not node.offset and node.weights[0]:
                if is_odd and node.weights[0] < 0:
                    sign = -sign
                factors.append((node.args[0], is_odd))
            elif is_odd:
                sign *= self._sign_of_factor(node)
            elif not _is_continuous(node):  # an even power is positive, unless its base may be 0
                sign *= abs(self._sign_of_factor(node))
        return sign

    def _sign_of_factor(self, node: Node) -> int:
        may_touch_zero = _is_continuous(node)
        if self._holds(node, lambda each: each.low > 0 or (may_touch_zero and each.low == 0)):
            return 1
        if self._holds(node, lambda each: each.high < 0 or (may_touch_zero and each.high == 0)):
            return -1
        return 0

    @cached_property
    def _constrained(self) -> set[Any]:
        """The `direction` of each expression that a constraint keeps at or above 0."""
        return {direction(each.args[0]) for each in self.statement.inequalities if each.args}

    def _holds(self, node: Node, test: Callable[[Range], bool]) -> bool:
        """Whether the node's range passes the test, if need be on each box of a bisection."""
        if test(self.of(node)):
            return True
        leaves = [each for each in walk([node]) if each.op in (Op.DECISION, Op.SOURCE)]
        finite = [each for each in leaves if self._known.get(each, _WHOLE_LINE).is_finite]
        if not finite:
            return False
        boxes = [({each: self._known[each] for each in finite}, 0)]
        for _ in range(_MOST_BOXES):
            box, depth = boxes.pop()
            if not test(self._range(node, dict(box))):
                leaf = finite[depth % len(finite)]
                low, high = box[leaf]
                middle = (low + high) / 2
                halves = (Range(low, middle), Range(middle, high))
                boxes += [(box | {leaf: half}, depth + 1) for half in halves]
            if not boxes:
                return True
        return False

    def _range(self, root: Node, known: dict[Node, Range]) -> Range:
        """The root's range, given the `known` ones. Those that are found are added to them."""

        def needs_arguments(node: Node) -> bool:
            is_opaque = node.op in (Op.COLUMN, Op.QUANTILE, *EVENTS) or node.is_constant
            return node not in known and not is_opaque

        for node in walk([root], needs_arguments):
            if node not in known:
                low, high = self._step(node, [known.get(each, _WHOLE_LINE) for each in node.args])
                known[node] = Range(_shortened(low, -1), _shortened(high, 1))
        return known[root]

    def _step(self, node: Node, args: list[Range]) -> Range:
        """The node's range, given those of its arguments."""
        match node.op:
            case _ if node.op in EVENTS:
                return _WHOLE_LINE
            case _ if node.is_constant:
                value, error = constants.approximate(node)
                return Range(value - error, value + error)
            case Op.DECISION:
                decision = self.statement.decisions[node.data]
                return Range(decision.low, decision.high)
            case Op.SOURCE | Op.QUANTILE:
                law = node.data if node.op is Op.QUANTILE else self.statement.sources[node.data].law
                assert isinstance(law, Shape)
                return Range(*(end if math.isinf(end) else Fraction(end) for end in law.support))
            case Op.COLUMN:
                return Range(min(node.data.values), max(node.data.values))
            case Op.SUM:
                terms = map(_times, (Range(weight, weight) for weight in node.weights), args)
                return reduce(_plus, terms, Range(node.offset, node.offset))
            case Op.PRODUCT:
                return reduce(_times, args)
            case Op.MIN | Op.MAX:
                choose = min if node.op is Op.MIN else max
                return Range(choose(each.low for each in args), choose(each.high for each in args))
            case Op.IF:
                _, then, otherwise = args
                return Range(min(then.low, otherwise.low), max(then.high, otherwise.high))
            case Op.POWER:
                return _power(args[0], node.data)
        return _function(node.op, args[0])


def _is_continuous(node: Node) -> bool:
    """Whether the node has a constant nonzero slope in a source, and so is almost never 0."""
    form = linear_in_sources(node)
    slopes = form.slopes.values() if form else ()
    return any(each.op is Op.CONSTANT and each.data for each in slopes)


def _plus(left: Range, right: Range) -> Range:
    """The sum. Infinite ends are kept apart, since a huge fraction plus a float would overflow."""
    low = -math.inf if -math.inf in (left.low, right.low) else left.low + right.low
    high = math.inf if math.inf in (left.high, right.high) else left.high + right.high
    return Range(low, high)


def _times(left: Range, right: Range) -> Range:
    products = [_product(a, b) for a in left for b in right]
    return Range(min(products), max(products))


def _product(a: Any, b: Any) -> Any:
    """The product of two ends, in which 0·∞ is 0."""
    if not a or not b:
        return _ZERO
    if math.inf in (abs(a), abs(b)):
        return math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def _absolute(argument: Range) -> Range:
    low, high = argument
    return Range(max(low, -high, _ZERO), max(-low, high))


def _reciprocal(argument: Range) -> Range:
    low, high = argument
    if low < 0 < high or low == high == 0:
        return _WHOLE_LINE
    if high <= 0:
        return Range(1 / high if high else -math.inf, 1 / low if low > -math.inf else _ZERO)
    return Range(1 / high if high < math.inf else _ZERO, 1 / low if low else math.inf)


def _power(base: Range, exponent: Fraction) -> Range:
    if exponent < 0:
        return _reciprocal(_power(base, -exponent))
    is_whole, is_odd = exponent.denominator == 1, exponent % 2 == 1
    if is_whole and exponent <= _MOST_EXACT_POWER:
        low, high = base if is_odd else _absolute(base)
        return Range(low**exponent.numerator, high**exponent.numerator)
    # A power that is not whole is undefined at a negative base.
    size = _absolute(base) if is_whole else Range(max(base.low, _ZERO), max(base.high, _ZERO))
    low, high = _increasing(lambda x: x ** float(exponent), size)
    return Range(-high if is_odd and base.low < 0 else max(low, _ZERO), high)


def _function(op: Op, argument: Range) -> Range:
    """The range of one of `graph.FUNCTIONS`."""
    size = _absolute(argument)
    if op is Op.ABS:
        return size
    if op is Op.COSH:
        return Range(_ONE, _increasing(math.cosh, size).high)
    if op in _INCREASING:
        low, high = _increasing(getattr(math, op), argument)
        return Range(max(low, _ZERO) if op is Op.EXP else low, high)
    if op is Op.ACOS:
        return Range(_ZERO, _ABOVE_PI)
    if op is Op.TAN:
        return _increasing(math.tan, argument) if size.high < _BELOW_HALF_PI else _WHOLE_LINE
    if size.high > _MOST_ANGLE:
        return Range(-_ONE, _ONE)
    # Sine and cosine have a slope of at most 1.
    centre = Fraction(getattr(math, op)((argument.low + argument.high) / 2))
    radius = (argument.high - argument.low) / 2 + _RELATIVE_ALLOWANCE
    return Range(max(centre - radius, -_ONE), min(centre + radius, _ONE))


def _increasing(function: Callable[[float], float], argument: Range) -> Range:
    """The range of an increasing function of floats."""
    return Range(_bound(function, argument.low, -1), _bound(function, argument.high, 1))


def _bound(function: Callable[[float], float], end: Any, side: int) -> Any:
    """Bound an increasing function at this end: from above if side is 1, and from below if -1."""
    try:
        below, above = outward(end, end)
        point = above if side > 0 else below
        value = Fraction(function(point))
    except (ValueError, OverflowError):
        return side * math.inf
    # At 0 and at 1, as in tanh(0) and log(1), a result of 0 is exact.
    has_underflowed = abs(value) < _LEAST_NORMAL and point not in (0, 1)
    return value + side * (_LEAST_NORMAL if has_underflowed else abs(value) * _RELATIVE_ALLOWANCE)


def _shortened(end: Any, side: int) -> Any:
    """The end, moved up if side is 1 and down if it is -1, until it has few bits."""
    if isinstance(end, float):
        return end
    if bits(end) <= _MOST_BITS:
        return Fraction(end)
    if abs(end) > _HUGE:
        return side * math.inf if (end > 0) == (side > 0) else Fraction(-side * _HUGE)
    return Fraction(side * math.ceil(side * end * _GRID), _GRID)


def direction(node: Node) -> frozenset[tuple[Node | None, Fraction]]:
    """A key that is the same for all positive multiples of a sum, and for nothing else."""
    offset, terms = terms_of(node)
    unit = max(map(abs, terms.values()), default=0) or 1
    return frozenset((term, weight / unit) for term, weight in [(None, offset), *terms.items()])
