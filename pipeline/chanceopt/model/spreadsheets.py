"""CSV files as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from chanceopt.documents import read_text, suggestion
from chanceopt.errors import InputError
from chanceopt.expression.tokens import excerpt
from chanceopt.model import limits
from chanceopt.model.numerals import Numerals, looks_numeric

_DELIMITERS = "\t;|,"  # in order of preference: a comma may also be a decimal mark
_SAMPLED_ROWS = 200  # that show the delimiter and the header
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u202a-\u202e\u2060\xad]|\x1a\\s*\\Z")
_UNITS = re.compile(r"\s*(\(.*\)|\[[^][]*[^][0-9,][^][]*\])$")


class DataFile(NamedTuple):
    """A CSV file that a problem has read."""

    written: str  # as the problem names it
    path: Path  # where it was found


class Row(NamedTuple):
    number: int  # as a spreadsheet counts it
    cells: Sequence[str]


class Sheet:
    """Rows of text under a header. A column is turned into numbers only when it is asked for."""

    def __init__(self, name: str, header: Sequence[str], rows: Sequence[Row], delimiter: str = ",") -> None:
        if not rows:
            raise InputError("has no rows of numbers", file=name)
        if len(rows) > limits.MAX_ATOMS:
            raise InputError(f"has more rows than the limit of {limits.MAX_ATOMS:,}", file=name)
        self.name, self.rows, self.delimiter = name, rows, delimiter
        self.header = [" ".join(cell.split()) for cell in header]

    def find(self, name: str) -> int | None:
        """The column with this header, or else the one that has it but for case, spaces and units."""
        for table, key in zip(self._columns, _keys(name), strict=True):
            found = table.get(key, [])
            if len(found) > 1:
                both = " and ".join(f"'{self.header[column]}'" for column in found[:2])
                cause = f"'{name}' could be either of the columns {both}"
                raise InputError(cause, file=self.name, fix="Rename one, or choose under columns:")
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            fix = suggestion(name, self.header) or f"Its columns are {', '.join(self.header[:20])}"
            raise InputError(f"{self.name} has no column {excerpt(name)}", fix=fix if self.header else None)
        return column

    def column(self, column: int) -> list[Fraction]:
        cells = [row.cells[column].strip() if column < len(row.cells) else "" for row in self.rows]
        label = f"'{self.header[column]}'" if self.header and self.header[column] else column + 1
        numerals, known = Numerals(cells, self.delimiter), {}
        for row, cell in zip(self.rows, cells, strict=True):
            if cell not in known:
                try:
                    known[cell] = numerals.read(cell)
                except InputError as error:
                    error.file, error.place = self.name, f"row {row.number}, column {label}"
                    raise
        return [known[cell] for cell in cells]

    def array(self, header: str | None) -> dict[tuple[int, ...], Fraction]:
        """One column, or else all but labels: a vector if that is one row or column, or a matrix."""
        columns = [self.require(header)] if header is not None else self._unlabelled()
        values = [self.column(column) for column in columns]
        if len(values) == 1 or len(self.rows) == 1:
            return {(k,): value for k, value in enumerate((x for each in values for x in each), 1)}
        rows = enumerate(zip(*values, strict=True), 1)
        return {(i, j): value for i, row in rows for j, value in enumerate(row, 1)}

    def _unlabelled(self) -> list[int]:
        """A first column holds labels if it has no numbers, or if it alone has no header."""
        width = max(len(self.header), *(len(row.cells) for row in self.rows))
        used = [j for j in range(width) if any(row.cells[j : j + 1] not in ([], [""]) for row in self.rows)]
        first = used[0]
        is_text = not any(looks_numeric(row.cells[first]) for row in self.rows if row.cells[first:])
        is_index = bool(self.header) and not self.header[first]
        return used[1:] if len(used) > 1 and (is_text or is_index) else used

    @cached_property
    def _columns(self) -> tuple[dict[str, list[int]], ...]:
        tables: tuple[dict[str, list[int]], ...] = ({}, {}, {})
        for column, cell in enumerate(self.header):
            keys = [*_keys(cell)[:2], _keys(_UNITS.sub("", cell))[2]]
            for table, key in zip(tables, keys, strict=True):
                table.setdefault(key, []).append(column)
        return tables


def _keys(header: str) -> list[str]:
    """A header as it is, and twice without case or spacing, to be matched with and without units."""
    loose = re.sub(r"[\s_-]+", "_", header.strip().casefold().replace(", ", ","))
    return [" ".join(header.split()), loose, loose]


class DataFiles:
    """Reads the CSV files of one problem, each once, relative to the problem's directory."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.read_so_far: list[DataFile] = []
        self.sheets: dict[str, Sheet] = {}

    def read(self, written: str) -> Sheet:
        if written not in self.sheets:
            path = self.directory / written
            if not path.exists() and "\\" in written:
                path = self.directory / written.replace("\\", "/")
            if not path.exists():
                fix = "The path starts from the directory of the problem file"
                raise InputError(f"there is no file {excerpt(str(path))}", fix=fix)
            if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
                raise InputError(f"{excerpt(written)} is a workbook", fix="Save the sheet as CSV")
            self.sheets[written] = parse_csv(read_text(path, limits.MAX_CSV_BYTES), str(path))
            self.read_so_far.append(DataFile(written, path.resolve()))
        return self.sheets[written]


