"""Copies of the user's files as they were when a run was planned. Its jobs read only these."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from chanceopt.documents import read_text
from chanceopt.experiments.records import digest
from chanceopt.files import write_text

STATE = Path(".snakemake/chanceopt")


class ProblemFile(NamedTuple):
    """All that the `problem` job is told of a problem file. Each field must survive JSON."""

    path: str
    text: str  # the name of the frozen copy

    @classmethod
    def read(cls, path: str) -> ProblemFile:
        return cls(path, str(freeze(read_text(path), ".yaml")))

    def settings(self) -> dict[str, Any]:
        """The job's settings. They change with the text, since a copy is named after it."""
        return {"source": self.path, "text": self.text}


def freeze(text: str, suffix: str) -> Path:
    """A file that is named after its content, and so never changes."""
    path = STATE / f"{digest(text)}{suffix}"
    if not path.exists():
        write_text(path, text)
    return path
