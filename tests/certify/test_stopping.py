"""Wherever a search stops, what it says and saves is true, and nothing is lost."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy import stats

from chanceopt.certify import MethodName, SolveStatus, solve, verify
from chanceopt.certify.gaps import Gap
from chanceopt.certify.incumbent import Incumbent
from chanceopt.certify.measuring import Measurement
from chanceopt.certify.refining import Refiner
from chanceopt.certify.settings import SETTINGS
from chanceopt.errors import InputError
from chanceopt.model import load, parse_problem
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.probability import replay
from chanceopt.proof.task import Task
from chanceopt.workers import Cancelled, working

DISC = """
decision: {x: [0, 0.2]}
random: {a: "normal(0, 1)", b: "uniform(-1, 1)"}
event: (a - x)^2 + a*b + b^2 <= 1
"""


@pytest.mark.parametrize("polls", range(5))
def test_a_round_that_is_cancelled_leaves_the_bounds_of_its_evidence(polls):
    task, calls = Task(parse_problem(DISC).statement), count()
    refiner = Refiner(task.events[0], task.sources, task.root, Resolution(5.0, 8))
    with working(1, lambda: next(calls) >= polls), pytest.raises(Cancelled):
        refiner.refine(1e-6)
    replayed = replay(task.events[0], task.sources, task.root, refiner.calculation.evidence)
    assert replayed.most == refiner.bounds.most
    assert (replayed.upper == refiner.bounds.upper).all()


@pytest.mark.parametrize("finished", range(4))
def test_a_local_search_survives_a_measurement_that_is_cancelled_as_it_begins(
    finished, monkeypatch
):
    calls = count()

    def measurement(*arguments):
        if next(calls) >= finished:
            raise Cancelled
        return Measurement(*arguments)

    monkeypatch.setattr("chanceopt.certify.assessing.Measurement", measurement)
    problem = parse_problem("""
        decision: {x: [0, 9]}
        random: {q: "exponential(1)"}
        minimize: x
        chance: {event: q <= x, at_least: 0.9}
    """)
    incumbent = Incumbent(Task(problem.statement), Gap(cost_range=9), 0, tuple(MethodName))
    incumbent.search([], effort=1)
    assert incumbent.theta >= np.log(10)


def test_sharpening_ends_where_it_cannot_help_and_later_decisions_are_still_assessed(monkeypatch):
    small = replace(SETTINGS, first_proof_budget=1e3, largest_budget=1e3)
    monkeypatch.setattr("chanceopt.certify.incumbent.SETTINGS", small)
    tie = 'decision: {x: [0, 1]}\nrandom: {q: "bernoulli(0.5)"}\nevent: sin(x)*q >= sin(x)'
    incumbent = Incumbent(Task(parse_problem(tie).statement), Gap(), 0, tuple(MethodName))
    incumbent.assess(np.array([0.5]))
    for _ in range(40):
        if incumbent.can_raise_guarantee():
            incumbent.raise_guarantee()
    assert not incumbent.can_raise_guarantee() and incumbent.budget < np.inf
    incumbent.assess(np.array([0.0]))
    assert incumbent.theta == -1


def test_an_optimal_bracket_is_within_a_gap_that_is_near_its_padding():
    result = solve(parse_problem('random: {q: "normal(0, 1)"}\nevent: q < 6'), relative_gap=0.05)
    assert result.lower_bound <= stats.norm.cdf(6) <= result.upper_bound
    assert result.status is SolveStatus.OPTIMAL and result.gap <= 0.05 * stats.norm.sf(6)


def test_a_refused_run_leaves_the_earlier_result_and_does_not_block_the_next(tmp_path):
    file, out = tmp_path / "mine.yaml", tmp_path / "out"
    for limit, is_refused in [("x >= 3", True), ("x >= 0.1", False), ("x >= 2", True)]:
        file.write_text(f"{DISC}subject_to: {limit}\n")
        if is_refused:
            with pytest.raises(InputError, match="subject_to"):
                solve(load(file), gap=0.2, out=out)
        else:
            solve(load(file), gap=0.2, out=out)
    assert "x >= 0.1" in (out / "problem.yaml").read_text()
    assert (out / "result.json").exists() and verify(out).valid


def test_a_range_that_is_thin_in_a_product_is_closed_by_centring(tmp_path):
    """The best x is 1, with P(|a·b| ≤ t) = t·(1 − ln t). Any y other than 0 only shifts the range."""
    problem = parse_problem("""
        decision: {x: [1, 2], y: [-1, 1]}
        random: {a: "uniform(-1, 1)", b: "uniform(-1, 1)", c: "uniform(-1, 1)"}
        event: -0.01 <= x*a*b + y*c*(1 + a) <= 0.01
    """)
    result = solve(problem, gap=0.001, out=tmp_path, threads=1)
    assert result.lower_bound <= 0.01 * (1 - np.log(0.01)) <= result.upper_bound
    assert result.status is SolveStatus.OPTIMAL and verify(tmp_path).valid


@pytest.mark.parametrize("decisions", ["", "decision: {x: [0, 1]}\n"])
def test_a_sample_without_hits_does_not_end_the_work_on_a_wide_guarantee(decisions):
    problem = parse_problem(decisions + 'random: {q: "normal(0, 1)"}\nevent: q > 4')
    incumbent = Incumbent(Task(problem.statement), Gap(relative=0.01), 0, tuple(MethodName))
    guarantee = incumbent.assess(np.zeros(len(problem.decisions))).guarantees[-1]
    guarantee.most, guarantee.estimate, guarantee.samples = 2 * guarantee.most, 0.0, 1024
    assert incumbent.can_raise_guarantee()


def test_cells_are_halved_across_the_source_that_makes_a_product_unbounded():
    text = 'random: {a: "uniform(1, 2)", b: "uniform(-1, 1)"}\nevent: a + sqrt(a)/b >= 100'
    task = Task(parse_problem(text).statement)
    refiner = Refiner(task.events[0], task.sources, task.root, Resolution(5.0, 8))
    while refiner.cells < 1000:
        refiner.refine(1e-9)
    assert refiner.gap < 1e-3


@pytest.mark.parametrize("source", ["mine.yaml", "out/problem.yaml"])
def test_a_problem_file_that_is_edited_during_the_search_is_kept(tmp_path, source):
    out, edited = tmp_path / "out", f"{DISC}subject_to: x >= 0.15\n"
    (tmp_path / "mine.yaml").write_text(DISC)
    solve(load(tmp_path / "mine.yaml"), gap=0.2, out=out)
    (tmp_path / source).write_text(f"{DISC}subject_to: x >= 0.1\n")

    def edit(_):
        (out / "problem.yaml").write_text(edited)

    solve(load(tmp_path / source), gap=0.2, out=out, on_progress=edit)
    assert (out / "problem.yaml").read_text() == edited
