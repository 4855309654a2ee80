"""The values on a command line: paths, numbers, and lists of NAME=VALUE."""

from __future__ import annotations

import math
import re
import unicodedata
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable
from pathlib import Path

from chanceopt.errors import InputError

_LARGEST_WHOLE = 2**63 - 1  # NumPy and HDF5 store no larger integer

# In --set, a comma ends a pair only before the next `name=` or `name[2]=`, since a value may be a
# list. In --at, a comma before a digit is a decimal comma, which gets its own message.
_BETWEEN_SETTINGS = re.compile(r"[,;]\s*(?=\w+(?:\[[^]]*\])?\s*=)")
_BETWEEN_DECISIONS = re.compile(r"[;\s]|,(?![0-9])")


def path(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("the name is empty")
    return Path(text)


def number(text: str) -> float:
    """A finite decimal, or a quotient of two."""
    top, slash, bottom = text.replace("−", "-").partition("/")
    try:
        value = float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        hint = " (write decimals with a point)" if re.search("[0-9],[0-9]", text) else ""
        raise ArgumentTypeError(f"{text!r} is not a number{hint}") from None
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def _restricted(wanted: str, is_allowed: Callable[[float], bool]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not is_allowed(value := number(text)):
            raise ArgumentTypeError(f"must be {wanted}, not {text}")
        return value

    return convert


positive = _restricted("positive", lambda value: value > 0)
not_negative = _restricted("zero or more", lambda value: value >= 0)
fraction = _restricted("between 0 and 1", lambda value: 0 <= value <= 1)
tolerance = _restricted("above 0 and below 1", lambda value: 0 < value < 1)


def whole(least: int, most: int = _LARGEST_WHOLE) -> Callable[[str], int]:
    """A converter for whole numbers from `least` to `most`."""

    def convert(text: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,100}", text.strip()) or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number of at least {least}, not {text!r}")
        if int(text) > most:
            raise ArgumentTypeError(f"must be at most {most}")
        return int(text)

    return convert


def parse_settings(words: list[str]) -> dict[str, str]:
    """The values of `--set`, as texts. One word may hold several pairs."""
    pairs = (pair for word in words for pair in _BETWEEN_SETTINGS.split(word))
    return _by_name(pairs, "--set", example="n=20")


def split_off_file(words: list[str]) -> tuple[Path, list[str]]:
    """Split the words after `--at` into the problem file, which comes last, and the decision."""
    if len(words) < 2 or "=" in words[-1] or words[-2].rstrip().endswith("="):
        fix = "Write it as: chanceopt evaluate FILE --at x1=0.1,x2=0.9"
        raise InputError("the problem FILE is missing", fix=fix)
    return Path(words[-1]), words[:-1]


def parse_decision(words: list[str]) -> dict[str, float]:
    """The values of `--at`, whose pairs are set apart by commas, semicolons or spaces."""
    text = re.sub(r"\s*=\s*", "=", unicodedata.normalize("NFC", " ".join(words)))
    pairs = filter(None, _BETWEEN_DECISIONS.split(text))
    decision = {}
    for name, value in _by_name(pairs, "--at", example="x1=0.1,x2=0.9").items():
        try:
            decision[name] = number(value)
        except ArgumentTypeError as error:
            raise InputError(str(error), place=f"--at {name}") from None
    return decision


def parse_vary(words: list[str]) -> dict[str, list[str]]:
    """The constant of `--vary` and its values. A comma within brackets belongs to its value."""
    if len(words) > 1:
        fix = "Vary one constant, and --set others"
        raise InputError("is given twice", place="--vary", fix=fix)
    from chanceopt.documents import split_at_commas  # it loads YAML, which --help does not need

    pairs = _by_name(words, "--vary", example="level=0.9,0.95,0.99", form="NAME=V1,V2,...")
    ((name, text),) = pairs.items()
    return {name: split_at_commas(text, "([", ")]")}


def _by_name(
    pairs: Iterable[str], option: str, example: str, form: str = "NAME=VALUE"
) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals):
            raise InputError(f"{pair!r} is not {form}", place=option, fix=f"Write it as {example}")
        if name in values:
            raise InputError(f"'{name}' is given twice", place=option)
        values[name] = value
    return values
