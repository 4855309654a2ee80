"""The numbers printed by Jasour, Aybat and Lagoa, and the errata to them, as read from their CSV
files.

The paper is "Semidefinite Programming for Chance Constrained Optimization over Semialgebraic Sets".
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from chanceopt.errors import InputError
from chanceopt.experiments.report.cells import Cells, number, read_csv

ESTIMATES = ("P_prime", "P_tilde", "P_bar")
COSTS = ("iterations", "cpu_s")
OPTIMUM = "P_star"
_NOT_DECISIONS = ("n_var", "P_d", OPTIMUM, *COSTS, *ESTIMATES)


class Column(NamedTuple):
    """One column of a printed table. An optimum from the text has neither solver nor order."""

    problem: str
    solver: str
    order: int | None


@dataclass(frozen=True)
class Erratum:
    corrected: float | None  # None if the quantity has no value
    reason: str


@dataclass(frozen=True)
class Cell:
    column: Column
    quantity: str
    text: str
    erratum: Erratum | None = None

    @property
    def value(self) -> float:
        return float(self.text)

    @property
    def mended(self) -> float:
        return (
            self.erratum.corrected
            if self.erratum and self.erratum.corrected is not None
            else self.value
        )

    @property
    def is_decision(self) -> bool:
        return self.quantity not in _NOT_DECISIONS


def read_printed(printed: Path, errata: Path | None = None) -> list[Cell]:
    """An erratum attaches only to the exact misprint that it names."""
    known = {}
    for line, column, row in _rows(errata, ("corrected", "reason")) if errata else ():
        if row["corrected"] and number(row["corrected"]) is None:
            raise InputError(
                f"'{row['corrected']}' is not a number", file=errata, line=line, place="corrected"
            )
        known[column, row["quantity"], float(row["printed"])] = Erratum(
            number(row["corrected"]), row["reason"]
        )
    return [
        Cell(
            column,
            row["quantity"],
            row["printed"],
            known.get((column, row["quantity"], float(row["printed"]))),
        )
        for _, column, row in _rows(printed, ())
    ]


def printed_rows(printed: Path) -> list[Cells]:
    """The file's rows as text, once they are checked."""
    return [row for _, _, row in _rows(printed, ())]


def printed_decisions(cells: Sequence[Cell]) -> dict[Column, dict[str, float]]:
    """The decision of each column that prints one, errata mended."""
    decisions: dict[Column, dict[str, float]] = {}
    for cell in cells:
        if cell.is_decision:
            decisions.setdefault(cell.column, {})[cell.quantity] = cell.mended
    return decisions


def _rows(path: Path, further: Sequence[str]) -> Iterator[tuple[int, Column, Cells]]:
    seen = set()
    for line, row in enumerate(
        read_csv(path, (*Column._fields, "quantity", "printed", *further)), start=2
    ):
        if number(row["printed"]) is None:
            raise InputError(
                f"'{row['printed']}' is not a number", file=path, line=line, place="printed"
            )
        if not row["order"].isdecimal() and (row["order"] or row["quantity"] != OPTIMUM):
            raise InputError(
                f"'{row['order']}' is not a whole number", file=path, line=line, place="order"
            )
        column = Column(row["problem"], row["solver"], int(row["order"]) if row["order"] else None)
        if (column, row["quantity"]) in seen:
            raise InputError(
                "this cell is given twice", file=path, line=line, place=row["quantity"]
            )
        seen.add((column, row["quantity"]))
        yield line, column, row
