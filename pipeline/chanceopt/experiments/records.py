"""The small JSON files that jobs leave for one another. Each says what it is, and with what settings it was made."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from math import isfinite
from pathlib import Path
from typing import Any

from chanceopt.errors import InputError
from chanceopt.files import FORMAT_VERSION, check_format, write_text

Record = dict[str, Any]

_NUMERICAL_PACKAGES = ("numpy", "scipy", "sympy", "numba", "scs", "cvxpy")


def write_record(path: Path, kind: str, settings: Mapping[str, Any], **content: Any) -> None:
    """Numbers that are not finite become null."""
    record = {"kind": kind, "format_version": FORMAT_VERSION, "settings": settings, **content}
    write_text(path, json.dumps(_finite(record), indent=1, ensure_ascii=False) + "\n")


def read_record(path: Path, kind: str) -> Record:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version, found = int(record["format_version"]), record["kind"]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from error
    except (ValueError, KeyError, TypeError) as error:
        cause = f"is truncated, damaged or not a chanceopt {kind} file"
        raise InputError(cause, file=path, fix="Make it again") from error
    check_format(path, version, found, kind)
    return record


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@cache
def versions(*others: str) -> dict[str, str]:
    """Of the packages that the numbers depend on, and of these others."""
    from importlib import metadata

    def version(name: str) -> str:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return "absent"

    return {name: version(name) for name in (*others, *_NUMERICAL_PACKAGES)}


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not isfinite(value) else value
