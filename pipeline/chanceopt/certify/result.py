"""What `solve` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from chanceopt.display import Readable
from chanceopt.verdicts import ChanceVerdict, chance_line

if TYPE_CHECKING:  # the workflow's config imports this file, and must not load NumPy
    from chanceopt.model.statement import Statement


class MethodName(StrEnum):
    """A way to bound the optimum. Its value is the name of its file in `certify/methods`."""

    CELLS = "cells"
    CONVOLUTION = "convolution"
    MOMENTS = "moments"
    QUANTILES = "quantiles"
    CONCAVITY = "concavity"


class SolveStatus(StrEnum):
    """Why the search has stopped. The bracket is valid in every case."""

    OPTIMAL = "optimal"  # the bracket is as narrow as was asked
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"  # no step is left that could narrow the bracket
    INFEASIBLE = "infeasible"  # it is proved that no decision meets the chance constraints


@dataclass(frozen=True)
class Progress:
    """The bounds at one moment of the search. `note` says what holds them apart, if they stall."""

    seconds: float
    lower_bound: float
    upper_bound: float
    boxes: int
    note: str = ""


@dataclass(frozen=True)
class ChanceReport:
    """One chance constraint at the decision.

    `probability` is an estimate. `bound` is a lower bound on it, or an upper one for `at_most`.
    It is deterministic if `proved`, and otherwise holds with the result's confidence.
    `interval` has that bound as one end. Its other end is always deterministic.
    """

    name: str
    required: float
    probability: float
    bound: float
    proved: bool
    verdict: ChanceVerdict
    interval: tuple[float, float]
    at_most: bool

    def __str__(self) -> str:
        return chance_line(
            self.name,
            self.verdict,
            self.interval,
            self.required,
            at_most=self.at_most,
            grounds="proved" if self.proved else "sampled",
            estimate=None if self.proved else self.probability,
        )


@dataclass(frozen=True)
class Result(Readable):
    """The optimum, a probability or an objective, lies between `lower_bound` and `upper_bound`.

    The end that the decision achieves holds with the stated `confidence`, and the other end is
    deterministic. For a probability, `proved_lower_bound` is deterministic too.
    `probability` is an estimate at the decision, and `undefined` one of the chance that a compared
    value is undefined there. `decision` is None if none is known to be feasible. `nearest` is then
    the local search's latest infeasible decision, and `chance` describes that.
    """

    decision: dict[str, float] | None
    probability: float | None
    lower_bound: float
    upper_bound: float
    status: SolveStatus
    method: MethodName | None  # None if the bound needed no method
    confidence: float
    proved_lower_bound: float | None
    boxes: int
    wall_s: float
    history: tuple[Progress, ...] = field(repr=False)
    objective: float | None = None
    chance: tuple[ChanceReport, ...] = ()
    nearest: dict[str, float] | None = None
    # Brackets on the smaller of P and 1 − P, and on −Φ⁻¹ of it, where that is small.
    failure_probability: tuple[float, float] | None = None
    reliability_index: tuple[float, float] | None = None
    undefined: float | None = None
    # Where the decision that is proved is not its printed decimal, as with 3x = 1: what it is.
    exact_decision: dict[str, str] | None = None
    message: str = ""

    @property
    def gap(self) -> float:
        return self.upper_bound - self.lower_bound


def in_user_terms(statement: Statement, least: float, achieved: float) -> tuple[float, float]:
    """Turn bounds on θ into a lower and an upper bound on the optimal probability or objective."""
    if statement.cost is None:
        return max(-achieved, 0.0) + 0.0, max(-least, 0.0) + 0.0  # adding 0 turns -0 into 0
    return (-achieved, -least) if statement.maximize else (least, achieved)
