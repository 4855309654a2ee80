"""Build, solve and read the paper's relaxation in one call."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import nan

from chanceopt.display import Readable
from chanceopt.model import Problem
from chanceopt.relaxation.decisions import SAMPLES, Candidate, assess
from chanceopt.relaxation.paper import PaperProgram
from chanceopt.relaxation.sizing import check_fits
from chanceopt.sampling import project
from chanceopt.sdp import Settings, Status, check_solver, solve
from chanceopt.sdp.solver import DEFAULT_SETTINGS


@dataclass(frozen=True)
class RelaxResult(Readable):
    """The outcome of the paper's relaxation.

    Without a point from the solver, `decision` is empty and the value and the residuals are NaN.

    Attributes:
        n_var: the number of moments.
        value: P_d where the solver stopped. It is no bound.
        upper_bound: at least P*, wherever the solver stopped.
        decision: the mean of the relaxed decision μ_x, moved to the nearest feasible decision.
        probability: sampled at `decision`.
        interval: holds that probability with 99.9% confidence.
        spread: the largest standard deviation of μ_x, in half-widths of the ranges.
        candidates: other decisions that μ_x suggests, best first. They come with a warning.
        warning: says so if the mean is not to be trusted.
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
    probability: float = nan
    interval: tuple[float, float] | None = None
    spread: float = nan
    candidates: tuple[Candidate, ...] = ()
    warning: str = ""


def relax(
    problem: Problem,
    order: int,
    *,
    basis: str = "monomial",
    solver: str | None = None,
    trace_weight: float = 0.0,
    settings: Settings = DEFAULT_SETTINGS,
    samples: int | None = SAMPLES,
) -> RelaxResult:
    """Solve the relaxation of this order, and read its value, its bound and its decision.

    Args:
        problem, order, basis, trace_weight: as for `build_relaxation`.
        solver: a solver's name, or None for the one that suits the program's size.
        settings: the solver's tolerance and limits.
        samples: the points drawn for the decision and for each candidate. With None, nothing is
            sampled and no candidate is extracted.

    Returns:
        The value, the bound, the decision and the judge's residuals.
    """
    if solver is not None:
        check_solver(solver)
    check_fits(problem, order, basis, solver, settings.memory_bytes)
    # The projection refuses impossible constraints.
    project(problem, {each.name: float(each.centre) for each in problem.decisions})
    program = PaperProgram(problem, order, basis)
    relaxation = program.relaxation(trace_weight)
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
    result = replace(
        result,
        value=relaxation.value(iterate.point),
        upper_bound=relaxation.upper_bound(judgement.safe_bound),
        decision=project(problem, problem.named_decision(relaxation.decision(iterate.point))),
        primal_residual=judgement.primal_residual,
        dual_residual=judgement.dual_residual,
        gap=judgement.gap,
    )
    if samples is None:
        return result
    found = assess(problem, program.assembly, iterate.point, result.decision, samples)
    return replace(
        result,
        probability=found.mean.probability,
        interval=found.mean.interval,
        spread=found.spread,
        candidates=found.others,
        warning=found.warning,
    )
