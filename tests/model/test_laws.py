"""Every law against its textbook density, in mpmath and in the user's units."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from scipy import linalg, special, stats

from chanceopt.errors import InputError
from chanceopt.expression import Node, build
from chanceopt.model import parse_problem, problem_from_json, problem_to_json
from chanceopt.model.distributions import LAWS
from chanceopt.model.parameters import located
from chanceopt.model.recurrence import MomentShape

ORDINARY = {
    "uniform(-2, 5)": stats.uniform(-2, 7),
    "beta(2.5, 4)": stats.beta(2.5, 4),
    "beta(3, 1, -1, 4)": stats.beta(3, 1, -1, 5),
    "normal(3, 2)": stats.norm(3, 2),
    "truncnormal(1, 2, -1, 6)": stats.truncnorm(-1, 2.5, 1, 2),
    "truncnormal(0, 1, 3, 5)": stats.truncnorm(3, 5),
    "exponential(4)": stats.expon(scale=0.25),
    "gamma(2.5, 3)": stats.gamma(2.5, scale=3),
    "gamma(50, 0.1)": stats.gamma(50, scale=0.1),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 1, 5)": stats.triang(0, 1, 4),
    "triangular(1, 5, 5)": stats.triang(1, 1, 4),
    "lognormal(1, 0.1)": stats.lognorm(0.1, scale=np.e),
    "lognormal(0, 0.6)": stats.lognorm(0.6),
    "weibull(1.5, 2)": stats.weibull_min(1.5, scale=2),
    "weibull(4, 2)": stats.weibull_min(4, scale=2),
    "gumbel(3, 2)": stats.gumbel_r(3, 2),
    "laplace(1, 0.5)": stats.laplace(1, 0.5),
    "logistic(-1, 3)": stats.logistic(-1, 3),
    "student_t(30, 1, 2)": stats.t(30, 1, 2),
    "loguniform(2, 50)": stats.loguniform(2, 50),
    "truncated(normal(1, 2), low=0)": stats.truncnorm(-0.5, np.inf, 1, 2),
    "truncated(exponential(0.5), high=3)": stats.truncexpon(1.5, scale=2),
}
EXTREME = [
    *(
        f"beta({a}, {b})"
        for a, b in [(0.05, 0.05), (0.05, 1000), (1000, 0.05), (1000, 1), (1000, 1000), (0.5, 0.5)]
    ),
    *(
        f"truncnormal(0, 1, {a}, {b})"
        for a, b in [(10, 11), (-10.000001, -10), (0, 1e-6), (0, 1e6), (-300, 7e5)]
    ),
    *(f"gamma({shape}, 1)" for shape in (0.05, 3.3, 199.7, 9999.9)),
    *(f"lognormal(0, {sigma})" for sigma in (1e-6, 10)),
    *(f"weibull({shape}, 1)" for shape in (0.1, 999.9)),
    "triangular(0, 1e-11, 1)",
    "triangular(0, 0.99999999999, 1)",
    *(f"student_t({df}, 0, 1)" for df in (0.5, 1, 2, 3.7, 10000)),
    *(f"loguniform(1, {high})" for high in (1.000001, 1.1, 1e100)),
    "truncated(normal(0, 1), low=0)",
    "truncated(normal(0, 1), low=5.1)",
    "truncated(normal(0, 1), high=30.1)",
    "truncated(gumbel(1013, 558), low=0)",
    "truncated(gumbel(0, 1), low=0.1, high=0.100001)",
    "truncated(laplace(0, 1), low=-0.01, high=0.02)",
    "truncated(logistic(0, 1), low=-40.1, high=-3.3)",
    "truncated(student_t(1, 0, 1), low=1000.1)",
    "truncated(student_t(9999, 0, 1), low=-0.1, high=7.7)",
    "truncated(gamma(0.05, 1), low=1e-20, high=0.3)",
    "truncated(gamma(5, 1), high=0.3)",
    "truncated(gamma(9999.9, 1), low=10300.1)",
    "truncated(lognormal(0, 10), low=1e-9, high=1e5)",
    "truncated(lognormal(0, 1e-6), low=1.000001)",
    "truncated(weibull(999.9, 1), high=0.999)",
    "truncated(beta(0.5, 0.05), low=0.001, high=0.999)",
    "truncated(beta(1000, 1000), low=0.51)",
    "truncated(triangular(1, 2, 5), low=1.99)",
    "truncated(loguniform(1, 100), high=3.3)",
]
POSITIVE = ("exponential", "gamma", "lognormal", "weibull")
BOUNDED = ("uniform", "beta", "truncnormal", "triangular", "loguniform")


def law_of(text):
    return parse_problem(f"random:\n  q: {text}\nevent: q >= 0").random[0].distribution


def exact(number):
    return mp.mpf(Fraction(number).numerator) / Fraction(number).denominator


def regularised_beta(a, b, x):
    """By a series of positive terms, from the nearer end."""
    if x > 0.5:
        return 1 - regularised_beta(b, a, 1 - x)
    return x**a * (1 - x) ** b / (a * mp.beta(a, b)) * mp.hyp2f1(a + b, 1, a + 1, x, maxterms=10**6)


def textbook_cdf(text, x):
    if text.startswith("truncated"):
        base = re.search(r"\w+\([^()]*\)", text)[0]
        cuts = {
            key: textbook_cdf(base, exact(value))
            for key, value in re.findall(r"(\w+)=([^,)]+)", text)
        }
        low, high = cuts.get("low", 0), cuts.get("high", 1)
        return min(max((textbook_cdf(base, x) - low) / (high - low), 0), 1)
    name, _, rest = text.rstrip(")").partition("(")
    p = [exact(each) for each in rest.split(",")]
    if name in POSITIVE:
        x = max(x, 0)
    elif name in BOUNDED:
        ends = (p[2:] or (0, 1)) if name in ("beta", "truncnormal") else (p[0], p[-1])
        x = min(max(x, ends[0]), ends[1])
    if name == "student_t":
        t = (x - p[1]) / p[2]
        tail = regularised_beta(p[0] / 2, mp.mpf(0.5), p[0] / (p[0] + t * t)) / 2
        return tail if t < 0 else 1 - tail
    if name == "normal":
        return mp.ncdf(x, *p)
    if name == "truncnormal":
        return (mp.ncdf(x, *p[:2]) - mp.ncdf(p[2], *p[:2])) / (
            mp.ncdf(p[3], *p[:2]) - mp.ncdf(p[2], *p[:2])
        )
    if name == "beta":
        low, high = p[2:] or (0, 1)
        return regularised_beta(*p[:2], (x - low) / (high - low))
    if name == "triangular":
        low, mode, high = p
        if x <= mode and mode > low:
            return (x - low) ** 2 / ((high - low) * (mode - low))
        return 1 - (high - x) ** 2 / ((high - low) * (high - mode))
    return {
        "uniform": lambda: (x - p[0]) / (p[1] - p[0]),
        "gumbel": lambda: mp.exp(-mp.exp((p[0] - x) / p[1])),
        "laplace": lambda: (
            mp.exp((x - p[0]) / p[1]) / 2 if x < p[0] else 1 - mp.exp((p[0] - x) / p[1]) / 2
        ),
        "logistic": lambda: 1 / (1 + mp.exp((p[0] - x) / p[1])),
        "loguniform": lambda: mp.log(x / p[0]) / mp.log(p[1] / p[0]),
        "exponential": lambda: -mp.expm1(-p[0] * x),
        "gamma": lambda: mp.gammainc(p[0], 0, x / p[1], regularized=True),
        "lognormal": lambda: mp.ncdf(mp.log(x), *p) if x else 0,
        "weibull": lambda: -mp.expm1(-((x / p[1]) ** p[0])),
    }[name]()


@pytest.mark.parametrize("text", [*ORDINARY, *EXTREME])
def test_cdf_and_sf_are_accurate_enough_for_proofs(text):
    law = law_of(text)
    scores = [-11.5, -9, -7, -5, -3, 3, 5, 7, 9, 11.5, *np.random.default_rng(0).normal(size=10)]
    points = list(law.shape.at_scores(np.array(scores)))  # the tails reach 1e-30
    for end, inward in zip(law.shape.support, (np.inf, -np.inf), strict=True):
        if np.isfinite(end):
            points += [
                np.nextafter(end, inward),
                end + (points[-1] - end) * 1e-9,
                end + (points[5] - end) / 30,
            ]
    points = np.array(points)
    with mp.workdps(90):
        for point, cdf, sf in zip(points, law.shape.cdf(points), law.shape.sf(points), strict=True):
            truth = textbook_cdf(text, exact(law.location + law.scale * Fraction(point)))
            for value, true in ((cdf, truth), (sf, 1 - truth)):
                # Ten times what proofs assume, and at the very argument. Locations have 60 digits.
                assert abs(value - true) < 1e-10 * true + 1e-45, point


@pytest.mark.parametrize("text", [*ORDINARY, *EXTREME])
def test_values_at_scores_invert_the_cdf_in_both_tails(text):
    shape, scores = law_of(text).shape, np.linspace(-11, 11, 5001)  # so many are interpolated
    points, levels = shape.at_scores(scores), special.ndtr(-np.abs(scores))
    # A cut is resolved only as well as the mass that is cut off.
    slack = 4 * np.spacing(np.abs(points)) + (1e-14 if "trunc" in text or shape.bounded else 0)
    slack += 1e-15 * abs(shape.support[0]) if np.isfinite(shape.support[0]) else 0
    for function, side in ((shape.cdf, scores <= 0), (shape.sf, scores > 0)):
        ends = np.sort([function(points - slack)[side], function(points + slack)[side]], axis=0)
        floor = 0 if "trunc" not in text else 1e-13 if text in ORDINARY else 1e-8
        assert np.all(ends[0] <= levels[side] * (1 + 1e-7) + floor)
        assert np.all(ends[1] >= levels[side] * (1 - 1e-7) - floor)


@pytest.mark.parametrize("text", [*ORDINARY, *EXTREME])
def test_points_outside_the_support(text):
    shape = law_of(text).shape
    low, high = shape.support
    points = np.array([[-np.inf, low - 1, low], [high, high + 1, np.inf]])
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        assert shape.cdf(points).tolist() == [[0, 0, 0], [1, 1, 1]]
        assert shape.sf(points).tolist() == [[1, 1, 1], [0, 0, 0]]
        assert shape.cdf(np.array([-1e300, 1e300])) == pytest.approx([0, 1])
        assert shape.quantile(np.array([0.0, 1.0])) == pytest.approx(
            [low, high], abs=1e-7, rel=1e-7
        )


@pytest.mark.parametrize("text", ORDINARY)
def test_quantiles_and_samples(text):
    law, levels = law_of(text), np.linspace(0.001, 0.999, 21)
    location, scale = float(law.location), float(law.scale)
    assert location + scale * law.shape.quantile(levels) == pytest.approx(
        ORDINARY[text].ppf(levels), abs=1e-11
    )
    sample = location + scale * law.shape.sample(np.random.default_rng(1), 20_000)
    assert stats.kstest(sample, ORDINARY[text].cdf).pvalue > 1e-3


def quadrature(text):
    """A tanh-sinh rule over the quantiles of SciPy's law, in standard units, cut at the kinks."""
    law, peer, step = law_of(text), ORDINARY[text], 1 / 16
    u = np.arange(-4.5, 4.5, step)
    levels, rest = special.expit(np.pi * np.sinh(u)), special.expit(-np.pi * np.sinh(u))
    weights = step * np.pi * np.cosh(u) * levels * rest
    with warnings.catch_warnings(action="ignore"):  # SciPy's, about the farthest nodes
        nodes = np.concatenate(
            [peer.ppf(levels / 4), peer.ppf((1 + levels) / 4), peer.isf(levels / 2)]
        )
    return (nodes - float(law.location)) / float(law.scale), np.concatenate(
        [weights / 4, weights / 4, weights / 2]
    )


