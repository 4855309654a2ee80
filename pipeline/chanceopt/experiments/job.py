"""What every workflow script shares: its command line, its log and the way it ends."""

from __future__ import annotations

import gc
import json
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chanceopt.errors import ChanceoptError, StorageError
from chanceopt.experiments.receipts import Manifest
from chanceopt.experiments.records import digest

PLAN_VARIABLE = "CHANCEOPT_PLAN"  # names the frozen plan of the run that this job belongs to
MANIFEST_VARIABLE = "CHANCEOPT_MANIFEST"  # names the run's `receipts.Manifest`

_PARENT_POLL_S = 0.5


@dataclass(frozen=True)
class Job:
    """The command line of a workflow script.

    `arguments` holds the values after each `--name`. `settings` is the JSON after `--job`.
    """

    arguments: Mapping[str, Sequence[str]]
    settings: dict[str, Any]

    @classmethod
    def parse(cls, words: Sequence[str]) -> Job:
        arguments: dict[str, list[str]] = {}
        values: list[str] = []
        for word in words:
            if word.startswith("--"):
                values = arguments.setdefault(word[2:], [])
            else:
                values.append(word)
        return cls(arguments, json.loads(arguments["job"][0]))

    def path(self, name: str) -> Path:
        (path,) = self.paths(name)
        return path

    def paths(self, name: str) -> list[Path]:
        return [Path(value) for value in self.arguments[name]]

    def number(self, name: str) -> int:
        return int(self.arguments[name][0])

    def checkpoint(self, suffix: str = "") -> Path:
        """The path of this job's checkpoint. Those from other settings are removed.

        It is no output of the rule, so Snakemake keeps it when the job fails.
        """
        output = self.path("output")
        own = output.with_name(f"{output.stem}.checkpoint-{digest(self.settings)}{suffix}")
        for other in set(output.parent.glob(f"{output.stem}.checkpoint-*")) - {own}:
            remove(other)
        return own

    @property
    def threads(self) -> int:
        return self.number("threads")

    def inherited(self, name: str) -> str | None:
        """The value that this job's plan gave to an environment variable."""
        return os.environ.get(variable(name, self.settings.get("module", "")))


def variable(name: str, module: str) -> str:
    """An environment variable's name for one module, since each module has its own plan."""
    return f"{name}_{module}" if module else name


def run(main: Callable[[Job], None]) -> None:
    """Call `main` with all output sent to the log.

    A ChanceoptError also goes to the console, as one line.
    """
    job = Job.parse(sys.argv[1:])
    console = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    end_with_parent()
    try:
        _send_output_to(job.path("log"))
        with _leaving_receipts(job):
            main(job)
    except ChanceoptError as error:
        print(f"chanceopt: {error}", file=console, flush=True)
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
    gc.freeze()  # skips the garbage collection at exit, which is a tenth of a short job


def end_with_parent() -> None:
    """Exit when the parent process dies. An orphan would race the next run for the same output."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_POLL_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _leaving_receipts(job: Job) -> AbstractContextManager[None]:
    """A context that writes the outputs' receipts, unless the script was run by hand."""
    if not (path := os.environ.get(MANIFEST_VARIABLE)):
        return nullcontext()
    manifest = Manifest(**json.loads(Path(path).read_bytes()))
    return manifest.making(job.paths("all-outputs"), job.paths("all-inputs"), job.settings["code"])


def _send_output_to(log: Path) -> None:
    try:
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
    except OSError as error:
        raise StorageError(f"{log}: cannot be written: {error.strerror}") from error
