"""Seeded properties of the reader, against arithmetic and logic done directly."""

import operator
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from chanceopt.errors import InputError
from chanceopt.model import parse_problem, problem_from_json, problem_to_json

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
HEAD = "decision:\n  x: [-1, 1]\nrandom:\n  lambda: normal(0, 1)\n"
X, Q = Fraction(3, 7), Fraction(-5, 11)
SUM, PRODUCT, POWER, ATOM = range(4)


def bracketed(expression, needed):
    text, _, precedence = expression
    return text if precedence >= needed else f"({text})"


def combined(children):
    """(text, value at X and Q, precedence), with no more brackets than mathematics asks for."""
    pairs = st.tuples(children, children)
    return st.one_of(
        pairs.map(lambda p: (f"{p[0][0]} + {p[1][0]}", p[0][1] + p[1][1], SUM)),
        pairs.map(lambda p: (f"{p[0][0]}−{bracketed(p[1], PRODUCT)}", p[0][1] - p[1][1], SUM)),
        pairs.map(
            lambda p: (
                f"{bracketed(p[0], PRODUCT)}*{bracketed(p[1], PRODUCT)}",
                p[0][1] * p[1][1],
                PRODUCT,
            )
        ),
        children.map(lambda a: (f"{bracketed(a, PRODUCT)}/0.3", a[1] / Fraction("0.3"), PRODUCT)),
        children.map(lambda a: (f"-{bracketed(a, PRODUCT)}", -a[1], PRODUCT)),
        children.map(lambda a: (f"{bracketed(a, ATOM)}^2", a[1] ** 2, POWER)),
    )


NUMBERS = st.sampled_from(["0", "2", "0.1", "1e-3", "2.5E+2", ".5"]).map(
    lambda text: (text, Fraction(text), ATOM)
)
EXPRESSIONS = st.recursive(
    st.sampled_from([("x", X, ATOM), ("lambda", Q, ATOM)]) | NUMBERS, combined, max_leaves=10
)


def value(polynomial):
    return sum(c * X**i * Q**j for (i, j), c in polynomial.terms.items())


@SEEDED
@given(EXPRESSIONS)
def test_expansion_keeps_the_value(expression):
    text, expected, _ = expression
    problem = parse_problem(f"{HEAD}event: x^99 + {text} >= 0")
    assert value(problem.event[0][0].polynomial) == expected + X**99
    assert problem_from_json(problem_to_json(problem)) == problem


SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, "≥": operator.ge}
SIDES = {"x": X, "lambda": Q, "3/7": X, "0": 0}


@st.composite
def chains(draw):
    sides = draw(st.lists(st.sampled_from(sorted(SIDES)), min_size=2, max_size=3))
    text, truth = sides[0], True
    for index, side in enumerate(sides[1:]):
        sign = draw(st.sampled_from(sorted(SIGNS)))
        text, truth = (
            f"{text} {sign} {side}",
            truth and SIGNS[sign](SIDES[sides[index]], SIDES[side]),
        )
    return text, truth


def connected(children):
    lists = st.lists(children, min_size=1, max_size=3).map(
        lambda items: tuple(zip(*items, strict=True))
    )
    return st.one_of(
        lists.map(lambda p: (f"[{', '.join(p[0])}]", all(p[1]))),
        lists.map(lambda p: (f"{{All: [{', '.join(p[0])}]}}", all(p[1]))),
        lists.map(lambda p: (f"{{any: [{', '.join(p[0])}]}}", any(p[1]))),
        children.map(lambda p: (f"{{not: {p[0]}}}", not p[1])),
    )


@SEEDED
@given(st.recursive(chains(), connected, max_leaves=6))
def test_the_union_of_intersections_keeps_the_truth_on_boundaries_too(event):
    def holds(inequality):
        return (
            value(inequality.polynomial) > 0
            if inequality.strict
            else value(inequality.polynomial) >= 0
        )

    text, truth = event
    assert (
        any(all(map(holds, part)) for part in parse_problem(f"{HEAD}event: {text}").event) == truth
    )


PIECES = [*"xq2.,()[]{}+-*/^²=>:&!|'\"#% \n", "1e9", "<=", "sqrt(", "any:", "not:", "pi", "\n  - "]


@SEEDED
@given(
    st.lists(st.sampled_from(PIECES), max_size=6).map("".join),
    st.integers(0, 90),
    st.integers(0, 3),
)
def test_a_damaged_file_is_read_or_refused(insertion, position, removed):
    text = HEAD + "event:\n  - (x + 1)^2 >= lambda/2\n"
    try:
        problem = parse_problem(text[:position] + insertion + text[position + removed :], "p.yaml")
    except InputError as error:
        assert str(error).startswith("p.yaml")
    else:
        assert problem_from_json(problem_to_json(problem)) == problem
