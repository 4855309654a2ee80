"""Any solver that CVXPY has installed."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import isfinite
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.errors import InputError
from chanceopt.process_wide import SharedContext
from chanceopt.sdp.program import SDP, Block, Iterate, Rows, packed_length, triangle, unpack
from chanceopt.sdp.size import Size
from chanceopt.sdp.solver import (
    LEAST_TIME_LIMIT_S,
    SECONDS_PER_CUBE,
    Run,
    Settings,
    Solver,
    Stop,
    dense_seconds,
)
from chanceopt.sdp.streams import output_to_stderr

if TYPE_CHECKING:
    import cvxpy

# A solver is asked for this share of the tolerance, since most are more lenient than the judge.
_MARGIN = 0.02
_RAY_SEARCH_TOLERANCE = 1e-8  # a hundredth of what the check of a ray allows
# The judge says how accurate an answer is, so CVXPY need not.
_without_warnings = SharedContext(lambda: warnings.catch_warnings(action="ignore"))


class _Keywords(NamedTuple):
    """The names under which one of CVXPY's solvers takes our settings."""

    tolerances: tuple[str, ...] = ()
    time_limit: str | None = None
    max_iterations: str | None = None
    threads: str | None = None


_KEYWORDS = {
    "CLARABEL": _Keywords(
        ("tol_feas", "tol_gap_abs", "tol_gap_rel"), "time_limit", "max_iter", "max_threads"
    ),
    "SCS": _Keywords(("eps_abs", "eps_rel"), "time_limit_secs", "max_iters"),
    "CVXOPT": _Keywords(("abstol", "reltol", "feastol"), None, "max_iters"),
    "SDPA": _Keywords(("epsilonStar", "epsilonDash"), None, "maxIteration", "numThreads"),
    "COPT": _Keywords(("FeasTol", "DualTol"), "TimeLimit", "BarIterLimit", "Threads"),
    "MOSEK": _Keywords(
        ("eps",),
        "MSK_DPAR_OPTIMIZER_MAX_TIME",
        "MSK_IPAR_INTPNT_MAX_ITERATIONS",
        "MSK_IPAR_NUM_THREADS",
    ),
}


def to_cvxpy(sdp: SDP) -> cvxpy.Problem:
    """State a program in CVXPY.

    Args:
        sdp: the program.

    Returns:
        A minimisation in one vector variable, "y". Its constraints are the blocks that are not
        empty, then any inequalities, and then any equalities.
    """
    import cvxpy

    point = cvxpy.Variable(sdp.variables, name="y")
    constraints: list[Any] = []
    for block in (each for each in sdp.blocks if each.side):
        places = unpack(np.arange(len(block.constant), dtype=float), block.side).astype(int).ravel()
        entries = block.coefficients[places] @ point + block.constant[places]
        constraints.append(cvxpy.reshape(entries, (block.side, block.side), order="C") >> 0)
    if len(sdp.inequalities):
        constraints.append(sdp.inequalities.coefficients @ point + sdp.inequalities.constant >= 0)
    if len(sdp.equalities):
        constraints.append(sdp.equalities.coefficients @ point + sdp.equalities.constant == 0)
    return cvxpy.Problem(cvxpy.Minimize(sdp.cost @ point), constraints)


def cvxpy_solver(name: str) -> Solver:
    """The solver that CVXPY knows by this name, in capitals."""
    solver = Solver(partial(solve_cvxpy, name))
    if name == "SCS":
        from chanceopt.sdp.scs_adapter import SOLVER

        solver = replace(SOLVER, run=solver.run)
    elif name == "CLARABEL":
        solver = replace(solver, working_bytes=_clarabel_bytes, seconds=_clarabel_seconds)

    def with_modelling(size: Size) -> int:
        modelling = 300 * size.nonzeros + 400 * size.square_entries  # fitted to CVXPY's peaks
        return solver.working_bytes(size) + modelling

    return replace(solver, working_bytes=with_modelling)


