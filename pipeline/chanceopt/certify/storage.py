"""`certificate.h5`: the certificate, the problem's fingerprint and the search's state."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chanceopt.certify.encoding import decode, encode
from chanceopt.errors import InputError
from chanceopt.files import read_hdf5, write_hdf5
from chanceopt.proof.certificate import Certificate

KIND = "certificate"
VERSION = 2
# What decoding or checking may raise at data that make no sense.
MALFORMED = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    MemoryError,
)

_PARTS = ("fingerprint", "certificate", "arrays", "state")
_VERSION_1_ARRAYS = ("axis", "cut", "child", "claim", "form", "start", "evidence")
_VERSION_1_TEXTS = ("fingerprint", "forms", "state")


@dataclass(frozen=True)
class Saved:
    """The contents of a file of today's format. The fingerprint is the problem's."""

    fingerprint: str
    certificate: Certificate
    state: dict[str, Any]


@dataclass(frozen=True)
class SavedVersion1:
    """A file of format version 1. Its methods are gone, so its bound is proved again."""

    fingerprint: str
    upper_bound: float
    state: dict[str, Any]


def write(path: Path, saved: Saved, bracket: tuple[float, float]) -> None:
    """Write the file. The bracket, in the user's terms, is there for people who open it."""
    text, arrays = encode(saved.certificate)
    parts = [saved.fingerprint.encode(), text.encode(), arrays, json.dumps(saved.state).encode()]
    with write_hdf5(path, KIND, VERSION) as file:
        file.attrs["lower_bound"], file.attrs["upper_bound"] = bracket
        file.attrs["sha256"] = _digest(bracket, parts)
        for name, part in zip(_PARTS, parts, strict=True):
            packing = {"compression": "gzip", "compression_opts": 1} if part else {}
            file.create_dataset(name, data=np.frombuffer(part, np.uint8), **packing)


def read(path: Path) -> Saved | SavedVersion1:
    """Read a file of any version. Raises `InputError` if it is not as it was written."""
    with read_hdf5(path, KIND, VERSION) as file:
        try:
            reader = _read_version_1 if file.attrs["format_version"] == 1 else _read_version_2
            found = reader(file)
        except MALFORMED as error:
            raise InputError(f"is malformed: {error!r}", file=path) from None
    if found is None:
        raise InputError("was altered after it was written: its checksum does not match", file=path)
    return found


def _read_version_2(file: Any) -> Saved | None:
    """The file's contents, or None if its checksum does not match."""
    parts = [file[name][()].tobytes() for name in _PARTS]
    bracket = file.attrs["lower_bound"], file.attrs["upper_bound"]
    if _digest(bracket, parts) != file.attrs["sha256"]:
        return None
    fingerprint, text, arrays, state = parts
    return Saved(fingerprint.decode(), decode(text.decode(), arrays), json.loads(state))


def _digest(bracket: tuple[float, float], parts: list[bytes]) -> str:
    digest = hashlib.sha256(json.dumps([*map(float, bracket), *map(len, parts)]).encode())
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _read_version_1(file: Any) -> SavedVersion1 | None:
    """The contents of a file of format version 1, or None if its checksum does not match."""
    bound = float(file.attrs["upper_bound"])
    texts = [file[name].asstr()[()] for name in _VERSION_1_TEXTS]
    digest = hashlib.sha256(json.dumps([bound, *texts]).encode())
    for name in _VERSION_1_ARRAYS:
        digest.update(np.ascontiguousarray(file[name], dtype="<f8").data)
    if digest.hexdigest() != file.attrs["sha256"]:
        return None
    fingerprint, _, state = texts
    return SavedVersion1(fingerprint, bound, json.loads(state))
