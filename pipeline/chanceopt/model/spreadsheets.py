"""CSV files as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from chanceopt.documents import plain_text, read_text, suggestion
from chanceopt.errors import InputError
from chanceopt.expression.tokens import excerpt, listing
from chanceopt.model import limits
from chanceopt.model.numerals import Numerals, looks_numeric

_DELIMITERS = "\t;|,"  # in order of preference: a comma may also be a decimal mark
_SAMPLED_ROWS = 200  # from which the delimiter and the header are inferred
_UNITS = re.compile(r"\s*(\(.*\)|\[[^][]*[^][0-9,][^][]*\])$")
_DECORATION = re.compile(r"\(.*\)|\[.*\]|[-=]{2,}|")  # a cell of a row of units, or of a rule
_MISSING = re.compile(r"(?i)n/?a|nan|null|none|missing|-?inf|\?|#.*")  # a missing value, not a unit
_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|mean|average):?")
_SUMMARY_ROWS = 3  # the last rows, in which a total is sought


class DataFile(NamedTuple):
    """A CSV file that a problem has read."""

    written: str  # as the problem names it
    path: Path  # where it was found


class Row(NamedTuple):
    number: int  # as a spreadsheet counts it
    cells: Sequence[str]


class Sheet:
    """Rows of text under a header. A column is turned into numbers only when it is asked for."""

    def __init__(
        self, name: str, above: Sequence[Row], rows: Sequence[Row], delimiter: str = ","
    ) -> None:
        """`above` has the rows before the first with numbers: titles, the header and units."""
        if not rows:
            raise InputError("has no rows of numbers", file=name)
        if len(rows) > limits.MAX_ROWS:
            raise InputError(f"has more rows than the limit of {limits.MAX_ROWS:,}", file=name)
        self.name, self.delimiter, self._numeric = name, delimiter, rows
        self._above = [row for row in above if not all(map(_DECORATION.fullmatch, row.cells))]
        filled = list(map(_filled_cells, self._above))
        fullest = max(filled, default=0)
        # The header is one of the fullest rows, and by default the lowest of them.
        self._candidates = [k for k in reversed(range(len(filled))) if filled[k] == fullest]
        self._take_header(self._candidates[0] if self._candidates else None)

    def _take_header(self, position: int | None) -> None:
        """Make this row the header. All rows below it are data, but for one of units."""
        cells = () if position is None else self._above[position].cells
        self.header = [" ".join(cell.split()) for cell in cells]
        below = self._above[(position or 0) + 1 :]
        if below and _may_be_units(below[0]):
            below = below[1:]
        self.rows = [*below, *self._numeric]
        # The columns by their exact headers, by loose ones, and by loose ones without units.
        self._columns: tuple[dict[str, list[int]], ...] = ({}, {}, {})
        for column, cell in enumerate(self.header):
            keys = (cell, _loose(cell), _loose(_UNITS.sub("", cell)))
            for table, key in zip(self._columns, keys, strict=True):
                table.setdefault(key, []).append(column)

    def find(self, name: str) -> int | None:
        """The column with this header, or else the one that has it but for case, spaces and units.

        The first name that is found settles which row is the header.
        """
        for position in self._candidates:
            if len(self._candidates) > 1:
                self._take_header(position)
            if (column := self._find(name)) is not None:
                self._candidates = [position]
                return column
        if len(self._candidates) > 1:
            self._take_header(self._candidates[0])
        return None

    def _find(self, name: str) -> int | None:
        keys = (" ".join(name.split()), _loose(name), _loose(name))
        for table, key in zip(self._columns, keys, strict=True):
            found = table.get(key, [])
            if len(found) > 1:
                both = " and ".join(f"'{self.header[column]}'" for column in found[:2])
                cause = f"'{name}' could be either of the columns {both}"
                raise InputError(cause, file=self.name, fix="Rename one, or choose under columns:")
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        """The column that `find` gives. Raises `InputError` if there is none."""
        column = self.find(name)
        if column is None:
            fix = suggestion(name, self.header) or f"Its columns are {listing(self.header)}"
            cause = f"{self.name} has no column {excerpt(name)}"
            raise InputError(cause, fix=fix if self.header else None)
        return column

    def column(self, column: int) -> list[Fraction]:
        """The numbers of one column. Raises `InputError` with the row of a bad cell."""
        self._check_rows()
        cells = [row.cells[column].strip() if column < len(row.cells) else "" for row in self.rows]
        label = f"'{self.header[column]}'" if self.header and self.header[column] else column + 1
        others = (cell for row in self.rows[:_SAMPLED_ROWS] for cell in row.cells)
        numerals, known = Numerals(cells, others, self.delimiter), {}
        for row, cell in zip(self.rows, cells, strict=True):
            if cell not in known:
                try:
                    known[cell] = numerals.read(cell)
                except InputError as error:
                    error.file, error.place = self.name, f"row {row.number}, column {label}"
                    raise
        return [known[cell] for cell in cells]

    def array(self, header: str | None) -> dict[tuple[int, ...], Fraction]:
        """The numbers under this header, or else all of them, by their indices counted from 1.

        One row or one column is a vector, and anything else a matrix.
        """
        columns = [self.require(header)] if header is not None else self._unlabelled()
        values = [self.column(column) for column in columns]
        if len(values) == 1 or len(self.rows) == 1:
            return {(k,): value for k, value in enumerate(chain.from_iterable(values), 1)}
        rows = enumerate(zip(*values, strict=True), 1)
        return {(i, j): value for i, row in rows for j, value in enumerate(row, 1)}

    def _unlabelled(self) -> list[int]:
        """The columns that hold data. The first holds labels if it has no numbers or no header."""
        filled = {j for row in self.rows for j, cell in enumerate(row.cells) if cell}
        used = sorted(filled)
        first = used[0]
        is_text = not any(looks_numeric(row.cells[first]) for row in self.rows if row.cells[first:])
        is_index = bool(self.header) and not self.header[first]
        return used[1:] if len(used) > 1 and (is_text or is_index) else used

    def _check_rows(self) -> None:
        """Refuse a row with too many cells, and a row of totals."""
        width = len(self.header) or len(self.rows[0].cells)
        for row in self.rows:
            if len(row.cells) > width and any(row.cells[width:]):
                above = "the header" if self.header else "the first row"
                cause = f"has {len(row.cells)} cells, and {above} has {width}"
                fix = "Write decimals with a point, or put quotes around a cell with the delimiter"
                raise InputError(cause, file=self.name, place=f"row {row.number}", fix=fix)
        for row in self.rows[-_SUMMARY_ROWS:]:
            if _SUMMARY.fullmatch(label := next(filter(None, row.cells), "")):
                cause = f"'{label}' looks like a summary of the rows above"
                place = f"row {row.number}"
                raise InputError(cause, file=self.name, place=place, fix="Delete the row")


def _loose(header: str) -> str:
    """The header without regard to letter case, and to spaces, dashes and underscores."""
    composed = unicodedata.normalize("NFKC", header).removeprefix("#")  # as NumPy starts a header
    return re.sub(r"[\s_-]+", "_", composed.strip().casefold().replace(", ", ","))


def _filled_cells(row: Row) -> int:
    return sum(map(bool, row.cells))


def _may_be_units(row: Row) -> bool:
    return _filled_cells(row) > 1 and not any(map(_MISSING.fullmatch, row.cells))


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
    """The sheet that the text of a CSV file holds. `name` is the file's, for messages."""
    text = plain_text(text)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)  # Excel's hint, which is no row
    text = text[declared.end() :] if declared else text
    try:
        delimiter = declared[1] if declared else _delimiter(text)
        rows = list(islice(_rows(text, delimiter), limits.MAX_ROWS + _SAMPLED_ROWS))
    except csv.Error as error:
        cause = f"is not a CSV file: {error}"
        raise InputError(cause, file=name, fix="Close every quote") from None
    start = _first_data_row(rows[:_SAMPLED_ROWS])
    return Sheet(name, rows[:start], rows[start:], delimiter)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield Row(number, stripped)


