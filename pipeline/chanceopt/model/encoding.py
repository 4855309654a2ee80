"""Exact numbers and shapes as JSON data. Reading raises `ValueError` or the like on damage."""

from __future__ import annotations

import dataclasses
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from chanceopt.model import distributions  # noqa: F401 (it imports every shape)
from chanceopt.model.law import Shape

T = TypeVar("T")

_SHORT = 600  # digits that Python always converts by itself. Decimal converts any number.
_MOST_CHARACTERS = 200_000  # of a number: reading takes quadratic time


def number_data(number: Fraction | int) -> str:
    if max(number.numerator.bit_length(), number.denominator.bit_length()) < 3 * _SHORT:
        return str(number)
    return f"{Decimal(number.numerator)}/{Decimal(number.denominator)}".removesuffix("/1")


def read_number(text: str) -> Fraction:
    numerator, _, denominator = text.partition("/")
    if not (numerator.removeprefix("-") + denominator).isdecimal() or len(text) > _MOST_CHARACTERS:
        raise ValueError(f"{text[:20]} is not a fraction")
    if len(text) < _SHORT:
        return Fraction(int(numerator), int(denominator or 1))
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator or 1)))


def shape_data(shape: Any) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for field in dataclasses.fields(shape):
        value = getattr(shape, field.name)
        if value is not None:
            value = shape_data(value) if isinstance(value, Shape) else number_data(value)
        parameters[field.name] = value
    return {"shape": type(shape).__name__, "parameters": parameters}


def read_shape(data: dict[str, Any]) -> Shape:
    """The shape checks its own parameters, against the same limits as in a problem file."""
    shape: Any = Shape.by_name[data["shape"]]
    kinds = {field.name: str(field.type) for field in dataclasses.fields(shape)}
    parameters: dict[str, Any] = dict.fromkeys(data["parameters"])
    for name, value in data["parameters"].items():
        require("Fraction" in kinds[name] or kinds[name] == "Shape", "a source may have this shape")
        if value is not None or "None" not in kinds[name]:
            parameters[name] = read_shape(value) if kinds[name] == "Shape" else read_number(value)
    return shape(**parameters)


def of_type(kind: type[T], value: object) -> T:
    if type(value) is not kind:
        raise TypeError(f"a {kind.__name__} is needed, not {type(value).__name__}")
    return value


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"it is not true that {what}")
