"""Each law's quantiles, moments and orthonormal polynomials, against SciPy and mpmath."""

from __future__ import annotations

import warnings
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from scipy import linalg, special, stats

from chanceopt.errors import InputError
from chanceopt.expression import build
from chanceopt.model import (
    Distribution,
    Problem,
    RandomVariable,
    Shape,
    make_problem,
    parse_problem,
    problem_from_json,
    problem_to_json,
)
from chanceopt.model.description import describe
from chanceopt.model.distributions import LAWS
from chanceopt.sampling import estimate
from model.laws import EXTREME, ORDINARY, law_of


def exact(number):
    return mp.mpf(Fraction(number).numerator) / Fraction(number).denominator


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


@pytest.mark.parametrize(
    "peer",
    [
        stats.gamma(2.5, loc=-1, scale=3),
        stats.weibull_min(1.5, 10, 2),
        stats.lognorm(0.4, loc=0.1, scale=5),
        stats.expon(2, 0.5),
        stats.truncexpon(1.5, 4, 2),
        stats.loguniform(2, 50, loc=-7),
    ],
)
def test_scipys_laws_may_have_a_loc(peer):
    problem = problem_from_json(problem_to_json(make_problem(random={"q": peer}, event="q > 0")))
    law, levels = problem.random[0].distribution, np.linspace(0.001, 0.999, 9)
    points = float(law.location) + float(law.scale) * law.shape.quantile(levels)
    assert points == pytest.approx(peer.ppf(levels), rel=1e-11)


OTHER_FORMS = {
    "poisson(3.2)": stats.poisson(3.2),
    "bernoulli(0.3)": stats.bernoulli(0.3),
    "binomial(40, 0.15)": stats.binom(40, 0.15),
    "discrete([1, 2, 3])": stats.randint(1, 4),
    "shifted(poisson(mean=2), by=-1)": stats.poisson(2, loc=-1),
    "exponential(mean=2)": stats.expon(scale=2),
    "multinormal([1], [[4]])": stats.norm(1, 2),
}


def test_every_law_is_described_with_its_mean_and_sd():
    peers = ORDINARY | OTHER_FORMS
    assert {text.partition("(")[0] for text in peers} == set(LAWS)
    lines = "".join(f"  q{k}: {text}\n" for k, text in enumerate(peers))
    described = describe(parse_problem(f"random:\n{lines}event: q0 > 0"), [])
    for variable, peer in zip(described.random, peers.values(), strict=True):
        assert (variable.mean, variable.sd) == pytest.approx((peer.mean(), peer.std()))
        assert variable.law in str(described)


def test_a_shape_with_only_the_first_releases_methods_is_sampled():
    class Ramp(Shape):
        """The CDF is ((1 + t)/2)² on [-1, 1]."""

        support = (-1.0, 1.0)

        def cdf(self, points):
            return np.clip((1 + points) / 2, 0, 1) ** 2

        def sf(self, points):
            return 1 - self.cdf(points)

        def quantile(self, levels):
            return 2 * np.sqrt(levels) - 1

        def orthonormal(self, degree):
            return law_of("beta(2, 1)").shape.orthonormal(degree)

    event = parse_problem("random:\n  q: uniform(-1, 1)\nevent: q > 0.5").event
    problem = Problem((), (RandomVariable("q", Distribution(Ramp())),), event)
    low, high = estimate(problem, {}, samples=1 << 14).interval
    assert low <= 1 - 0.75**2 <= high < low + 0.01
    assert describe(problem, []).random[0].mean is None


def test_a_discrete_law_is_shifted_exactly():
    problem = make_problem(random={"q": stats.binom(2, 0.5, loc=3)}, event="q > 3")
    assert problem.statement.variables[0].value.data.values == (3, 4, 5)


def test_a_shift_may_use_a_decision():
    text = "decision: {x: [0, 1]}\nrandom:\n  q: shifted(gamma(2, 3), by=x)\nminimize: mean(q)"
    assert parse_problem(text).statement.objective is build.scale(1, build.decision(0), 6)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("shifted(lognormal(x, 1), by=1)", "cannot have parameters that depend"),
        ("shifted(poisson(2), by=x)", "depends on a variable"),
        ("shifted(3, by=1)", r"continuous or discrete law first. Write shifted\(law, by=\)"),
    ],
)
def test_shifts_that_are_refused(law, message):
    with pytest.raises(InputError, match=message):
        parse_problem(f"decision: {{x: [0, 1]}}\nrandom:\n  q: {law}\nevent: q > x")
