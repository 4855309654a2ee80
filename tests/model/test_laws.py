"""Every law against its textbook density, in mpmath and in the user's units."""

import warnings
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from scipy import linalg, special, stats

from chanceopt.errors import InputError
from chanceopt.model import parse_problem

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
}
EXTREME = [
    *(f"beta({a}, {b})" for a, b in [(0.05, 0.05), (0.05, 1000), (1000, 0.05), (1000, 1), (1000, 1000), (0.5, 0.5)]),
    *(f"truncnormal(0, 1, {a}, {b})" for a, b in [(10, 11), (-10.000001, -10), (0, 1e-6), (0, 1e6), (-300, 7e5)]),
    *(f"gamma({shape}, 1)" for shape in (0.05, 3.3, 199.7, 9999.9)),
    *(f"lognormal(0, {sigma})" for sigma in (1e-6, 10)),
    *(f"weibull({shape}, 1)" for shape in (0.1, 999.9)),
    "triangular(0, 1e-11, 1)",
    "triangular(0, 0.99999999999, 1)",
]


def law_of(text):
    return parse_problem(f"random:\n  q: {text}\nevent: q >= 0").random[0].distribution


def exact(number):
    return mp.mpf(Fraction(number).numerator) / Fraction(number).denominator


def textbook_cdf(text, x):
    name, _, rest = text.rstrip(")").partition("(")
    p = [exact(each) for each in rest.split(",")]
    if name == "normal":
        return mp.ncdf(x, *p)
    if name == "truncnormal":
        return (mp.ncdf(x, *p[:2]) - mp.ncdf(p[2], *p[:2])) / (mp.ncdf(p[3], *p[:2]) - mp.ncdf(p[2], *p[:2]))
    if name == "beta":
        low, high = p[2:] or (0, 1)
        return mp.betainc(*p[:2], 0, (x - low) / (high - low), regularized=True)
    if name == "triangular":
        low, mode, high = p
        if x <= mode and mode > low:
            return (x - low) ** 2 / ((high - low) * (mode - low))
        return 1 - (high - x) ** 2 / ((high - low) * (high - mode))
    return {
        "uniform": lambda: (x - p[0]) / (p[1] - p[0]),
        "exponential": lambda: -mp.expm1(-p[0] * x),
        "gamma": lambda: mp.gammainc(p[0], 0, x / p[1], regularized=True),
        "lognormal": lambda: mp.ncdf(mp.log(x), *p) if x else 0,
        "weibull": lambda: -mp.expm1(-((x / p[1]) ** p[0])),
    }[name]()


@pytest.mark.parametrize("text", [*ORDINARY, *EXTREME])
def test_cdf_and_sf_are_accurate_enough_for_proofs(text):
    law = law_of(text)
    levels = np.concatenate([[1e-12, 1e-6, 1e-3, 1 - 1e-3, 1 - 1e-9], np.random.default_rng(0).random(15)])
    points = law.shape.quantile(levels)
    if law.shape.bounded:
        points = np.concatenate([points, [-1 + 2**-52, 1 - 2**-53, 0.5000001]])
    with mp.workdps(70):
        for point, cdf, sf in zip(points, law.shape.cdf(points), law.shape.sf(points), strict=True):
            truth = textbook_cdf(text, exact(law.location + law.scale * Fraction(point)))
            for value, true in ((cdf, truth), (sf, 1 - truth)):
                assert abs(value - true) < min(5e-14, 1e-10 * true + 1e-40)


@pytest.mark.parametrize("text", [*ORDINARY, *EXTREME])
def test_points_outside_the_support(text):
    shape = law_of(text).shape
    low, high = shape.support
    points = np.array([[-np.inf, low - 1, low], [high, high + 1, np.inf]])
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        assert shape.cdf(points).tolist() == [[0, 0, 0], [1, 1, 1]]
        assert shape.sf(points).tolist() == [[1, 1, 1], [0, 0, 0]]
        assert shape.cdf(np.array([-1e300, 1e300])) == pytest.approx([0, 1])
        assert shape.quantile(np.array([0.0, 1.0])) == pytest.approx([low, high], abs=1e-7)


@pytest.mark.parametrize("text", ORDINARY)
def test_quantiles_and_samples(text):
    law, levels = law_of(text), np.linspace(0.001, 0.999, 21)
    location, scale = float(law.location), float(law.scale)
    assert location + scale * law.shape.quantile(levels) == pytest.approx(ORDINARY[text].ppf(levels), abs=1e-11)
    sample = location + scale * law.shape.sample(np.random.default_rng(1), 20_000)
    assert stats.kstest(sample, ORDINARY[text].cdf).pvalue > 1e-3


def quadrature(text):
    """A tanh-sinh rule over the quantiles of SciPy's law, in standard units. The triangle's kink is at level 0.25."""
    law, peer, step = law_of(text), ORDINARY[text], 1 / 16
    u = np.arange(-4.5, 4.5, step)
    levels, rest = special.expit(np.pi * np.sinh(u)), special.expit(-np.pi * np.sinh(u))
    weights = step * np.pi * np.cosh(u) * levels * rest
    with warnings.catch_warnings(action="ignore"):  # SciPy's, about the farthest nodes
        nodes = np.concatenate([peer.ppf(levels / 4), peer.ppf((1 + levels) / 4), peer.isf(levels / 2)])
    return (nodes - float(law.location)) / float(law.scale), np.concatenate([weights / 4, weights / 4, weights / 2])


@pytest.mark.parametrize("text", ORDINARY)
def test_polynomials_are_orthonormal(text):
    nodes, weights = quadrature(text)
    values = law_of(text).shape.orthonormal(5).values(nodes)
    assert values.T @ (weights[:, None] * values) == pytest.approx(np.eye(6), abs=1e-9)


@pytest.mark.parametrize("text", ["beta(2.5, 4)", "truncnormal(0, 1, 3, 5)", "triangular(1, 2, 5)", "weibull(4, 2)"])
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
    assert (pair is None) == (text.startswith(("lognormal", "weibull(1.5", "triangular(1, 2")))
    t, weights = quadrature(text)
    for k in range(4) if pair else ():
        w, v = (polynomial(t[:, None]) for polynomial in pair)
        assert weights @ w > 0.1
        assert weights @ (k * t ** max(k - 1, 0) * w + t**k * v) == pytest.approx(0, abs=1e-9)


def test_equal_laws_are_one_key():
    assert law_of("exponential(4)") == law_of("gamma(1, 0.25)") == law_of("weibull(1, 1/4)")
    assert len({law_of(text).shape for text in ("normal(0, 1)", "normal(5, 2)", "beta(1, 1)", "uniform(3, 4)")}) == 2
