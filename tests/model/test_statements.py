"""Functions, indices, costs, dependence and settings, against values worked out directly."""

import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from chanceopt.errors import InputError
from chanceopt.expression import Op, build, walk
from chanceopt.expression.forms import linear_in_sources, terms_of
from chanceopt.model import parse_problem
from chanceopt.model.description import describe
from model.plain import stated, value

HEAD = "decision:\n  x: [-2, 2]\nrandom:\n  q: normal(0, 1)\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "sqrt(x)/exp(x) - ln(x)*log10(x)",
            0.7**0.5 / math.exp(0.7) - math.log(0.7) * math.log10(0.7),
        ),
        (
            "sin(x) + cos(x)^2 + tan(pi*x)",
            math.sin(0.7) + math.cos(0.7) ** 2 + math.tan(math.pi * 0.7),
        ),
        ("asin(x) - acos(x)*atan(x)", math.asin(0.7) - math.acos(0.7) * math.atan(0.7)),
        ("sinh(x)/cosh(x) - 2*tanh(x) + erf(x)", math.erf(0.7) - math.tanh(0.7)),
        (
            "x^x + 2^-x + x^pi + e^x + x^-1.5",
            0.7**0.7 + 2**-0.7 + 0.7**math.pi + math.exp(0.7) + 0.7**-1.5,
        ),
        ("max(0, -x)^x", 0),
        ("(-x)^x", math.nan),
        ("min(x, 1, abs(-x/2)) + max(x*i for i in -1..3)", 0.35 + 2.1),
        ("if(0 <= x < 0.5, 1, 2) + if(sqrt(-x) >= 0, 10, 20)", 22),
        ("sum(i*j*x for i in 1..3 for j in i..3)", 25 * 0.7),
        ("sum(x for i in 1..0) + prod(x for i in 1..0) + prod(x + i for i in 1..2)", 1 + 1.7 * 2.7),
        ("sum(if(i == 2, 0, 1/(i - 2)) for i in 1..4)*x", 0.35),
    ],
)
def test_functions(text, expected):
    objective = stated(f"{HEAD}minimize: {text}").objective
    assert value(objective, [0.7]) == pytest.approx(expected, rel=1e-14, nan_ok=True)


def test_not_holds_where_a_value_is_undefined():
    events = [
        stated(f"{HEAD}event: {text}").event for text in ("sqrt(q) < 1", "{not: sqrt(q) >= 1}")
    ]
    assert [value(event, [0], [-1.0]) for event in events] == [False, True]


def test_a_comparison_with_for_is_so_many_items():
    loop = "q >= i for i in 1..3"
    events = [f"\n  any:\n    - {loop}\n    - q < -5", f"\n  any: {loop}", loop, f"\n  not: {loop}"]
    assert [value(stated(f"{HEAD}event: {each}").event, [0], [1.5]) for each in events] == [
        1,
        1,
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("call", "keys"),
    [
        ("all(q <= 1, 0 < x <= 2)", "{all: [q <= 1, 0 < x <= 2]}"),
        ("ANY(q >= i for i in 1..3, x < 0)", "{any: [q >= i for i in 1..3, x < 0]}"),
        ("not(q >= i for i in 1..2)", "{not: [q >= 1, q >= 2]}"),
        ("any(all(q > 0, x > 0), not(q > -1))", "{any: [[q > 0, x > 0], {not: q > -1}]}"),
        ("any(q > i, x > i) for i in 1..2", "[{any: [q > 1, x > 1]}, {any: [q > 2, x > 2]}]"),
        ("\n  any: all(q > i, x > i) for i in 1..2", "{any: [[q > 1, x > 1], [q > 2, x > 2]]}"),
        ("any(q > 0,\n  x > 0)", "{any: [q > 0, x > 0]}"),
    ],
)
def test_connectives_may_be_calls(call, keys):
    assert stated(f"{HEAD}event: {call}").event is stated(f"{HEAD}event: {keys}").event


def test_digits_may_be_grouped_by_underscores():
    text = (
        "decision: {x: [0, 2_000]}\nrandom:\n  q: normal(1_000, 0.000_5)\ndefine: {c: -1_000.5e1}\n"
    )
    text += "event: q*x >= c + sum(i for i in 999..1_000)"
    assert stated(text) == stated(text.replace("_", ""))


