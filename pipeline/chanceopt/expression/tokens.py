"""The tokeniser, which splits typed or pasted text into names, numbers and signs."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from chanceopt.errors import InputError

MAX_TOKENS = 200_000  # names, numbers and signs in one expression
_MOST_QUOTED = 60  # characters of the user's text in a message
_MOST_LISTED = 12  # names in a message

FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # to their ASCII forms
_SPELLINGS = {
    "<=": "≤⩽≦",
    ">=": "≥⩾≧",
    "!=": "≠",
    "-": "−–—‐‑‒﹣",
    "*": "×·⋅∙•∗✕\u2062",
    "/": "÷∕⁄",
    "^": "ˆ",
    "inf": "∞",
}
_TO_ASCII = {ord(typed): meant for meant, spellings in _SPELLINGS.items() for typed in spellings}
_TO_ASCII |= {typed: chr(meant) for typed, meant in FULL_WIDTH.items()}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_NAME = r"[^\W\d][\w\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e\u20d0-\u20ef]*"  # with combining marks
_DIGITS = r"[0-9]+(?:_[0-9]+)*"  # as in 1000 or 1_000
_MANTISSA = rf"{_DIGITS}(?:\.(?!\.)(?:{_DIGITS})?)?|\.{_DIGITS}"  # in 1..n, 1 has no point
_NUMBER = rf"(?:{_MANTISSA})(?:[eE][-+]?[0-9]+)?"
_LONG_SIGN = r"\*\*|\.\.\.?|[<>=!]=|=[<>]|<>|\|\|"  # with those that only get advice
_TOKEN = re.compile(rf"(?P<NUMBER>{_NUMBER})|(?P<NAME>{_NAME})|{_LONG_SIGN}|\S")
SIGNED_NUMBER = re.compile(rf"[-+]?{_NUMBER}")

# The terminal of the grammar for each sign.
_SIGNS = {
    **dict.fromkeys(("<=", ">=", "<", ">", "==", "="), "COMPARE"),
    **dict.fromkeys("+-", "ADD"),
    **dict.fromkeys("*/", "MULTIPLY"),
    **dict.fromkeys(("^", "**"), "_POWER"),
    "(": "_OPEN",
    ")": "_CLOSE",
    "[": "_OPEN_SQUARE",
    "]": "_CLOSE_SQUARE",
    "{": "_OPEN_CURLY",
    "}": "_CLOSE_CURLY",
    ",": "_COMMA",
    "..": "_TO",
}
_KEYWORDS = {"for": "_FOR", "in": "_IN"}


class Token(NamedTuple):
    kind: str  # a terminal of the grammar, or STRAY
    text: str

    @property
    def ends_value(self) -> bool:
        return self.kind in ("NUMBER", "NAME") or self.kind.startswith("_CLOSE")


def tokenise(text: str) -> list[Token]:
    """The tokens of the text.

    No name is reserved: `for` and `in` are keywords only where an operator could stand.
    """
    tokens: list[Token] = []
    matches = _TOKEN.finditer(_in_ascii(unicodedata.normalize("NFC", text)))
    for match in islice(matches, MAX_TOKENS + 1):
        kind = match.lastgroup or _SIGNS.get(match[0], "STRAY")
        if match[0] in _KEYWORDS and tokens and tokens[-1].ends_value:
            kind = _KEYWORDS[match[0]]
        tokens.append(Token(kind, match[0]))
    if len(tokens) > MAX_TOKENS:
        cause = f"the number of names, numbers and signs exceeds the limit of {MAX_TOKENS:,}"
        raise InputError(cause)
    return tokens


def excerpt(text: str) -> str:
    """The user's text in quotes, on one line and short enough for a message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= _MOST_QUOTED else text[: _MOST_QUOTED - 3] + "...")


def listing(names: Sequence[str]) -> str:
    """Names for a message, of which only the first are shown."""
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def as_name(text: str) -> str:
    """The text as a name that expressions can use."""
    name = unicodedata.normalize("NFC", text)
    if not re.fullmatch(_NAME, name) or _in_ascii(name) != name:
        fix = "A name is letters, digits and underscores, and starts with no digit"
        raise InputError(f"{excerpt(text)} cannot be a name", fix=fix)
    return name


def _in_ascii(text: str) -> str:
    """The text with pasted symbols spelt out: x² as x^(2), ½ as (1/2) and √x as sqrt(x)."""
    if text.isascii():
        return text
    text = re.sub("[⁰¹²³⁴-⁹⁺⁻]+", lambda power: f"^({power[0].translate(_SUPERSCRIPTS)})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda part: f"({unicodedata.normalize('NFKC', part[0])})", text)
    text = re.sub(rf"√\s*({_NUMBER}|{_NAME})", r" sqrt(\1)", text).replace("√", " sqrt")
    return text.translate(_TO_ASCII)
