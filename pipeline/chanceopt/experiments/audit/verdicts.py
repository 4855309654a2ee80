"""The rules that give each printed cell its verdict. docs/report.md states them in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from chanceopt.experiments.audit.peers import most_accurate
from chanceopt.experiments.audit.printed import COSTS, ESTIMATES, OPTIMUM, Cell, Column
from chanceopt.experiments.audit.rules import (
    HELD_TOLERANCE,
    OPTIMUM_TOLERANCE,
    SOLVER_SPREAD,
    TOLERANCE,
    Verdict,
    close,
    within,
)
from chanceopt.experiments.names import solver_name
from chanceopt.experiments.report.cells import Cells, number

COLUMNS = (
    *("problem", "solver", "order", "quantity", "printed", "computed", "verdict", "note"),
    *("corrected", "held_P_d"),
)
_NEARLY_ONE = 0.99  # an estimate above this comes out at almost any decision, and confirms none


class Finding(NamedTuple):
    """Our value for a printed cell, the cell's verdict, and the reason for it."""

    computed: float | None
    verdict: Verdict
    note: str = ""


@dataclass(frozen=True)
class Ours:
    """Our results: the rows of this run's tables, of its optima.csv, and of `recompute`."""

    runs: Sequence[Cells]
    optima: Sequence[Cells]
    recomputed: Sequence[Mapping[str, Any]]


def audit(cells: Sequence[Cell], ours: Ours) -> list[dict[str, Any]]:
    """One row for each cell, with the keys in COLUMNS."""
    columns: dict[Column, list[Cell]] = {}
    for cell in cells:
        columns.setdefault(cell.column, []).append(cell)
    judges = {column: _ColumnJudge(column, own, ours) for column, own in columns.items()}
    return [judges[cell.column].row(cell) for cell in cells]


def _compared(cell: Cell, computed: float, tolerance: float, note: str = "") -> Finding:
    """Compare a cell that has one right value with ours, allowing for an erratum."""
    if cell.erratum and cell.corrected is not None and close(cell.corrected, computed, tolerance):
        return Finding(computed, Verdict.ERRATUM, cell.erratum.reason)
    verdict = Verdict.AGREES if close(cell.value, computed, tolerance) else Verdict.DIFFERS
    return Finding(computed, verdict, note)


