"""The benchmark's measurements and the ratios made of them."""

import shutil
from pathlib import Path

import pytest

from chanceopt.experiments.benchmark import measure
from chanceopt.experiments.benchmark.config import Suite
from chanceopt.experiments.benchmark.programs import run_program
from chanceopt.experiments.benchmark.ratios import summary, with_ratios
from chanceopt.experiments.benchmark.scs_search import fastest_scs
from chanceopt.model import load
from chanceopt.sdp import Settings, Status
from known_programs import planted

PROBLEMS = {"simple2": load(Path(__file__).parents[2] / "config" / "problems" / "simple2.yaml")}


def suite(solvers, order=2, **rest):
    return Suite.model_validate(
        {"solvers": solvers, "cases": {"problem": "simple2", "order": order}, **rest}
    )


@pytest.mark.parametrize("name", ["csdp", "sdpa"])
def test_a_programs_answer_satisfies_the_judge(name):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    sdp, optimum = planted(0, sides=(1, 3, 5))
    solution, _ = run_program(name, sdp, Settings(tolerance=1e-6))
    assert solution.judgement.error < 1e-5
    assert solution.judgement.objective == pytest.approx(optimum, abs=1e-4)
    assert solution.iterations > 3


def test_scs_is_stopped_where_the_judge_is_satisfied():
    sdp, _ = planted(0)
    loose, tight = (fastest_scs(sdp, Settings(tolerance=tolerance)) for tolerance in (1e-2, 1e-7))
    assert loose.status is tight.status is Status.OPTIMAL
    assert loose.iterations < tight.iterations
    assert loose.judgement.error > 1e-4  # no time is charged for accuracy that nobody asked for


def test_rows_of_a_suite(monkeypatch):
    monkeypatch.setenv("PATH", "")
    measure._absence.cache_clear()
    ours, peer, program, missing = measure.Bench(
        suite(["alcc-fast", "scs", "csdp", "cvxpy-none"]), PROBLEMS, 1
    ).rows()
    measure._absence.cache_clear()
    assert [row["status"] for row in (ours, peer, program, missing)] == [
        "optimal",
        "optimal",
        "absent",
        "absent",
    ]
    assert ours["P_d"] == pytest.approx(peer["P_d"], abs=2e-3)
    assert ours["upper_bound"] >= 0.25
    assert ours["peak_mb"] > 10


def test_what_cannot_be_run_is_skipped():
    rows = measure.Bench(suite("alcc-fast", order=[2, 3], time_limit=1e-9), PROBLEMS, 1).rows()
    assert [row["status"] for row in rows] == ["time_limit", "skipped"]
    (row,) = measure.Bench(suite("scs", memory_mb=1), PROBLEMS, 1).rows()
    assert row["status"] == "skipped"


def rows_of(*cases):
    return [
        {
            "problem": "p",
            "basis": "b",
            "order": order,
            "solver": solver,
            "status": status,
            "wall_s": seconds,
        }
        for order, case in enumerate(cases)
        for solver, (status, seconds) in zip(("ipm", "csdp", "sdpa"), case, strict=True)
    ]


def test_speedup_is_against_the_faster_peer_of_each_case():
    three = suite(["ipm", "csdp", "sdpa"], targets={"speedup": 4.5})
    rows = rows_of(
        [("optimal", 1), ("optimal", 2), ("optimal", 3)],
        [("optimal", 2), ("failed", 1), ("time_limit", 16)],
    )
    *_, fastest = summary(three, rows)
    assert (fastest["value"], fastest["qualifier"], fastest["met"]) == (
        pytest.approx(4),
        "at least",
        "no",
    )
    assert [row["ratio"] for row in with_ratios(three, rows)] == [1, 2, 3, 1, None, 8]


def test_a_case_that_we_lose_by_default_meets_no_target():
    rows = rows_of(
        [("optimal", 1), ("optimal", 9), ("absent", None)],
        [("time_limit", 1), ("optimal", 9), ("optimal", 9)],
    )
    *_, fastest = summary(suite(["ipm", "csdp", "sdpa"], targets={"speedup": 4}), rows)
    assert (fastest["cases"], fastest["of"], fastest["met"]) == (1, 2, "incomplete")
