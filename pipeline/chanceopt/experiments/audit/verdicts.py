"""The rules that give each printed cell its verdict. docs/report.md states them in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from chanceopt.experiments.audit.printed import COSTS, ESTIMATES, OPTIMUM, Cell, Column
from chanceopt.experiments.report.cells import Cells, number

COLUMNS = ("problem", "solver", "order", "quantity", "printed", "computed", "verdict", "note")
TOLERANCE = 0.001
_OPTIMUM_TOLERANCE = 0.005  # the text gives optima to two decimals
_SOLVER_SPREAD = 0.01  # these relaxations are degenerate, and accurate solvers stop this far apart on them
_TELLING = 0.99  # an estimate above this comes out at almost any decision
_RESIDUALS = ("primal_residual", "dual_residual", "gap")


class Verdict(StrEnum):
    AGREES = "agrees"
    ERRATUM = "erratum"
    SOLVER = "depends on the solver"
    DIFFERS = "differs"
    NOT_RUN = "not run"


class Finding(NamedTuple):
    computed: float | None
    verdict: Verdict
    note: str = ""


@dataclass(frozen=True)
class Ours:
    """What this run computed: the rows of its tables and of optima.csv, and the output of `recompute`."""

    runs: Sequence[Cells]
    optima: Sequence[Cells]
    recomputed: Sequence[Mapping[str, Any]]


def audit(cells: Sequence[Cell], ours: Ours) -> list[dict[str, Any]]:
    """One row for each cell, with the keys in COLUMNS."""
    columns: dict[Column, list[Cell]] = {}
    for cell in cells:
        columns.setdefault(cell.column, []).append(cell)
    judges = {column: _ColumnJudge(column, own, ours) for column, own in columns.items()}
    return [
        {**cell.column._asdict(), "quantity": cell.quantity, "printed": cell.text}
        | judges[cell.column].finding(cell)._asdict()
        for cell in cells
    ]


def _close(first: float, second: float, tolerance: float = TOLERANCE) -> bool:
    return abs(first - second) <= tolerance + 1e-12


def _compared(cell: Cell, computed: float, tolerance: float, note: str) -> Finding:
    """For a quantity that has one right value."""
    if cell.erratum and cell.erratum.corrected is not None and _close(cell.mended, computed, tolerance):
        return Finding(computed, Verdict.ERRATUM, f"Read {cell.mended:g}. {cell.erratum.reason} {note}".strip())
    return Finding(computed, Verdict.AGREES if _close(cell.value, computed, tolerance) else Verdict.DIFFERS, note)


def _counterpart(column: Column, runs: Sequence[Cells]) -> Cells:
    """Our ALCC run for a column of ALCC, and otherwise our most accurate other run, in monomials if there is one."""

    def preference(run: Cells) -> tuple[bool, bool, float]:
        error = max(1.0 if (value := number(run.get(name))) is None else value for name in _RESIDUALS)
        return number(run.get("P_d")) is None, run["basis"] != "monomial", error

    same = (run for run in runs if (run["problem"], run["order"]) == (column.problem, str(column.order)))
    return min(
        (run for run in same if (run["solver"] == "alcc") == (column.solver == "alcc")), key=preference, default={}
    )


class _ColumnJudge:
    def __init__(self, column: Column, cells: Sequence[Cell], ours: Ours) -> None:
        self._column, self._cells = column, cells
        self._run = _counterpart(column, ours.runs)
        at_decision = (row for row in ours.recomputed if Column(*(row[key] for key in Column._fields)) == column)
        self._recomputed = next(at_decision, {})
        self._optimum = next((number(row[OPTIMUM]) for row in ours.optima if row["problem"] == column.problem), None)

    def finding(self, cell: Cell) -> Finding:
        if cell.quantity in ESTIMATES:
            return self._estimate(cell)
        if cell.quantity == OPTIMUM:
            if self._optimum is None:
                return Finding(None, Verdict.NOT_RUN, "This run has no search on this problem.")
            return _compared(cell, self._optimum, _OPTIMUM_TOLERANCE, "")
        computed = number(self._run.get(cell.quantity))
        if computed is None:
            why = f"Our {self._run['solver']} run gave no value: {self._run['status']}." if self._run else ""
            return Finding(None, Verdict.NOT_RUN, why or "This run has no such row.")
        if cell.quantity == "n_var":
            return _compared(cell, round(computed), 0, "")
        rule = self._cost if cell.quantity in COSTS else self._decision if cell.is_decision else self._value
        verdict, note = rule(cell, computed)
        ours = f"Ours is from {self._run['solver']} ({self._run['status']})."
        return Finding(
            round(computed) if cell.quantity == "iterations" else computed, verdict, f"{note} {ours}".strip()
        )

    def _estimate(self, cell: Cell) -> Finding:
        computed, status = self._recomputed.get(cell.quantity), self._recomputed.get(f"{cell.quantity}_status")
        if status == "undefined":
            if cell.erratum and cell.erratum.corrected is None:
                return Finding(None, Verdict.ERRATUM, cell.erratum.reason)
            return Finding(None, Verdict.DIFFERS, "Undefined: the weight's degree is above 2d.")
        if computed is None:
            why = f"The solve ended as {status}." if status else self._recomputed.get("message")
            return Finding(None, Verdict.NOT_RUN, why or "This run did not recompute this column.")
        mended = [f"{each.quantity} = {each.mended:g}" for each in self._cells if each.is_decision and each.erratum]
        note = "At the printed decision" + (f", with the erratum mended: {', '.join(mended)}." if mended else ".")
        return _compared(cell, computed, TOLERANCE, note)

    def _cost(self, cell: Cell, computed: float) -> tuple[Verdict, str]:
        if cell.value <= 0 or (cell.quantity == "iterations" and not cell.value.is_integer()):
            return Verdict.DIFFERS, "No solver can have this count or time."
        if cell.value == computed:
            return Verdict.AGREES, ""
        return Verdict.SOLVER, "Counts and times belong to one implementation on one machine."

    def _value(self, cell: Cell, computed: float) -> tuple[Verdict, str]:
        if _close(cell.value, computed):
            return Verdict.AGREES, ""
        if self._column.solver != "alcc":
            if _close(cell.value, computed, _SOLVER_SPREAD) and cell.value <= 1:
                return Verdict.SOLVER, f"Within {_SOLVER_SPREAD}, on a degenerate relaxation."
            return Verdict.DIFFERS, "The relaxation has one optimal value."
        if not (self._recomputed.get("P_bar") or 0.0) - TOLERANCE <= cell.value <= 1:
            return Verdict.DIFFERS, "It does not lie between the probability at the printed decision and 1."
        below = self._optimum is not None and cell.value < self._optimum - TOLERANCE
        return Verdict.SOLVER, "A value at an unconverged point" + (": it is below P*, so no bound." if below else ".")

    def _decision(self, cell: Cell, computed: float) -> tuple[Verdict, str]:
        if not cell.erratum and _close(cell.value, computed):
            return Verdict.AGREES, ""
        if "P_bar" not in self._recomputed:
            return Verdict.NOT_RUN, "This run did not evaluate the printed decision."
        if cell.quantity in self._recomputed.get("outside", ()):
            return Verdict.DIFFERS, "It lies outside the decision's range."
        if not self._borne_out():
            return Verdict.DIFFERS, "None of the column's printed probabilities comes out at its printed decision."
        if cell.erratum:
            return Verdict.ERRATUM, f"Read {cell.mended:g}. {cell.erratum.reason}"
        return (
            Verdict.SOLVER,
            "The relaxation does not fix the decision; the printed one gives the printed probabilities.",
        )

    def _borne_out(self) -> bool:
        telling = (cell for cell in self._cells if cell.quantity in ESTIMATES and cell.mended < _TELLING)
        pairs = ((cell.mended, self._recomputed.get(cell.quantity)) for cell in telling)
        return any(computed is not None and _close(printed, computed) for printed, computed in pairs)
