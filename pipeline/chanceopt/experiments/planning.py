"""The plan of one Snakemake run: its runs, and the settings and sources that each job is made from.

A cluster job reads the Snakefile again when it starts. It then gets the config from a frozen copy, whose name it
inherits through the environment, so an edit during the run reaches no job of that run.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from chanceopt.documents import read_text
from chanceopt.errors import ChanceoptError, InputError
from chanceopt.experiments.budget import LIMITS_VARIABLE, Limits
from chanceopt.experiments.config import Config
from chanceopt.experiments.job import PLAN_VARIABLE
from chanceopt.experiments.layers import Layer, Layers, short
from chanceopt.experiments.records import digest, versions
from chanceopt.experiments.recovery import recover
from chanceopt.experiments.runs import FULL, QUICK, Instance, Run, Suite, expand
from chanceopt.files import write_text

M = TypeVar("M", bound=BaseModel)

STATE = Path(".snakemake/chanceopt")

_LIBRARY = Path(__file__).parent.parent


class ProblemFile(NamedTuple):
    path: str
    frozen: str  # a copy of the text as it was when the run was planned


class Plan:
    def __init__(self, layers: Layers, root: Path, files: dict[str, ProblemFile] | None = None) -> None:
        """`root` is the Snakefile's folder. The problem files are read and frozen, unless `files` says they were."""
        self.layers, self.root = layers, root
        self._sections = set(Config.model_fields)
        self.config = layers.validate(Config)
        full = expand(self.config, layers)
        self.suites: dict[str, Suite] = {FULL: full, QUICK: full.lowest()}
        named = {table: entry.file for table, entry in self.config.problems.items() if entry and entry.file}
        self.files = {table: self._frozen(table, name) for table, name in named.items()} if files is None else files
        jobs = self.config.jobs
        self.limits = Limits(1 + jobs.retries, jobs.grace, jobs.max_memory_mb, jobs.max_threads)
        self.retries = self.limits.attempts  # one more than the config's: see `Attempt`

    @classmethod
    def of(cls, workflow: Any) -> Plan:
        """Plan for Snakemake's `workflow` object, and set the environment that its jobs inherit."""
        root = Path(workflow.basedir)
        with told_plainly():
            if workflow.is_main_process:
                plan = cls(Layers.of(workflow.config_settings, root), root)
                frozen = json.dumps({"config": plan.layers.data, "files": plan.files, "origins": plan._origins()})
                os.environ[PLAN_VARIABLE] = str(freeze(frozen, ".json").absolute())
                if not workflow.output_settings.dryrun:
                    recover(STATE, Path(FULL))
            else:
                plan = cls._inherited(root)
                plan.retries = 0  # another try inside the same allocation would meet the same limits
        workflow.config_settings.configfiles = []  # or cluster jobs would parse these again, mid-edit perhaps
        os.environ[LIMITS_VARIABLE] = json.dumps(asdict(replace(plan.limits, allocated=workflow.remote_exec)))
        if os.environ.pop("PYTHONDONTWRITEBYTECODE", ""):
            # Hundreds of jobs would each compile the libraries. They share a cache that leaves the sources clean.
            os.environ.setdefault("PYTHONPYCACHEPREFIX", str(STATE.absolute() / "bytecode"))
        os.environ["CHANCEOPT_PYTHON"] = sys.executable
        os.environ["CHANCEOPT_SCRIPTS"] = str(root / "workflow_scripts")
        return plan

    @classmethod
    def _inherited(cls, root: Path) -> Plan:
        if not (path := os.environ.get(PLAN_VARIABLE)):
            raise ChanceoptError(f"this job did not inherit {PLAN_VARIABLE}. Let the scheduler export the environment")
        frozen = json.loads(Path(path).read_text(encoding="utf-8"))
        files = {table: ProblemFile(*each) for table, each in frozen["files"].items()}
        return cls(Layers([Layer(path, frozen["config"])]), root, files)

    def _origins(self) -> dict[str, dict[str, object]]:
        """Where each run stands in the config, for the faults that only its job can find. No part of its settings."""
        origins: dict[str, dict[str, object]] = {}
        for run in self.runs():
            here = self.layers.error(run.keys, "")
            for name in (run.name, run.relaxation):
                origins.setdefault(run.problem, {}).setdefault(name, (here.file, here.line, here.place))
        return origins

    def _frozen(self, table: str, name: str) -> ProblemFile:
        keys = ("problems", table, "file")
        folders = (Path(), Path(self.layers.origin(keys).source).parent, self.root)
        for path in (folder / os.path.expanduser(name) for folder in folders):  # noqa: PTH111 (never raises)
            if os.path.isfile(path):  # noqa: PTH113 (never raises)
                return ProblemFile(short(path), str(freeze(read_text(path), ".yaml")))
        raise self.layers.error(keys, f"there is no file '{name}'", "Give its path from the Snakefile's folder")

    def section(self, key: str, model: type[M]) -> M:
        """A top-level part of the config that a rule file owns."""
        self._sections.add(key)
        with told_plainly():
            return self.layers.validate(model, key)

    def refuse_unknown_sections(self) -> None:
        with told_plainly():
            self.layers.refuse_others(self._sections)

    def path(self, name: str) -> str:
        """A file of the working directory, or failing that the one that came with the Snakefile."""
        return name if Path(name).exists() else str(self.root / name)

    def runs(self, out: str = FULL) -> list[Run]:
        return list(self.suites[out].runs.values())

    def problems(self, out: str = FULL) -> list[str]:
        return list(self.suites[out].by_problem)

    def table_names(self, out: str = FULL) -> list[str]:
        return list(self.suites[out].by_table)

    def tables(self, out: str = FULL) -> list[str]:
        return [f"{out}/tables/{name}.csv" for name in self.table_names(out)]

    def brackets(self) -> list[str]:
        return [name for name in self.problems() if self.instance(name).entry.in_brackets]

    def instance(self, name: str) -> Instance:
        """A configured problem, or Example 5 in any dimension."""
        if runs := self.suites[FULL].by_problem.get(name):
            return runs[0].instance
        generated = re.fullmatch(r"(.+)_n([1-9]\d*)", name)
        if generated and (entry := self.config.problems.get(generated[1])) and entry.dimensions:
            return Instance(generated[1], int(generated[2]), entry)
        with told_plainly():
            raise self.layers.error(("problems",), f"has no problem '{name}', which a rule needs")

    def seed(self, *coordinates: object) -> int:
        """The same for the same config seed and coordinates, whatever else is run and in whatever order."""
        return int(digest([self.config.seed, *map(str, coordinates)])[:8], 16)

    def job(self, script: str, sources: Sequence[str], **settings: Any) -> str:
        """A job's `params`: a change of its settings, its script or these library sources makes it run again."""
        code = _code_hash(self.root / "workflow_scripts" / f"{script}.py", tuple(sources))
        return json.dumps({**settings, "code": code}, sort_keys=True)


