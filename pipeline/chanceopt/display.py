"""Results as text and as JSON. A printed bound is rounded outward, so that it is still a bound."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from os import PathLike
from typing import Any

_DIGITS = 6
_MOST_DIGITS = 12
_INTERVALS = ("interval", "failure_probability", "reliability_index")


class Readable:
    """Makes `print` show a dataclass as a table. Fields with `repr=False` are left out."""

    def __str__(self) -> str:
        return as_text(shown_fields(self))


def shown_fields(result: Any) -> dict[str, Any]:
    return {
        field.name: getattr(result, field.name)
        for field in dataclasses.fields(result)
        if field.repr
    }


def as_text(fields: Mapping[str, Any]) -> str:
    """One line for each field that has a value."""
    digits = _bracket_digits(fields.get("lower_bound"), fields.get("upper_bound"))
    texts = {
        name: text for name, value in fields.items() if (text := _field_text(name, value, digits))
    }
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


def rounded_up(number: float, digits: int = _DIGITS) -> str:
    return _rounded(number, ROUND_CEILING, digits)


def rounded_down(number: float, digits: int = _DIGITS) -> str:
    return _rounded(number, ROUND_FLOOR, digits)


def bracket_text(low: float, high: float) -> str:
    digits = _bracket_digits(low, high)
    return f"[{rounded_down(low, digits)}, {rounded_up(high, digits)}]"


def _bracket_digits(low: Any, high: Any) -> int:
    """Enough to show two digits of the bracket's width, within limits."""
    if not (isinstance(low, float) and isinstance(high, float) and 0 < high - low < math.inf):
        return _DIGITS
    needed = 2 + math.ceil(math.log10(max(-low, high) / (high - low)))
    return min(max(needed, _DIGITS), _MOST_DIGITS)


def _rounded(number: float, direction: str = ROUND_HALF_EVEN, digits: int = _DIGITS) -> str:
    """So many significant digits, and near 1 as many more as show the distance from it."""
    if not math.isfinite(number):
        return str(number)
    if 0.5 < number < 1 - 1e-12:
        digits = max(digits, 3 - math.floor(math.log10(1 - number)))
    return f"{float(Context(digits, direction).create_decimal(Decimal(number))) + 0.0:.{digits}g}"


def _one_line(item: Any) -> str:
    texts = {name: _field_text(name, value) for name, value in shown_fields(item).items()}
    return "  ".join(f"{name} {text}" for name, text in texts.items() if text)


def _field_text(name: str, value: Any, digits: int = _DIGITS) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):  # with every digit: a rounded decision could break a constraint
        return ", ".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, list | tuple) and all(map(dataclasses.is_dataclass, value)):
        return "\n".join(map(_one_line, value))
    if name.endswith(_INTERVALS):
        return bracket_text(*value)
    if not isinstance(value, float):
        return str(value)
    if name.endswith("_s"):
        return f"{value:.2f}"
    if name.endswith("residual") or (name == "gap" and abs(value) < 1e-4):
        return f"{value:.1e}"
    if name.endswith("objective"):
        return f"{value:.9g}"
    if "lower" in name:
        return rounded_down(value, digits)
    if name in ("bound", "required"):  # a chance constraint's bound may face either way
        return repr(value)
    return (
        rounded_up(value, digits)
        if "upper" in name or name == "gap"
        else _rounded(value, digits=digits)
    )
