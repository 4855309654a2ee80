"""Numbers as spreadsheets write them: with a decimal point or comma, and with grouped digits."""

from __future__ import annotations

import re
from collections.abc import Iterable
from fractions import Fraction
from itertools import chain

from chanceopt.errors import InputError
from chanceopt.expression.tokens import excerpt
from chanceopt.model import constants

_SPACES = " \xa0\u202f\u2009'’"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII = _FULL_WIDTH | dict.fromkeys(map(ord, "−–"), ord("-"))


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+"
    mantissa = rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[-+]?(?:{mantissa})(?:[eE][-+]?[0-9]+)?(?:\s?%)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by the decimal mark
_PLAIN = {
    ".": str.maketrans("", "", f",%{_SPACES}"),
    ",": str.maketrans(",", ".", f".%{_SPACES}"),
}


def looks_numeric(cell: str) -> bool:
    return any(pattern.fullmatch(cell.translate(_TO_ASCII)) for pattern in _PATTERNS.values())


def _only_mark(cell: str) -> str | None:
    if "." not in cell and "," not in cell:
        return None
    fitting = [
        mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.translate(_TO_ASCII))
    ]
    return fitting[0] if len(fitting) == 1 else None


class Numerals:
    """Reads the cells of one column, which share a decimal mark."""

    def __init__(self, cells: Iterable[str], others: Iterable[str], delimiter: str) -> None:
        """Cells of other columns settle the mark if each of these, as 1.234 does, fits both."""
        self.mark = next(filter(None, map(_only_mark, chain(cells, others))), None)
        self.delimiter = delimiter

    def read(self, cell: str) -> Fraction:
        text, mark = cell.translate(_TO_ASCII), self.mark or "."
        if not text:
            raise InputError("the cell is empty", fix="Fill it in, or delete the row")
        if not _PATTERNS[mark].fullmatch(text):
            if looks_numeric(text):
                cause = (
                    f"{excerpt(cell)} does not have the decimal mark '{mark}' of the other cells"
                )
                raise InputError(cause, fix="Write all numbers in the same way")
            raise InputError(
                f"{excerpt(cell)} is not a number", fix="Correct it, or delete the row"
            )
        # Files with semicolons come from places where 1.234 is often a thousand and more.
        if self.mark is None and ("," in text or ("." in text and self.delimiter == ";")):
            cause = f"{excerpt(cell)} could have a decimal mark or a thousands separator"
            raise InputError(
                cause, fix="Save the column without separators, or with one more decimal"
            )
        number = constants.literal(text.translate(_PLAIN[mark]))
        return constants.check_magnitude(
            number / 100 if text.endswith("%") else number, "the number"
        )