def _delimiter(text: str) -> str:
    """The first delimiter that splits most rows. A comma that splits no header is no delimiter."""
    start = text[: csv.field_size_limit()]
    for delimiter in _DELIMITERS:
        rows = list(islice(_rows(start, delimiter), _SAMPLED_ROWS))
        splits = 2 * sum(len(row.cells) > 1 for row in rows) > len(rows)
        header_width = max((len(row.cells) for row in rows[: _first_data_row(rows)]), default=0)
        if splits and (delimiter != "," or header_width != 1):
            return delimiter
    return "\x1f"  # a character that no file holds, so that there is one column


def _first_data_row(rows: Sequence[Row]) -> int:
    """The position of the first row that has a number in a column where most rows do."""
    numeric = [{j for j, cell in enumerate(row.cells) if looks_numeric(cell)} for row in rows]
    counts = Counter(column for columns in numeric for column in columns)
    most = max(counts.values(), default=0)
    usual = {column for column, count in counts.items() if 2 * count > most}
    start = next((k for k, columns in enumerate(numeric) if columns & usual), len(rows))
    # A later row of words, fuller than any above, shows that those numbers were part of a title.
    fullest = 0
    for k, row in enumerate(rows):
        if k > start and not numeric[k] and _filled_cells(row) > fullest:
            start = next((below for below in range(k, len(rows)) if numeric[below]), len(rows))
        fullest = max(fullest, _filled_cells(row))
    # pandas writes a frame without names under the header ",0,1,2".
    labels = list(rows[0].cells) if rows else []
    is_numbering = len(labels) > 1 and labels == ["", *map(str, range(len(labels) - 1))]
    return 1 if start == 0 and is_numbering else start
