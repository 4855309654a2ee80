"""The short tables that the report and the snapshot share, as rows of text with the head first."""

from __future__ import annotations

from collections.abc import Sequence

from chanceopt.experiments.audit.peers import compare_solvers, run_error
from chanceopt.experiments.audit.printed import OPTIMUM
from chanceopt.experiments.layout import MISSING, shown
from chanceopt.experiments.names import problem_name, solver_name
from chanceopt.experiments.report.cells import Cells, number

Grid = list[list[str]]


def printed_optima(audit: Sequence[Cells]) -> dict[str, str]:
    """The paper's P* by problem, marked where this run confirms an erratum."""
    return {
        row["problem"]: row["printed"] + (" (erratum)" if row.get("corrected") else "")
        for row in audit
        if row["quantity"] == OPTIMUM
    }


def bracket_rows(brackets: Sequence[Cells], runs: Sequence[Cells], audit: Sequence[Cells]) -> Grid:
    """Each bracket beside the paper's P* and the best bound of the paper's relaxation."""
    optima = printed_optima(audit)
    head = ["problem", "lower bound", "upper bound", "the paper's P*", "the relaxation's bound"]
    rows = [[*head, "method", "verified", "seconds"]]
    for bracket in brackets:
        problem, status = bracket["problem"], bracket.get("status", "optimal")
        method = bracket["method"] or MISSING
        rows.append(
            [
                problem_name(problem),
                shown("lower_bound", bracket["lower_bound"]),
                shown("upper_bound", bracket["upper_bound"]),
                optima.get(problem, MISSING),
                _relaxation_bound([run for run in runs if run["problem"] == problem]),
                method if status == "optimal" else f"{method} ({shown('status', status)})",
                "yes" if bracket.get("verified") == "True" else "no",
                shown("wall_s", bracket["wall_s"]),
            ]
        )
    return rows


def _relaxation_bound(runs: Sequence[Cells]) -> str:
    """The least upper bound of these runs. Of equal ones, that of the highest order."""
    bounded = [run for run in runs if number(run["upper_bound"]) is not None]
    if not bounded:
        return MISSING
    best = min(bounded, key=lambda run: (float(run["upper_bound"]), -int(run["order"])))
    return f"{shown('upper_bound', best['upper_bound'])} (order {best['order']})"


def peer_rows(runs: Sequence[Cells], audit: Sequence[Cells]) -> Grid:
    """For each relaxation given to an outside solver: P_d by us, by each such, and as printed."""
    programs: dict[tuple[str, str, str], dict[str, str]] = {}
    ours = {}
    for row in compare_solvers(runs):
        key = (row["problem"], row["basis"], row["order"])
        remark = "" if row["verdict"] == "agrees" else f" ({row['verdict']})"
        programs.setdefault(key, {})[row["solver"]] = _value(row["P_d"]) + remark
        ours[key] = [_value(row["our_P_d"]), solver_name(row["our_solver"]) or MISSING]
    solvers = list(dict.fromkeys(solver for values in programs.values() for solver in values))
    printed = {
        (row["problem"], row["order"]): row["printed"]
        for row in audit
        if (row["quantity"], row["solver"]) == ("P_d", "gloptipoly")
    }
    rows = [
        ["problem", "order", "ours", "by", *map(solver_name, solvers), "the paper's GloptiPoly"]
    ]
    for (problem, basis, order), values in programs.items():
        theirs = [values.get(solver, MISSING) for solver in solvers]
        paper = printed.get((problem, order), MISSING)
        rows.append([problem_name(problem), order, *ours[problem, basis, order], *theirs, paper])
    return rows


def beyond_rows(solves: Sequence[Cells]) -> Grid:
    """A row for each solve in beyond.csv, whose orders are above the paper's."""
    head = ["problem", "order", "moments", "status", "iterations", "largest residual"]
    rows = [[*head, "P_d", "upper bound"]]
    for solve in solves:
        effort = [shown(name, solve[name]) for name in ("order", "n_var", "status", "iterations")]
        error = f"{run_error(solve):.1e}" if solve["P_d"] else MISSING
        values = [shown(name, solve[name]) for name in ("P_d", "upper_bound")]
        rows.append([problem_name(solve["problem"]), *effort, error, *values])
    return rows


def _value(value: float | None) -> str:
    return shown("P_d", "" if value is None else repr(value))