class _ColumnJudge:
    """Gives a verdict on each cell of one printed column.

    A column of ALCC is compared with our run of ALCC, and any other with our most accurate run.
    """

    def __init__(self, column: Column, cells: Sequence[Cell], ours: Ours) -> None:
        self._column, self._cells = column, cells
        program = (column.problem, str(column.order))
        runs = [run for run in ours.runs if (run["problem"], run["order"]) == program]
        self._reference = most_accurate(run for run in runs if run["solver"] != "alcc")
        self._run = self._reference
        if column.solver == "alcc":
            self._run = most_accurate(run for run in runs if run["solver"] == "alcc")
        by_column = {Column.of(row): row for row in ours.recomputed}
        self._recomputed = by_column.get(column, {})
        optima = {row["problem"]: number(row[OPTIMUM]) for row in ours.optima}
        self._optimum = optima.get(column.problem)

    def row(self, cell: Cell) -> dict[str, Any]:
        finding = self._finding(cell)
        corrected = cell.corrected if finding.verdict is Verdict.ERRATUM else None
        return {
            **cell.column._asdict(),
            "quantity": cell.quantity,
            "printed": cell.text,
            **finding._asdict(),
            "corrected": "" if corrected is None else f"{corrected:g}",
            "held_P_d": self._recomputed.get("held_P_d") if cell.is_decision else None,
        }

    def _finding(self, cell: Cell) -> Finding:
        if cell.quantity in ESTIMATES:
            return self._estimate(cell)
        if cell.quantity == OPTIMUM:
            if self._optimum is None:
                return Finding(None, Verdict.NOT_RUN, "This run has no search on this problem.")
            return _compared(cell, self._optimum, OPTIMUM_TOLERANCE)
        if not self._run:
            return Finding(None, Verdict.NOT_RUN, "This run has no such row.")
        solver, status = solver_name(self._run["solver"]), self._run["status"]
        computed = number(self._run.get(cell.quantity))
        if computed is None:
            return Finding(None, Verdict.NOT_RUN, f"Our run of {solver} gave no value: {status}.")
        if cell.quantity == "n_var":
            return _compared(cell, round(computed), 0)
        if cell.is_decision:
            return Finding(computed, *self._decision(cell, computed))
        verdict, note = (
            _cost(cell, computed) if cell.quantity in COSTS else self._value(cell, computed)
        )
        computed = round(computed) if cell.quantity == "iterations" else computed
        return Finding(computed, verdict, f"{note} Ours is from {solver} ({status}).".strip())

    def _estimate(self, cell: Cell) -> Finding:
        """The finding on a printed P', P̃ or P̄, which is recomputed at the printed decision."""
        computed = self._recomputed.get(cell.quantity)
        status = self._recomputed.get(f"{cell.quantity}_status")
        if status == "undefined":
            if cell.erratum and cell.corrected is None:
                return Finding(None, Verdict.ERRATUM, cell.erratum.reason)
            return Finding(None, Verdict.DIFFERS, "Undefined: the weight's degree is above 2d.")
        if computed is None:
            why = f"The solve ended as {status}." if status else self._recomputed.get("message")
            return Finding(None, Verdict.NOT_RUN, why or "This run did not recompute this column.")
        misprints = [each for each in self._cells if each.is_decision and each.erratum]
        mended = ", ".join(f"{each.quantity} = {each.mended:g}" for each in misprints)
        remark = f", with the erratum mended: {mended}" if mended else ""
        return _compared(cell, computed, TOLERANCE, f"At the printed decision{remark}.")

    def _value(self, cell: Cell, computed: float) -> tuple[Verdict, str]:
        """The verdict on a printed P_d."""
        if close(cell.value, computed, TOLERANCE):
            return Verdict.AGREES, ""
        if self._column.solver != "alcc":
            if close(cell.value, computed, SOLVER_SPREAD) and cell.value <= 1:
                return Verdict.SOLVER, f"Within {SOLVER_SPREAD}, on a degenerate relaxation."
            return Verdict.DIFFERS, "The relaxation has one optimal value."
        at_decision = self._recomputed.get("P_bar") or 0.0
        if not at_decision - TOLERANCE <= cell.value <= 1:
            why = "It does not lie between the probability at the printed decision and 1."
            return Verdict.DIFFERS, why
        if self._optimum is not None and cell.value < self._optimum - TOLERANCE:
            return Verdict.SOLVER, "A value at an unconverged point: it is below P*, so no bound."
        return Verdict.SOLVER, "A value at an unconverged point."

    def _decision(self, cell: Cell, computed: float) -> tuple[Verdict, str]:
        """The verdict on one entry of a printed decision.

        If it differs from ours, it is accepted only if the whole printed decision is optimal too.
        """
        if not cell.erratum and within(cell.value, computed, TOLERANCE):
            return Verdict.AGREES, ""
        if "P_bar" not in self._recomputed:
            return Verdict.NOT_RUN, "This run did not evaluate the printed decision."
        if cell.quantity in self._recomputed.get("outside", ()):
            return Verdict.DIFFERS, "It lies outside the decision's range."
        verdict, note = self._optimality()
        if verdict is Verdict.DIFFERS:
            return verdict, note
        if not self._is_confirmed():
            why = "None of the column's printed probabilities comes out at its printed decision."
            return Verdict.DIFFERS, why
        return (Verdict.ERRATUM, cell.erratum.reason) if cell.erratum else (verdict, note)

    def _optimality(self) -> tuple[Verdict, str]:
        """Whether the relaxation keeps its value when the mean of μ_x is the printed decision."""
        held, status = self._recomputed.get("held_P_d"), self._recomputed.get("held_status")
        if status == "infeasible":
            why = "No point of the relaxation has the printed decision as its mean."
            return Verdict.DIFFERS, why
        unknown = "The printed decision gives the printed probabilities, "
        unknown += "but was not shown to be optimal."
        if held is None or status != "optimal":
            return Verdict.SOLVER, unknown
        value = number(self._reference.get("P_d"))
        if value is None and not close(held, 1, HELD_TOLERANCE):  # no relaxation's value is above 1
            return Verdict.SOLVER, unknown
        value = 1.0 if value is None else value
        figures = (
            f"Held at the printed decision, the relaxation reaches {held:.4f}, against {value:.4f}."
        )
        keeps_value = held >= value or close(held, value, HELD_TOLERANCE)
        return Verdict.ALSO_OPTIMAL if keeps_value else Verdict.DIFFERS, figures

    def _is_confirmed(self) -> bool:
        """Whether one of the column's printed probabilities comes out at its printed decision."""
        for cell in self._cells:
            if cell.quantity in ESTIMATES and cell.mended < _NEARLY_ONE:
                ours = self._recomputed.get(cell.quantity)
                if ours is not None and close(cell.mended, ours, TOLERANCE):
                    return True
        return False


def _cost(cell: Cell, computed: float) -> tuple[Verdict, str]:
    """The verdict on a printed number of iterations or time."""
    if cell.value <= 0 or (cell.quantity == "iterations" and not cell.value.is_integer()):
        return Verdict.DIFFERS, "No solver can have this count or time."
    if cell.value == computed:
        return Verdict.AGREES, ""
    return Verdict.SOLVER, "Counts and times belong to one implementation on one machine."
