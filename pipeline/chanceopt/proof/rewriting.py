"""Exact rewritings of an event, which make its structure plain. Each keeps where it holds."""

from __future__ import annotations

from collections.abc import Collection
from fractions import Fraction
from functools import lru_cache
from math import lcm, prod

from chanceopt.expression import Node, Op, ValueColumn, build, walk
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.proof.squares import with_squares_completed

# Each opening of a max, min, abs or if repeats the rest of the comparison, so chains are left shut.
_DEEPEST_OPENING = 6
# A step between values that is finer than this is lost in rounding.
_FINEST_STEP = 2**48


def simplify(event: Node, whole: Collection[int] = ()) -> Node:
    """The same event, for the given whole decisions and any values of the other variables."""

    def rule(node: Node) -> Node:
        if node.op in COMPARISONS:
            return _comparison(node.args[0], node.op is Op.POSITIVE, whole, _DEEPEST_OPENING)
        if node.op is Op.SUM:
            return _with_gains_gathered(node)
        return _opposite(node.args[0]) if node.op is Op.NOT else _with_exponentials_joined(node)

    return build.transform([event], rule)[0]


def members_of(event: Node) -> tuple[Node, ...]:
    """The events that must all hold."""
    return tuple(dict.fromkeys(event.args)) if event.op is Op.ALL else (event,)


def split_shift(node: Node) -> tuple[Fraction, Node, Node]:
    """(weight, random, shift) with node = weight·random + shift, and no source in the shift.

    The first term of `random` has the weight 1, so that a ≤ g and g ≤ b share it.
    """
    offset, terms = terms_of(node)
    random = {term: weight for term, weight in terms.items() if term.sources}
    shift = sum_of({term: weight for term, weight in terms.items() if not term.sources}, offset)
    lead = next(filter(None, random.values()), Fraction(1))
    return lead, sum_of({term: weight / lead for term, weight in random.items()}), shift


def _opposite(event: Node) -> Node:
    """The opposite event, with the negation moved inward by De Morgan's laws.

    Only the comparison of a value that is always defined can be flipped.
    """
    opposites: dict[Node, Node] = {}
    for node in walk([event], lambda each: each.op in (Op.ALL, Op.ANY)):
        if node.op in (Op.ALL, Op.ANY):
            connect = build.any_of if node.op is Op.ALL else build.all_of
            opposites[node] = connect(opposites[each] for each in node.args)
        elif node.op in COMPARISONS and node.args[0].total:
            weight, random, shift = split_shift(node.args[0])
            negated = build.weighted_sum([(-weight, random), (-1, shift)])
            opposites[node] = build.compare(negated, strict=node.op is Op.NONNEGATIVE)
        else:
            opposites[node] = build.negate(node)
    return opposites[event]


def _comparison(value: Node, strict: bool, whole: Collection[int], depth: int) -> Node:
    value = with_squares_completed(value)
    if depth and (opened := _opened(value, strict, whole, depth - 1)) is not None:
        return opened
    if value.op is not Op.CONSTANT and (steps := _steps_per_unit(value, whole)):
        # The value is a multiple of 1/steps, so a limit half a step away leaves no tie.
        value = build.scale(1, value, Fraction(-1 if strict else 1, 2 * steps))
        strict = False
    weight, random, shift = split_shift(value)
    return build.compare(build.weighted_sum([(weight, random), (1, shift)]), strict=strict)


def _opened(value: Node, strict: bool, whole: Collection[int], depth: int) -> Node | None:
    """weight·term + rest ≥ 0 as comparisons of the term's arguments, where that is possible."""
    offset, terms = terms_of(value)
    varying = [each for each in terms if not each.is_constant]
    kinks = [each for each in varying if each.op in (Op.MAX, Op.MIN, Op.ABS, Op.IF)]
    kinks = [each for each in kinks if each.sources] or kinks
    if len(candidates := kinks or varying) != 1 or not terms[candidates[0]]:
        return None
    term = candidates[0]
    weight = terms.pop(term)
    rest = sum_of(terms, offset)

    def test(argument: Node, weight: Fraction = weight, rest: Node = rest) -> Node:
        return _comparison(
            build.weighted_sum([(weight, argument), (1, rest)]), strict, whole, depth
        )

    if term.op is Op.IF:
        condition, then, otherwise = term.args
        cases = [(condition, test(then)), (build.negate(condition), test(otherwise))]
        return build.any_of(map(build.all_of, cases))
    if kinks:
        args = (term.args[0], build.scale(-1, term.args[0])) if term.op is Op.ABS else term.args
        if (term.op is Op.MIN) == (weight > 0):
            return build.all_of(map(test, args))
        # One argument could pass while another is undefined.
        return build.any_of(map(test, args)) if term.op is Op.ABS or term.total else None

    # Now the term is compared with a constant limit, and an increasing function may be undone.
    limit = build.scale(-1 / weight, rest)
    sign = Fraction(1 if weight > 0 else -1)
    if not enclose_constant(limit)[0] > 0 and not (limit.op is Op.CONSTANT and limit.data > 0):
        return None
    if _is_even_power(term):
        root = build.power(limit, 1 / term.data)
        return test(build.apply(Op.ABS, term.args[0]), sign, build.scale(-sign, root))
    factors = term.args if term.op is Op.PRODUCT else (term,)
    others = [each for each in factors if each.op is not Op.EXP]
    if term.total and len(others) < len(factors) and all(map(_is_even_power, others)):
        logs = [(each.data, _log_size(each.args[0])) for each in others]
        logs += [(1, each.args[0]) for each in factors if each.op is Op.EXP]
        excess = build.weighted_sum([*logs, (-1, build.apply(Op.LOG, limit))])
        # Where a logarithm is undefined, the product is 0 and so below the limit.
        above = _comparison(excess, strict == (weight > 0), whole, depth)
        return above if weight > 0 else build.negate(above)
    return None