@pytest.mark.parametrize("text", ORDINARY)
def test_polynomials_are_orthonormal(text):
    nodes, weights = quadrature(text)
    values = law_of(text).shape.orthonormal(5).values(nodes)
    assert values.T @ (weights[:, None] * values) == pytest.approx(
        np.eye(6), abs=1e-8 if "low=" in text else 1e-9
    )


@pytest.mark.parametrize(
    "text", ["beta(2.5, 4)", "truncnormal(0, 1, 3, 5)", "triangular(1, 2, 5)", "weibull(4, 2)"]
)
def test_degree_100_gives_a_gauss_rule_that_interlaces_the_cdf(text):
    shape = law_of(text).shape
    family = shape.orthonormal(100)
    nodes, vectors = linalg.eigh_tridiagonal(family.level, family.above[:-1])
    masses = np.concatenate([[0], np.cumsum(vectors[0] ** 2)])
    assert np.all(masses[:-1] - 1e-13 <= shape.cdf(nodes))
    assert np.all(shape.cdf(nodes) <= masses[1:] + 1e-13)


def test_a_narrow_truncated_normal_has_the_normal_recurrence():
    family = law_of("truncnormal(0, 1, -1000, 1000)").shape.orthonormal(30)
    assert family.above == pytest.approx(np.sqrt(np.arange(1, 31)) / 1000, rel=1e-14)
    assert not family.level.any()


