"""What problem files mean."""

import codecs
import json
from fractions import Fraction
from pathlib import Path

import pytest
import sympy
from scipy import stats

from chanceopt.algebra import Polynomial
from chanceopt.documents import parse_yaml
from chanceopt.errors import InputError
from chanceopt.model import (
    fingerprint,
    load,
    make_problem,
    parse_problem,
    problem_from_json,
    problem_to_json,
)

HEAD = "decision:\n  x: [-1, 1]\nrandom:\n  q: uniform(-1, 1)\n"
CLEAN = """\
title: Größe
decision:
  x: [-1, 0.001]
random:
  q: normal(0, 2)
define:
  u: x - 0.5
subject_to:
  - x <= 0
event:
  - 2*u^2 - 3*q >= -0.001
"""
X, Q = Polynomial.variable(2, 0), Polynomial.variable(2, 1)


def polynomial(expression):
    return parse_problem(f"{HEAD}event: {expression} >= 0").event[0][0].polynomial


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1*x + 2e-3", X * Fraction(1, 10) + Fraction(1, 500)),
        ("-x^2 - -q", Q - X * X),
        ("2^3^2*x/4/2", X * 64),
        ("x*2^-2 - q**2*3", X * Fraction(1, 4) - 3 * Q * Q),
        ("007*x^0*q", 7 * Q),
        ("2*[x - {q + 1}]", 2 * X - 2 * Q - 2),
        ("x¹ × 10⁻³ − ½·q²", X * Fraction(1, 1000) - Q * Q * Fraction(1, 2)),
        ("(sqrt(2)^2 - 2)*x^5 + q", Q),
        ("(sqrt(2)*x + 1)*(2*x - √2)/sqrt(2)", 2 * X * X - 1),
        ("sin(pi)*x + cos(π/3)*q + x^(sqrt(3)^2)", Q * Fraction(1, 2) + X * X * X),
        ("x*(1/9)^0.5 + log(e)", X * Fraction(1, 3) + 1),
        ("sqrt(2)*x + 1e-70*x - sqrt(2)*x", X * Fraction(1, 10**70)),
    ],
)
def test_expressions(text, expected):
    difference = polynomial(text) - expected
    assert polynomial(text).terms.keys() == expected.terms.keys()
    assert difference.largest_coefficient <= (Fraction(1, 10**95) if "1e-70" in text else 0)


def test_irrational_constants_have_sixty_digits():
    assert abs(polynomial("sqrt(2)*x").terms[1, 0] ** 2 - 2) < Fraction(1, 10**60)


def test_polynomials_stay_as_written():
    (only,) = parse_problem(HEAD + "event:\n  - 1 <= 4*x < q\n  - 9 >= x\n  - 9 >= x").event
    assert [(each.polynomial, each.strict) for each in only] == [
        (4 * X - 1, False),
        (Q - 4 * X, True),
        (9 - X, False),
        (9 - X, False),
    ]


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("1 >= 0", ((),)),
        ("x - x > 0", ()),
        ("sqrt(2)^2 >= 2", ((),)),
        ("sqrt(2)^2 > 2", ()),
        ("{any: [q >= 0, 2 > 1]}", ((),)),
        ("[q >= 0, false]", ()),
        ("{not: 0 > 0}", ((),)),
    ],
)
def test_constant_comparisons(event, expected):
    assert parse_problem(f"{HEAD}event: {event}").event == expected


def test_a_chain_may_continue_on_further_lines():
    lines = parse_problem(HEAD + "event:\n  - 0 <= x\n    + q -\n    x*q <= 1")
    assert lines == parse_problem(HEAD + "event: 0 <= x + q - x*q <= 1")


