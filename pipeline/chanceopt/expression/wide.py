"""Numbers held as a sign and the logarithm of a size, for values beyond the range of floats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from chanceopt.expression.graph import Node, Op

LARGEST_LOG = 700.0  # exp(±700) is a normal float

# For these f(t) is t to rounding when t is tiny.
_TANGENT_AT_ZERO = (Op.SIN, Op.TAN, Op.ASIN, Op.ATAN, Op.SINH, Op.TANH)


class Wide(NamedTuple):
    """sign·exp(log). Zero has the sign 0, and an undefined value has the sign NaN."""

    sign: Any
    log: Any

    def floats(self) -> Any:
        """The nearest floats of moderate size that have the same sign."""
        return self.sign * np.exp(np.clip(self.log, -LARGEST_LOG, LARGEST_LOG))


def from_floats(values: Any) -> Wide:
    return Wide(np.sign(values), np.log(np.abs(values)))


def from_fraction(value: Fraction) -> Wide:
    if not value:
        return Wide(0.0, -np.inf)
    log = math.log(abs(value.numerator)) - math.log(value.denominator)
    return Wide(1.0 if value > 0 else -1.0, log)


def wide_value(node: Node, args: Sequence[Any], plain: Any) -> Wide:
    """The node's value from its wide arguments. `plain` is its value from their `floats`."""
    match node.op:
        case Op.CONSTANT:
            return from_fraction(node.data)
        case Op.SUM:
            weights = map(from_fraction, node.weights)
            return _sum([from_fraction(node.offset), *map(_times, weights, args)])
        case Op.PRODUCT:
            return reduce(_times, args)
        case Op.POWER:
            sign = np.where(np.isnan(plain), np.nan, np.power(args[0].sign, float(node.data)))
            return Wide(sign, float(node.data) * args[0].log)
        case Op.MIN | Op.MAX:
            return reduce(lambda left, right: _extreme(node.op, left, right), args)
        case Op.IF:
            return _choose(*args)
        case Op.ABS:
            return Wide(np.abs(args[0].sign), args[0].log)
        case Op.EXP:
            return Wide(1 + 0 * args[0].sign, args[0].floats())
        case Op.LOG:
            return from_floats(np.where(args[0].sign > 0, args[0].log, np.nan))
    result = from_floats(plain)
    if node.op in (Op.SINH, Op.COSH):
        log = np.abs(args[0].floats()) - math.log(2)
        result = _choose(np.isinf(plain), Wide(result.sign, log), result)
    if node.op in _TANGENT_AT_ZERO:
        result = _choose(args[0].log < -LARGEST_LOG, args[0], result)
    return result


def _times(left: Wide, right: Wide) -> Wide:
    return Wide(left.sign * right.sign, left.log + right.log)


def _sum(terms: Sequence[Wide]) -> Wide:
    largest = reduce(np.maximum, (term.log for term in terms))
    largest = np.where(np.isfinite(largest), largest, 0.0)
    total = from_floats(sum(term.sign * np.exp(term.log - largest) for term in terms))
    return Wide(total.sign, total.log + largest)


def _choose(condition: Any, then: Wide, otherwise: Wide) -> Wide:
    sign = np.where(condition, then.sign, otherwise.sign)
    return Wide(sign, np.where(condition, then.log, otherwise.log))


def _extreme(op: Op, left: Wide, right: Wide) -> Wide:
    order = _sum([left, Wide(-right.sign, right.log)]).sign
    chosen = _choose(order > 0 if op is Op.MAX else order < 0, left, right)
    return Wide(chosen.sign + 0 * order, chosen.log)  # undefined if either is
