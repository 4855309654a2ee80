"""The polynomial view says what the graph says, or names the part that it cannot say."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import chanceopt
from chanceopt.errors import InputError
from chanceopt.model import Problem, parse_problem
from model.plain import value

HEAD = "decision:\n  x: [1, 2]\nrandom:\n  a: uniform(-1, 1)\n  b: uniform(-1, 1)\n  w: lognormal(0, 1)\n"


@pytest.mark.parametrize(
    "event",
    [
        "abs(a - b) <= x/3",
        "{not: abs(abs(a) - 0.5) > b}",
        "max(a, b, -w) + min(a, x*b) > 0.1",
        "a*max(a, b) >= abs(b)^3 - 0.2",
        "if(a < b, a*x, b/x) >= -0.2",
        "a/(b - 3) + 1/(x*w)^2 >= 1/(1 + 1/x)",
        "1/a^2 >= 3 + b/(-2*w)",
        "min(a/w, b) < 0.1",
    ],
)
def test_what_reduces_to_polynomials(event):
    problem, rng = parse_problem(f"{HEAD}event: {event}"), np.random.default_rng(0)
    truths = []
    for point in rng.uniform([1, -1, -1, 0], [2, 1, 1, 3], (60, 4)):
        truths.append(value(problem.statement.event, point[:1], point[1:]))
        assert truths[-1] == any(
            all(each.polynomial(point) > 0 for each in part) for part in problem.event
        )
    assert 0 < sum(truths) < len(truths)


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("event: 1 + sin(2*a) >= x", "sin(2*a) is not polynomial"),
        ("event: sqrt(w + x) >= 2", "sqrt(w + x) is not polynomial"),
        ("event: max(1, log(a)) >= 0", "log(a) is not polynomial"),
        ("event: 1/(a + b) >= 2", "the denominator a + b is not of one known sign"),
        ("event: a > 0\nsubject_to: abs(x - 1.5) >= 0.1", "form a union of sets"),
        ("minimize: x", "takes no cost"),
    ],
)
def test_what_does_not_is_named(rest, words):
    problem = parse_problem(HEAD + rest, "p.yaml")
    assert (
        problem.variables == 4 and problem == pickle.loads(pickle.dumps(problem)) and repr(problem)
    )
    with pytest.raises(InputError, match=r"p\.yaml: .*Use solve") as caught:
        chanceopt.relax(problem, 2)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("random", "event", "truth"),
    [
        ("  r: multinormal([0, 1], [[1, 0.5], [0.5, 2]])", "r[1] + r[2] >= 4", stats.norm.sf(1.5)),
        ("  q: gumbel(0, 1)", "abs(q) >= 3", stats.gumbel_r.sf(3) + stats.gumbel_r.cdf(-3)),
        ("  q: loguniform(1, 10)", "1/q <= 0.2", np.log10(2)),
        ("  k: poisson(2)", "k >= 5", stats.poisson(2).sf(4)),
        ("  k: bernoulli(0.2)\n  u: uniform(0, 1)", "k*u >= 0.5", 0.1),
    ],
)
def test_the_relaxation_bounds_the_new_forms(random, event, truth):
    result = chanceopt.relax(parse_problem(f"random:\n{random}\nevent: {event}"), 3)
    assert truth - 1e-5 <= result.value < truth + 0.3


def test_an_irrational_scale_leaves_the_polynomial_exact():
    problem = parse_problem(
        "random:\n  a: normal(1/7, sqrt(2))\n  b: normal(pi, 3)\nevent: a*b/3e20 >= a^2"
    )
    assert (
        problem.event
        == parse_problem(
            "random:\n  a: gamma(1, 1)\n  b: gamma(1, 1)\nevent: a*b/3e20 >= a^2"
        ).event
    )


def test_the_released_constructor_and_replace():
    problem = parse_problem(f"{HEAD}  k: binomial(3, 0.5)\nevent: (a + x)^2 >= w*k")
    rebuilt = Problem(problem.decisions, problem.random, problem.event)
    assert rebuilt == problem == Problem.of(rebuilt.statement) and hash(rebuilt) == hash(problem)
    assert rebuilt.statement.sources == problem.statement.sources
    assert dataclasses.replace(problem, event=()) != problem
    assert dataclasses.replace(problem, title="Other") == problem
