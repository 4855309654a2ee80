"""Certificates as plain data: JSON, and one block of bytes for their arrays.

No bound rests on this file, since `proof` checks whatever is decoded.
"""

from __future__ import annotations

import dataclasses
import json
from fractions import Fraction
from typing import Any

import numpy as np

from chanceopt.proof.certificate import Certificate, Tree, Witness
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import Evidence, Subject, Widening
from chanceopt.proof.feasibility import Point
from chanceopt.proof.probability import Refinement

_PARTS = (Certificate, Tree, Witness, Point, Subject, Widening, Refinement, Resolution)
_ARRAY_TYPES = {"f": "<f8", "i": "<i8"}


def encode(certificate: Certificate) -> tuple[str, bytes]:
    """The certificate's JSON text, and the block of bytes into which that text points."""
    block = bytearray()

    def stored(content: bytes) -> list[int]:
        block.extend(content)
        return [len(block) - len(content), len(block)]

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
            return {"is": type(value).__name__, **fields}
        if isinstance(value, np.ndarray):
            kind = value.dtype.kind
            place = stored(value.astype(_ARRAY_TYPES[kind]).tobytes())
            return {"is": "array", "kind": kind, "shape": value.shape, "at": place}
        if isinstance(value, bytes):
            return {"is": "bytes", "at": stored(value)}
        if isinstance(value, Fraction):
            return {"is": "fraction", "of": [hex(value.numerator), hex(value.denominator)]}
        return value.item()  # a NumPy scalar

    return json.dumps(certificate, default=plain, separators=(",", ":")), bytes(block)


def decode(text: str, block: bytes) -> Certificate:
    """The inverse of `encode`. It makes only a certificate's classes, and executes no text."""
    classes: dict[str, Any] = {each.__name__: each for each in _PARTS} | Evidence.by_name

    def rebuilt(fields: dict[str, Any]) -> Any:
        name = fields.pop("is")
        if name == "fraction":
            return Fraction(*(int(each, base=16) for each in fields["of"]))
        if name == "bytes":
            return block[slice(*fields["at"])]
        if name == "array":
            values = np.frombuffer(block[slice(*fields["at"])], _ARRAY_TYPES[fields["kind"]])
            if np.isnan(values).any():
                raise ValueError("an array holds NaN")
            return values.reshape(fields["shape"]).copy()
        lists = {key: tuple(value) for key, value in fields.items() if isinstance(value, list)}
        return classes[name](**(fields | lists))

    certificate = json.loads(text, object_hook=rebuilt)
    if not isinstance(certificate, Certificate):
        raise ValueError("it is not a certificate")
    return certificate