def _is_even_power(node: Node) -> bool:
    return node.op is Op.POWER and node.data > 0 and node.data % 2 == 0


def _log_size(node: Node) -> Node:
    return build.apply(Op.LOG, build.apply(Op.ABS, node))


def _with_gains_gathered(node: Node) -> Node:
    """s + k·s as (1 + k)·s, for a random s and a decision k. Feedback makes such terms cancel."""
    if not (node.decisions and node.sources and node.total):
        return node
    offset, terms = node.offset, []
    signals = {
        _gain_and_signal(each)[1] for term in node.args if term.op is Op.SUM for each in term.args
    }
    for weight, term in node.terms:
        if (
            term.op is Op.SUM
            and term not in signals
            and all(_gain_and_signal(each)[0].decisions for each in term.args)
        ):
            offset += weight * term.offset
            terms += [(weight * w, each) for w, each in term.terms]
        else:
            terms.append((weight, term))
    gains: dict[Node, list[tuple[Fraction, Node]]] = {}
    for weight, term in terms:
        gain, signal = _gain_and_signal(term)
        gains.setdefault(signal, []).append((weight, gain))
    if len(gains) == len(terms):
        return node
    products = (build.multiply(build.weighted_sum(each), signal) for signal, each in gains.items())
    return build.add(build.constant(offset), *products)


def _gain_and_signal(term: Node) -> tuple[Node, Node]:
    """The factors without chance, and the others."""
    if term.op is not Op.PRODUCT or not term.sources:
        return build.constant(1), term
    gain = build.multiply(*(each for each in term.args if not each.sources))
    return gain, build.multiply(*(each for each in term.args if each.sources))


def _with_exponentials_joined(node: Node) -> Node:
    """A product or power of lognormal variables becomes one exponential of a sum."""
    if node.op is Op.PRODUCT:
        exponents = [each.args[0] for each in node.args if each.op is Op.EXP]
        if len(exponents) > 1:
            others = [each for each in node.args if each.op is not Op.EXP]
            return build.multiply(*others, build.apply(Op.EXP, build.add(*exponents)))
    if node.op in (Op.POWER, Op.LOG):
        weight, base = Fraction(1), node.args[0]
        if base.is_affine_map and not base.offset:
            weight, base = base.weights[0], base.args[0]
        if base.op is Op.EXP and weight > 0:
            factor = build.rebuild(node, [build.constant(weight)])
            if node.op is Op.LOG:
                return build.add(factor, base.args[0])
            return build.multiply(factor, build.apply(Op.EXP, build.scale(node.data, base.args[0])))
    return node


def _steps_per_unit(value: Node, whole: Collection[int]) -> int | None:
    """A number whose product with the value is always whole, if there plainly is one."""
    steps: dict[Node, int] = {}
    for node in walk([value], lambda each: each.op not in (Op.COLUMN, *COMPARISONS)):
        inner = [steps.get(each, 1) for each in node.args]
        match node.op:
            case Op.CONSTANT:
                count = node.data.denominator
            case Op.DECISION if node.data in whole:
                count = 1
            case Op.COLUMN:
                count = _common_denominator(node.data)
            case Op.SUM:
                pairs = zip(node.weights, inner, strict=True)
                count = lcm(node.offset.denominator, *((w / n).denominator for w, n in pairs))
            case Op.PRODUCT:
                count = prod(inner)
            case Op.POWER if (
                node.data.denominator == 1 and 0 < node.data < _FINEST_STEP.bit_length()
            ):
                count = inner[0] ** int(node.data)
            case Op.MIN | Op.MAX | Op.ABS | Op.IF:
                count = lcm(*inner)
            case Op.NONNEGATIVE | Op.POSITIVE | Op.ALL | Op.ANY | Op.NOT:
                count = 1  # the condition of an IF, which is no part of its value
            case _:
                return None
        if count > _FINEST_STEP:
            return None
        steps[node] = count
    return steps[value]


@lru_cache(maxsize=64)
def _common_denominator(column: ValueColumn) -> int:
    common = 1
    for denominator in {value.denominator for value in column.values}:
        if (common := lcm(common, denominator)) > _FINEST_STEP:
            break
    return common
