import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from chanceopt.expression import Op, build
from chanceopt.expression.values import Evaluator

X, Y, Q = build.decision(0), build.decision(1), build.source(0)
INNER = build.add(build.multiply(X, Y, Q), build.scale(Fraction(1, 10), X))
FUNCTIONS = "exp log sin cos tan asin acos atan sinh cosh tanh erf"
CASES = {
    **{name: (build.apply(Op(name), INNER), getattr(math, name)) for name in FUNCTIONS.split()},
    "abs": (build.apply(Op.ABS, build.scale(-1, INNER)), abs),
    "cube": (build.power(INNER, 3), lambda t: t**3),
    "inverse root": (build.power(INNER, Fraction(-1, 2)), lambda t: t**-0.5),
    "min": (build.extreme(Op.MIN, [INNER, build.constant(0.25)]), lambda t: min(t, 0.25)),
    "max": (build.extreme(Op.MAX, [INNER, build.constant(0.25)]), lambda t: max(t, 0.25)),
    "if": (
        build.if_else(
            build.compare(build.scale(1, INNER, Fraction(-1, 4))),
            build.sqrt(build.scale(1, INNER, Fraction(-1, 4))),
            INNER,
        ),
        lambda t: math.sqrt(t - 0.25) if t >= 0.25 else t,
    ),
}
DRAWS = np.array([0.1, 0.4, 0.9])


@pytest.mark.parametrize("beyond_floats", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients(name, beyond_floats):
    node, function = CASES[name]

    def expected(x, y):
        return np.array([function(x * y * q + x / 10) for q in DRAWS])

    evaluator = Evaluator([node, build.constant(10**400 if beyond_floats else 1)])
    point, weights = np.array([0.7, 0.8]), np.array([1.0, -2.0, 3.0])
    values = evaluator.forward(point, {0: DRAWS})
    assert evaluator.roots(values)[0] == pytest.approx(expected(*point), rel=1e-12)
    steps = 1e-6 * np.eye(2)
    slopes = [weights @ (expected(*(point + h)) - expected(*(point - h))) / 2e-6 for h in steps]
    assert evaluator.gradient(values, [weights, 0.0], point) == pytest.approx(slopes, rel=1e-6)


@pytest.mark.parametrize("beyond_floats", [False, True])
@pytest.mark.parametrize(
    ("value", "at"),
    [
        (build.sqrt(Q), -1.0),
        (build.power(Q, -1), 0.0),
        (build.apply(Op.LOG, Q), 0.0),
        (build.apply(Op.ASIN, Q), 2.0),
        (build.extreme(Op.MAX, [build.sqrt(Q), build.constant(1)]), -1.0),
        (build.power(build.sqrt(Q), 0), -1.0),
        (build.apply(Op.EXP, build.sqrt(Q)), -1.0),
    ],
)
def test_no_comparison_of_an_undefined_value_holds(value, at, beyond_floats):
    events = [build.compare(value), build.compare(build.scale(-1, value))]
    roots = [*events, build.negate(events[0]), build.constant(10**400 if beyond_floats else 1)]
    assert list(map(bool, Evaluator(roots)((), {0: np.array([at])})[:3])) == [False, False, True]


def test_values_beyond_the_range_of_floats_cancel():
    huge = build.apply(Op.COSH, build.power(Q, 3))
    tiny = build.apply(Op.SIN, build.apply(Op.EXP, build.scale(-1, build.power(Q, 3))))
    node = build.multiply(build.extreme(Op.MAX, [huge, build.power(Q, 200)]), tiny)
    draws = [mpmath.mpf(each) for each in (1, 9, 20)]
    expected = [max(mpmath.cosh(q**3), q**200) * mpmath.sin(mpmath.exp(-(q**3))) for q in draws]
    (found,) = Evaluator([node])((), {0: np.array(draws, dtype=float)})
    assert found == pytest.approx(np.array(expected, dtype=float), rel=1e-10)


@pytest.mark.parametrize("beyond_floats", [False, True])
def test_the_root_of_a_negative_constant_is_undefined_and_not_complex(beyond_floats):
    (value,) = build.substitute([build.multiply(build.sqrt(X), Q)], {X: build.constant(-2)})
    evaluator = Evaluator([value, build.constant(10**400 if beyond_floats else 1)])
    found = evaluator.roots(evaluator.forward(np.zeros(0), {0: DRAWS}))[0]
    assert np.isrealobj(found) and np.isnan(found).all()
