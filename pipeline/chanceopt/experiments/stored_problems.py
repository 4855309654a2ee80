"""Problems on disk. They are kept apart from `store`, so that reading one depends on no solver."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chanceopt.experiments.records import read_record, write_record
from chanceopt.model import Problem, problem_from_json, problem_to_json


def write_problem(path: Path, problem: Problem, settings: Mapping[str, Any]) -> None:
    write_record(path, "problem", settings, problem=json.loads(problem_to_json(problem)))


def read_problem(path: Path) -> Problem:
    return problem_from_json(json.dumps(read_record(path, "problem")["problem"]))
