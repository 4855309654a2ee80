from itertools import product
from math import hypot, inf
from statistics import NormalDist

import numpy as np
import pytest
from matplotlib.image import imread

from chanceopt import solve
from chanceopt.certify.regions import Feasibility, regions
from chanceopt.experiments.figures.solution import draw_solution
from chanceopt.experiments.report.cells import read_csv
from chanceopt.model import parse_problem
from chanceopt.proof.box import Box

BLEND = """\
decision: {x: [0, 4], y: [0, 4]}
random: {a: "normal(1, 0.3)", b: "normal(1, 0.1)", c: "uniform(0, 1)"}
subject_to: x + y <= 6
minimize: x + 2*y
chance:
  - {event: a*x + b*y >= 2, at_least: 0.9}
  - {event: c*x > 3, at_most: 0.1}
"""
SPARES = """\
decision: {spares: "integer(0, 15)"}
random: {failures: poisson(4)}
minimize: 3*spares
chance: {event: failures <= spares, at_least: 0.95}
"""


def is_feasible(x, y):
    is_enough = x + y - 2 >= NormalDist().inv_cdf(0.9) * hypot(0.3 * x, 0.1 * y)
    return is_enough and 0.9 * x <= 3 and x + y <= 6


def test_regions_cover_the_window_and_agree_with_the_closed_form():
    window = Box(np.array([[0.0, 4], [0, 4]]))
    found = regions(parse_problem(BLEND).statement, window, np.array([3.0, 0]), inf, most_boxes=250)
    areas = dict.fromkeys(Feasibility, 0.0)
    for box, kind in found:
        areas[kind] += np.prod(box.high - box.low)
        if kind is not Feasibility.UNDECIDED:
            points = product(*(np.linspace(*ends, 4) for ends in box.ranges))
            assert {is_feasible(*point) for point in points} == {kind is Feasibility.FEASIBLE}
    assert sum(areas.values()) == 16
    assert areas[Feasibility.UNDECIDED] < min(
        areas[Feasibility.FEASIBLE], areas[Feasibility.INFEASIBLE]
    )


def test_whole_decisions_are_told_apart_exactly():
    found = regions(
        parse_problem(SPARES).statement, Box(np.array([[0.0, 15]])), np.array([8.0]), inf
    )
    kinds = {n: kind for box, kind in found for n in range(int(box.low[0]), int(box.high[0]) + 1)}
    # P(failures ≤ 7) is 0.9489, and P(failures ≤ 8) is 0.9786.
    assert kinds == {
        n: Feasibility.FEASIBLE if n >= 8 else Feasibility.INFEASIBLE for n in range(16)
    }


@pytest.mark.parametrize(
    ("text", "picture"),
    [
        (SPARES, "feasible"),
        (BLEND.replace(">= 2,", ">= 20,"), "feasible"),
        (
            'decision: {x: [0, inf]}\nrandom: {q: "gumbel(2, 1)"}\nevent: abs(q - x) <= 1',
            "probability",
        ),
    ],
)
def test_every_kind_of_problem_has_its_pictures(tmp_path, text, picture):
    problem = parse_problem(text)
    draw_solution(problem, solve(problem, relative_gap=0.2, threads=1), tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {"bracket", picture}
    assert imread(tmp_path / f"{picture}.png").std() > 0.01
    assert read_csv(tmp_path / f"{picture}.csv")
