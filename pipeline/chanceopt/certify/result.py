"""What `solve` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

from chanceopt.certify.method import MethodName
from chanceopt.display import Readable


class SolveStatus(StrEnum):
    OPTIMAL = "optimal"  # the bracket is as narrow as was asked
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"  # no step is left that could narrow the bracket in the time


@dataclass(frozen=True)
class Progress:
    """The bounds at one moment of the search."""

    seconds: float
    lower_bound: float
    upper_bound: float
    boxes: int


@dataclass(frozen=True)
class Result(Readable):
    """lower_bound ≤ P(decision) ≤ P* ≤ upper_bound.

    `upper_bound` and `proved_lower_bound` are deterministic. `lower_bound` is the higher of the latter and a
    bound from sampling, and holds with the stated `confidence`. `probability` is an estimate.
    """

    decision: dict[str, float]
    probability: float
    lower_bound: float
    upper_bound: float
    status: SolveStatus
    method: MethodName | None  # None if the upper bound needed no method
    confidence: float
    proved_lower_bound: float | None
    boxes: int
    wall_s: float
    history: tuple[Progress, ...] = field(repr=False)

    @property
    def gap(self) -> float:
        return self.upper_bound - self.lower_bound
