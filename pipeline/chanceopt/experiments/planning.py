"""The plan of one Snakemake run: its runs, and the settings and sources that each job is made from.

A cluster job reads the Snakefile again when it starts. It then gets the config from a frozen copy,
whose name it inherits through the environment. So an edit during a run reaches none of its jobs.
"""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from chanceopt.documents import read_text
from chanceopt.errors import ChanceoptError, InputError, say
from chanceopt.experiments.budget import LIMITS_VARIABLE, Limits
from chanceopt.experiments.config import BracketSettings, Config, bracket_settings
from chanceopt.experiments.console import told_plainly
from chanceopt.experiments.freshness import FILE_ARGUMENTS, planned_sources, watch_over_run
from chanceopt.experiments.frozen import STATE, ProblemFile, freeze
from chanceopt.experiments.internals import Workflow
from chanceopt.experiments.job import PLAN_VARIABLE, variable
from chanceopt.experiments.layers import Keys, Layer, Layers, short
from chanceopt.experiments.records import digest
from chanceopt.experiments.recovery import recover
from chanceopt.experiments.runs import FULL, QUICK, Instance, PlannedRun, RunSet, expand
from chanceopt.experiments.sources import code_of

M = TypeVar("M", bound=BaseModel)

_NEEDS_POSIX = (
    "the workflow needs Linux or macOS. On Windows, run it in WSL. "
    "The chanceopt commands and the Python library work here as they are"
)
_NO_CONDA = "--sdm conda is not offered for these rules. They use the Python that runs Snakemake"

# The folders of all plans' Snakefiles. They must be one, as one variable names the jobs' scripts.
_roots: set[Path] = set()