def test_an_overflowing_recurrence_is_refused():
    with pytest.raises(InputError, match="degree 40 for a lognormal law overflow"):
        law_of("lognormal(0, 3)").shape.orthonormal(40)


@pytest.mark.parametrize("text", ORDINARY)
def test_stokes_pairs_integrate_by_parts(text):
    pair = law_of(text).shape.stokes_pair()
    assert (pair is None) == (
        text.startswith(
            ("log", "weibull(1.5", "triangular(1, 2", "gumbel", "lap", "stu", "truncated")
        )
    )
    t, weights = quadrature(text)
    for k in range(4) if pair else ():
        w, v = (polynomial(t[:, None]) for polynomial in pair)
        assert weights @ w > 0.1
        assert weights @ (k * t ** max(k - 1, 0) * w + t**k * v) == pytest.approx(0, abs=1e-9)


def test_equal_laws_are_one_key():
    assert law_of("exponential(4)") == law_of("gamma(1, 0.25)") == law_of("weibull(1, 1/4)")
    assert (
        len(
            {
                law_of(text).shape
                for text in ("normal(0, 1)", "normal(5, 2)", "beta(1, 1)", "uniform(3, 4)")
            }
        )
        == 2
    )


@pytest.mark.parametrize("text", ORDINARY)
def test_moments(text):
    law, peer = law_of(text), ORDINARY[text]
    first, second = law.shape.moment(1), law.shape.moment(2)
    assert law.shape.mean_and_variance() == pytest.approx((first, second - first**2), rel=1e-8)
    assert float(law.location + law.scale * first) == pytest.approx(peer.mean(), rel=1e-11)
    assert float(law.scale**2 * (second - first**2)) == pytest.approx(peer.var(), rel=1e-11)


