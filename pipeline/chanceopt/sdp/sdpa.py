"""Reads and writes the SDPA sparse format.

A file states: minimise c·x subject to Σ xᵢFᵢ - F₀ ⪰ 0. A negative size marks a diagonal block.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from math import isfinite, nan
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.errors import InputError
from chanceopt.files import replacing
from chanceopt.machine import usable_memory
from chanceopt.sdp.program import SDP, Rows, triangle
from chanceopt.sdp.recovery import recover_program

_PUNCTUATION = str.maketrans("{}(),", "     ")
_REMARK = re.compile(r'["*#=].*')
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
_BYTES_PER_ENTRY = 64  # of a block, while it is read and judged
_LINES_AT_ONCE = 2**16  # bounds the memory for the text being written


class _EntryColumns(NamedTuple):
    """The five fields of some entries, in the order and the numbering of a file's lines."""

    matrices: Ints
    blocks: Ints
    rows: Ints
    columns: Ints
    values: Floats


def read_sdpa(path: str | PathLike[str]) -> SDP:
    """Read an SDPA file. Raises `InputError`, with the line, if it is malformed.

    The file's x is the point and its c the cost, so objectives have SDPLIB's sign. Diagonal blocks
    become inequalities, in order. Two that are each other's negative become one equality.
    """
    source = _SdpaText(Path(path))
    variables = source.count("the number of variables")
    sizes = source.sizes(source.count("the number of blocks"))
    cost = np.array(source.numbers(variables, "the objective"))
    matrices, blocks, places, values = source.entries(variables, sizes).packed()
    lengths = np.where(sizes < 0, -sizes, sizes * (sizes + 1) // 2)
    starts = np.append(0, np.cumsum(lengths))
    rows, varying = starts[blocks] + places, matrices > 0  # the others are entries of F₀
    constant = np.zeros(starts[-1])
    constant[rows[~varying]] = -values[~varying]
    coefficients = sparse.csr_array(
        (values[varying], (rows[varying], matrices[varying] - 1)), (starts[-1], variables)
    )
    parts = [Rows(coefficients[a:b], constant[a:b]) for a, b in pairwise(starts)]
    diagonal = np.flatnonzero(np.repeat(sizes < 0, lengths))
    square = [(int(size), part) for size, part in zip(sizes, parts, strict=True) if size > 0]
    return recover_program(cost, square, Rows(coefficients[diagonal], constant[diagonal]))


def write_sdpa(sdp: SDP, path: str | PathLike[str]) -> None:
    """Write a program with the same optimal value.

    The format has no equalities, and pairs of inequalities would leave other solvers no interior,
    so equalities are eliminated. It has no constant in the objective either: a last variable,
    bounded below, stands in for one.
    """
    cost, sizes, parts = _without_equalities(sdp)
    header = [
        '" Minimise c.x subject to sum(x_i F_i) - F_0 >= 0.'
        " A maximised probability is minus the optimal value.",
        len(cost),
        len(sizes),
        " ".join(map(str, sizes)),
        " ".join(map(repr, cost.tolist())),
    ]
    numbered = enumerate(zip(sizes, parts, strict=True), 1)
    by_block = [_entry_columns(number, size, part) for number, (size, part) in numbered]
    entries = _EntryColumns(*map(np.concatenate, zip(*by_block, strict=True)))
    order = np.argsort(entries.matrices, kind="stable")
    with (
        replacing(Path(path)) as temporary,
        temporary.open("w", encoding="ascii", newline="\n") as file,
    ):
        file.writelines(f"{line}\n" for line in header)
        for start in range(0, len(order), _LINES_AT_ONCE):
            chosen = order[start : start + _LINES_AT_ONCE]
            fields = [field[chosen].tolist() for field in entries]
            file.writelines(map("{} {} {} {} {!r}\n".format, *fields))


def _without_equalities(sdp: SDP) -> tuple[Floats, list[int], list[sparse.csr_array]]:
    """The cost, the blocks' sizes and their matrices, once the equalities are eliminated.

    A block's matrix has a row for each packed entry, and a column for each of F₀, F₁, and so on.
    """
    from chanceopt.sdp.ipm.equalities import Elimination

    elimination = Elimination(sdp.equalities)
    basis, origin = elimination.basis(), elimination.origin
    blocks = [block for block in sdp.blocks if block.side]
    parts = []
    for rows in (*(block.entries for block in blocks), sdp.inequalities):
        constant = sparse.csr_array(-rows.values(origin)[:, None])
        parts.append(sparse.hstack([constant, rows.coefficients @ basis], format="csr"))
    cost = basis.T @ sdp.cost
    # Other solvers refuse a variable that has no entry.
    used = np.append(True, cost != 0)
    for part in parts:
        part.eliminate_zeros()
        used[part.indices] = True
    cost, parts = cost[used[1:]], [part[:, used] for part in parts]
    offset, contradictory = float(sdp.cost @ origin), elimination.contradiction() is not None
    if offset or contradictory or not len(cost):
        cost = np.append(cost, 1.0)
        for part in parts:
            part.resize(part.shape[0], len(cost) + 1)
        # The last variable t has t ≥ offset. Contradictory equalities add t ≤ offset - 1.
        # These rows have entries only in F₀ and in the matrix of t.
        bounds = np.zeros((1 + contradictory, len(cost) + 1))
        bounds[:, [0, -1]] = [[offset, 1], [1 - offset, -1]][: len(bounds)]
        parts[-1] = sparse.vstack([parts[-1], sparse.csr_array(bounds)], format="csr")
    sizes = [*(block.side for block in blocks), -parts[-1].shape[0]]
    return (cost, sizes, parts) if sizes[-1] else (cost, sizes[:-1], parts[:-1])


def _entry_columns(number: int, size: int, part: sparse.csr_array) -> _EntryColumns:
    """The entries of one block. A file holds the upper triangle, and counts from 1."""
    entries = part.tocoo()
    rows, columns = triangle(size) if size > 0 else (np.arange(-size),) * 2
    return _EntryColumns(
        matrices=entries.col,
        blocks=np.full(entries.nnz, number),
        rows=columns[entries.row] + 1,
        columns=rows[entries.row] + 1,
        values=entries.data,
    )


class _SdpaText:
    """A reader of a file's lines of data, in order, without their punctuation and remarks."""

    def __init__(self, path: Path) -> None:
        self._path, self._line = path, 1
        try:
            text = path.read_text(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}", file=path) from error
        lines = _REMARK.sub("", text).translate(_PUNCTUATION).split("\n")
        self._lines: Iterator[tuple[int, str]] = (
            (n, line) for n, line in enumerate(lines, 1) if line.strip()
        )

    def count(self, what: str) -> int:
        (value,) = self.numbers(1, what)
        if value < 1 or not value.is_integer():
            raise self._error(f"{what} must be a positive whole number, not {value:g}")
        return int(value)

    def sizes(self, count: int) -> Ints:
        sizes = self.numbers(count, "the block sizes")
        for size in sizes:
            if size == 0 or not size.is_integer():
                raise self._error(f"a block size must be a whole number other than 0, not {size:g}")
        needed = _BYTES_PER_ENTRY * sum(size * size if size > 0 else -size for size in sizes)
        if needed > (available := usable_memory()):
            largest = max(map(abs, sizes))
            raise self._error(
                f"blocks of side up to {largest:.15g} need {needed / 1e9:.3g} GB,"
                f" and {available / 1e9:.3g} GB are free"
            )
        return np.array(sizes, dtype=np.int64)

    def numbers(self, count: int, what: str) -> list[float]:
        """The next numbers. They may run over several lines, and words may follow the last."""
        found: list[float] = []
        while len(found) < count:
            self._line, text = next(self._lines, (self._line, ""))
            if not text:
                progress = f", after {len(found)} of {count}" if found else ""
                raise self._error(f"the file ends before {what}{progress}")
            words, missing = text.split(), count - len(found)
            if len(words) > missing and _NUMBER.fullmatch(words[missing]):
                expected = f"{count} numbers" if count > 1 else "1 number"
                raise self._error(f"expected {expected} as {what}, and found more")
            found += [self._number(word, what) for word in words[:missing]]
        return found

    def entries(self, variables: int, sizes: Ints) -> _Entries:
        """The remaining lines. What NumPy's quick parser refuses is read again word by word."""
        numbered = list(self._lines)
        lines = np.array([line for line, _ in numbered], dtype=np.int64)
        if not numbered:
            raise self._error("the file ends before its first entry")
        with suppress(ValueError):
            table = np.loadtxt([text for _, text in numbered], comments=None, ndmin=2)
            if table.shape[1] == len(_EntryColumns._fields) and np.isfinite(table).all():
                return _Entries(self._path, lines, table, variables, sizes)
        table = np.array([self._entry(line, text) for line, text in numbered])
        return _Entries(self._path, lines, table, variables, sizes)

    def _entry(self, line: int, text: str) -> list[float]:
        self._line, words = line, text.split()
        if len(words) != len(_EntryColumns._fields):
            expected = "5 fields (matrix, block, row, column, value)"
            raise self._error(f"an entry has {expected}, not {len(words)}")
        return [self._number(word, "an entry") for word in words]

    def _number(self, word: str, what: str) -> float:
        # Fortran writes an exponent with a D.
        value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else nan
        if not isfinite(value):
            raise self._error(f"expected a finite number in {what}, and found {word[:30]!r}")
        return value

    def _error(self, cause: str) -> InputError:
        return InputError(cause, file=self._path, line=self._line)


@dataclass(frozen=True, eq=False)
class _Entries:
    """A file's entries: a row of `table` has the five fields of the line `lines[row]`."""

    path: Path
    lines: Ints
    table: Floats
    variables: int
    sizes: Ints

    def packed(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Check the entries, and drop zeros and mirror images.

        Returns their matrices, their blocks from 0, their packed places there, and their values.
        """
        given = _EntryColumns(*self.table.T)
        matrices = self._whole(given.matrices, "matrix", 0, self.variables)
        blocks = self._whole(given.blocks, "block", 1, len(self.sizes)) - 1
        sizes = self.sizes[blocks]
        rows = self._whole(given.rows, "row", 1, np.abs(sizes)) - 1
        columns = self._whole(given.columns, "column", 1, np.abs(sizes)) - 1
        if len(stray := np.flatnonzero((sizes < 0) & (rows != columns))):
            cause = f"block {blocks[stray[0]] + 1} is diagonal, and this entry is off the diagonal"
            raise self._error(stray[0], cause)
        high, low = np.maximum(rows, columns), np.minimum(rows, columns)
        places = np.where(sizes < 0, high, high * (high + 1) // 2 + low)
        kept = self._once(np.array([places, blocks, matrices]), rows, given.values)
        return matrices[kept], blocks[kept], places[kept], given.values[kept]

    def _whole(self, values: Ints | Floats, name: str, least: int, greatest: int | Ints) -> Ints:
        """Check that a field of the entries holds whole numbers within limits, and return them."""
        is_wrong = (values != np.floor(values)) | (values < least) | (values > greatest)
        if is_wrong.any():
            first = is_wrong.argmax()
            limit = np.broadcast_to(greatest, values.shape)[first]
            cause = f"the {name} must be a whole number from {least} to {limit}"
            raise self._error(first, f"{cause}, not {values[first]:.15g}")
        return values.astype(np.int64)

    def _once(self, keys: Ints, rows: Ints, values: Floats) -> Ints:
        """A mask of the entries to keep. Only a mirror image with the same value may repeat one.

        An entry's column in `keys` is the same as that of its mirror image, whose row differs.
        """
        order = np.lexsort([rows, *keys])
        order = order[values[order] != 0]
        before, after = order[:-1], order[1:]
        repeated = (keys[:, before] == keys[:, after]).all(axis=0)
        is_mirror_image = (rows[before] != rows[after]) & (values[before] == values[after])
        if (clashes := repeated & ~is_mirror_image).any():
            pairs = np.sort([before[clashes], after[clashes]], axis=0)
            earlier, later = pairs[:, pairs[1].argmin()]
            raise self._error(later, f"this entry was already given on line {self.lines[earlier]}")
        kept = values != 0
        kept[after[repeated]] = False
        return kept

    def _error(self, entry: int | np.integer, cause: str) -> InputError:
        return InputError(cause, file=self.path, line=int(self.lines[entry]))