def test_constraints_and_constants_from_define():
    problem = parse_problem(
        "decision: {x: [-w, w]}\nrandom:\n  q: normal(sd=w/2 + 1, mean=0)\ndefine: {w: 3}\n"
        "subject_to: [x == 1, x < 2, 1 <= 2]\nevent: (q >= x)"
    )
    assert (problem.decisions[0].low, problem.random[0].distribution.scale) == (-3, Fraction(5, 2))
    assert problem.equalities == (X - 1,)
    assert [(each.polynomial, each.strict) for each in problem.inequalities] == [(2 - X, True)]


NAMES = "E I N S e pi gamma beta lambda no y on true null None and not inf sqrt _0 e5 Δ µ ℓ x₁ ﬁ Größe 長さ"


@pytest.mark.parametrize("name", NAMES.split())
def test_any_name_is_the_users(name):
    problem = parse_problem(
        f"decision:\n  {name}: [0, 1]\nrandom:\n  q: normal(0, 1)\nevent: 0 <= 2*{name} - q"
    )
    assert problem.decisions[0].name == name
    assert problem.event[0][0].polynomial == 2 * X - Q


def test_look_alike_names_are_distinct_if_both_are_declared():
    both = parse_problem("decision:\n  x1: [0, 1]\nrandom:\n  x₁: normal(0, 1)\nevent: x1 >= x₁")
    one = parse_problem("decision:\n  x1: [0, 1]\nrandom:\n  q: normal(0, 1)\nevent: x₁ >= q")
    assert both.event == one.event


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        *(
            CLEAN.replace(old, new).encode()
            for old, new in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                ("\n", "\r\r\n"),
                ("\n", " \t\n\n"),
                ("\n  ", "\n\t"),
                (" ", "\xa0"),
                ("title", "```yaml\ntitle"),
                ("title", "---\nTITLE"),
                ("subject_to", "Subject To"),
                ("normal", "NORMAL "),
                ("0.001", "1E-3"),
                ("\n  - ", " "),
                ("  x:", "  - x:"),
                ("2*u^2 - 3*q >= -", "2×u² − 3·q ≥ −"),
                (" - 3*q", "\n      - 3*q"),
                ("[-1, 0.001]", "['–1', \".001\"]"),
                ("x <= 0", "x\u200b ≤ 0  # Größe"),
            ]
        ),
    ],
    ids=lambda data: str(len(data)),
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "p.yaml").write_bytes(data)
    problem = load(tmp_path / "p.yaml")
    assert (problem, problem.title) == (parse_problem(CLEAN), "Größe")


def test_long_sums_and_many_variables():
    assert polynomial(" + ".join(f"{k}*x" for k in range(5000))) == X * (4999 * 2500)
    assert polynomial(f"{'-' * 2000}{'1*' * 2000}{'abs(1 + 2*' * 60}1{')' * 60}*q") == Q * (
        2**61 - 1
    )
    lines = ["decision:", *(f"  x{i}: [-1, 1]" for i in range(80))]
    lines += ["random:", *(f"  q{i}: uniform(0, 1)" for i in range(80))]
    total = " + ".join(f"x{i} - q{i}" for i in range(80))
    problem = parse_problem("\n".join(lines) + f"\nevent: ({total})^2 <= 1")
    assert len(problem.event[0][0].polynomial.terms) == 160 * 161 // 2 + 1


def test_a_product_of_long_factors():
    (row,) = parse_problem(
        f"{HEAD}event: (x + q + 1)^21*(x + q + 1)^21 >= (x + q + 1)^42 - q"
    ).event
    assert row[0].polynomial == Q


def test_plain_data_and_lines():
    document = parse_yaml(
        "base: &b {no: on, rate: 1e-3}\nruns:\n  - 7\n  - <<: *b\n    n: '5'\n    on: true\n"
    )
    assert document.plain()["runs"] == [7, {"no": "on", "rate": 0.001, "n": "5", "on": True}]
    assert [
        document.line_of(path) for path in (["runs"], ["Runs", 1, "n"], ["runs", 0, "absent"])
    ] == [2, 5, 3]


