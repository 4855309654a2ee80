"""Retries of a job that crashes, hangs or runs out of memory.

A fault fails the job, and Snakemake tries it again with more memory and time. On the last attempt
the job succeeds, and its result records the fault, so that the tables can still be made.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from typing import Any, TypeVar

from chanceopt.errors import ChanceoptError, InputError
from chanceopt.experiments.budget import LIMITS_VARIABLE, OVERHEAD_MB, Limits
from chanceopt.experiments.job import PLAN_VARIABLE, Job, run
from chanceopt.experiments.supervise import Fault, Outcome, supervise
from chanceopt.machine import usable_memory

T = TypeVar("T")


class TryAgainError(ChanceoptError):
    """A fault that another attempt may get past."""


@dataclass(frozen=True)
class Attempt:
    """One try at the job that makes `output`.

    Snakemake is told to allow one spare attempt after the last. It is reached only if the scheduler
    killed the last one outright. It does no work, and only records that the job was lost.
    """

    output: Path
    number: int
    requested_mb: int
    memory_bytes: int
    limits: Limits
    plan: str | None = None  # the file of the frozen plan

    def run(
        self,
        function: Callable[[], T],
        time_limit: float,
        complaint: Callable[[T], str] = lambda _: "",
        uncounted: Callable[[], float] | None = None,
    ) -> Outcome[T]:
        """Call `function` under `supervise`, and raise TryAgainError at a fault if tries are left.

        `time_limit` is the limit that the function applies to itself. It is killed a little later.
        `complaint` inspects the returned value, and returns an error message, or "" if it is good.
        `uncounted` is passed on to `supervise`.
        """
        last = self.limits.attempts
        if self.number > last:
            message = "the job was refused by the scheduler, or killed with its allocation"
            return Outcome(None, Fault.LOST, message)
        seconds = self.limits.patience(time_limit)
        outcome = supervise(
            function, memory_bytes=self.memory_bytes, seconds=seconds, uncounted=uncounted
        )
        if outcome.value is not None and (message := complaint(outcome.value)):
            outcome = replace(outcome, fault=Fault.GAVE_UP, message=message)
        if outcome.fault and self.number < last:
            raise TryAgainError(
                f"{self.output}: attempt {self.number} of {last} failed: {outcome.message}"
            )
        return outcome

    @contextmanager
    def checking_config(self) -> Iterator[None]:
        """Give an InputError the place in the config that asked for this job."""
        try:
            yield
        except InputError as error:
            if self.plan:
                origins = json.loads(Path(self.plan).read_bytes())["origins"]
                error.file, error.line, place = origins[self.output.parent.name][self.output.stem]
                error.place = ".".join(filter(None, (place, error.place)))
            raise

    def account(
        self, outcome: Outcome[Any], need: tuple[float, float] | None = None
    ) -> dict[str, Any]:
        """The `failure` and `usage` entries of the job's record.

        `need` is the estimate of the job's megabytes and seconds, if it has one.
        """
        failure = {"fault": outcome.fault, "message": outcome.message, "file": str(self.output)}
        usage = {
            "attempt": self.number,
            "peak_mb": outcome.peak_bytes / 1e6,
            "wall_s": outcome.wall_s,
        }
        if need:
            usage["requested_mb"] = self.requested_mb
            usage["estimated_mb"], usage["estimated_s"] = need
        return {"failure": failure if outcome.fault else None, "usage": usage}


def run_attempt(main: Callable[[Job, Attempt], None]) -> None:
    """Run a script's `main`, as `job.run` does, for a rule with retries.

    Any other error than a fault, such as bad input or a full disk, would only recur. It leaves a
    marker beside the log, at which the later attempts end at once.
    """

    def once(job: Job) -> None:
        attempt = _attempt_of(job)
        marker = job.path("log").with_suffix(".hopeless")
        if attempt.number > 1 and marker.exists():
            print("not tried again: the earlier attempt's error, shown on the console, would recur")
            sys.exit(1)
        marker.unlink(missing_ok=True)
        try:
            main(job, attempt)
        except TryAgainError:
            raise
        except Exception:
            with suppress(OSError):
                marker.touch()
            raise

    run(once)


def _attempt_of(job: Job) -> Attempt:
    limits = Limits(**json.loads(job.inherited(LIMITS_VARIABLE) or "{}"))
    allocation = job.number("memory")
    granted: float = limits.max_memory_mb or inf
    if limits.allocated:  # the work gets half of an allocation that is too small for the overhead
        granted = max(allocation - OVERHEAD_MB, allocation / 2)
    memory_bytes = int(min(granted * 1e6, usable_memory()))
    output, plan = job.path("output"), job.inherited(PLAN_VARIABLE)
    return Attempt(output, job.number("attempt"), allocation, memory_bytes, limits, plan)
