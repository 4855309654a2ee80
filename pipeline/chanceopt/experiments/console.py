"""What a run tells its user: brief progress if that is asked for, and a summary at the end."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from chanceopt.errors import ChanceoptError, say
from chanceopt.experiments.internals import log_handlers
from chanceopt.experiments.layers import short
from chanceopt.experiments.receipts import Receipt
from chanceopt.experiments.records import read_record

BRIEF_VARIABLE = "CHANCEOPT_BRIEF"

_PROGRESS_LINES = 10  # in a whole run
_MOST_FILES = 5  # that the last line names
_REPORT = "report.html"


@contextmanager
def told_plainly() -> Iterator[None]:
    """End the run with our error's one line. Snakemake would bury it in a traceback."""
    try:
        yield
    except ChanceoptError as error:
        say(str(error))
        sys.exit(error.exit_code)


class BriefConsole(logging.Filter):
    """Cuts Snakemake's console down to progress, warnings and errors. The log keeps every line."""

    def __init__(self) -> None:
        super().__init__()
        self._lines = 0
        self._logs: list[str] = []

    def install(self) -> None:
        for handler in log_handlers():
            if isinstance(handler, logging.FileHandler):
                self._logs.append(short(Path(handler.baseFilename)))
            elif isinstance(handler, logging.StreamHandler):
                handler.addFilter(self)

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether to show a record. Its `event` is that of Snakemake's logger plugin interface."""
        fields = vars(record)
        event = fields.get("event")
        if not self._logs:  # a dry run has no log file, and is made for what it prints
            return True
        if event == "run_info" and "stats" in fields:
            say(f"{fields['stats']['total']} job(s) to run. The full log is {self._logs[0]}")
        elif event == "progress":
            self._progress(fields["done"], fields["total"])
        elif event == "job_error":
            say(f"a job of rule {fields['rule_name']} failed. See {', '.join(fields['log'])}")
        else:  # a failed command is told twice, and the second time with all of its text
            return record.levelno >= logging.WARNING and "CalledProcessError" not in str(record.msg)
        return False

    def _progress(self, done: int, total: int) -> None:
        if (due := _PROGRESS_LINES * done // total) > self._lines:
            self._lines = due
            say(f"{done} of {total} jobs done")


def summarise(outputs: Sequence[Path], targets: Sequence[Path], failures: Sequence[Path]) -> None:
    """Name the rows that lack numbers, and say where the results are.

    `outputs` are all files behind the `targets`, and `failures` those that list failed jobs.
    """
    lists, causes = sorted(each for each in failures if each.exists()), _causes(outputs)
    if causes:
        patterns = " ".join(dict.fromkeys(f"{each.parent}/*.txt" for each in lists))
        again = f"$(cat {patterns})" if lists else " ".join(causes)
        lines = [f"{len(causes)} job(s) failed, and their rows lack numbers:"]
        lines += [f"  {file}: {cause}" for file, cause in sorted(causes.items())]
        lines += [f"To try them again, add to the snakemake command: --forcerun {again}"]
        say("\n".join(lines))
    if any((receipt := Receipt.of(each)) and not receipt.code_intact for each in outputs):
        say("the code was edited during this run. Repeat the command to bring all up to date")
    if reports := sorted(each for each in outputs if each.name == _REPORT):
        say(f"done. The report is {' and '.join(map(str, reports))}")
    elif made := sorted(set(targets) & set(outputs) - set(failures)):
        more = f" and {len(made) - _MOST_FILES} more" if len(made) > _MOST_FILES else ""
        say(f"done. See {', '.join(map(str, made[:_MOST_FILES]))}{more}")


def _causes(outputs: Sequence[Path]) -> dict[str, str]:
    """The error message of each failed job, by its output file, from the JSON records."""
    causes = {}
    for path in outputs:
        with suppress(ChanceoptError):
            if path.suffix == ".json" and (failure := read_record(path).get("failure")):
                causes[failure["file"]] = failure["message"]
    return causes