SCIPY = {
    "uniform(1, 1.5)": stats.uniform(1, 0.5),
    "beta(2, 3, 1, 3)": stats.beta(2, b=3, loc=1, scale=2),
    "normal(0.1, 1)": stats.norm(0.1),
    "truncnormal(1, 2, -1, 7)": stats.truncnorm(-1, 3, 1, 2),
    "exponential(4)": stats.expon(scale=0.25),
    "gamma(20, 3)": stats.gamma(20, scale=3),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "lognormal(0, 0.2)": stats.lognorm(0.2),
    "weibull(3, 2)": stats.weibull_min(3, scale=2),
}


@pytest.mark.parametrize("law", SCIPY)
def test_problems_from_sympy_and_scipy_and_json(law):
    x, e = sympy.symbols("lambda E")
    built = make_problem(
        decision={x: (0, sympy.sqrt(2))},
        random={e: SCIPY[law]},
        subject_to=sympy.Eq(x**2, sympy.Rational(1, 3)),
        event=[(0.1 * x + sympy.E * e >= sympy.pi), {"not": (e < 1) & (e < 1)}, "E <= 9"],
    )
    written = parse_problem(
        f"decision:\n  lambda: [0, sqrt(2)]\nrandom:\n  E: {law}\nsubject_to: lambda^2 == 1/3\n"
        "event: [lambda/10 + e*E >= pi, E >= 1, E <= 9]"
    )
    assert built == written == problem_from_json(problem_to_json(written))


def test_sympy_connectives():
    x, q = sympy.symbols("x q")
    problem = make_problem(
        decision={x: (0, 1)}, random={q: stats.norm()}, event=~((q > x) | (q < -1)) | (q > 5)
    )
    sets = {frozenset((each.polynomial, each.strict) for each in part) for part in problem.event}
    assert sets == {frozenset({(X - Q, False), (Q + 1, False)}), frozenset({(Q - 5, True)})}


@pytest.mark.parametrize(
    ("law", "event", "cause"),
    [
        (stats.cauchy(), "q >= 0", "not a supported distribution"),
        (stats.norm, "q >= 0", "not a supported distribution"),
        (stats.norm(0, -1), "q >= 0", "sd must be positive"),
        (stats.norm(), sympy.gamma(sympy.Symbol("q")) >= 0, "unknown function"),
        (stats.norm(), sympy.Symbol("r") >= 0, "unknown name 'r'"),
        (stats.norm(), [sympy.Symbol("q") == 1], "sympy.Eq"),
        (stats.norm(), [None], "not a number, a text or a SymPy expression"),
    ],
)
def test_bad_problems_in_code(law, event, cause):
    with pytest.raises(InputError, match=cause):
        make_problem(random={"q": law}, event=event)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "config/problems").glob("*mple?.yaml")), ids=str
)
def test_the_papers_problems_survive_json(path):
    problem = load(path)
    assert problem_from_json(problem_to_json(problem.standard)) == problem.standard
    assert problem_from_json(problem_to_json(problem)).title == problem.title


def test_fingerprints_follow_the_meaning():
    original = fingerprint(parse_problem(CLEAN))
    assert (
        fingerprint(parse_problem(CLEAN.replace("Größe", "Size").replace("0.5", "1/2"))) == original
    )
    for old, new in [
        ("0.5", "0.50000000000000000001"),
        (">=", ">"),
        ("(0, 2)", "(0, 3)"),
        ("x <= 0", "x == 0"),
    ]:
        assert fingerprint(parse_problem(CLEAN.replace(old, new))) != original


def test_damaged_json_is_refused():
    text = problem_to_json(parse_problem(CLEAN))
    for damaged in (
        text[:-9],
        "[]",
        text.replace("Normal", "Cauchy"),
        text.replace('"2"', '"1e999999999"'),
    ):
        with pytest.raises(InputError, match=r"p\.json: is damaged"):
            problem_from_json(damaged, "p.json")
    with pytest.raises(InputError, match="format version 99"):
        problem_from_json(json.dumps(json.loads(text) | {"format_version": 99}))
