"""Numbers as spreadsheets write them: with a decimal point or comma, and with grouped digits."""

from __future__ import annotations

import re
from collections.abc import Iterable
from fractions import Fraction
from itertools import chain

from chanceopt.errors import InputError
from chanceopt.expression.tokens import FULL_WIDTH, excerpt
from chanceopt.model import constants

_SPACES = " \xa0\u202f\u2009'’"
_TO_ASCII = FULL_WIDTH | dict.fromkeys(map(ord, "−–"), ord("-"))


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    """A number with this decimal mark, and with this or a space between groups of digits."""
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
    """The decimal mark with which the cell is a number, if there is just one such."""
    if "." not in cell and "," not in cell:
        return None
    text = cell.translate(_TO_ASCII)
    fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
    return fitting[0] if len(fitting) == 1 else None


class Numerals:
    """Reads the cells of one column, which share a decimal mark."""

    def __init__(self, cells: Iterable[str], others: Iterable[str], delimiter: str) -> None:
        """Infer the mark from the `cells`, or from the file's `others` if all are like 1.234."""
        self.mark = next(filter(None, map(_only_mark, chain(cells, others))), None)
        self.delimiter = delimiter

    def read(self, cell: str) -> Fraction:
        """The exact value of a cell. Raises `InputError` if it has none, or could have two."""
        text, mark = cell.translate(_TO_ASCII), self.mark or "."
        if not text:
            raise InputError("the cell is empty", fix="Fill it in, or delete the row")
        if not looks_numeric(text):
            fix = "Correct it, or delete the row"
            raise InputError(f"{excerpt(cell)} is not a number", fix=fix)
        if not _PATTERNS[mark].fullmatch(text):
            cause = f"{excerpt(cell)} does not have the decimal mark '{mark}' of the other cells"
            raise InputError(cause, fix="Write all numbers in the same way")
        # Files with semicolons come from places where 1.234 is often a thousand and more.
        if self.mark is None and ("," in text or ("." in text and self.delimiter == ";")):
            cause = f"{excerpt(cell)} could have a decimal mark or a thousands separator"
            fix = "Save the column without separators, or with one more decimal"
            raise InputError(cause, fix=fix)
        number = constants.literal(text.translate(_PLAIN[mark]))
        number = number / 100 if text.endswith("%") else number
        return constants.check_magnitude(number, "the number")
