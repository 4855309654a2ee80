"""Exact numbers and shapes as JSON data. Reading raises `ValueError` or the like on damage."""

from __future__ import annotations

import dataclasses
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any, TypeVar, get_type_hints

from chanceopt.expression.build import bits
from chanceopt.model import distributions  # noqa: F401 (it imports every shape)
from chanceopt.model.law import Shape

T = TypeVar("T")

# Python refuses to convert between a text and an integer of over 640 digits, at its strictest
# setting. Longer numbers go through Decimal, which has no such limit.
_SHORT_DIGITS = 600
_SHORT_BITS = 3 * _SHORT_DIGITS  # 2³ < 10
_MOST_CHARACTERS = 200_000  # of a number: reading takes quadratic time


def number_data(number: Fraction | int) -> str:
    """An exact number as a text such as -3/4."""
    if bits(number) < _SHORT_BITS:
        return str(number)
    return f"{Decimal(number.numerator)}/{Decimal(number.denominator)}".removesuffix("/1")


def read_number(text: str) -> Fraction:
    """The inverse of `number_data`."""
    numerator, _, denominator = text.partition("/")
    if not (numerator.removeprefix("-") + denominator).isdecimal() or len(text) > _MOST_CHARACTERS:
        raise ValueError(f"{text[:20]} is not a fraction")
    if len(text) < _SHORT_DIGITS:
        return Fraction(int(numerator), int(denominator or 1))
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator or 1)))


def shape_data(shape: Any) -> dict[str, Any]:
    """A shape's class and fields. A field is a Fraction, another shape or None."""
    parameters: dict[str, Any] = {}
    for field in dataclasses.fields(shape):
        value = getattr(shape, field.name)
        if value is not None:
            value = shape_data(value) if isinstance(value, Shape) else number_data(value)
        parameters[field.name] = value
    return {"shape": type(shape).__name__, "parameters": parameters}


def read_shape(data: dict[str, Any]) -> Shape:
    """The inverse of `shape_data`. The shape checks its parameters, as it does for a file."""
    shape: Any = Shape.by_name[data["shape"]]
    parameters: dict[str, Any] = {}
    for name, value in data["parameters"].items():
        kind = _field_types(shape)[name]
        require(kind in (Fraction, Fraction | None, Shape), "a source may have this shape")
        if value is None and kind == Fraction | None:
            parameters[name] = None
        else:
            parameters[name] = read_shape(value) if kind is Shape else read_number(value)
    return shape(**parameters)


@cache
def _field_types(shape: type) -> dict[str, Any]:
    return get_type_hints(shape)


def of_type(kind: type[T], value: object) -> T:
    """The value, if it has exactly this type. So True is no int."""
    if type(value) is not kind:
        raise TypeError(f"a {kind.__name__} is needed, not {type(value).__name__}")
    return value


def require(condition: object, what: str) -> None:
    """Raise `ValueError` unless the condition holds. `what` states it as a clause."""
    if not condition:
        raise ValueError(f"it is not true that {what}")
