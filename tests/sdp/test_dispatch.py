"""What `solve` does around a solver: names, limits, and a verdict that takes nothing on trust."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from chanceopt.errors import InputError
from chanceopt.sdp import (
    Iterate,
    Settings,
    Size,
    Status,
    Stop,
    check_solver,
    choose_solver,
    dispatch,
    estimate_cost,
    solve,
)
from chanceopt.sdp.rays import shows_infeasible, shows_unbounded
from chanceopt.sdp.solver import Run, Solver
from known_programs import INFEASIBLE, SOLVABLE, block, program

DISC, _ = SOLVABLE["disc"]
WRONG = Iterate(np.array([-1.0, 0.0]), (np.eye(3),), np.zeros(0), np.zeros(0))


def solved_by(monkeypatch, solver, settings=None):
    monkeypatch.setattr(dispatch, "load_solver", lambda _: Solver(solver))
    return solve(DISC, "scs", settings or Settings())


@pytest.mark.parametrize(
    ("run", "status", "words"),
    [
        (Run(WRONG, Stop.CONVERGED, 1), Status.INACCURATE, "residuals"),
        (Run(WRONG, Stop.INFEASIBLE, 1), Status.FAILED, "does not show"),
        (Run(WRONG, Stop.UNBOUNDED, 1), Status.FAILED, "does not show"),
        (Run(None, Stop.INFEASIBLE, 1, message="so it says"), Status.FAILED, "so it says"),
        (
            Run(replace(WRONG, point=np.array([np.nan, 0])), Stop.CONVERGED, 1),
            Status.FAILED,
            "not finite",
        ),
        (
            Run(replace(WRONG, point=np.full(2, 1e308)), Stop.CONVERGED, 1),
            Status.FAILED,
            "too large",
        ),
    ],
)
def test_a_false_claim_is_not_believed(monkeypatch, run, status, words):
    solution = solved_by(monkeypatch, lambda *_: run)
    assert solution.status is status
    assert words in solution.message


def test_an_exception_is_a_failed_solve(monkeypatch):
    solution = solved_by(monkeypatch, lambda *_: 1 / 0)
    assert solution.status is Status.FAILED
    assert "ZeroDivisionError" in solution.message


@pytest.mark.parametrize("solver", ["alcc", "alcc-fast", "scs", "cvxpy-clarabel"])
def test_data_that_is_not_finite_fails(solver):
    assert solve(replace(DISC, cost=np.array([np.nan, 1])), solver).status is Status.FAILED


def test_threads_are_limited(monkeypatch):
    seen = []

    def solver(_, settings):
        seen.extend([settings.threads, *(pool["num_threads"] for pool in threadpool_info())])
        return Run(None, Stop.FAILED, 0)

    solved_by(monkeypatch, solver, Settings(threads=1))
    assert set(seen) == {1}


def test_memory_is_checked_first(monkeypatch):
    solution = solved_by(monkeypatch, lambda *_: pytest.fail("it ran"), Settings(memory_bytes=10))
    assert solution.status is Status.FAILED
    assert "GB" in solution.message


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("alc", {}, "Did you mean 'alcc'"),
        ("cvxpy-nothing", {}, "no solver 'NOTHING'"),
        ("cvxpy-osqp", {}, "cannot solve SDPs"),
        ("alcc", {"nu": 1}, "nu0, beta"),
        ("alcc", {"beta": 1}, "above 1"),
        ("alcc", {"nu0": float("nan")}, "above 0"),
        ("ipm", {"nu0": 1}, "It has none"),
        ("cvxpy-clarabel", {"nu0": 1}, "nu0"),
        ("cvxpy-scs", {"nu0": 1}, "nu0"),
    ],
)
def test_bad_names_and_options(name, options, words):
    with pytest.raises(InputError, match=words):
        solve(DISC, name, Settings(options=options))


@pytest.mark.parametrize(
    "settings", [Settings(tolerance=0), Settings(threads=-1), Settings(time_limit=float("nan"))]
)
def test_bad_settings(settings):
    with pytest.raises(InputError, match="must be"):
        solve(DISC, "scs", settings)


def test_names_in_any_case_and_options_that_reach_the_solver():
    assert check_solver("CVXPY-Clarabel") == "cvxpy-clarabel"
    assert solve(DISC, "CVXPY-Clarabel", Settings(options={"max_iter": 2.0})).iterations == 2


def test_choice_by_size():
    assert choose_solver(Size(3000, (160, 160)), 4 * 10**9) == "ipm"
    assert choose_solver(Size(3000, (160, 160)), 10**8) == "alcc-fast"
    assert choose_solver(Size(20_000, (300, 300)), 10**12) == "alcc-fast"


def test_a_distant_solution_is_no_infeasibility():
    far = program([1], inequalities=[[1e-9, -1], [1, 0]])
    assert not shows_infeasible(far, Iterate(np.zeros(1), (), np.array([1.0, 0]), np.zeros(0)))
    assert not shows_unbounded(program([-1], [block([[1]], [[-1e-9]])]), np.ones(1))


def test_duals_outside_the_cone_are_no_ray():
    sdp, duals = INFEASIBLE["opposite blocks"], (np.eye(3), np.eye(3))
    ray = Iterate(np.zeros(1), duals, np.zeros(0), np.zeros(0))
    assert shows_infeasible(sdp, ray)
    feasible = replace(
        sdp, blocks=tuple(replace(each, constant=-each.constant) for each in sdp.blocks)
    )
    assert not shows_infeasible(feasible, replace(ray, block_duals=(-np.eye(3), -np.eye(3))))


def test_importing_loads_no_solver():
    code = "import sys, chanceopt.sdp; sys.exit(any(m in sys.modules for m in ('cvxpy', 'scs', 'numba', 'h5py')))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("solver", ["csdp", "cvxpy-clarabel", "cvxpy-cvxopt"])
def test_a_foreign_interior_point_method_is_allowed_its_schur_matrix(solver):
    small, large = (estimate_cost(Size(count, (100,)), solver) for count in (10, 20_000))
    assert large.bytes - small.bytes > 8 * 20_000**2
    assert large.seconds > small.seconds
