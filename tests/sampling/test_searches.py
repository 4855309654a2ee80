import math
import time
from pathlib import Path

import pytest
from scipy import stats

from chanceopt.errors import InputError
from chanceopt.model import load, parse_problem
from chanceopt.sampling import grid_search, refine, search, violation

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"
SQUARE = "decision: {x: [-1, 1], y: [-1, 1]}\nrandom:\n  q: uniform(0, 1)\n"
NORMAL = "decision: {x: [-2, 2], y: [-2, 2]}\nrandom:\n  a: normal(1, 1)\n  b: normal(2, 1)\n"
OPTIMA = {
    "simple1": 0.25,
    "simple2": 0.25,
    "example1": 0.7538,
    "example2": 0.8999,
    "example3": 0.9010,
    "example4": (1 + math.log(4) + math.log(4) ** 2 / 2) / 4,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_papers_optima(name):
    found = search(load(PROBLEMS / f"{name}.yaml"), samples=1 << 20)
    assert found.estimate.probability == pytest.approx(OPTIMA[name], abs=0.001)


CLOSED_FORMS = {
    "narrow window in a wide range": (
        "decision: {x: [0, 1]}\nrandom:\n  e: uniform(-2e-5, 2e-5)\n  b: uniform(0.02501, 0.02505)\n"
        "event: [1e-5 <= b - x - e <= 5e-5]",
        0.75,
    ),
    "needle beside a plateau": (
        SQUARE + "event: {any: [q <= 0.5, q <= 0.9 - 1e5*((x - 0.31)^2 + (y + 0.6)^2)]}",
        0.9,
    ),
    "gates that meet in a line": (
        SQUARE + "event: {any: [{all: [x + y <= 0.3, q <= 0.4]}, {all: [x + y >= 0.3, q >= 0.7]}]}",
        0.7,
    ),
    "certain in a small disc": (SQUARE + "event: {any: [q <= 0.5, (x - 0.7)^2 + y^2 < 1e-8]}", 1.0),
    "on a circle": (
        NORMAL + "subject_to: [x^2 + y^2 == 1]\nevent: [a*x + b*y >= 1]",
        stats.norm.cdf(5**0.5 - 1),
    ),
    "two islands": (
        SQUARE + "subject_to: [x^2 >= 0.81, y == x]\nevent: [q <= 0.5 - 0.1*x - 0.3*y^2]",
        0.347,
    ),
    "strict constraint": (SQUARE + "subject_to: [x + y < 0.6]\nevent: [q <= x + y]", 0.6),
    "heavy tail": (
        "decision: {x: [0, 50]}\nrandom:\n  q: lognormal(0, 2)\nevent: [x <= q <= 3*x]",
        2 * stats.norm.cdf(math.log(3) / 4) - 1,
    ),
    "certain at zero alone": (
        "decision: {x: [-1, 2]}\nrandom:\n  q: normal(0, 1)\nevent: [x*q >= 0]",
        1.0,
    ),
    "no decisions": ("random:\n  q: uniform(0, 1)\nevent: [q <= 0.3]", 0.3),
    "impossible": (SQUARE + "event: [x >= 2, q <= y]", 0.0),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    text, optimum = CLOSED_FORMS[name]
    problem = parse_problem(text)
    found = search(problem, samples=1 << 18)
    assert found.estimate.probability == pytest.approx(optimum, abs=0.001)
    assert violation(problem, found.decision) <= (1e-12 if problem.equalities else 0)


def test_the_search_finds_the_top_where_no_point_hits():
    count = 20
    text = "decision:\n" + "".join(f"  x{i}: [-1, 2]\n" for i in range(count))
    text += "random:\n" + "".join(f"  q{i}: uniform(-1, 1)\n" for i in range(count))
    text += "event: [" + " + ".join(f"(x{i} - q{i})^2" for i in range(count)) + " <= 0.81]"
    found = search(parse_problem(text), samples=1 << 16)
    whole_ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1) * 0.45**count
    assert found.estimate.probability == pytest.approx(whole_ball, rel=0.05, abs=0)


def test_a_seed_fixes_the_result():
    problem = load(PROBLEMS / "simple2.yaml")
    first, again, other = (search(problem, seed=seed, samples=1024) for seed in (1, 1, 2))
    assert first == again != other


def test_a_past_deadline_still_gives_an_allowed_decision():
    problem = parse_problem(SQUARE + "subject_to: [x + y >= 1.5]\nevent: [q <= x*y]")
    found = search(problem, deadline=time.monotonic())
    assert violation(problem, found.decision) == 0
    assert (
        found.estimate.lower
        <= found.decision["x"] * found.decision["y"]
        <= found.estimate.interval[1]
    )


def test_refine_climbs_from_an_infeasible_start():
    found = refine(load(PROBLEMS / "example3.yaml"), [{"x1": 0.3, "x2": 0.3, "x3": 0.3, "x4": 0.3}])
    assert found.estimate.probability == pytest.approx(0.901, abs=0.002)


def test_the_grid_gives_its_best_node():
    problem = parse_problem(SQUARE + "subject_to: [x + y <= 0.6]\nevent: [q <= 0.6*x + 0.3*y]")
    found = grid_search(problem, points=5, samples=4096)
    assert found.decision == {"x": 1, "y": -0.5}
    assert found.estimate.probability == pytest.approx(0.45, abs=0.005)
    with pytest.raises(InputError, match="grid"):
        grid_search(problem, points=10_000)
