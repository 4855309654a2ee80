"""One catalogue of known answers, against every solver."""

from dataclasses import replace

import numpy as np
import pytest

from chanceopt.sdp import Settings, Status, Stop, solve, to_cvxpy
from known_programs import INFEASIBLE, SOLVABLE, UNBOUNDED, planted, with_redundant_equalities

SOLVERS = ["alcc", "alcc-fast", "ipm", "scs", "cvxpy-clarabel", "cvxpy-scs"]


def accurately(sdp, solver):
    """ALCC's tolerance limits a step, so it must be far below the residuals wanted."""
    return solve(sdp, solver, Settings(tolerance=1e-8 if solver == "alcc" else None, threads=1))


@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.parametrize("solver", SOLVERS)
def test_known_optimum(solver, name, capfd):
    sdp, optimum = SOLVABLE[name]
    solution = accurately(sdp, solver)
    assert solution.status is Status.OPTIMAL, solution.message
    assert solution.judgement.objective == pytest.approx(optimum, rel=1e-4, abs=1e-4)
    assert solution.judgement.dual_objective == pytest.approx(optimum, rel=1e-4, abs=1e-4)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("name", [*INFEASIBLE, *UNBOUNDED])
@pytest.mark.parametrize("solver", SOLVERS)
def test_no_solution(solver, name):
    solution = accurately((INFEASIBLE | UNBOUNDED)[name], solver)
    assert solution.status is (Status.INFEASIBLE if name in INFEASIBLE else Status.UNBOUNDED), (
        solution.message
    )
    assert solution.judgement is None


@pytest.mark.parametrize("seed", range(2, 8))
@pytest.mark.parametrize("solver", ["alcc", "alcc-fast"])
def test_random_programs_against_a_second_solver(solver, seed):
    sdp, _ = planted(seed, sides=(3, 2 + seed), variables=4 + seed)
    sdp = replace(
        sdp,
        cost=sdp.cost + np.sum([block.adjoint(np.eye(block.side)) for block in sdp.blocks], axis=0),
    )
    sdp = replace(sdp, magnitudes=None)
    assert accurately(sdp, solver).judgement.objective == pytest.approx(
        to_cvxpy(sdp).solve("CLARABEL"), abs=1e-3
    )


@pytest.mark.parametrize("iterations", [1, 2, 5, 30])
@pytest.mark.parametrize("solver", SOLVERS)
def test_bound_holds_wherever_a_solver_is_cut_off(solver, iterations):
    bounds = []
    for seed in range(3):
        sdp, optimum = planted(seed)
        solution = solve(
            sdp, solver, Settings(tolerance=1e-10, max_iterations=iterations, threads=1)
        )
        if solution.judgement is not None:
            assert solution.iterations <= iterations
            assert solution.judgement.safe_bound <= optimum
            bounds.append(solution.judgement.safe_bound)
    assert np.isfinite(bounds).all()
    assert len(bounds) == 3 or solver.endswith(
        "scs"
    )  # SCS has no iterate while it suspects infeasibility


@pytest.mark.parametrize("solver", ["alcc", "alcc-fast", "ipm", "scs", "cvxpy-clarabel"])
def test_time_limit(solver):
    solution = solve(planted(0, sides=(12,))[0], solver, Settings(tolerance=1e-9, time_limit=0))
    assert (solution.status, solution.stop) == (Status.TIME_LIMIT, Stop.TIME_LIMIT)


def test_a_loose_alcc_run_is_not_optimal():
    solution = solve(planted(0)[0], "alcc", Settings(tolerance=0.1))
    assert (solution.stop, solution.status) == (Stop.CONVERGED, Status.INACCURATE)
    assert solution.history[-1].iteration == solution.iterations


def test_thousands_of_redundant_equalities():
    sdp, optimum = planted(3, variables=12, equalities=4)
    solution = solve(with_redundant_equalities(sdp, 4000), "alcc-fast")
    assert solution.status is Status.OPTIMAL
    assert solution.judgement.objective == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize(
    ("cost_factor", "constraint_factor"), [(1e4, 1), (1e-3, 1), (1, 1e4), (1e3, 1e-2)]
)
def test_alcc_fast_needs_no_tuning_for_scale(cost_factor, constraint_factor):
    sdp, optimum = planted(4)
    first, second = sdp.blocks
    first = replace(
        first,
        constant=constraint_factor * first.constant,
        weights=constraint_factor * first.weights,
    )
    scaled = replace(sdp, cost=cost_factor * sdp.cost, blocks=(first, second))
    solution = solve(scaled, "alcc-fast", Settings(tolerance=1e-8, max_iterations=3000))
    assert solution.status is Status.OPTIMAL
    assert solution.judgement.objective == pytest.approx(cost_factor * optimum, rel=1e-3)
