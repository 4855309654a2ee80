"""Bad problem files get their file, line, cause and fix."""

import os
import subprocess
import sys

import pytest

from chanceopt.errors import InputError
from chanceopt.model import load, parse_problem

GOOD = """\
decision:
  x: [-1, 1]
random:
  q: uniform(-1, 1)
define:
  gain: x*q
subject_to:
  - x <= 1
event:
  - gain >= 0
"""
COST = GOOD.replace("event:\n  - gain >= 0", "minimize: x")
PAIRS = "random:\n  a: lognormal(0, 1)\n  b: exponential(1)\n  k: poisson(1)\nevent: a > b\ncorrelation:\n"


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_problem(text, "p.yaml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("line", "text", "words"),
    [
        (1, "decisions:", "unknown key 'decisions'. Did you mean 'decision'?"),
        (7, "constraints:", "Did you mean 'subject_to'?"),
        (7, "Random:", "'random' is given twice"),
        (2, "  x: [1, -1]", "reversed: 1 is above -1. Write [-1, 1]"),
        (2, "  x: [0, .nan]", "not a finite number"),
        (2, "  x: [-∞, -∞]", "holds no number"),
        (2, "  x: integer(0.2, 0.8)", "holds no whole number"),
        (2, "  x: [0, capacity[i]]", 'as in [0, "capacity[i]"]'),
        (2, "  x: [0, min(1, 2)]", "Put quotes around the whole item"),
        (2, "  y[i] for i in 1..q: [0, 1]", "cannot depend on the variable 'q'"),
        (2, "  x[i] for i in 1..1000000000: [0, 1]", "number of variables"),
        (2, "  x[i,j] for i in 1..999 for j in i..999: [0, 1]", "number of variables"),
        (2, "  x[1] for i in 1..2: [0, 1]", "'x[1]' is already declared"),
        (4, "  q: normal(0, inf)", "not a finite number"),
        (4, "  q: normal(0, x)", "sd can be negative"),
        (4, "  q: normal(q, 1)", "cycle"),
        (4, "  q: gamma(x + 2, 1)", "shape must be a number"),
        (4, "  q: gamma(mean=x + 2, sd=1)", "sd/mean fixes the shape"),
        (4, "  q: lognormal(mean=-1, sd=1)", "mean must be positive"),
        (4, "  q: lognormal(mean=1, sigma=1)", "lognormal(mu, sigma) or lognormal(mean=, sd=)"),
        (4, "  q: truncated(normal(0, 1), low=9)", "of the law's mass"),
        (4, "  q: truncated(gamma(2, 1), high=-1)", "no values between"),
        (4, "  q: truncated(poisson(2), high=3)", "a continuous law"),
        (4, "  q: binomial(2.5, 0.5)", "whole number"),
        (4, "  q: poisson(1e50)", "exceeds the limit"),
        (4, "  q: discrete([1, 2], [1])", "2 values and 1 weights"),
        (4, "  q: multinormal([0, 0], [[1, 2], [2, 1]])", "not positive semidefinite"),
        (4, "  q: multinormal([0, 0], [[1, 0.2], [0.3, 1]])", "not symmetric"),
        (4, "  q: multinormal([0, 0], [[1]])", "2 means"),
        (6, "  gain: [[1, 2], [3]]", "same length"),
        (6, "  gain: [0,5, 1,5]", "decimal comma"),
        (6, "  gain: mean(abs(q))", "takes a polynomial"),
        (6, "  gain: sum(q for i in 1..2.5)", "must be a whole number"),
        (
            6,
            "  gain: sum(sum(sum(q for i in 1..999) for j in 1..999) for k in 1..999)",
            "loops written out",
        ),
        (6, "  s[t] for t in 1..1000000000: s[t-1]", "loops written out"),
        (
            6,
            "  s[t] for t in 1..3: s[t-1]",
            "s[0] is out of range. The elements of 's' run from s[1] to s[3]",
        ),
        (6, "  s[t] for t in 1..3: s[4-t]", "s[1] needs s[3] needs s[1]"),
        (6, "  s[t] for t in 1..3: s", "'s' needs an index"),
        (10, "  - x[1] >= 0", "declared without an index"),
        (10, "  - x == 0", "equality cannot be part of the event"),
        (2, "  x: [0, 1e400]", "too large"),
        (2, "  x: [0,5, 1,5]", "decimal comma"),
        (2, "  x: 3", "Write x: [low, high]"),
        (2, "  x: [0, q]", "depends on a variable"),
        (2, "  x: [0, 1", "Close the bracket"),
        (2, "  x:[0, 1]", "space after the colon"),
        (2, "  2x: [0, 1]", "cannot be a name"),
        (2, "  x²: [0, 1]", "cannot be a name"),
        (2, "\tx: [0, 1]", "tabs and spaces"),
        (4, "  x: normal(0, 1)", "'x' is already declared under decision: on line 2"),
        (4, "  q: unifrom(0, 1)", "Did you mean 'uniform'?"),
        (4, "  q: gaussian(0, 1)", "Did you mean 'normal'?"),
        (4, "  q: [0, 1]", "a law such as uniform(0, 1)"),
        (4, "  q: 0.5", "not a distribution"),
        (4, "  q: normal(0)", "Write normal(mean, sd)"),
        (4, "  q: normal(0, sigma=1)", "misnamed"),
        (4, "  q: normal(0, 0,5)", "decimal comma"),
        (4, "  q: beta(2,5, 3,5)", "decimal comma"),
        (4, "  q: normal(0, 0)", "sd must be positive"),
        (4, "  q: beta(-1, 2)", "a must be positive"),
        (4, "  q: beta(1e-9, 2)", "outside the limits"),
        (4, "  q: uniform(1, 0)", "reversed"),
        (4, "  q: uniform(1, 1)", "empty"),
        (4, "  q: triangular(0, 2, 1)", "mode must lie between"),
        (4, "  q: truncnormal(0, 1, 50, 60)", "more than 10 sd"),
        (4, "  q: lognormal(1000, 1)", "of the logarithm"),
        (4, "  q: lognormal(300, 30)", "write lognormal(mean=300, sd=30)"),
        (4, "  q: lognormal(50, 20.5)", "write lognormal(mean=50, sd=20.5)"),
        (4, "  q: weibull(5000, 100)", "weibull(shape, scale) or weibull(mean=, sd=)"),
        (4, "  q: {law: normal, mean: 0, std: 1}", "not keys with values. Write normal(mean, sd)"),
        (4, "  q: {Gumbel: [0, 1]}", "Write gumbel(loc, scale)"),
        (4, "  q: normal", "Write normal(mean, sd)"),
        (4, "  q: normal()", "takes 2 parameters, not 0"),
        (4, "  q: normal 0 1", "for a function or a law, normal(...)"),
        (4, "  q: normal(0; 1)", "apart by commas"),
        (4, "  q: normal(10 kN, 1)", "Leave out any unit"),
        (4, "  q: normal([0, 1], [1, 1])", "q[i] for i in 1..n"),
        (4, "  q: stats.norm(0, 1)", "without a module's name"),
        (4, "  q: log-normal(0, 1)", "Did you mean 'lognormal'?"),
        (4, "  q: Student-t(3)", "Did you mean 'student_t'?"),
        (4, "  q: 2*normal(0, 1)", "'z: normal(...)', and write the expression in z under define:"),
        (4, "  q: exp(1 + normal(0, 1))", "normal(...) cannot be part of an expression"),
        (6, "  gain: x*uniform(0, 1)", "uniform(...) cannot be part of an expression"),
        (4, "  q: discrete(1, 2, 3)", "in square brackets, as in [1, 2, 3]"),
        (4, "  q: discrete(1,2,3)", "in square brackets, as in [1, 2, 3]"),
        (4, "  q: discrete(1, 2)", "in square brackets, as in [1, 2, 3]"),
        (4, "  q: discrete((1, 2), (1, 3))", "Put a list in square brackets"),
        (2, "  x: [0, 1, 2]", "a range of two numbers"),
        (6, "  gain: E(q)", "mean(...)"),
        (6, "  gain: pow(q, 2)", "a^b"),
        (6, "  gain: log(q, 2)", "log(x)/log(b)"),
        (6, "  gain: sum()", "at least one number"),
        (6, "  gain: sum(q for i in 1...3)", "for i in 1..n"),
        (8, "  - any(x <= 0, x >= 0.5)", "cannot stand under subject_to"),
        (8, "  - P(q <= x) >= 0.9", "under chance:"),
        (10, "  - P(q <= x)", "only its comparisons under event:"),
        (10, "  - any()", "any() needs a comparison"),
        (10, "  - all(q > 0, x)", "an argument of all() compares nothing"),
        (10, "  - any([q > 0, x > 0])", "Leave out the square brackets"),
        (10, "  - or(q > 0, x > 0)", "any(a, b) for 'or'"),
        (10, "  - q > 0 || x > 0", "any(a, b)"),
        (10, "  - any(q > 0, x == 0)", "equality cannot be part of the event"),
        (10, "  - q in [0, 1]", "low <= g <= high"),
        (6, "  gain: gain + 1", "gain needs gain"),
        (6, "  gain: x >= 1", "cannot stand here"),
        (6, "  gain:", "expression is missing"),
        (6, "  gain: !!python/object/apply:os.getcwd []", "tags"),
        (6, "  gain: *a", "no complete anchor"),
        (6, "  gain: x\x07", "control character"),
        (8, "  - x + q <= 1", "'q' is random"),
        (8, "  - 1 <= 0", "no decision meets"),
        (8, "  - x - x + 1 == 0", "no decision meets"),
        (10, "  - gian >= 0", "unknown name 'gian'. Did you mean 'gain'?"),
        (10, "  - X >= 0", "Did you mean 'x'?"),
        (10, "  - q/(sqrt(2)^2 - 2) >= 0", "division by zero"),
        (10, "  - q >= sqrt(-1)", "no real value"),
        (10, "  - q >= log(0)", "no real value"),
        (10, "  - q >= tan(pi/2)", "no finite value"),
        (10, "  - 2x >= 0", "write 2*x"),
        (10, "  - 2(x + q) >= 0", "write 2*("),
        (10, "  - x(1 + q) >= 0", "write x*("),
        (10, "  - q >= 0,5", "decimal comma"),
        (10, "  - q >= 1 000", "thousands"),
        (10, "  - q >= 5%", "0.05"),
        (10, "  - q => 0", "Write >="),
        (10, "  - q == 0", "equality cannot be part of the event"),
        (10, "  - q + 1", "compares nothing"),
        (10, "  - q >= ", "expression is missing"),
        (10, "  - (q + 1 >= 0", "never closed"),
        (10, "  - q > 0 and x > 0", "under all:, any: or not:"),
        (10, "  - or: [q > 0]", "Did you mean 'any'?"),
        (10, "  - any:", "inequality is missing"),
        (10, "  - - q + x >= 0", "minus sign"),
        (10, "  q >= 0\n  -x >= 0", "run together"),
        (10, "  -q >= 0\n  -x >= 0", "run together"),
        (10, "  - q >= 0\n    - x >= 0", "run together"),
        (10, "  - q.real >= 0", "'.' has no meaning"),
        (10, "  - __import__('os') >= 0", "has no meaning"),
        (10, "  - print(1) >= q", "unknown function"),
        (10, "  - 1e200*1e200*q >= 1", "floating point"),
        (10, "  - 1e-400*q >= 0", "floating point"),
    ],
)
def test_a_bad_line_is_named(line, text, words):
    lines = GOOD.splitlines()
    lines[line - 1] = text
    message = refusal("\n".join(lines))
    assert message.startswith(f"p.yaml:{line}: ")
    assert words in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("# nothing\n", "is empty"),
        ("just text", "not a problem file"),
        ("event: 1 > 0", "'random' is missing"),
        (GOOD.replace("  - gain >= 0", ""), "p.yaml:9: 'event' is missing or empty"),
        (
            GOOD.replace("  x: [-1, 1]", "  x: [-1, 1]\n  x: [0, 1]"),
            "p.yaml:3: 'x' is given twice, first on line 2",
        ),
        (GOOD + "---\n" + GOOD, "second document"),
        (GOOD + "minimize: x", "p.yaml:11: 'event' and 'minimize' cannot both be given"),
        (
            COST.replace("minimize: x", "minimize: x*q"),
            "'q' is random, and a cost cannot be. To optimise the expected",
        ),
        (COST + "chance: {event: q > 0, at_least: 95}", "Write 95% as 0.95"),
        (COST.replace("minimize: x", "maximize: P(any())"), "p.yaml:9: maximize: a probability is"),
        (COST.replace("minimize: x", "maximize: prob(q > x)"), "its comparisons under event:"),
        (COST + "chance: P(q > x) >= 0.9", "as in {event: g >= 0, at_least: 0.95}"),
        (PAIRS + "  - [1, 0.5]", "as in {between: [a, b], pearson: 0.5}"),
        (COST + "chance: {event: q > 0}", "one of the keys at_least"),
        (
            COST + "chance: {for: i in 1..99999, event: q > i, at_most: 1}",
            "number of chance constraints",
        ),
        (
            PAIRS + "  - {between: [a, b], pearson: -0.9}",
            "p.yaml:7: correlation: these two laws cannot have",
        ),
        (PAIRS + "  - {between: [a, k], pearson: 0.1}", "'k' is discrete"),
        (PAIRS + "  - {between: [a, d], pearson: 0.1}", "'d' is not declared"),
        (PAIRS + "  - {between: [a, b], spearman: 1.1}", "between -1 and 1"),
        (
            "random:\n  r[i] for i in 1..3: normal(0, 1)\nevent: r[1] > 0\ncorrelation:\n"
            '  - {for: i in 1..3 for j in i+1..3, between: ["r[i]", "r[j]"], pearson: -0.6}',
            "not positive semidefinite",
        ),
        ("title: a: b\n" + GOOD, "put quotes"),
    ],
)
def test_a_bad_file_is_named(text, words):
    message = refusal(text)
    assert message.startswith("p.yaml")
    assert words in message