def _clarabel_bytes(size: Size) -> int:
    """Clarabel's memory, fitted to measured peaks.

    For each block it keeps several dense matrices whose side is the block's packed length.
    """
    return 90 * sum(packed_length(side) ** 2 for side in size.sides) + 16 * size.variables**2


def _clarabel_seconds(size: Size) -> float:
    cubes = sum(packed_length(side) ** 3 for side in size.sides)
    return dense_seconds(size) + SECONDS_PER_CUBE * cubes


def check_cvxpy(name: str, options: Mapping[str, float]) -> None:
    """Try the solver on a tiny program, which also loads its libraries."""
    import cvxpy

    installed = cvxpy.installed_solvers()
    if name not in installed or not _solves_sdps(name):
        cause = f"CVXPY has no solver '{name}'"
        if name in installed:
            cause = f"CVXPY's solver {name} cannot solve SDPs"
        able = [f"cvxpy-{other.lower()}" for other in installed if _solves_sdps(other)]
        raise InputError(cause, fix=f"Choose {' or '.join(able)}, or install another")
    try:
        _solve(name, _probe(), Settings(options=options))
    except cvxpy.SolverError:
        return  # the options were taken, however unwise they are
    except Exception as error:
        cause = f"solver 'cvxpy-{name.lower()}' does not work with options {dict(options)}"
        raise InputError(f"{cause}: {error}") from error


def solve_cvxpy(name: str, sdp: SDP, settings: Settings) -> Run:
    """Solve with CVXPY's solver of this name.

    CVXPY hands over no rays. If it finds no solution, a second program looks for the ray.
    """
    start = time.perf_counter()
    run = _solve(name, sdp, settings)
    if run.stop not in (Stop.INFEASIBLE, Stop.UNBOUNDED):
        return run
    search = _least_violation(sdp) if run.stop is Stop.INFEASIBLE else _steepest_direction(sdp)
    time_left = settings.time_limit - (time.perf_counter() - start)
    settings = replace(settings, tolerance=_RAY_SEARCH_TOLERANCE, time_limit=time_left)
    found = _solve(name, search, settings).iterate
    if found is None:
        message = f"{name} calls the program {run.stop}, but finds no ray that shows it"
        return replace(run, message=message)
    inequality_duals = found.inequality_duals[: len(sdp.inequalities)]
    ray = replace(found, point=found.point[: sdp.variables], inequality_duals=inequality_duals)
    return replace(run, iterate=ray)


def tolerance_options(name: str, tolerance: float) -> dict[str, float]:
    """The options that set a solver's own tolerances."""
    return dict.fromkeys(_KEYWORDS.get(name, _Keywords()).tolerances, tolerance)


def _solve(name: str, sdp: SDP, settings: Settings) -> Run:
    """Solve once, and turn CVXPY's status into a reason for stopping."""
    import cvxpy

    problem, start = to_cvxpy(sdp), time.perf_counter()
    with output_to_stderr(), _without_warnings:
        problem.solve(solver=name, **_keywords(name, settings))
    iterations = int(problem.solver_stats.num_iters or 0)
    if problem.status in (cvxpy.INFEASIBLE, cvxpy.UNBOUNDED):
        return Run(None, Stop(problem.status), iterations)
    if problem.status == cvxpy.OPTIMAL:
        stop = Stop.CONVERGED
    elif time.perf_counter() - start >= settings.time_limit:
        stop = Stop.TIME_LIMIT
    elif problem.status in (cvxpy.INFEASIBLE_INACCURATE, cvxpy.UNBOUNDED_INACCURATE):
        return Run(None, Stop(problem.status.removesuffix("_inaccurate")), iterations)
    else:
        stop = Stop.ITERATION_LIMIT if iterations == settings.max_iterations else Stop.STALLED
    iterate = _iterate(sdp, problem)
    message = "" if iterate else f"{name} gives no answer: {problem.status}"
    return Run(iterate, stop, iterations, message=message)