def parse_csv(text: str, name: str) -> Sheet:
    text = re.sub("\r{0,2}\n|\r", "\n", _INVISIBLE.sub("", text))
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)  # Excel's hint, which is no row
    text = text[declared.end() :] if declared else text
    try:
        delimiter = declared[1] if declared else _delimiter(text)
        rows = list(islice(_rows(text, delimiter), limits.MAX_ATOMS + _SAMPLED_ROWS))
    except csv.Error as error:
        raise InputError(f"is not a CSV file: {error}", file=name, fix="Close every quote") from None
    header, start = _header(rows[:_SAMPLED_ROWS])
    width = len(header) or max((len(row.cells) for row in rows[start : start + 1]), default=0)
    for row in rows[start:]:
        if any(row.cells[width:]):
            above = "the header" if header else "the first row"
            cause = f"has {len(row.cells)} cells, and {above} has {width}"
            fix = "Write decimals with a point, or put quotes around a cell that holds the delimiter"
            raise InputError(cause, file=name, place=f"row {row.number}", fix=fix)
    return Sheet(name, header, rows[start:], delimiter)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that are neither empty nor comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        stripped = [cell.strip() for cell in cells]
        if any(stripped) and not (stripped[0].startswith("# ") and not any(map(looks_numeric, stripped))):
            yield Row(number, stripped)


def _delimiter(text: str) -> str:
    """The first that splits most rows. A comma must split the header too, or it is a decimal mark."""
    start = text[: 1000 * _SAMPLED_ROWS]
    for delimiter in _DELIMITERS:
        rows = list(islice(_rows(start, delimiter), _SAMPLED_ROWS))
        splits = 2 * sum(len(row.cells) > 1 for row in rows) > len(rows)
        if splits and (delimiter != "," or len(_header(rows)[0]) != 1):
            return delimiter
    return "\x1f"  # one column


def _header(rows: Sequence[Row]) -> tuple[Sequence[str], int]:
    """The header, if there is one, and the position of the first row of data.

    Data starts at the first row of about the usual width that has a number where most rows do.
    The header is the first of the fullest rows above it. So titles and a row of units are skipped.
    """
    numeric = [{j for j, cell in enumerate(row.cells) if looks_numeric(cell)} for row in rows]
    filled = [sum(map(bool, row.cells)) for row in rows]
    counts = Counter(column for columns in numeric for column in columns)
    usual = {column for column, count in counts.items() if 2 * count > max(counts.values())}
    start = next((k for k, columns in enumerate(numeric) if columns & usual), len(rows))
    # A later row of words, as full as any, shows that those numbers were part of a title.
    for k in range(start + 1, len(rows)):
        if not numeric[k] and filled[k] > max(filled[:k]):
            start = k + 1
    if start == 0:
        return (), 0
    return rows[filled.index(max(filled[:start]))].cells, start