def test_unreadable_files(tmp_path):
    (tmp_path / "picture").write_bytes(b"\x89PNG\r\n\x1a\n\x81\x8d")
    for name, words in [
        ("absent", "no such file"),
        (".", "cannot be read"),
        ("picture", "not text"),
    ]:
        with pytest.raises(InputError, match=words):
            load(tmp_path / name)


def with_variables(count, law, event):
    return "random:\n" + "".join(f"  q{i}: {law}\n" for i in range(count)) + f"event: {event}"


def with_definitions(first, step):
    steps = "".join(f"  d{i + 1}: {step.format(f'd{i}')}\n" for i in range(60))
    return GOOD.replace("  gain: x*q\n", f"  d0: {first}\n{steps}  gain: d60\n")


ALIASES = "a0: &a0 [q > 0]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}*a{i}]\n" for i in range(12)
)
SUM = " + ".join(f"q{i}" for i in range(40))
TOO_LARGE = {
    "power": (GOOD + "  - (x + q)^100000 >= 0", "degree 100,000"),
    "tower": (GOOD + "  - 9^9^9^9 >= q", "digits"),
    "irrational-tower": (GOOD + "  - pi^pi^pi^pi^pi >= q", "digits"),
    "exp": (GOOD + "  - exp(exp(99)) >= q", "digits"),
    "exponent": (GOOD + "  - 1e999999999999 >= q", "digits"),
    "digits": (GOOD + f"  - {'7' * 100_000} >= q", "digits"),
    "brackets": (GOOD + f"  - {'(' * 5000}q{')' * 5000} >= 0", "depth of brackets"),
    "length": (GOOD + f"  - 0 <= {'q+' * 150_000}q", "names, numbers and signs"),
    "nesting": (GOOD + f"  - {'{not: ' * 5000}q > 0{'}' * 5000}", "nested deeper"),
    "nested-aliases": (
        "- &a0 [1]\n" + "".join(f"- &a{i + 1} [*a{i}]\n" for i in range(99)),
        "nested deeper",
    ),
    "aliases": (ALIASES, "aliases"),
    "size": (GOOD + "#" * 1_000_000, "larger than"),
    "sets": (GOOD + "  - any: [q > 0, x > 0]\n" * 40, "number of sets"),
    "degree-chain": (with_definitions("x + q", "{0}*{0}"), "degree"),
    "number-chain": (with_definitions("3", "{0}*{0}"), "digits"),
    "variables": (with_variables(1001, "normal(0, 1)", "q0 > 0"), "number of variables"),
    "terms": (with_variables(40, "normal(0, 1)", f"({SUM})^10 > 0"), "number of terms"),
    "work": (with_variables(40, "normal(0, 1)", f"({SUM})^3*({SUM} + 1)^3 > 0"), "operations"),
    "product": (
        with_variables(40, "normal(0, 1)", f"({SUM})^2*({SUM} + 1)^2 > 0"),
        "number of terms",
    ),
    "centred": (with_variables(40, "normal(1, 1)", SUM.replace("+", "*") + " > 0"), "centred"),
    "overflow": (with_variables(1, "normal(0, 1e90)", "q0^9 > 1"), "floating point"),
}
UNDER_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from chanceopt.model import load
for path in sys.argv[1:]:
    try:
        print(len(load(path).event))
    except ValueError as error:
        print(error)
"""


def test_what_is_too_large_is_refused_under_a_cap_on_memory(tmp_path):
    for index, (text, _) in enumerate(TOO_LARGE.values()):
        (tmp_path / str(index)).write_text(text)
    command = [sys.executable, "-c", UNDER_CAP, *map(str, range(len(TOO_LARGE)))]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stderr
    for (name, (_, words)), message in zip(TOO_LARGE.items(), run.stdout.splitlines(), strict=True):
        assert words in message, name