STOCK = """
define:
  stock[t] for t in 1..n: stock[t-1] + order[t] - demand[t]
  stock[0]: 10
  n: 3
  price: [24.55, 26.75, 39]
  A: [[1, 2], [3, 4], [5, 6]]
  level: 0.95
decision:
  order[t] for t in 1..n: integer(0.5, A[t,2])
  b[i,j] for i in 1..2 for j in i..2: binary
  free: [-inf, .inf]
random:
  demand[t] for t in 1..n: normal(20, t)
minimize: sum(price[t]*order[t] for t in 1..n)
chance:
  - for: t in 1..n
    name: stocked
    event: stock[t] >= 0
    at_least: level
  - {event: free == 0*free, at_most: 1}
  - {event: "demand[1] < 30", reliability_index: 2}
"""


def test_indices_costs_and_chance_constraints():
    statement = stated(STOCK.replace("free == 0*free", '"b[1,2] == 1"'))
    assert [(each.name, each.low, each.high, each.integer) for each in statement.decisions] == [
        *((f"order[{t}]", 1, 2 * t, True) for t in (1, 2, 3)),
        *((f"b[{index}]", 0, 1, True) for index in ("1,1", "1,2", "2,2")),
        ("free", -math.inf, math.inf, False),
    ]
    assert value(statement.cost, [1, 2, 3]) == pytest.approx(24.55 + 53.5 + 117)
    assert [each.name for each in statement.chance] == [
        "stocked[1]",
        "stocked[2]",
        "stocked[3]",
        "chance 2",
        "chance 3",
    ]
    assert [value(each.level) for each in statement.chance] == pytest.approx(
        [0.95] * 3 + [0, stats.norm.cdf(2)]
    )
    assert value(statement.chance[2].event.args[0], [1, 2, 3], [1, 1, 1]) == 10 + 6 - 66


def test_settings_replace_constants():
    text = STOCK.replace("free == 0*free", "free >= 0")
    problem = parse_problem(
        text, set={"n": 2, "price[2]": "1/3", "level": 0.9, "A": np.full((2, 2), 7)}
    )
    statement = problem.statement
    assert terms_of(statement.objective) == (
        0,
        {build.decision(0): Fraction("24.55"), build.decision(1): Fraction(1, 3)},
    )
    assert (statement.decisions[1].high, statement.chance[0].required.data) == (7, Fraction(9, 10))
    assert problem.settings["level"] == "0.9"
    for name, new, words in [
        ("levl", 1, "Did you mean 'level'"),
        ("free", 1, "not a constant under define"),
        ("stock[2]", 1, "only a constant can be set"),
        ("level", "free", "must be a constant"),
        ("price", 1, "needs a list"),
        ("price[4]", 1, "out of range"),
        ("level", "0,9", "decimal comma"),
    ]:
        with pytest.raises(InputError, match=words):
            parse_problem(text, set={name: new})


def test_a_deep_recurrence_needs_no_recursion():
    steps = 2 * sys.getrecursionlimit()
    problem = parse_problem(
        f"{HEAD}define:\n  s[t] for t in 1..{steps}: s[t+1]/2 + cos(q)\n  s[{steps + 1}]: x\nevent: s[1] >= 0"
    )
    assert value(problem.statement.event.args[0], [1.0], [0.0]) == pytest.approx(2)
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_loading_imports_nothing_heavy():
    text = f"{HEAD}  r[i] for i in 1..3: normal(x, sqrt(i))\n  s: lognormal(mean=5, sd=1)\nevent: r[2] > q*s"
    heavy = {"sympy", "scipy", "pandas", "mpmath", "pydantic", "numba"}
    code = f"import sys, chanceopt.model as m; m.parse_problem({text!r}); print({heavy} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        ("normal(x, 0.05*x)", stats.norm(1.5, 0.075)),
        ("uniform(x - q^2, x + 1)", stats.uniform(1.25, 1.25)),
        ("lognormal(mean=x, sd=3)", stats.lognorm(math.log(5) ** 0.5, scale=1.5 / 5**0.5)),
        ("lognormal(mean=x, sd=2*x)", stats.lognorm(math.log(5) ** 0.5, scale=1.5 / 5**0.5)),
        ("lognormal(q, x)", stats.lognorm(1.5, scale=math.exp(0.5))),
        ("gamma(mean=x, sd=x/4)", stats.gamma(16, scale=1.5 / 16)),
        ("exponential(x)", stats.expon(scale=1 / 1.5)),
        ("triangular(x - 1, x, x + 3)", stats.triang(0.25, 0.5, 4)),
        ("truncated(normal(x, 2), low=x - 1)", stats.truncnorm(-0.5, np.inf, 1.5, 2)),
        ("truncated(truncnormal(0, 1, -1, 3), high=2)", stats.truncnorm(-1, 2)),
        ("truncated(beta(1,1,0,4), low=1)", stats.uniform(1, 3)),
        ("gumbel(q, x^2 - 2*x + 1.1)", stats.gumbel_r(0.5, 0.35)),
    ],
)
def test_parameters_may_use_variables(law, peer):
    statement = stated(
        f"decision:\n  x: [1, 2]\nrandom:\n  q: normal(0, 1)\n  r: {law}\nevent: r > 1"
    )
    for level in (0.1, 0.8):
        standard = float(statement.sources[1].law.quantile(np.array([level]))[0])
        assert value(statement.variables[1].value, [1.5], [0.5, standard]) == pytest.approx(
            peer.ppf(level)
        )


