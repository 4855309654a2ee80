"""Results as text and as JSON. A printed bound is rounded outward, so that it is still a bound."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from os import PathLike
from typing import Any

DIGITS = 6  # significant digits of a printed number, unless more are needed to tell it from another
LEAST_SHOWN_TAIL = 1e-12  # a smaller 1 − P is usually the rounding allowance of a sure event

_MOST_DIGITS = 12
_OBJECTIVE_DIGITS = 9  # enough to compare with the published optima of SDPLIB
_WIDTH_DIGITS = 2  # of a bracket's width, that its printed ends must show
_TAIL_DIGITS = 3  # of 1 − P, that a printed probability near 1 must show
_SMALL_GAP = 1e-4  # below this, a solver's gap is printed like its residuals

# The names, or the ends of the names, of the fields that hold a lower and an upper bound.
_INTERVALS = ("interval", "failure_probability", "reliability_index")


class Readable:
    """Makes `print` show a dataclass as a table. Fields with `repr=False` are left out."""

    def __str__(self) -> str:
        return as_text(shown_fields(self))


def shown_fields(result: Any) -> dict[str, Any]:
    """A dataclass's fields by name, without those that have `repr=False`."""
    names = (field.name for field in dataclasses.fields(result) if field.repr)
    return {name: getattr(result, name) for name in names}


def as_text(fields: Mapping[str, Any]) -> str:
    """A table of names and values, with a line for each field that has a value."""
    digits = _bracket_digits(fields.get("lower_bound"), fields.get("upper_bound"))
    texts = {name: _field_text(name, value, digits) for name, value in fields.items()}
    texts = {name: text for name, text in texts.items() if text}
    width = max(map(len, texts), default=0)
    lines = (f"{name:<{width}}  {text}" for name, text in texts.items())
    return "\n".join(line.replace("\n", "\n" + " " * (width + 2)) for line in lines)


def as_json_data(value: Any) -> Any:
    """Plain data with all its digits. What is not finite becomes None, since JSON has no NaN."""
    if dataclasses.is_dataclass(value):
        return as_json_data(shown_fields(value))
    if isinstance(value, Mapping):
        return {str(key): as_json_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json_data(item) for item in value]
    if hasattr(value, "tolist"):
        return as_json_data(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PathLike) else value


def rounded_up(number: float | Decimal, digits: int = DIGITS) -> str:
    return rounded(number, digits, ROUND_CEILING)


def rounded_down(number: float | Decimal, digits: int = DIGITS) -> str:
    return rounded(number, digits, ROUND_FLOOR)


def rounded(number: float | Decimal, digits: int = DIGITS, direction: str = ROUND_HALF_EVEN) -> str:
    """The number to so many significant digits. Just below 1, it gets enough to show 1 − number."""
    if not math.isfinite(number):
        return str(number)
    if 0.5 < number < 1 - LEAST_SHOWN_TAIL:
        digits = max(digits, _TAIL_DIGITS - math.floor(math.log10(1 - number)))
    short = Context(digits, direction).create_decimal(Decimal(number))
    return f"{float(short):z.{digits}g}"


def bracket_text(low: float, high: float) -> str:
    digits = _bracket_digits(low, high)
    return f"[{rounded_down(low, digits)}, {rounded_up(high, digits)}]"


def _bracket_digits(low: Any, high: Any) -> int:
    """The digits with which a bracket's ends show its width."""
    if not (isinstance(low, float) and isinstance(high, float) and 0 < high - low < math.inf):
        return DIGITS
    size = max(abs(low), abs(high))
    needed = _WIDTH_DIGITS + math.ceil(math.log10(size / (high - low)))
    return min(max(needed, DIGITS), _MOST_DIGITS)


def _field_text(name: str, value: Any, digits: int = DIGITS) -> str:
    """A field's name says how to show it. The text is empty if there is nothing to show."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return _number_text(name, value, digits)
    if isinstance(value, Mapping):  # with every digit: a rounded decision could break a constraint
        return ", ".join(f"{key}={item}" for key, item in value.items())
    if name == "chance":
        return "\n".join(map(str, value))
    if isinstance(value, list | tuple) and all(map(dataclasses.is_dataclass, value)):
        return "\n".join(map(_one_line, value))
    return bracket_text(*value) if name.endswith(_INTERVALS) else str(value)


def _number_text(name: str, value: float, digits: int) -> str:
    if math.isnan(value):
        return ""
    if name.endswith("_s"):
        return f"{value:.2f}"
    if name.endswith("residual") or (name == "gap" and abs(value) < _SMALL_GAP):
        return f"{value:.1e}"
    if name.endswith("objective"):
        return f"{value:.{max(digits, _OBJECTIVE_DIGITS)}g}"
    if "lower" in name:
        return rounded_down(value, digits)
    if "upper" in name or name == "gap":
        return rounded_up(value, digits)
    return rounded(value, digits)


def _one_line(item: Any) -> str:
    texts = {name: _field_text(name, value) for name, value in shown_fields(item).items()}
    return "  ".join(f"{name} {text}" for name, text in texts.items() if text)
