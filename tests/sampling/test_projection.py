import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from chanceopt.errors import InputError
from chanceopt.model import load, parse_problem
from chanceopt.sampling import estimate, project, violation

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"


def constrained(constraints, box="[-1, 1]", event="q <= x"):
    text = f"decision: {{x: {box}, y: {box}}}\nrandom:\n  q: uniform(0, 1)\nsubject_to: [{constraints}]\n"
    return parse_problem(f"{text}event: [{event}]\n", "plan.yaml")


@pytest.mark.parametrize(
    ("constraints", "start", "nearest"),
    [
        ("x + y <= 0.5", (1, 1), (0.25, 0.25)),
        ("x + y < 0.5", (0.25, 0.25), (0.25, 0.25)),
        ("x > 0", (-1, 0.5), (0, 0.5)),
        ("x >= 1/3", (0, 7), (1 / 3, 1)),
        ("x^2 + y^2 <= 0.25", (0.6, 0.8), (0.3, 0.4)),
        ("x^2 + 4*y^2 <= 1, y >= 0.4", (1, 0), (0.6, 0.4)),
        ("(x - 0.3)^2 + (y + 0.7)^2 <= 1e-20", (1, 1), (0.3, -0.7)),
        ("(x - 0.3)^2 <= 0", (1, 1), (0.3, 1)),
        ("1 <= x + y <= 1", (0.123456789, 0), (0.5617283945, 0.4382716055)),
        ("x + y >= 2", (0, 0), (1, 1)),
        ("(x^2 - 0.01)^2 >= 0.5, x <= 0.5", (0.1, 0), (-math.sqrt(0.01 + 0.5**0.5), 0)),
    ],
)
def test_inequalities_hold_exactly_at_the_nearest_decision(constraints, start, nearest):
    problem = constrained(constraints)
    found = project(problem, dict(zip("xy", start, strict=True)))
    assert violation(problem, found) == 0
    assert (found["x"], found["y"]) == pytest.approx(nearest, abs=1e-5)


@pytest.mark.parametrize(
    "constraints",
    [
        "x + y == 1",
        "x + y == 1, 2*x + 2*y == 2, x - y == 0.1",
        "x^2 + y^2 == 1",
        "x*y == 0.3, x < y",
        "x^2 == 0",
    ],
)
@pytest.mark.parametrize("box", ["[-1, 1]", "[-1e4, 3e4]"])
def test_equalities_hold_to_rounding(constraints, box):
    problem = constrained(constraints, box)
    for start in [(0, 0), (0.9, -0.2)]:
        assert violation(problem, project(problem, dict(zip("xy", start, strict=True)))) < 1e-12


def test_a_feasible_decision_comes_back_unchanged():
    assert project(constrained("x + y <= 1"), {"x": 0.1, "y": 0.9}) == {"x": 0.1, "y": 0.9}


def test_a_projected_decision_is_feasible_in_floating_point_too():
    problem, rng = constrained("0.3*x + 0.7*y <= 0.1"), np.random.default_rng(0)
    for x, y in rng.uniform(0.2, 1, (20, 2)):
        found = project(problem, {"x": x, "y": y})
        assert 0.3 * found["x"] + 0.7 * found["y"] <= 0.1
        assert 3 * Fraction(found["x"]) + 7 * Fraction(found["y"]) <= 1


def test_a_budget_in_the_event_is_restored():
    problem = load(PROBLEMS / "example3.yaml")
    outside = {"x1": -1e-5, "x2": 0.0, "x3": 0.38, "x4": 0.6201}
    assert estimate(problem, outside).probability == 0
    assert estimate(
        problem, project(problem, outside), samples=1 << 16
    ).probability == pytest.approx(0.901, abs=0.003)


def test_subject_to_wins_over_the_event():
    assert project(constrained("x <= 0", event="x >= 0.5, q <= y"), {"x": 1, "y": 0}) == {
        "x": 0,
        "y": 0,
    }


@pytest.mark.parametrize(
    "constraints",
    ["x >= 2", "x + y >= 1, x + y <= 0.999999999", "x^2 + y^2 < 0", "x*y == 2", "x > 0, x <= 0"],
)
def test_infeasible_constraints_are_bad_input(constraints):
    with pytest.raises(InputError, match=r"plan\.yaml.*subject_to"):
        project(constrained(constraints), {"x": 0, "y": 0})


def test_violation_is_in_the_users_units():
    problem = constrained("x + y <= 100, x - y == 0", "[0, 80]")
    assert violation(problem, {"x": 60, "y": 60}) == 20
    assert violation(problem, {"x": -3, "y": -2}) == 3
    assert violation(constrained("x < 1"), {"x": 1, "y": 0}) > 0


def test_an_equality_with_a_root_of_high_multiplicity_is_met():
    problem = parse_problem(
        "decision: {x: [-1, 2]}\nrandom:\n  q: uniform(0, 1)\nsubject_to: x^8 == 0\nevent: q >= x"
    )
    assert project(problem, {"x": 0.5}) == {"x": 0}
