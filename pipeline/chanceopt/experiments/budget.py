"""The memory, time and threads to ask of a scheduler, and how they grow with each attempt."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, inf

LIMITS_VARIABLE = "CHANCEOPT_LIMITS"
OVERHEAD_MB = 400  # beside the work, an allocation holds two Snakemake processes and the supervisor
RELAX_TIME_LIMIT = 3600.0

_MEMORY_GROWTH = 2  # from one attempt to the next
_TIME_GROWTH = 4  # it also multiplies the first request, since time is harder to estimate
_START_UP_MINUTES = 5  # for Python's imports over a busy network file system
_SECONDS_PER_THREAD = 900  # of estimated time, for each thread after the first
_SPARE_MB = 800  # for the spare attempt, which only records a loss
_GRACE_SHARE = 0.25  # of a long time limit, by which one iteration may overrun it


@dataclass(frozen=True)
class Limits:
    """How jobs are run. None of this changes a result, so none of it makes one stale."""

    attempts: int = 1
    grace_s: float = 120.0
    max_memory_mb: int | None = None
    max_threads: int = 1
    allocated: bool = False  # inside a scheduler's allocation, which is then the limit on memory

    def patience(self, time_limit: float) -> float:
        """The seconds after which a job with this time limit counts as hung, and is killed."""
        return time_limit + max(self.grace_s, _GRACE_SHARE * time_limit)


@dataclass(frozen=True)
class Budget:
    """A job's estimated needs, and the requests that follow. Attempts count from 1."""

    estimated_mb: float
    estimated_s: float
    time_limit: float
    limits: Limits

    def memory_mb(self, attempt: int) -> int:
        if attempt > self.limits.attempts:
            return _SPARE_MB
        wanted = self.estimated_mb * _MEMORY_GROWTH ** (attempt - 1) + OVERHEAD_MB
        return ceil(min(wanted, self.limits.max_memory_mb or inf))

    def minutes(self, attempt: int) -> int:
        """The time to request. The last attempt outlasts `patience`, so that it records a hang."""
        if attempt > self.limits.attempts:
            return _START_UP_MINUTES
        seconds = self.limits.patience(self.time_limit)
        if attempt < self.limits.attempts:
            seconds = min(seconds, self.estimated_s * _TIME_GROWTH**attempt)
        return ceil(seconds / 60) + _START_UP_MINUTES

    @property
    def threads(self) -> int:
        """The threads to request. Separate jobs use cores better, so only long solves get more."""
        return min(1 + int(self.estimated_s / _SECONDS_PER_THREAD), self.limits.max_threads)
