import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from chanceopt.model import parse_problem
from chanceopt.sampling import estimate, lower_confidence_bound
from chanceopt.sampling.binomial import clopper_pearson
from chanceopt.sampling.confidence import contradicts, sure_hits


def binomial_cdf(hits, total, probability):
    with mpmath.workdps(40):
        p = mpmath.mpf(probability)
        terms = (mpmath.binomial(total, k) * p**k * (1 - p) ** (total - k) for k in range(hits + 1))
        return mpmath.fsum(terms)


@pytest.mark.parametrize(
    ("hits", "total", "tail"),
    [(1000, 2**27, 5e-4), (1, 2**34, 1e-12), (3, 10, 0.05), (700, 1000, 1e-12), (999, 1000, 1e-3)],
)
def test_the_limits_leave_just_under_the_tail(hits, total, tail):
    low, high = clopper_pearson(hits, total, tail)
    assert 0.999 * tail < 1 - binomial_cdf(hits - 1, total, low) <= tail
    assert 0.999 * tail < binomial_cdf(hits, total, high) <= tail


LOGNORMALS = "a: lognormal(0, 10)\n  b: lognormal(0, 10)"
TENTHS = "a: discrete([0.1, 0.2], [1, 1])\n  b: discrete([0.1, 0.2], [1, 1])"
AWKWARD = {
    "underflow": (
        LOGNORMALS,
        "a^50*b^50 <= 1e-280",
        stats.norm.cdf(math.log(1e-280) / 500 / math.sqrt(2)),
    ),
    "overflow": (LOGNORMALS, "a^60 - 2*b^60 >= 0", stats.norm.sf(math.log(2) / 600 / math.sqrt(2))),
    "a tiny weight's overflow": (
        LOGNORMALS,
        "0.0002^90*a^9 >= 1e-280",
        stats.norm.sf((math.log(1e-280) - 90 * math.log(0.0002)) / 90),
    ),
    "pi": ("a: normal(0, 1)", "pi*a <= 1", stats.norm.cdf(1 / math.pi)),
    "tiny values": ("a: gamma(0.05, 1)", "a >= 1e-120", stats.gamma.sf(1e-120, 0.05)),
    "a tie": (TENTHS, "a + b <= 0.3", 0.75),
    "a strict tie": (TENTHS, "a + b < 0.3", 0.25),
    "an equality": (TENTHS, "a + b == 0.3", 0.5),
    "a tie in a ratio": (TENTHS, "(a + b)/b <= 3", 1.0),
    "a tie beside a normal": (
        TENTHS + "\n  c: normal(0, 1)",
        "a + b + max(c, 0) <= 0.3",
        0.25 * stats.norm.cdf(0.1) + 0.5 * 0.5,
    ),
    "undefined": ("a: normal(0, 1)", "{not: sqrt(a) >= 1}", stats.norm.cdf(1)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_floats_bias_neither_an_estimate_nor_a_bound(name):
    laws, event, truth = AWKWARD[name]
    problem = parse_problem(f"random:\n  {laws}\nevent: {event}")
    found = estimate(problem, {}, samples=1 << 16)
    assert found.probability == pytest.approx(truth, abs=1e-3)
    assert found.interval[0] <= truth <= found.interval[1] < found.interval[0] + 0.005
    bound = lower_confidence_bound(problem, {}, samples=1 << 14).lower
    assert bound <= truth
    if "flow" not in name:  # there an enclosure may not decide
        assert bound > truth - 0.03


def test_ties_among_many_atoms():
    laws = "b[i] for i in 1..40: discrete([0, 0.1], [1, 1])"
    problem = parse_problem(f"random:\n  {laws}\nevent: sum(b[i] for i in 1..40) <= 2")
    low, high = estimate(problem, {}, samples=1 << 16).interval
    assert low <= stats.binom.cdf(20, 40, 0.5) <= high < low + 0.03


THRESHOLD = "decision: {x: [0, 1]}\nrandom:\n  q: uniform(0, 1)\nevent: q <= x"


def test_a_sure_hit_holds_on_the_whole_box():
    statement = parse_problem(THRESHOLD).statement
    box = np.array([0.3]), np.array([0.6])
    seeds = [(1, 2), (1, 2), (1, 3), 1]
    hits = [sure_hits(statement, statement.event, *box, samples=20_000, seed=s) for s in seeds]
    assert hits == pytest.approx([6000] * 4, abs=300)
    assert hits[0] == hits[1] and len(set(hits)) == 3


def test_only_a_false_upper_bound_is_contradicted():
    statement = parse_problem(THRESHOLD).statement
    point = np.array([0.3])
    assert contradicts(statement, statement.event, point, 0.29)
    assert not contradicts(statement, statement.event, point, 0.3)
