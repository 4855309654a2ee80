"""The operators and functions of a problem file. Rational values stay outside the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import TypeAlias

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build, graph
from chanceopt.model import constants, limits

Value: TypeAlias = Node | Fraction | int

PI = build.apply(Op.ACOS, build.constant(-1))
E = build.apply(Op.EXP, build.constant(1))
CONSTANTS = {"pi": PI, "π": PI, "e": E}
_LARGEST_EXPONENT = 1_000_000  # of an expression with variables
_LARGEST_FOLDED_EXPONENT = 10**9  # a larger value is whole only because it was rounded
_LOG_10 = build.apply(Op.LOG, build.constant(10))


def as_node(value: Value) -> Node:
    return value if isinstance(value, Node) else build.constant(value)


def as_number(value: Value) -> Fraction:
    """The value of a constant, to 64 digits if it is irrational."""
    if not isinstance(value, Fraction):
        value = constants.fold(value) if isinstance(value, Node) else Fraction(value)
    return constants.check_magnitude(value, "a number")


def checked(node: Node) -> Value:
    """Refuse an undefined constant or too long a number. A rational node becomes its value."""
    if node.op is Op.CONSTANT:
        constants.check_digits(node.data)
        return node.data
    if node.is_affine_map:
        constants.check_digits(node.offset)
        constants.check_digits(node.weights[0])
    if node.is_constant and not constants.is_plainly_positive(node):
        constants.approximate(node)  # raises if it is undefined
    return node


def add(signs: Sequence[str], values: Sequence[Value]) -> Value:
    """The sum of the values, each with its sign + or -."""
    offset: Fraction | int = 0
    terms = []
    for sign, value in zip(signs, values, strict=True):
        if isinstance(value, Node):
            terms.append((1 if sign == "+" else -1, value))
        else:
            offset = (offset + value if offset else value) if sign == "+" else offset - value
            constants.check_digits(offset)
    return checked(build.weighted_sum(terms, offset)) if terms else offset


def multiply(signs: Sequence[str], values: Sequence[Value]) -> Value:
    """The product of the values, each with its sign * or /."""
    weight: Fraction | int = 1
    factors = []
    for sign, value in zip(signs, values, strict=True):
        factor = value if sign == "*" else _reciprocal(value)
        if isinstance(factor, Node):
            factors.append(factor)
        else:
            weight = factor if weight == 1 else weight * factor
            constants.check_digits(weight)
    if not factors:
        return weight
    product = factors[0] if len(factors) == 1 else build.multiply(*factors)
    return checked(product if weight == 1 else build.scale(weight, product))


def _reciprocal(value: Value) -> Value:
    if isinstance(value, Node):
        return checked(build.power(value, -1))
    if value == 0:
        raise InputError("division by zero")
    return Fraction(value.denominator, value.numerator)


def power(base: Value, exponent: Value) -> Value:
    """base^exponent. Unless b is rational, a^b is exp(b·log a). 0^0 is 1."""
    if isinstance(exponent, Node) and exponent.is_constant:
        number = constants.fold(exponent)
        if number.denominator == 1 and abs(number) < _LARGEST_FOLDED_EXPONENT:  # as in x^log(e)
            exponent = number
    if not isinstance(exponent, Node):
        varies = isinstance(base, Node) and not base.is_constant
        if varies and not -_LARGEST_EXPONENT <= exponent <= _LARGEST_EXPONENT:
            raise limits.too_large("the exponent", _LARGEST_EXPONENT)
        return checked(build.power(as_node(base), exponent))
    base = as_node(base)
    if base is E:
        return checked(build.apply(Op.EXP, exponent))
    general = build.apply(Op.EXP, build.multiply(exponent, build.apply(Op.LOG, base)))
    if base.is_constant and constants.fold(base) < 0:
        raise InputError("the power has no real value here: its base is negative")
    if base.op is Op.EXP or (base.is_constant and constants.fold(base) > 0):
        return checked(general)
    is_of_zero = build.all_of([compare(base), compare(build.scale(-1, base)), compare(exponent)])
    of_zero = build.if_else(compare(exponent, strict=True), build.constant(0), build.constant(1))
    return checked(build.if_else(is_of_zero, of_zero, general))


def compare(node: Node, *, strict: bool = False) -> Node:
    """The event node ≥ 0, or node > 0 if strict. A constant node is compared at once."""
    decided = build.constant(constants.fold(node)) if node.is_constant else node
    return build.compare(decided, strict=strict)


def _log10(argument: Node) -> Node:
    return build.divide(build.apply(Op.LOG, argument), _LOG_10)


FUNCTIONS: dict[str, Callable[[Node], Node]] = {
    "sqrt": build.sqrt,
    **{op.value: partial(build.apply, op) for op in graph.FUNCTIONS},
    "ln": partial(build.apply, Op.LOG),
    "log10": _log10,
}


def _extreme(op: Op, values: Sequence[Value]) -> Value:
    if not values:
        raise InputError(f"{op}() of an empty range has no value")
    return checked(build.extreme(op, map(as_node, values)))


AGGREGATES: dict[str, Callable[[Sequence[Value]], Value]] = {
    "sum": lambda values: add("+" * len(values), values),
    "prod": lambda values: multiply("*" * len(values), values),
    "min": partial(_extreme, Op.MIN),
    "max": partial(_extreme, Op.MAX),
}