def _keywords(name: str, settings: Settings) -> dict[str, Any]:
    """The settings, as keyword arguments of `Problem.solve` for this solver."""
    names = _KEYWORDS.get(name, _Keywords())
    tolerance = _MARGIN * cvxpy_solver(name).required_accuracy(settings.tolerance)
    seconds = max(settings.time_limit, LEAST_TIME_LIMIT_S)
    limits = {
        names.time_limit: seconds if isfinite(seconds) else None,
        names.max_iterations: settings.max_iterations,
        names.threads: settings.threads,
    }
    keywords: dict[str, Any] = {key: value for key, value in limits.items() if key and value}
    if name == "MOSEK":
        keywords = {"mosek_params": keywords}
    # Options come as floats, and solvers insist on integers for counts.
    for key, value in settings.options.items():
        keywords[key] = int(value) if isinstance(value, float) and value.is_integer() else value
    return tolerance_options(name, tolerance) | keywords


def _iterate(sdp: SDP, problem: cvxpy.Problem) -> Iterate | None:
    """The solved problem's point and duals, or None if CVXPY lacks any of them."""
    (variable,) = problem.variables()
    values = [variable.value, *(constraint.dual_value for constraint in problem.constraints)]
    if any(value is None for value in values):
        return None
    parts = (np.asarray(value, dtype=float) for value in values)
    point = next(parts)
    blocks = tuple(next(parts).reshape(block.side, block.side) for block in sdp.blocks)
    inequalities = next(parts).ravel() if len(sdp.inequalities) else np.zeros(0)
    # CVXPY's multiplier of an equality has the opposite sign to ours.
    equalities = -next(parts).ravel() if len(sdp.equalities) else np.zeros(0)
    return Iterate(point, blocks, inequalities, equalities)


def _solves_sdps(name: str) -> bool:
    import cvxpy

    try:
        to_cvxpy(_probe()).get_problem_data(name)
    except cvxpy.SolverError:
        return False
    return True


def _probe() -> SDP:
    """Minimise y subject to [[y, 1], [1, y]] ⪰ 0."""
    constant, pattern = np.array([0.0, 1, 0]), sparse.csr_array([[1.0], [0], [1]])
    block = Block(2, constant, pattern, weights=sparse.csr_array([[1.0]]))
    return SDP(np.ones(1), (block,), Rows.none(1), Rows.none(1))


def _least_violation(sdp: SDP) -> SDP:
    """The program whose duals are a ray, if `sdp` is infeasible.

    It minimises a new variable t ≥ -1. At t = 0 the constraints are those of `sdp`, and at t = 1
    their constants are ones that y = 0 meets. So `sdp` is infeasible if the least t is positive.
    """

    def widened(rows: Rows) -> Rows:
        coefficients = sparse.hstack([rows.coefficients, -rows.constant[:, None]])
        return Rows(sparse.csr_array(coefficients), rows.constant)

    blocks = []
    for block in sdp.blocks:
        rows, columns = triangle(block.side)
        multiple_of_identity = (rows == columns) * np.abs(block.constant).max()
        shift = multiple_of_identity - block.constant
        pattern = sparse.csr_array(sparse.hstack([block.pattern, sparse.csr_array(shift[:, None])]))
        weights = sparse.block_diag([block.weights, [[1.0]]], "csr")
        blocks.append(Block(block.side, block.constant, pattern, weights))
    cost = np.append(np.zeros(sdp.variables), 1.0)
    inequalities = _with_floor(widened(sdp.inequalities), cost)
    return SDP(cost, tuple(blocks), inequalities, widened(sdp.equalities))


def _steepest_direction(sdp: SDP) -> SDP:
    """The program whose point is a ray, if `sdp` is unbounded: it has no constants, and a floor."""
    blocks = tuple(replace(block, constant=0 * block.constant) for block in sdp.blocks)
    inequalities, equalities = (
        replace(rows, constant=0 * rows.constant) for rows in (sdp.inequalities, sdp.equalities)
    )
    return SDP(sdp.cost, blocks, _with_floor(inequalities, sdp.cost), equalities)


def _with_floor(rows: Rows, cost: np.ndarray) -> Rows:
    """The rows, and one more that says cost·y ≥ -1."""
    return Rows.stacked(rows, Rows(sparse.csr_array(cost[None, :]), np.ones(1)))
