"""Problems on disk. They are kept apart from `store`, so that reading one depends on no solver."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chanceopt.documents import parse_yaml
from chanceopt.experiments.records import read_record, write_record
from chanceopt.model import Problem, problem_from_json, problem_to_json
from chanceopt.model.reader import build_problem
from chanceopt.model.spreadsheets import DataFile, DataFiles, Sheet, parse_csv


def write_problem(path: Path, problem: Problem, settings: Mapping[str, Any]) -> None:
    write_record(path, "problem", settings, problem=json.loads(problem_to_json(problem)))


def read_frozen(file: Mapping[str, Any], changes: Mapping[str, str] | None = None) -> Problem:
    """The problem as it was planned.

    `file` is a `ProblemFile`'s settings, and `changes` are new values for its constants.
    """
    source, text = file["source"], Path(file["text"]).read_bytes().decode()
    files = _FrozenFiles(Path(source).parent, file.get("data", {}))
    return build_problem(parse_yaml(text, source), source, files, changes)


class _FrozenFiles(DataFiles):
    """Reads the frozen copies of CSV files. Messages still name the user's own."""

    def __init__(self, directory: Path, copies: Mapping[str, str]) -> None:
        super().__init__(directory)
        self._copies = copies

    def read(self, written: str) -> Sheet:
        if written in self._copies and written not in self.sheets:
            text, path = Path(self._copies[written]).read_bytes().decode(), self.directory / written
            self.sheets[written] = parse_csv(text, str(path))
            self.read_so_far.append(DataFile(written, path.resolve()))
        return super().read(written)


def read_problem(path: Path) -> Problem:
    return problem_from_json(json.dumps(read_record(path, "problem")["problem"]))