def script(name: str, *arguments: str, retried: bool = False) -> str:
    """The shell command of a rule. It names no absolute path, since Snakemake runs a job again if this text changes."""
    common = "--job {params.job:q} --threads {threads} --log {log:q}"
    if retried:
        common += " --attempt {resources.attempt} --memory {resources.mem_mb}"
    return f'exec "$CHANCEOPT_PYTHON" -P "$CHANCEOPT_SCRIPTS/{name}.py" {" ".join(arguments)} {common}'


@contextmanager
def told_plainly() -> Iterator[None]:
    """Snakemake would wrap an exception in its own account of the Snakefile."""
    try:
        yield
    except ChanceoptError as error:
        print(f"chanceopt: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def freeze(text: str, suffix: str) -> Path:
    """A file that is named after its content, and so never changes."""
    path = STATE / f"{digest(text)}{suffix}"
    if not path.exists():
        write_text(path, text)
    return path


@cache
def _code_hash(script_file: Path, patterns: tuple[str, ...]) -> str:
    files: set[Path] = set()
    for pattern in patterns:
        if not (matches := list(_LIBRARY.glob(pattern))):
            raise ChanceoptError(f"{script_file}: its rule names the sources '{pattern}', and there are none")
        files.update(file for match in matches for file in (match, *match.rglob("*")))
    sources = sorted(file for file in files if file.is_file() and "__pycache__" not in file.parts)
    return digest([versions(), *map(_file_hash, [script_file, *sources])])


@cache
def _file_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
