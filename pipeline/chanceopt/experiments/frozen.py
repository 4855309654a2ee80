"""Copies of the user's files as they were when a run was planned. Its jobs read only these."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from chanceopt.documents import Item, parse_yaml, read_text
from chanceopt.errors import InputError
from chanceopt.experiments.records import digest
from chanceopt.files import write_text

STATE = Path(".snakemake/chanceopt")

_DATA_KEYS = ("csv", "scenarios", "file")  # under which a problem file may name a CSV file


class ProblemFile(NamedTuple):
    """A problem file and its frozen copies. It is passed to cluster jobs as JSON."""

    path: str
    text: str  # the name of the frozen copy
    data: dict[str, str]  # for each CSV file, as the problem names it, the name of its frozen copy
    has_runs: bool = True  # false if `relax` cannot take it, and its entry asks for no run

    @classmethod
    def read(cls, path: str) -> ProblemFile:
        text = read_text(path)
        return cls(path, str(freeze(text, ".yaml")), dict(_frozen_data(text, Path(path).parent)))

    def settings(self) -> dict[str, Any]:
        """The file as job settings. They change with its text, since a copy's name is a digest."""
        return {"source": self.path, "text": self.text} | ({"data": self.data} if self.data else {})


def freeze(text: str, suffix: str) -> Path:
    """Save the text in a file that is named by its digest, and so never changes."""
    path = STATE / f"{digest(text)}{suffix}"
    if not path.exists():
        write_text(path, text)
    return path


def _frozen_data(text: str, folder: Path) -> Iterator[tuple[str, str]]:
    """Each CSV file that the problem names, and its frozen copy.

    What cannot be read is passed over: the problem's job tells of it, with the line.
    """
    if not any(key in text.lower() for key in _DATA_KEYS):
        return
    from chanceopt.model.limits import MAX_CSV_BYTES

    with suppress(InputError):
        for written in _named_files(parse_yaml(text)):
            paths = (folder / written, folder / written.replace("\\", "/"))
            if path := next(filter(os.path.isfile, paths), None):
                yield written, str(freeze(read_text(path, MAX_CSV_BYTES), ".csv"))


def _named_files(parent: Item) -> Iterator[str]:
    for key, item in parent.value.items() if isinstance(parent.value, dict) else ():
        if isinstance(item.value, str) and key.strip().lower() in _DATA_KEYS:
            yield item.value.strip()
        yield from _named_files(item)