def test_a_constraint_can_keep_a_scale_positive():
    text = "decision: {a: [0, 1], b: [0, 1]}\nrandom:\n  q: uniform(a, b)\nevent: q > 0.5\n"
    assert stated(text + "subject_to: a <= b").sources
    with pytest.raises(InputError, match=r"p\.yaml:3: random\.q: high - low can be negative"):
        stated(text)


MEANS = """
decision: {x: [1, 2]}
random:
  u: uniform(0, 3)
  g: gamma(2, x)
  z: normal(u, 2)
  k: poisson(1.5)
  w: lognormal(mean=x, sd=3)
  r: multinormal([1, 2], [[4, 1], [1, 9]])
minimize: mean({})
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u^3*sin(x)", 27 / 4 * math.sin(1.5)),
        ("(g - x)^2", 2 * 1.5**2 + 1.5**2),
        ("z*u + z^2", 3 + 7),
        ("(g - mean(g))^2", 2 * 1.5**2),
        ("k^2*u", (1.5 + 2.25) * 1.5),
        ("w^2 - w", 9 + 2.25 - 1.5),
        ("r[1]*r[2] + (r[1] + x*r[2])^2", 3 + 16 + 4 + 3 + 2.25 * 9),
    ],
)
def test_means(text, expected):
    assert value(stated(MEANS.replace("{})", f"{text})")).objective, [1.5]) == pytest.approx(
        expected, rel=1e-14
    )


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("exp(x*a)*a^3", lambda a, b: np.exp(1.5 * a) * a**3),
        ("exp(a - b/2)^2*a*b^2", lambda a, b: np.exp(a - b / 2) ** 2 * a * b**2),
        ("exp(a)*exp(x*b - a)*(a + b)^2", lambda a, b: np.exp(1.5 * b) * (a + b) ** 2),
        ("exp(sqrt(2)*a + sin(x))*b", lambda a, b: np.exp(2**0.5 * a + math.sin(1.5)) * b),
    ],
)
def test_means_of_exponentials_of_normal_variables(text, function):
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    values = function(*np.meshgrid(0.2 + 0.5 * nodes, -1 + 1.25 * nodes))
    expected = weights @ values @ weights / (2 * math.pi)
    head = "decision: {x: [1, 2]}\nrandom:\n  a: normal(0.2, 0.5)\n  b: normal(-1, 1.25)\n"
    objective = stated(f"{head}minimize: mean({text})").objective
    assert value(objective, [1.5]) == pytest.approx(expected, rel=1e-12)


def test_the_mean_of_a_product_of_correlated_lognormal_variables():
    statement = stated(
        "random:\n  a: lognormal(mean=2, sd=1)\n  b: lognormal(mean=5, sd=3)\n"
        "decision: {x: [1, 2]}\ncorrelation: {between: [a, b], pearson: 0.4}\nminimize: mean(a*b)"
    )
    assert value(statement.objective) == pytest.approx(2 * 5 + 0.4 * 1 * 3, rel=1e-10)


@pytest.mark.parametrize("text", ["exp(u)", "exp(u)*exp(-u)*u^2", "exp(r[1]^2)"])
def test_a_mean_without_a_formula_is_refused(text):
    with pytest.raises(InputError, match="takes a polynomial"):
        stated(MEANS.replace("{})", f"{text})"))


@pytest.mark.parametrize(
    ("size", "rank", "error"), [(4, 4, 1e-60), (6, 3, 1e-60), (40, 40, 1e-14), (40, 9, 1e-12)]
)
def test_a_multinormal_law_has_its_covariance(size, rank, error):
    root = np.random.default_rng(0).integers(-9, 10, (size, rank))
    covariance = root @ root.T
    statement = stated(
        f"define:\n  C: {covariance.tolist()}\nrandom:\n  r: multinormal([i for i in 1..{size}], C)\nevent: r[1] > 0"
    )
    forms = [linear_in_sources(each.value) for each in statement.variables]
    assert [mean.data for mean, _ in forms] == list(range(1, size + 1))
    for i, j in zip(range(size), [size - 1, *range(1, size - 1), 2], strict=True):
        product = sum(
            slope.data * forms[j][1][k].data for k, slope in forms[i][1].items() if k in forms[j][1]
        )
        assert abs(product - int(covariance[i, j])) < error * covariance.max()


def correlated(first, second, figure):
    text = f"random:\n  a: {first}\n  b: {second}\ncorrelation:\n  - {{between: [a, b], {figure}}}\nevent: a > b"
    return stated(text)


def correlation_of_scores(statement):
    sums = (
        node
        for node in walk([statement.variables[1].value])
        if node.op is Op.SUM and len(node.args) == 2
    )
    along, across = map(float, next(sums).data[1])
    return along / math.hypot(along, across)


@pytest.mark.parametrize(
    ("first", "second", "figure", "expected"),
    [
        ("normal(1, 2)", "normal(3, 4)", "pearson: -0.6", -0.6),
        ("gamma(2, 1)", "gumbel(0, 1)", "spearman: 0.5", 2 * math.sin(math.pi / 12)),
        ("uniform(0, 1)", "uniform(2, 7)", "pearson: 0.5", 2 * math.sin(math.pi / 12)),
        ("normal(0, 1)", "uniform(2, 7)", "pearson: -0.9", -0.9 * math.sqrt(math.pi / 3)),
        (
            "lognormal(0, 1)",
            "lognormal(1, 2)",
            "pearson: 0.4",
            math.log1p(0.4 * (math.expm1(1) * math.expm1(4)) ** 0.5) / 2,
        ),
    ],
)
def test_a_copula_gives_the_variables_their_own_correlation(first, second, figure, expected):
    assert correlation_of_scores(correlated(first, second, figure)) == pytest.approx(
        expected, abs=1e-11
    )


def test_a_pearson_correlation_of_laws_with_kinks():
    statement = correlated("laplace(0, 1)", "triangular(0, 1, 4)", "pearson: 0.7")
    rho, z = correlation_of_scores(statement), np.linspace(-7, 7, 1401)
    first, second = stats.laplace(), stats.triang(0.25, 0, 4)
    weights = stats.norm.pdf(z) / 100
    values = second.ppf(stats.norm.cdf(rho * z[:, None] + math.sqrt(1 - rho**2) * z))
    covariance = (weights * first.ppf(stats.norm.cdf(z))) @ values @ weights
    assert covariance / first.std() / second.std() == pytest.approx(0.7, abs=1e-6)


def test_a_description():
    problem = parse_problem(
        "decision:\n  x: [1, 2]\nrandom:\n  a: lognormal(5, 0.5)\n  b: normal(x, x/20)\n  c: student_t(2)\n"
        "  k: binomial(10, 0.3)\n  h: truncated(normal(0, 2), low=0)\nevent: a <= 2*b\n"
        "correlation: {between: [a, h], pearson: 0.3}"
    )
    description = describe(problem, ["cells"])
    peer, half = stats.lognorm(0.5, scale=math.exp(5)), stats.halfnorm(0, 2)
    assert [(each.law, each.mean, each.sd) for each in description.random] == [
        ("lognormal(mu=5, sigma=0.5)", pytest.approx(peer.mean()), pytest.approx(peer.std())),
        ("normal(mean=x, sd=0.05*x)", "x", "0.05*x"),
        ("student_t(df=2)", 0, None),
        ("binomial(n=10, p=0.3)", 3, pytest.approx(2.1**0.5)),
        ("truncated(normal(mean=0, sd=2), low=0)", *map(pytest.approx, (half.mean(), half.std()))),
    ]
    assert all(
        words in str(description) for words in ("168.174", "maximize P(2*b >= a)", "apply: cells")
    )


@pytest.mark.parametrize("law", ["normal(0, 2)", "normal(3, 2)", "gamma(3, 2)", "uniform(-5, 5)"])
@pytest.mark.parametrize("event", ["q*x >= 1", "3*q*x + 0.5*q > x", "abs(q*x - 2) <= 1", "x >= q"])
def test_a_description_has_the_weights_that_were_written(law, event):
    problem = parse_problem(f"decision:\n  x: [1, 2]\nrandom:\n  q: {law}\nevent: {event}")
    assert describe(problem, []).goal == f"maximize P({event})"


@pytest.mark.parametrize(
    ("event", "shown"),
    [
        ("q - q > 0", "P(false)  (this event never holds)"),
        ("q - q >= 0", "P(true)  (this event always holds)"),
    ],
)
def test_a_description_points_out_an_event_that_is_decided(event, shown):
    assert describe(parse_problem(f"{HEAD}event: {event}"), []).goal == f"maximize {shown}"