class Plan:
    """The validated config and the runs that it lists. A Snakefile calls `Plan.of(workflow)`."""

    def __init__(
        self,
        layers: Layers,
        root: Path,
        files: dict[str, ProblemFile] | None = None,
        folders: Sequence[Path] = (),
        module: str = "",
    ) -> None:
        """Validate the config, and read and freeze the problem files unless `files` are given.

        `root` is the folder of our Snakefile, and `folders` are those of the ones that include it.
        `module` is the name under which another workflow uses ours, if one does.
        """
        self.layers, self.root, self.module = layers, root, module
        self._folders = (*folders, root)
        self._sections = set(Config.model_fields)
        self.config = layers.validate(Config)
        self.files = self._frozen_files() if files is None else files
        self.without_runs = [table for table, file in self.files.items() if not file.has_runs]
        full = expand(self.config, layers, set(self.without_runs))
        self.suites: dict[str, RunSet] = {FULL: full, QUICK: full.lowest()}
        jobs = self.config.jobs
        self.limits = Limits(1 + jobs.retries, jobs.grace, jobs.max_memory_mb, jobs.max_threads)
        self.retries = self.limits.attempts  # one more than the config's: see `Attempt`
        self.on_disk: Callable[[str], str] = str  # puts a module's prefix before a result's path
        self.environment: str | None = str(root / "workflow_scripts" / "environment.yaml")

    @classmethod
    def of(cls, snakemake_workflow: Any) -> Plan:
        """Plan for Snakemake's `workflow` object, and set the environment that its jobs inherit."""
        with told_plainly():
            if not hasattr(os, "fork"):
                raise ChanceoptError(_NEEDS_POSIX)
            workflow = Workflow(snakemake_workflow)
            # As a module, we do not look into the folder of the workflow that uses us.
            *folders, root = workflow.folders[1:] if workflow.module else workflow.folders
            make = cls._for_main_process if workflow.is_main_process else cls._for_cluster_job
            plan = make(workflow, root, folders)
        plan.on_disk = workflow.on_disk
        if workflow.uses_conda:
            plan.environment = None
        plan._export(workflow.is_allocated)
        return plan

    @classmethod
    def _for_main_process(cls, workflow: Workflow, root: Path, folders: list[Path]) -> Plan:
        plan = cls(Layers.of(workflow, [*folders, root]), root, None, folders, workflow.module)
        frozen = {"config": plan.layers.data, "files": plan.files, "origins": plan._origins()}
        path = freeze(json.dumps(frozen, default=str), ".json").absolute()
        os.environ[variable(PLAN_VARIABLE, plan.module)] = str(path)
        if not workflow.module:  # a cluster job would otherwise parse these mid-edit
            copies = [freeze(read_text(file), ".yaml") for file in workflow.configfiles]
            workflow.give_jobs([copy.absolute() for copy in copies])
        if workflow.uses_conda:
            say(_NO_CONDA)
        recover(STATE, Path(workflow.on_disk(FULL + "/")))
        watch_over_run()
        _roots.add(root.resolve())
        if len(_roots) > 1:
            places = " and ".join(map(str, _roots))
            raise ChanceoptError(f"one workflow cannot use two copies of the rules: {places}")
        return plan

    @classmethod
    def _for_cluster_job(cls, workflow: Workflow, root: Path, folders: list[Path]) -> Plan:
        name = variable(PLAN_VARIABLE, workflow.module)
        if not (path := os.environ.get(name)):
            fix = "Let the scheduler export the environment"
            raise ChanceoptError(f"this job did not inherit {name}. {fix}")
        frozen = json.loads(Path(path).read_text(encoding="utf-8"))
        files = {table: ProblemFile(*each) for table, each in frozen["files"].items()}
        plan = cls(Layers([Layer(path, frozen["config"])]), root, files, folders, workflow.module)
        plan.retries = 0  # another try inside the same allocation would meet the same limits
        return plan

    def _export(self, allocated: bool) -> None:
        """Set the environment variables that the jobs inherit."""
        limits = replace(self.limits, allocated=allocated)
        os.environ[variable(LIMITS_VARIABLE, self.module)] = json.dumps(asdict(limits))
        if os.environ.pop("PYTHONDONTWRITEBYTECODE", ""):
            # Hundreds of jobs would each compile the libraries.
            # They share a cache that leaves the sources clean.
            os.environ.setdefault("PYTHONPYCACHEPREFIX", str(STATE.absolute() / "bytecode"))
        os.environ["CHANCEOPT_PYTHON"] = sys.executable
        os.environ["CHANCEOPT_SCRIPTS"] = str(self.root / "workflow_scripts")

    def _origins(self) -> dict[str, dict[str, object]]:
        """The file, line and key of each run, for the errors that only its job can find.

        They are kept out of the job's settings, so that moving an entry repeats no job.
        """
        origins: dict[str, dict[str, object]] = {}
        for run in self.runs():
            here = self.layers.error(run.keys, "")
            own = origins.setdefault(run.problem, {})
            for name in (run.name, run.relaxation):
                own.setdefault(name, (here.file, here.line, here.place))
        return origins

    def _frozen_files(self) -> dict[str, ProblemFile]:
        files = {}
        for table, entry in self.config.problems.items():
            if entry and entry.file:
                file = self._frozen(("problems", table, "file"), entry.file)
                has_runs = entry.asks_for_runs or _can_be_relaxed(json.dumps(file.settings()))
                files[table] = file._replace(has_runs=has_runs)
        for name, case in self.config.cases.problems.items():
            if case:
                files[case_key(name)] = self._frozen(("cases", "problems", name, "file"), case.file)
        return files

    def _frozen(self, keys: Keys, name: str) -> ProblemFile:
        """Find and freeze the problem file `name`, which the config gives under `keys`."""
        folders = (Path(), Path(self.layers.origin(keys).source).parent, *self._folders)
        for folder in folders:  # pathlib's functions would raise at an impossible name
            path = folder / os.path.expanduser(name)  # noqa: PTH111
            if os.path.isfile(path):  # noqa: PTH113
                return ProblemFile.read(short(path))
        fix = "Give its path from the Snakefile's folder"
        raise self.layers.error(keys, f"there is no file '{name}'", fix)

    def section(self, key: str, model: type[M]) -> M:
        """Validate and return a top-level section of the config that a rule file defines."""
        self._sections.add(key)
        with told_plainly():
            return self.layers.validate(model, key)

    def refuse_unknown_sections(self) -> None:
        """End the run if the config has a top-level key that no rule file defines.

        A module may be given the whole config of the workflow that uses it, so it only warns, and
        only of keys that look misspelt.
        """
        for error in self.layers.unknown_keys(self._sections, only_near_misses=bool(self.module)):
            if not self.module:
                with told_plainly():
                    raise error
            say(f"warning: {error}")

    def path(self, name: str) -> str:
        """Find an input file in the working directory, or else beside the nearest Snakefile."""
        found = (folder / name for folder in (Path(), *self._folders) if (folder / name).exists())
        path = next(found, self.root / name)
        return str(path.absolute() if self.module else path)  # no prefix is put before this

    def runs(self, out: str = FULL) -> list[PlannedRun]:
        return list(self.suites[out].runs.values())

    def problems(self, out: str = FULL) -> list[str]:
        return list(self.suites[out].by_problem)

    def table_names(self, out: str = FULL) -> list[str]:
        return list(self.suites[out].by_table)

    def tables(self, out: str = FULL) -> list[str]:
        return [f"{out}/tables/{name}.csv" for name in self.table_names(out)]

    def brackets(self) -> list[str]:
        """The names of the problems whose optimum is bracketed."""
        names = (*self.problems(), *self.without_runs)
        return [name for name in names if self.instance(name).entry.in_brackets]

    def instance(self, name: str) -> Instance:
        """A configured problem, or Example 5 in any dimension."""
        if runs := self.suites[FULL].by_problem.get(name):
            return runs[0].instance
        if (entry := self.config.problems.get(name)) and entry.file:
            return Instance(name, None, entry)
        generated = re.fullmatch(r"(.+)_n([1-9]\d*)", name)
        if generated and (entry := self.config.problems.get(generated[1])) and entry.dimensions:
            return Instance(generated[1], int(generated[2]), entry)
        with told_plainly():
            raise self.layers.error(("problems",), f"has no problem '{name}', which a rule needs")

    def bracket_settings(self, problem: str) -> BracketSettings:
        return bracket_settings(self.config.brackets, self.instance(problem).entry.brackets)

    def seed(self, *coordinates: object) -> int:
        """A job's 32-bit seed. It depends on the config's seed and these coordinates alone."""
        return int(digest([self.config.seed, *map(str, coordinates)])[:8], 16)

    def job(self, script: str, sources: Sequence[str] = (), **settings: Any) -> str:
        """A job's `params.job`. A change of it makes the job run again.

        It holds the `settings`, and a hash of the script and of all that this imports.
        `sources` may name further files of the library to watch, as patterns.
        """
        # CVXPY finds its solvers by name, and most come in a package of that name.
        outside = re.findall(r'"cvxpy-(\w+)"', json.dumps(settings))
        file = self.root / "workflow_scripts" / f"{script}.py"
        code = code_of(file, tuple(sources), tuple(outside))
        planned_sources[code.hash] = code.files
        module = {"module": self.module} if self.module else {}
        return json.dumps({**settings, **module, "code": code.hash}, sort_keys=True)


def case_key(name: str) -> str:
    """The key of a case in `Plan.files`. The slash keeps it apart from every problem's name."""
    return f"cases/{name}"


@cache
def _can_be_relaxed(file: str) -> bool:
    """Whether a problem is in the paper's class. `file` is a `ProblemFile`'s settings as JSON.

    A faulty file passes, since its job will say what is wrong.
    """
    from chanceopt.experiments.stored_problems import read_frozen

    try:
        problem = read_frozen(json.loads(file))
    except InputError:
        return True
    try:
        # Both are expanded on demand, which raises if they are not polynomial.
        return problem.random is not None and problem.event is not None
    except InputError:
        return False


def script(name: str, *arguments: str, retried: bool = False) -> str:
    """The shell command of a rule.

    It names no absolute path, since Snakemake runs a job again if this text changes.
    """
    common = FILE_ARGUMENTS + " --job {params.job:q} --threads {threads} --log {log:q}"
    if retried:
        common += " --attempt {resources.attempt} --memory {resources.mem_mb}"
    program = f'"$CHANCEOPT_PYTHON" -P "$CHANCEOPT_SCRIPTS/{name}.py"'
    return f"exec {program} {' '.join(arguments)} {common}"
