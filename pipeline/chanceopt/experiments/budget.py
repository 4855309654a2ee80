"""What to ask of a scheduler for a job whose cost was estimated, and how that grows with each
attempt.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, inf

LIMITS_VARIABLE = "CHANCEOPT_LIMITS"
OVERHEAD_MB = 400  # beside the work, an allocation holds two Snakemake processes and the supervisor
RELAX_TIME_LIMIT = 3600.0

_GROWTH = 2
_TIME_MARGIN = 4
_START_UP_MINUTES = 5
_SECONDS_PER_THREAD = 900
_SPARE_MB = 800


@dataclass(frozen=True)
class Limits:
    """How jobs are run. None of this changes a result, so none of it makes one stale."""

    attempts: int = 1
    grace_s: float = 120.0
    max_memory_mb: int | None = None
    max_threads: int = 1
    allocated: bool = False  # inside a scheduler's allocation, which is then the limit on memory

    def patience(self, time_limit: float) -> float:
        """The seconds after which work that was told this limit counts as hung."""
        return time_limit + max(self.grace_s, time_limit / 4)


@dataclass(frozen=True)
class Budget:
    estimated_mb: float
    estimated_s: float
    time_limit: float
    limits: Limits

    def memory_mb(self, attempt: int) -> int:
        if attempt > self.limits.attempts:
            return _SPARE_MB
        wanted = self.estimated_mb * _GROWTH ** (attempt - 1) + OVERHEAD_MB
        return ceil(min(wanted, self.limits.max_memory_mb or inf))

    def minutes(self, attempt: int) -> int:
        """The last attempt outlasts its supervisor's patience, so that a hang is told and not
        merely cut off.
        """
        if attempt > self.limits.attempts:
            return _START_UP_MINUTES
        wanted = (
            inf if attempt == self.limits.attempts else self.estimated_s * _TIME_MARGIN**attempt
        )
        return ceil(min(wanted, self.limits.patience(self.time_limit)) / 60) + _START_UP_MINUTES

    @property
    def threads(self) -> int:
        """Cores do more as separate jobs than as threads, so only long solves get several."""
        return min(1 + int(self.estimated_s / _SECONDS_PER_THREAD), self.limits.max_threads)
