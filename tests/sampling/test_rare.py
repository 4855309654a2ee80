import math

import pytest
from scipy import integrate, stats

from chanceopt.experiments.generate import example5
from chanceopt.model import parse_problem
from chanceopt.sampling import estimate


def normals(count, event):
    return parse_problem(f"random:\n  u[i] for i in 1..{count}: normal(0, 1)\nevent: {event}")


def product_tail(threshold):
    """P(u·v > threshold) for independent standard normal u and v."""

    def given(u):
        return 2 * stats.norm.pdf(u) * stats.norm.sf(threshold / u)

    return integrate.quad(given, 1, 12, epsabs=0)[0]


RARE = {
    "half-space": (10, "sum(u[i] for i in 1..10) >= 6*sqrt(10)", stats.norm.sf(6)),
    "both tails": (1, "abs(u[1]) >= 6", 2 * stats.norm.sf(6)),
    "two far corners": (2, "u[1]*u[2] > 18", product_tail(18)),
    "outside a sphere": (3, "u[1]^2 + u[2]^2 + u[3]^2 >= 45", stats.chi2.sf(45, 3)),
    "inside a sphere": (3, "u[1]^2 + u[2]^2 + u[3]^2 <= 1e-6", stats.chi2.cdf(1e-6, 3)),
    "a thin diagonal": (2, "abs(u[1] - u[2]) <= 1e-9", 1e-9 / math.sqrt(math.pi)),
    "a union": (8, "\n  any:\n    - u[i] >= 6 for i in 1..8", 8 * stats.norm.sf(6)),
    "a maximum": (8, "max(u[i] for i in 1..8) >= 6", 8 * stats.norm.sf(6)),
    "an intersection": (4, "\n  - u[i] >= 2.5 for i in 1..4", stats.norm.sf(2.5) ** 4),
}


@pytest.mark.parametrize("name", RARE)
def test_rare_events(name):
    count, event, truth = RARE[name]
    found = estimate(normals(count, event), {}, samples=1 << 17)
    assert found.approximate
    assert found.probability == pytest.approx(truth, rel=0.05, abs=0)
    assert found.interval[0] <= truth <= found.interval[1] < 1.2 * truth


def test_a_nearly_certain_event():
    found = estimate(normals(2, "max(u[1], -u[2]) <= 6"), {}, samples=1 << 15)
    assert 1 - found.probability == pytest.approx(2 * stats.norm.sf(6), rel=0.05)


@pytest.mark.parametrize(("chance", "needed"), [(0.1, 16), (1e-6, 2)])
def test_many_rare_atoms_at_once(chance, needed):
    laws = f"b[i] for i in 1..30: bernoulli({chance})"
    text = f"random:\n  {laws}\nevent: sum(b[i] for i in 1..30) >= {needed}"
    found = estimate(parse_problem(text), {}, samples=1 << 16)
    assert found.probability == pytest.approx(stats.binom.sf(needed - 1, 30, chance), rel=0.1)


def test_a_small_ball_in_a_cube():
    found = estimate(example5(30), {f"x{i}": 0 for i in range(1, 31)}, samples=1 << 15)
    assert found.probability == pytest.approx(math.pi**15 / math.gamma(16) * 0.45**30, 0.1, 0)


def test_an_impossible_event_gets_an_exact_interval():
    found = estimate(normals(2, "u[1]^2 + u[2]^2 < -1"), {}, samples=1 << 12)
    assert found.probability == 0 and not found.approximate and found.interval[1] > 0
