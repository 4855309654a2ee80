"""The code that a job's result depends on: its script, and all that the script imports.

Imports are found in the text, wherever they stand, so planning loads nothing numerical. A name that
a module only re-exports is traced to the module that defines it: to import `SDP` from `sdp` is not
to depend on every solver.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from chanceopt.experiments.receipts import checksum
from chanceopt.experiments.records import digest, versions

LIBRARY = Path(__file__).parent.parent

# These decide how a job is run and what it is given, and never what it computes.
_NOT_FOLLOWED = (
    "chanceopt.machine",
    "chanceopt.sdp.cost",
    "chanceopt.experiments.attempts",
    "chanceopt.experiments.budget",
    "chanceopt.experiments.costs",
    "chanceopt.experiments.job",
    "chanceopt.experiments.supervise",
)
_DATA = (".html", ".css", ".js", ".lark")  # such a file belongs to the module that names it

# Patterns, since parsing every file with `ast` would slow the start of each run and cluster job.
_FROM = re.compile(r"^ *from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN = re.compile(r"^ *import ([\w.]+)", re.MULTILINE)
_DYNAMIC = re.compile(r"""import_module\(f?["'](\w[\w.]*)""")
_BY_OWN_NAME = re.compile(r'import_module\(f"{__(name|package)__}')  # any module of its package


class Import(NamedTuple):
    """An import of `name` from `module`, or of the whole module if `name` is None.

    A module that ends in a dot stands for every module of that package.
    """

    module: str
    name: str | None = None


class Code(NamedTuple):
    hash: str  # of the files and of the packages' versions
    files: dict[str, str]  # the checksum of each


@cache
def code_of(script: Path, patterns: tuple[str, ...] = (), packages: tuple[str, ...] = ()) -> Code:
    """Hash the script, the library files that it imports, and the versions of other packages.

    `patterns` name further files of the library to include, and `packages` further packages.
    """
    files, outside, waiting = {script}, set(packages), [script]
    while waiting:
        for each in _imports(waiting.pop()):
            outside.add(each.module.split(".")[0])
            found = set(_defining_files(each)) - files
            files |= found
            waiting += found
    matches = [match for pattern in patterns for match in LIBRARY.glob(pattern)]
    files.update(file for match in matches for file in (match, *match.rglob("*.py")))
    files.update([data for file in files for data in _data_files(file)])
    checksums = {str(file): _checksum(file) for file in files if file.is_file()}
    installed = versions(*sorted(outside - {"chanceopt", *sys.stdlib_module_names}))
    return Code(digest([installed, sorted(checksums.values())]), checksums)


_checksum = cache(checksum)


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""


@cache
def _imports(file: Path) -> list[Import]:
    text = _text(file)
    found = [Import(module) for module in _PLAIN.findall(text) + _DYNAMIC.findall(text)]
    if _BY_OWN_NAME.search(text) and file.is_relative_to(LIBRARY):
        found.append(Import(".".join(("chanceopt", *file.relative_to(LIBRARY).parent.parts, ""))))
    for module, names in _FROM.findall(text):
        items = re.sub("#.*", "", names).strip("()").split(",")
        found += [Import(module, item.split()[0]) for item in items if item.strip()]
    return found


def _defining_files(wanted: Import) -> Iterator[Path]:
    """The library's files that define what is imported. Those that re-export it are skipped."""
    module, name = wanted
    if module.split(".")[0] != "chanceopt" or module in _NOT_FOLLOWED:
        return
    if name == "__version__":  # its file would bring in the whole library, and it changes no number
        return
    if module.endswith("."):
        yield from LIBRARY.joinpath(*module.split(".")[1:]).rglob("*.py")
    elif file := _file_of(module):
        origins = [each for each in _imports(file) if name and each.name == name]
        if name and _file_of(f"{module}.{name}"):
            origins.append(Import(f"{module}.{name}"))
        passed_on = [each for each in origins if each != wanted]
        is_defined_here = re.search(rf"^(def |class )?{name}\b", _text(file), re.MULTILINE)
        if is_defined_here or not passed_on:
            yield file
        for each in passed_on:
            yield from _defining_files(each)


@cache
def _file_of(module: str) -> Path | None:
    path = LIBRARY.joinpath(*module.split(".")[1:])
    candidates = (path / "__init__.py", path.with_suffix(".py"))
    return next((file for file in candidates if file.is_file()), None)


@cache
def _data_files(file: Path) -> list[Path]:
    beside = (other for other in file.parent.glob("*.*") if other.suffix in _DATA)
    return [other for other in beside if other.name in _text(file)]
