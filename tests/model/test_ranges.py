"""The reader's ranges and signs, against Arb's values at points."""

import math
from fractions import Fraction

import pytest
from flint import arb, ctx, fmpq

from chanceopt.errors import InputError
from chanceopt.expression import Op, build
from chanceopt.expression.graph import FUNCTIONS
from chanceopt.model.ranges import Ranges
from chanceopt.model.statement import Decision, Statement
from model.plain import stated

X = build.decision(0)
SIZES = "1e-400 1e-320 1e-200 1e-5 1/3 1 1.5699 1.571 3 99.9 101 709 720 745 800 1e100 1e400"
POSITIVE = [Fraction(text) for text in SIZES.split()]
POINTS = sorted([Fraction(0), *POSITIVE, *(-each for each in POSITIVE)])
EXPONENTS = [Fraction(text) for text in ("2", "3", "101", "102", "1/2", "1/3", "7/2", "1001/10")]


def ball(number):
    return arb(fmpq(number.numerator, number.denominator))


def exact_function(op, point):
    return abs(ball(point)) if op is Op.ABS else getattr(ball(point), op.value)()


def exact_power(exponent, point):
    if exponent.denominator == 1:
        return ball(point) ** exponent.numerator
    return ball(point) ** ball(exponent) if point >= 0 else arb("nan")


def range_on(node, low, high):
    return Ranges(Statement((Decision("x", low, high),), (), (), build.TRUE)).of(node)


def check_every_interval(node, exact):
    """The range on each interval between two points, or out to infinity, holds their values."""
    ends = [-math.inf, *POINTS, math.inf]
    with ctx.workprec(6000):
        values = {point: exact(point) for point in POINTS}
        values = {point: value for point, value in values.items() if value.is_finite()}
        assert values
        for start, low in enumerate(ends[:-1]):
            for high in ends[max(start, 1) :]:
                least, most = range_on(node, low, high)
                inside = [value for point, value in values.items() if low <= point <= high]
                assert least == -math.inf or not any(each < ball(least) for each in inside), low
                assert most == math.inf or not any(each > ball(most) for each in inside), high


@pytest.mark.parametrize("op", FUNCTIONS)
def test_the_range_of_a_function_holds_its_values(op):
    check_every_interval(build.apply(op, X), lambda point: exact_function(op, point))


@pytest.mark.parametrize("exponent", [*EXPONENTS, *(-each for each in EXPONENTS)], ids=str)
def test_the_range_of_a_power_holds_its_values(exponent):
    check_every_interval(build.power(X, exponent), lambda point: exact_power(exponent, point))


def test_the_range_of_a_polynomial_holds_its_values():
    quadratic = build.weighted_sum([(-3, build.multiply(X, build.scale(1, X, -2))), (5, X)], 7)
    check_every_interval(quadratic, lambda point: ball(-3 * point * (point - 2) + 5 * point + 7))


@pytest.mark.parametrize("op", [Op.EXP, Op.LOG, Op.ASIN, Op.ATAN, Op.TAN, Op.SINH, Op.TANH, Op.ERF])
def test_the_range_of_an_increasing_function_is_sharp(op):
    ends = Fraction(1, 7), Fraction(5, 7)
    expected = [float(exact_function(op, end)) for end in ends]
    assert list(map(float, range_on(build.apply(op, X), *ends))) == pytest.approx(expected, 1e-11)


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        ("x^2 - 2*x + 1.1", 1),
        ("-3*x^3*(x - 4)^-1", 1),
        ("(x - 4)^2*(u - 2)", -1),
        ("-u", -1),
        ("z^2", 1),
        ("z^3", 0),
        ("k^2", 0),
        ("(x - 1)^2", 0),
        ("min(x, u + 1) - max(-x, -1)", 1),
        ("if(z > 0, x, k + 1)", 1),
        ("if(z > 0, x, -x)", 0),
        ("cosh(z) - 0.9", 1),
        ("sin(x) - 0.4", 1),
        ("cos(x)", 0),
    ],
)
def test_signs(text, sign):
    statement = stated(
        "decision: {x: [0.5, 2]}\nrandom:\n  u: uniform(0, 1)\n  z: normal(0, 1)\n"
        f"  k: bernoulli(0.5)\nevent: {text} >= 0"
    )
    assert Ranges(statement).sign(statement.event.args[0]) == sign


def with_sd(sd, ends):
    return stated(f"decision:\n  x: [{ends}]\nrandom:\n  q: normal(0, {sd})\nevent: q > 1")


@pytest.mark.parametrize(
    ("sd", "ends"),
    [("tanh(x)", "0, 1"), ("log(x)", "1, 2"), ("sqrt(x^4)", "1e-100, 1"), ("exp(x)", "-900, 0")],
)
def test_a_scale_may_reach_zero(sd, ends):
    assert with_sd(sd, ends).sources


def test_a_negative_scale_that_underflows_is_refused():
    with pytest.raises(InputError, match="sd can be negative"):
        with_sd("-exp(x)", "-900, -800")
