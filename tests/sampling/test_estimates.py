import math
import time

import numpy as np
import pytest
from scipy import stats

from chanceopt.errors import InputError
from chanceopt.model import parse_problem
from chanceopt.sampling import estimate, lower_confidence_bound, probabilities


def problem(event, random="q: uniform(0, 1)", decision="x: [0, 1], y: [0, 1]"):
    decisions = f"decision: {{{decision}}}\n" if decision else ""
    laws = "".join(f"  {each}\n" for each in random.split("; "))
    return parse_problem(f"{decisions}random:\n{laws}event: {event}\n", "test.yaml")


LAWS = {
    "uniform(-3, 2)": stats.uniform(-3, 5),
    "beta(2.5, 4)": stats.beta(2.5, 4),
    "beta(0.3, 0.4)": stats.beta(0.3, 0.4),
    "normal(1, 2)": stats.norm(1, 2),
    "truncnormal(0, 1, -1, 2)": stats.truncnorm(-1, 2),
    "exponential(2)": stats.expon(scale=0.5),
    "gamma(0.5, 3)": stats.gamma(0.5, scale=3),
    "triangular(0, 1, 4)": stats.triang(0.25, 0, 4),
    "lognormal(0, 1.5)": stats.lognorm(1.5),
    "weibull(1.5, 2)": stats.weibull_min(1.5, scale=2),
}


@pytest.mark.parametrize("law", LAWS)
def test_both_samples_follow_the_law(law):
    chance = problem("[q <= 0.7]", f"q: {law}", "")
    truth = LAWS[law].cdf(0.7)
    found = estimate(chance, {}, samples=1 << 16)
    assert found.interval[0] <= truth <= found.interval[1] < truth + 5e-4
    assert truth - 0.01 < lower_confidence_bound(chance, {}, samples=100_000).lower <= truth


def test_default_estimate_of_a_ball_in_five_dimensions():
    ball = problem(
        "[a^2 + b^2 + c^2 + d^2 + e^2 <= 1]",
        "; ".join(f"{name}: uniform(-1, 1)" for name in "abcde"),
        decision="",
    )
    assert estimate(ball, {}).probability == pytest.approx(8 * math.pi**2 / 15 / 32, abs=2e-4)


@pytest.mark.parametrize(
    ("event", "truth"),
    [("[a^2 + b^2 <= 1]", math.pi / 4), ("[a <= 0.251]", 0.251), ("[a + b <= 0.05]", 0.00125)],
)
def test_intervals_cover_at_their_level(event, truth):
    chance = problem(event, "a: uniform(0, 1); b: uniform(0, 1)", "")
    intervals = [
        estimate(chance, {}, samples=1024, seed=seed, level=0.9).interval for seed in range(40)
    ]
    assert sum(low <= truth <= high for low, high in intervals) >= 33
    bounds = [
        lower_confidence_bound(chance, {}, samples=1000, seed=seed, level=0.9).lower
        for seed in range(100)
    ]
    assert sum(low <= truth for low in bounds) >= 82


def test_lower_bound_is_the_binomial_tail():
    found = lower_confidence_bound(problem("[q <= x]"), {"x": 0.3, "y": 0}, samples=5000)
    hits = round(found.probability * 5000)
    assert stats.binom.sf(hits - 1, 5000, found.lower) == pytest.approx(0.001, rel=1e-4)


@pytest.mark.parametrize(("event", "truth"), [("[q <= 1e-9]", 1e-9), ("[q >= 1e-9]", 1 - 1e-9)])
def test_an_interval_has_width_when_no_or_all_points_hit(event, truth):
    low, high = estimate(problem(event, decision=""), {}, samples=4096).interval
    assert low < truth < high


@pytest.mark.parametrize(
    ("event", "x", "y", "truth"),
    [
        ("[x + y <= 1]", 0.1, 0.9, 1),
        ("[x + y <= 1]", 0.3, 0.7, 1),
        ("[x + y < 1]", 0.3, 0.7, 0),
        ("[x + y <= 1]", 0.3, 0.7000000000000001, 0),
        ("[(x - 0.3)*q >= 0]", 0.3, 0, 1),
        ("[(x - 0.3)*q > 0]", 0.3, 0, 0),
        ("{any: [x > 0.5, y >= 0.5]}", 0.5, 0.5, 1),
    ],
)
def test_what_does_not_depend_on_chance_is_decided_exactly(event, x, y, truth):
    assert estimate(problem(event), {"x": x, "y": y}).interval == (truth, truth)


def test_a_pole_puts_no_mass_on_the_end_of_the_support():
    assert estimate(problem("[q > 0]", "q: beta(0.05, 1)", ""), {}, samples=1024).probability == 1
    assert (
        lower_confidence_bound(problem("[q <= 0]", "q: beta(0.05, 1)", ""), {}, samples=1024).lower
        == 0
    )


@pytest.mark.parametrize(
    ("event", "law", "truth", "resolved"),
    [
        ("q^13*(q - 0.9) >= 0", "uniform(0, 1)", 0.1, True),
        ("q^3*(q - x) >= 0", "beta(0.3, 0.3)", 0.5, True),
        ("(q - 0.3)^14*(q - 0.9) >= 0", "uniform(0, 1)", 0.1, False),
        ("q >= 1e-20", "beta(0.05, 1)", 0.9, False),
    ],
)
def test_rounding_noise_is_never_a_sure_hit(event, law, truth, resolved):
    chance, decision = problem(f"[{event}]", f"q: {law}"), {"x": 0.5, "y": 0}
    low, high = estimate(chance, decision, samples=1 << 16).interval
    bound = lower_confidence_bound(chance, decision, samples=1 << 19).lower
    assert max(low, bound) <= truth <= high
    if resolved:
        assert high - low < 0.001
        assert bound > truth - 0.005


def test_many_decisions_on_one_sample_of_a_union():
    union = problem("{any: [q <= x, {all: [q >= 1 - y, x <= 0.5]}]}")
    decisions = [{"x": 0.2, "y": 0.3}, {"x": 0.4, "y": 0.8}, {"x": 0.6, "y": 0.3}]
    np.testing.assert_allclose(probabilities(union, decisions), [0.5, 1, 0.6], atol=2e-4)


def test_a_past_deadline_gives_a_small_sample_and_a_true_interval():
    chance, decision = problem("[q <= x]"), {"x": 0.3, "y": 0}
    for function in (estimate, lower_confidence_bound):
        found = function(chance, decision, samples=1 << 30, deadline=time.monotonic())
        assert found.samples < 100_000
        assert 0.28 < found.lower < 0.3 < found.interval[1]


@pytest.mark.parametrize(
    ("decision", "options", "cause"),
    [
        ({"x": 0}, {}, "no value is given for y"),
        ({"x": 0, "y": 0, "z": 0}, {}, "there is no decision 'z'"),
        ({"x": 0, "y": math.nan}, {}, "y = nan is not finite"),
        ({"x": 0, "y": 0}, {"samples": 0}, "samples"),
        ({"x": 0, "y": 0}, {"seed": -1}, "seed"),
        ({"x": 0, "y": 0}, {"level": 1}, "level"),
    ],
)
def test_bad_arguments_are_named(decision, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate(problem("[q <= x]"), decision, **options)
