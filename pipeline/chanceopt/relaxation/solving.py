"""Build, solve and read the paper's relaxation in one call."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import nan

from chanceopt.display import Readable
from chanceopt.model import Problem
from chanceopt.relaxation.paper import build_relaxation
from chanceopt.relaxation.sizing import check_fits
from chanceopt.sampling import project
from chanceopt.sdp import Settings, Status, check_solver, solve

_DEFAULTS = Settings()


@dataclass(frozen=True)
class RelaxResult(Readable):
    """`value` is P_d where the solver stopped, and no bound; `upper_bound` is at least P* wherever that was.

    `decision` is the mean of the relaxed decision, moved to the nearest feasible one. Without a point from the
    solver it is empty, and the value and the residuals are NaN.
    """

    order: int
    basis: str
    solver: str
    n_var: int
    status: Status
    iterations: int
    solve_s: float
    message: str = ""
    value: float = nan
    upper_bound: float = 1.0
    decision: dict[str, float] = field(default_factory=dict)
    primal_residual: float = nan
    dual_residual: float = nan
    gap: float = nan


def relax(
    problem: Problem,
    order: int,
    *,
    basis: str = "monomial",
    solver: str | None = None,
    trace_weight: float = 0.0,
    settings: Settings = _DEFAULTS,
) -> RelaxResult:
    if solver is not None:
        check_solver(solver)
    check_fits(problem, order, basis, solver, settings.memory_bytes)
    project(problem, {each.name: float(each.centre) for each in problem.decisions})  # refuses impossible constraints
    relaxation = build_relaxation(problem, order, basis, trace_weight)
    solution = solve(relaxation.sdp, solver, settings)
    result = RelaxResult(
        order=order,
        basis=basis.lower(),
        solver=solution.solver,
        n_var=relaxation.sdp.variables,
        status=solution.status,
        iterations=solution.iterations,
        solve_s=solution.wall_s,
        message=solution.message,
    )
    iterate, judgement = solution.iterate, solution.judgement
    if iterate is None or judgement is None:
        return result
    return replace(
        result,
        value=relaxation.value(iterate.point),
        upper_bound=relaxation.upper_bound(judgement.safe_bound),
        decision=project(problem, problem.named_decision(relaxation.decision(iterate.point))),
        primal_residual=judgement.primal_residual,
        dual_residual=judgement.dual_residual,
        gap=judgement.gap,
    )