def test_a_truncated_laws_moments_have_sixty_digits():
    with mp.workdps(80):
        shape, cut = law_of("truncated(normal(1, 2), low=0)").shape, mp.mpf(-0.5)
        moments = [1, mp.npdf(cut) / mp.ncdf(-cut)]
        for k in range(2, 11):  # by parts
            moments.append((k - 1) * moments[k - 2] + cut ** (k - 1) * moments[1])
        assert all(abs(exact(shape.moment(k)) / moments[k] - 1) < 1e-60 for k in (1, 10))


@pytest.mark.parametrize("text", ["student_t(4)", "truncated(student_t(4), low=0)"])
def test_a_moment_that_does_not_exist_is_refused(text):
    with pytest.raises(InputError, match="moment of order 4"):
        law_of(text).shape.orthonormal(2)


BY_MEAN = [
    "normal",
    "uniform",
    "lognormal",
    "gamma",
    "weibull",
    "gumbel",
    "laplace",
    "logistic",
    "loguniform",
    "beta",
]


@pytest.mark.parametrize("start", [*(f"{name}(" for name in BY_MEAN), "student_t(5, "])
@pytest.mark.parametrize(("mean", "sd"), [("0.4", "0.1"), ("0.02", "0.03")])
def test_a_law_has_the_mean_and_sd_that_are_asked(start, mean, sd):
    law = law_of(f"{start}mean={mean}, sd={sd})")
    first, second = law.shape.moment(1), law.shape.moment(2)
    assert abs(law.location + law.scale * first - Fraction(mean)) < 1e-50
    assert abs(law.scale**2 * (second - first**2) - Fraction(sd) ** 2) < 1e-50


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("poisson(3.2)", stats.poisson(3.2)),
        ("poisson(5000)", stats.poisson(5000)),
        ("binomial(40, 0.15)", stats.binom(40, 0.15)),
        ("binomial(20000, 0.999)", stats.binom(20000, 0.999)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        (
            "discrete([3, 1, 2, 1, 7], [2, 1, 4, 1, 0])",
            stats.rv_discrete(values=([1, 2, 3], [0.25, 0.5, 0.25])),
        ),
    ],
)
def test_discrete_laws(text, peer):
    statement = parse_problem(f"random:\n  q: {text}\nevent: q == 1").statement
    values, atoms = statement.variables[0].value.data.values, statement.sources[0].law
    assert list(values) == sorted(set(values))
    masses = [weight / atoms.denominator for weight in atoms.weights]
    assert masses == pytest.approx(peer.pmf(np.array(values, dtype=int)), rel=1e-9, abs=1e-59)
    assert 0 <= atoms.missing < 1e-55
    assert (atoms.missing == 0) == (not text.startswith(("poisson", "binomial(20000")))


