from math import pi

import pytest

from chanceopt.experiments import optimum
from chanceopt.experiments.generate import example5
from chanceopt.model import parse_problem
from chanceopt.sampling import Optimum, estimate


def optimum_after_a_search_that_ends_at(monkeypatch, problem, decision):
    def search(problem, **sampling):
        return Optimum(decision, estimate(problem, decision, **sampling))

    monkeypatch.setattr(optimum, "search", search)
    return optimum.climbed_optimum(problem, seed=0, samples=1 << 16)


def test_a_winner_just_off_the_plateau_of_example_5_gives_way_to_the_centre(monkeypatch):
    problem = example5(5)
    off = {each.name: 0.12 for each in problem.decisions}
    best = optimum_after_a_search_that_ends_at(monkeypatch, problem, off)
    assert set(best.decision.values()) == {0}
    assert best.estimate.probability == pytest.approx(8 * pi**2 / 15 * 0.45**5, rel=0.02)


@pytest.mark.parametrize("rest", ["event: [q <= x]", "event: [q <= 0.9]\nsubject_to: [x >= 0.55]"])
def test_a_centre_that_is_worse_or_not_allowed_is_not_taken(monkeypatch, rest):
    problem = parse_problem("decision: {x: [0, 1]}\nrandom: {q: 'uniform(0, 1)'}\n" + rest)
    best = optimum_after_a_search_that_ends_at(monkeypatch, problem, {"x": 0.55})
    assert best.decision == {"x": 0.55}
