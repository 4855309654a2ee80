"""The numbers that the paper prints, and the errata to them, as read from their CSV files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> Column:
        return cls(row["problem"], row["solver"], row["order"])


@dataclass(frozen=True)
class Erratum:
    corrected: float | None  # None if the quantity has no value
    reason: str


@dataclass(frozen=True)
class Cell:
    """One printed number. `text` is as it stands in the paper."""

    column: Column
    quantity: str
    text: str
    erratum: Erratum | None = None

    @property
    def value(self) -> float:
        return float(self.text)

    @property
    def mended(self) -> float:
        """The value once an erratum is applied."""
        return self.value if self.corrected is None else self.corrected

    @property
    def corrected(self) -> float | None:
        return self.erratum.corrected if self.erratum else None

    @property
    def is_decision(self) -> bool:
        return self.quantity not in _NOT_DECISIONS


def read_printed(printed: Path, errata: Path | None = None) -> list[Cell]:
    """The cells of the file `printed`. An erratum attaches only to the misprint that it names."""
    known = {}
    for line, column, row in _rows(errata, ("corrected", "reason")) if errata else ():
        corrected = number(row["corrected"])
        if row["corrected"] and corrected is None:
            cause = f"'{row['corrected']}' is not a number"
            raise InputError(cause, file=errata, line=line, place="corrected")
        known[column, row["quantity"], float(row["printed"])] = Erratum(corrected, row["reason"])
    cells = []
    for _, column, row in _rows(printed, ()):
        erratum = known.get((column, row["quantity"], float(row["printed"])))
        cells.append(Cell(column, row["quantity"], row["printed"], erratum))
    return cells


def printed_rows(printed: Path) -> list[Cells]:
    """The rows of the file `printed` as text. Raises InputError if one is malformed."""
    return [row for _, _, row in _rows(printed, ())]


def printed_decisions(cells: Sequence[Cell]) -> dict[Column, dict[str, float]]:
    """The decision of each column that prints one, with the errata applied."""
    decisions: dict[Column, dict[str, float]] = {}
    for cell in cells:
        if cell.is_decision:
            decisions.setdefault(cell.column, {})[cell.quantity] = cell.mended
    return decisions


def _rows(path: Path, further: Sequence[str]) -> Iterator[tuple[int, Column, Cells]]:
    """Each row with its line and its column of the paper. It must also have the `further` cells."""
    seen = set()
    rows = read_csv(path, (*Column._fields, "quantity", "printed", *further))
    for line, row in enumerate(rows, start=2):
        error = partial(InputError, file=path, line=line)
        if number(row["printed"]) is None:
            raise error(f"'{row['printed']}' is not a number", place="printed")
        if not row["order"].isdecimal() and (row["order"] or row["quantity"] != OPTIMUM):
            raise error(f"'{row['order']}' is not a whole number", place="order")
        column = Column(row["problem"], row["solver"], int(row["order"]) if row["order"] else None)
        if (column, row["quantity"]) in seen:
            raise error("this cell is given twice", place=row["quantity"])
        seen.add((column, row["quantity"]))
        yield line, column, row
