"""The values that outside solvers find for our relaxations, beside those of our own solvers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from chanceopt.experiments.audit.rules import SOLVER_SPREAD, TOLERANCE, Verdict, within
from chanceopt.experiments.report.cells import Cells, number

COLUMNS = (
    *("problem", "basis", "order", "solver", "P_d", "status", "error"),
    *("our_solver", "our_P_d", "our_status", "difference", "verdict", "note"),
)
_RESIDUALS = ("primal_residual", "dual_residual", "gap")
_ACCURATE = 1e-6  # with larger residuals, P_d of a degenerate relaxation may be off by TOLERANCE


def is_outside(solver: str) -> bool:
    return solver == "scs" or solver.startswith("cvxpy-")


def run_error(run: Cells) -> float:
    """The largest of the judge's residuals, or 1 for a run without them."""
    return max(1.0 if (value := number(run.get(name))) is None else value for name in _RESIDUALS)


def most_accurate(runs: Iterable[Cells]) -> Cells:
    """The run to trust most: one with a value, by `ipm`, in monomials. Empty if there is none."""

    def preference(run: Cells) -> tuple[bool, bool, bool, float]:
        has_value = number(run.get("P_d")) is not None
        return not has_value, run["solver"] != "ipm", run["basis"] != "monomial", run_error(run)

    return min(runs, key=preference, default={})


def compare_solvers(runs: Sequence[Cells]) -> list[dict[str, Any]]:
    """A row with the keys in COLUMNS for each run of an outside solver."""
    ours: dict[tuple[str, str, str], list[Cells]] = {}
    for run in runs:
        if not is_outside(run["solver"]):
            ours.setdefault(_program(run), []).append(run)
    theirs = (run for run in runs if is_outside(run["solver"]))
    return [_compared(run, most_accurate(ours.get(_program(run), ()))) for run in theirs]


def _program(run: Cells) -> tuple[str, str, str]:
    return run["problem"], run["basis"], run["order"]


def _compared(theirs: Cells, ours: Cells) -> dict[str, Any]:
    value, our_value = number(theirs.get("P_d")), number(ours.get("P_d"))
    row: dict[str, Any] = {name: theirs[name] for name in ("problem", "basis", "order", "solver")}
    row |= {"P_d": value, "status": theirs["status"], "our_P_d": our_value}
    row |= {"our_solver": ours.get("solver", ""), "our_status": ours.get("status", "")}
    if value is None or our_value is None:
        why = "It gave no value." if value is None else "None of our solvers gave a value here."
        return row | {"error": None, "difference": None, "verdict": Verdict.NOT_RUN, "note": why}
    verdict, note = _verdict(value, our_value, max(run_error(theirs), run_error(ours)))
    row |= {"error": run_error(theirs), "difference": value - our_value}
    return row | {"verdict": verdict, "note": note}


def _verdict(value: float, our_value: float, error: float) -> tuple[Verdict, str]:
    if within(value, our_value, TOLERANCE):
        return Verdict.AGREES, ""
    if error > _ACCURATE and within(value, our_value, SOLVER_SPREAD):
        return Verdict.SOLVER, f"Within {SOLVER_SPREAD}, with residuals of up to {error:.0e}."
    return Verdict.DIFFERS, "The relaxation has one optimal value."
