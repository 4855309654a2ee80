"""Making nodes. Rational constants are folded exactly, and all else stays as it was written.

No simplification changes where an expression is defined: 0·sqrt(q) is not 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from math import isqrt

from chanceopt.expression.graph import Node, Op, walk

Rational = Fraction | int

# A power or product of longer constants stays a formula, so that folding is quick.
_MOST_FOLDED_BITS = 20_000

# The one rational argument at which each function has a rational value, and that value.
_RATIONAL_POINTS = {
    Op.EXP: (0, 1),
    Op.LOG: (1, 0),
    Op.COS: (0, 1),
    Op.COSH: (0, 1),
    Op.ACOS: (1, 0),
}
_ODD_FUNCTIONS = (Op.SIN, Op.TAN, Op.ASIN, Op.ATAN, Op.SINH, Op.TANH, Op.ERF)
_RATIONAL_POINTS |= dict.fromkeys(_ODD_FUNCTIONS, (0, 0))

_ONE = Fraction(1)

TRUE = Node(Op.ALL)
FALSE = Node(Op.ANY)


def constant(value: Rational | float) -> Node:
    return Node(Op.CONSTANT, (), value if isinstance(value, Fraction) else Fraction(value))


def decision(index: int) -> Node:
    return Node(Op.DECISION, (), index)


def source(index: int) -> Node:
    return Node(Op.SOURCE, (), index)


def weighted_sum(terms: Iterable[tuple[Rational, Node]], offset: Rational = 0) -> Node:
    """offset + Σ weight·node, with like terms collected.

    A term that is itself a sum stays one node, unless it has only one term.
    """
    weights: dict[Node, Fraction] = {}
    offset = offset if isinstance(offset, Fraction) else Fraction(offset)
    for weight, node in terms:
        if node.is_affine_map:
            inner_offset, (inner_weight,) = node.data
            if inner_offset:
                offset += weight * inner_offset
            weight = inner_weight if weight == 1 else weight * inner_weight
            node = node.args[0]
        if node.op is Op.CONSTANT:
            offset += weight * node.data
        elif node in weights:
            weights[node] += weight
        elif isinstance(weight, Fraction):
            weights[node] = weight
        else:
            weights[node] = _ONE if weight == 1 else Fraction(weight)
    kept = {node: weight for node, weight in weights.items() if weight or not node.total}
    if not kept:
        return constant(offset)
    if not offset and list(kept.values()) == [1]:
        return next(iter(kept))
    return Node(Op.SUM, tuple(kept), (offset, tuple(kept.values())))


def add(*terms: Node) -> Node:
    return weighted_sum((1, term) for term in terms)


def subtract(left: Node, right: Node) -> Node:
    return weighted_sum([(1, left), (-1, right)])


def scale(weight: Rational, node: Node, offset: Rational = 0) -> Node:
    """offset + weight·node."""
    return weighted_sum([(weight, node)], offset)


def multiply(*factors: Node) -> Node:
    """The product, with its rational factors in front and repeated factors as powers."""
    weight = _ONE
    counts: dict[Node, int] = {}
    for node in factors:
        if node.is_affine_map and not node.offset:
            weight *= node.weights[0]
            node = node.args[0]
        if node.op is Op.CONSTANT and bits(node.data) <= _MOST_FOLDED_BITS:
            weight *= node.data
        else:
            counts[node] = counts.get(node, 0) + 1
    args = tuple(node if count == 1 else power(node, count) for node, count in counts.items())
    if not args:
        return constant(weight)
    product = args[0] if len(args) == 1 else Node(Op.PRODUCT, args)
    return product if weight == 1 else scale(weight, product)


def divide(numerator: Node, denominator: Node) -> Node:
    return multiply(numerator, power(denominator, -1))


def power(base: Node, exponent: Rational) -> Node:
    """base^exponent. As in polynomials, 0^0 is 1."""
    exponent = Fraction(exponent)
    if exponent == 0:
        return scale(0, base, 1)
    if exponent == 1:
        return base
    if base.op is Op.CONSTANT and (value := _rational_power(base.data, exponent)) is not None:
        return constant(value)
    is_root = base.op is Op.POWER and base.args[0].op is Op.CONSTANT and base.args[0].data > 0
    if is_root:
        return power(base.args[0], base.data * exponent)
    return Node(Op.POWER, (base,), exponent)


def _rational_power(base: Fraction, exponent: Fraction) -> Fraction | None:
    """base^exponent as a fraction, or None if it is long or may be irrational."""
    if base == 0:
        return base if exponent > 0 else None
    if base == 1:
        return base
    if exponent.denominator == 2 and base > 0:
        root = Fraction(isqrt(base.numerator), isqrt(base.denominator))
        if root * root == base:
            base, exponent = root, 2 * exponent
    if exponent.denominator != 1 or bits(base) * abs(exponent) > _MOST_FOLDED_BITS:
        return None
    return base ** int(exponent)


def bits(number: Rational) -> int:
    """The bit length of the numerator or the denominator, whichever is longer."""
    return max(abs(number.numerator), number.denominator).bit_length()


def sqrt(argument: Node) -> Node:
    return power(argument, Fraction(1, 2))


def apply(function: Op, argument: Node) -> Node:
    """Apply one of `graph.FUNCTIONS` to the argument."""
    if argument.op is Op.CONSTANT:
        if function is Op.ABS:
            return constant(abs(argument.data))
        point, value = _RATIONAL_POINTS[function]
        if argument.data == point:
            return constant(value)
    return Node(function, (argument,))


def extreme(op: Op, arguments: Iterable[Node]) -> Node:
    """MIN or MAX of one or more arguments."""
    args = tuple(dict.fromkeys(arguments))
    if all(each.op is Op.CONSTANT for each in args):
        choose = min if op is Op.MIN else max
        return constant(choose(each.data for each in args))
    return args[0] if len(args) == 1 else Node(op, args)


def if_else(condition: Node, then: Node, otherwise: Node) -> Node:
    if condition is TRUE or then is otherwise:
        return then
    return otherwise if condition is FALSE else Node(Op.IF, (condition, then, otherwise))


def compare(node: Node, *, strict: bool = False) -> Node:
    """The event node ≥ 0, or node > 0 if strict."""
    if node.op is Op.CONSTANT:
        holds = node.data > 0 if strict else node.data >= 0
        return TRUE if holds else FALSE
    return Node(Op.POSITIVE if strict else Op.NONNEGATIVE, (node,))


def all_of(events: Iterable[Node]) -> Node:
    return _connect(Op.ALL, events, absorbing=FALSE)


def any_of(events: Iterable[Node]) -> Node:
    return _connect(Op.ANY, events, absorbing=TRUE)


def _connect(op: Op, events: Iterable[Node], absorbing: Node) -> Node:
    """Join events by ALL or ANY, flattened. `absorbing` is the operand that decides it alone."""
    members = [part for each in events for part in (each.args if each.op is op else (each,))]
    if absorbing in members:
        return absorbing
    return members[0] if len(members) == 1 else Node(op, tuple(members))


def negate(event: Node) -> Node:
    """The complement. A comparison is not reversed, as both are false at an undefined value."""
    if event is TRUE or event is FALSE:
        return FALSE if event is TRUE else TRUE
    return event.args[0] if event.op is Op.NOT else Node(Op.NOT, (event,))


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """The node's operation on other arguments."""
    match node.op:
        case _ if tuple(args) == node.args:
            return node
        case Op.SUM:
            return weighted_sum(zip(node.weights, args, strict=True), node.offset)
        case Op.PRODUCT:
            return multiply(*args)
        case Op.POWER:
            return power(args[0], node.data)
        case Op.MIN | Op.MAX:
            return extreme(node.op, args)
        case Op.IF:
            return if_else(*args)
        case Op.NONNEGATIVE | Op.POSITIVE:
            return compare(args[0], strict=node.op is Op.POSITIVE)
        case Op.ALL:
            return all_of(args)
        case Op.ANY:
            return any_of(args)
        case Op.NOT:
            return negate(args[0])
        case Op.COLUMN if args[0].op is Op.CONSTANT:
            return constant(node.data.values[int(args[0].data)])
        case Op.COLUMN | Op.QUANTILE:
            return Node(node.op, tuple(args), node.data)
    return apply(node.op, args[0])


def transform(roots: Sequence[Node], rule: Callable[[Node], Node]) -> list[Node]:
    """Apply the rule to every node, after its arguments have been replaced by their results."""
    results: dict[Node, Node] = {}
    for node in walk(roots):
        results[node] = rule(rebuild(node, [results[each] for each in node.args]))
    return [results[root] for root in roots]


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """Replace nodes, all at once.

    With rational values for all variables, this evaluates exactly.
    """
    results = dict(replacements)
    for node in walk(roots, lambda each: each not in replacements):
        if node not in replacements:
            results[node] = rebuild(node, [results[each] for each in node.args])
    return [results[root] for root in roots]
