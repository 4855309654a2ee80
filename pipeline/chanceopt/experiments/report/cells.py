"""Reading back the CSV tables that earlier jobs wrote."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from math import isfinite
from pathlib import Path

from chanceopt.errors import InputError

Cells = Mapping[str, str]

_GUARDED = ("'=", "'+", "'-", "'@")  # how `write_csv` keeps a spreadsheet from running text


def read_csv(path: Path, required: Sequence[str] = ()) -> list[Cells]:
    """The rows of a file, by column. Raises InputError if a `required` column is missing."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *lines = [*csv.reader(file)] or [[]]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"is not a CSV file in UTF-8 ({error})", file=path) from error
    if missing := [name for name in required if name not in header]:
        raise InputError(f"has no column '{missing[0]}'", file=path, line=1)
    for line, cells in enumerate(lines, start=2):
        if cells and len(cells) != len(header):
            cause = f"has {len(cells)} cells in a row, under {len(header)} columns"
            raise InputError(cause, file=path, line=line)
    return [
        dict(zip(map(_text, header), map(_text, cells), strict=True)) for cells in lines if cells
    ]


def number(cell: object) -> float | None:
    """The cell's value, or None if it holds no finite number."""
    try:
        value = float(str(cell))
    except ValueError:
        return None
    return value if isfinite(value) else None


def _text(cell: str) -> str:
    return cell[1:] if cell.startswith(_GUARDED) else cell.strip()
