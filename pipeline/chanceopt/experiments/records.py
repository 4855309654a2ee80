"""The small JSON files that jobs leave for one another.

Each says what it is, and with what settings it was made.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from chanceopt.display import as_json_data
from chanceopt.errors import InputError
from chanceopt.files import FORMAT_VERSION, check_format, write_text

Record = dict[str, Any]

# Some of these are reached only through another: Clarabel through CVXPY, LLVM through Numba.
_NUMERICAL_PACKAGES = (
    *("numpy", "scipy", "sympy", "mpmath", "numba", "llvmlite"),
    *("scs", "cvxpy", "clarabel"),
)


def write_record(path: Path, kind: str, settings: Mapping[str, Any], **content: Any) -> None:
    """Write a job's `content` and `settings` as JSON. Numbers that are not finite become null."""
    record = {"kind": kind, "format_version": FORMAT_VERSION, "settings": settings, **content}
    write_text(path, json.dumps(as_json_data(record), indent=1, ensure_ascii=False) + "\n")


def read_record(path: Path, kind: str | None = None) -> Record:
    """Read a record, which must be of this `kind` if one is given."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version, found = int(record["format_version"]), record["kind"]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from error
    except (ValueError, KeyError, TypeError) as error:
        cause = f"is truncated, damaged or not a chanceopt {kind or 'result'} file"
        raise InputError(cause, file=path, fix="Make it again") from error
    check_format(path, version, found, kind or found)
    return record


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def versions(*others: str) -> dict[str, str]:
    """The installed versions of the packages that the numbers depend on, and of these others."""
    return {name: _version(name) for name in (*others, *_NUMERICAL_PACKAGES)}


@cache
def _version(package: str) -> str:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"