def test_rounded_weights_are_never_too_large():
    statement = parse_problem("random:\n  q: poisson(100.5)\nevent: q > 1").statement
    atoms = statement.sources[0].law
    with mp.workdps(100):
        for value, weight in zip(
            statement.variables[0].value.data.values, atoms.weights, strict=True
        ):
            mass = mp.exp(-100.5) * mp.mpf(100.5) ** int(value) / mp.factorial(int(value))
            assert 0 <= mass * atoms.denominator - weight < 1.001


def test_a_new_law_is_one_shape_and_one_registration(monkeypatch):
    @dataclass(frozen=True)
    class PowerLaw(MomentShape):
        """The CDF is t^k on [0, 1]."""

        k: Fraction
        support = (0.0, 1.0)

        def cdf(self, points):
            return np.clip(points, 0, 1) ** float(self.k)

        def sf(self, points):
            return 1 - self.cdf(points)

        def quantile(self, levels):
            return levels ** float(1 / self.k)

        def upper_quantile(self, tails):
            return self.quantile(1 - tails)

        def _moments(self, count):
            return [exact(self.k / (self.k + n)) for n in range(count)]

    def power_law(k: Fraction, scale: Node):
        return located(PowerLaw(k), build.constant(0), scale)

    monkeypatch.setitem(LAWS, "power_law", (power_law,))
    problem = parse_problem(
        "decision: {x: [0, 1]}\nrandom:\n  q: power_law(3, scale=x)\nmaximize: mean(q)"
    )
    assert problem.statement.objective is build.scale(Fraction(3, 4), build.decision(0))
    assert problem_from_json(problem_to_json(problem)) == problem
