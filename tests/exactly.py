"""Reference values: the graph evaluated in exact fractions, and in Arb's balls where it must be."""

import math
import sys
from fractions import Fraction
from functools import reduce

import flint
from flint import arb, fmpq

from chanceopt.expression import Op, build, walk

# Enough to add the least float to the largest, and to tell the sum from its neighbours.
flint.ctx.prec = 2400

LARGEST, TINY = sys.float_info.max, sys.float_info.min
EDGES = [0.0, 5e-324, 1e-323, TINY, 1e-162, 1 - 2**-53, 1.0, 1 + 2**-52, 1.3e154, 1.4e154, LARGEST]


class Undecided(Exception):
    """A ball is too wide to tell a sign."""


def rational(number):
    return fmpq(*number.as_integer_ratio())


def floats(rng, count):
    """Of both signs: ordinary ones, any from 1e-320 to 1e308, and those at the format's edges."""
    kinds = [3 * rng.random(count), 10 ** rng.uniform(-320, 308, count), rng.choice(EDGES, count)]
    return (
        rng.choice(3, count, p=[0.4, 0.45, 0.15]).choose(kinds) * rng.choice([-1, 1], count)
    ).tolist()


def intervals(rng, count):
    """Single floats, neighbouring floats, narrow ranges and wide ones."""
    found = []
    for first, other in zip(floats(rng, count), floats(rng, count), strict=True):
        narrow = first * (1 - 10 ** rng.uniform(-15, 0))
        second = [first, math.nextafter(first, 0), narrow, narrow, other][rng.integers(5)]
        found.append((min(first, second), max(first, second)))
    return found


def points_in(rng, ends):
    """The ends, the number nearest to 0, and one more, as fractions."""
    low, high = map(rational, ends)
    return [low, high, min(max(low, fmpq(0)), high), low + (high - low) * rational(rng.random())]


def lies_in(value, ends):
    """Whether the ends are an interval, and the value is not proved to lie outside it."""
    low, high = map(float, ends)
    is_interval = low <= high and low < math.inf and high > -math.inf
    is_below = low > -math.inf and is_interval and value < _like(value, low)
    return is_interval and not is_below and not (high < math.inf and value > _like(value, high))


def _like(value, number):
    return arb(number) if isinstance(value, arb) else rational(number)


def sign(value):
    if value > 0 or value < 0 or value == 0:
        return (value > 0) - (value < 0)
    raise Undecided


def power(base, exponent):
    """None where it is undefined."""
    exponent = Fraction(exponent)
    if (sign(base) == 0 and exponent < 0) or (sign(base) < 0 and exponent.denominator > 1):
        return None
    if exponent.denominator == 1:
        return base ** int(exponent)
    return base if sign(base) == 0 else (arb(base).log() * rational(exponent)).exp()


def function(name, argument):
    """None where it is undefined."""
    if name == "abs":
        return abs(argument)
    if (name == "log" and sign(argument) <= 0) or (
        name in ("asin", "acos") and sign(abs(argument) - 1) > 0
    ):
        return None
    if not (value := getattr(arb(argument), name)()).is_finite():
        raise Undecided
    return value


def evaluate(root, values):
    """A number, None if it is undefined, or the truth of an event. `values` are the variables'."""
    known = dict(values)
    for node in walk([root], lambda each: each not in values):
        if node not in values:
            known[node] = _value(node, [known[each] for each in node.args])
    return known[root]


def _value(node, args):
    match node.op:
        case Op.CONSTANT:
            return rational(node.data)
        case Op.IF:
            return args[1] if args[0] else args[2]
        case Op.NONNEGATIVE | Op.POSITIVE:
            return args[0] is not None and sign(args[0]) >= (node.op is Op.POSITIVE)
        case Op.ALL | Op.ANY:
            return all(args) if node.op is Op.ALL else any(args)
        case Op.NOT:
            return not args[0]
        case _ if any(each is None for each in args):
            return None
        case Op.SUM:
            terms = (
                rational(weight) * each for weight, each in zip(node.data[1], args, strict=True)
            )
            return sum(terms, rational(node.data[0]))
        case Op.PRODUCT:
            return math.prod(args)
        case Op.POWER:
            return power(args[0], node.data)
        case Op.MIN | Op.MAX:
            return reduce(lambda a, b: a if (sign(a - b) > 0) == (node.op is Op.MAX) else b, args)
        case Op.COLUMN:
            return rational(node.data.values[int(args[0].p)])
    return function(node.op.value, args[0])


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


SMOOTH = (Op.EXP, Op.LOG, Op.SIN, Op.COS, Op.TAN, Op.ASIN, Op.ACOS, Op.ATAN)
SMOOTH += (Op.SINH, Op.COSH, Op.TANH, Op.ERF)
WEIGHTS = (0, 1, 1, -1, -1, 2, Fraction(1, 3), Fraction(-1, 2))
EXPONENTS = (2, 2, 3, 4, -1, -2, Fraction(1, 2), Fraction(-1, 2), Fraction(4, 3))


def random_expression(rng, leaves, depth, functions=SMOOTH, weights=WEIGHTS):
    def smaller():
        return random_expression(rng, leaves, depth - 1, functions, weights)

    match rng.integers(11) if depth else -1:
        case 0 | 1 | 2:
            terms = [(pick(rng, weights), smaller()) for _ in range(rng.integers(1, 4))]
            return build.weighted_sum(terms, pick(rng, weights))
        case 3 | 4:
            return build.multiply(smaller(), smaller())
        case 5:
            return build.power(smaller(), pick(rng, EXPONENTS))
        case 6 | 7:
            return build.apply(pick(rng, (Op.ABS, *functions)), smaller())
        case 8:
            return build.extreme(pick(rng, (Op.MIN, Op.MAX)), [smaller(), smaller()])
        case 9:
            return build.if_else(
                build.compare(smaller(), strict=rng.random() < 0.5), smaller(), smaller()
            )
    return pick(rng, leaves)


def random_event(rng, leaves, depth, functions=SMOOTH):
    """Comparisons of random expressions, joined by all, any and not."""
    kind = rng.integers(6)
    if kind > 2:
        value = random_expression(rng, leaves, depth, functions)
        limited = build.scale(pick(rng, (1, -1)), value, pick(rng, WEIGHTS))
        return build.compare(limited, strict=rng.random() < 0.5)
    if kind == 2:
        return build.negate(random_event(rng, leaves, depth, functions))
    members = [random_event(rng, leaves, depth, functions) for _ in range(2)]
    return (build.all_of, build.any_of)[kind](members)


def random_point(rng, variables):
    """Halves from -2 to 2, so that ties, zeros and the ends of domains are common."""
    return {each: fmpq(int(rng.integers(-4, 5)), 2) for each in variables}


def is_decided(node, point):
    try:
        evaluate(node, point)
    except Undecided:
        return False
    return True


def agree(first, second):
    """Whether two values are both undefined, or cannot be told apart."""
    if first is None or second is None:
        return first is second
    return not (first < second or first > second)
