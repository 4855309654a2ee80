"""Tables as CSV that a spreadsheet opens safely, and as plain HDF5."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from math import isnan, nan
from pathlib import Path
from typing import Any, NamedTuple

from chanceopt.files import write_hdf5, write_text

Row = Mapping[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Row]


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write the rows' cells in these columns. One that is missing, None or NaN stays empty.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_text(path, text.getvalue())


def write_tables(path: Path, tables: Mapping[str, Table], provenance: Mapping[str, Any]) -> None:
    """Write a group for each table and a dataset for each column. An empty cell is NaN or ''."""
    import h5py

    with write_hdf5(path, "tables") as file:
        file.attrs["provenance"] = json.dumps(provenance)
        for name, table in tables.items():
            group = file.create_group(name, track_order=True)
            for column in table.columns:
                cells = [row.get(column) for row in table.rows]
                if any(isinstance(cell, str) for cell in cells):
                    texts = ["" if cell is None else str(cell) for cell in cells]
                    group.create_dataset(column, data=texts, dtype=h5py.string_dtype())
                else:
                    group.create_dataset(column, data=[_number(cell) for cell in cells])


def _number(value: float | None) -> float:
    """A cell as HDF5 can store it. A refused relaxation's size may overflow 64-bit integers."""
    if value is None:
        return nan
    return float(value) if abs(value) >= 2**63 else value


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and isnan(value)):
        return ""
    if isinstance(value, str):
        text = value.replace("\r", " ")
        is_formula = text.lstrip().startswith(_FORMULA_STARTS) and not _is_number(text)
        return f"'{text}" if is_formula else text
    return repr(float(value)) if isinstance(value, float) else str(value)


def _is_number(text: str) -> bool:
    """Whether the text is a number written in digits, which "-inf" is not."""
    try:
        float(text)
    except ValueError:
        return False
    return text[-1].isdigit()
