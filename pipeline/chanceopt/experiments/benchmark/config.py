"""The `benchmark` and `beyond` sections of the config."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import product
from typing import Annotated, Any, NamedTuple

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from chanceopt.catalogue import SOLVERS
from chanceopt.experiments.config import (
    AUTOMATIC,
    MOST_ORDER,
    Basis,
    Count,
    Name,
    Positive,
    Section,
    Several,
    SolverName,
)

PROGRAMS = ("csdp", "sdpa")  # the peers that are run as executables
OURS = (*(name for name, entry in SOLVERS.items() if entry.is_ours), AUTOMATIC)
PEER_TOLERANCE = 1e-7  # for a peer that is called without one

_START_UP_MINUTES = 5
_BUILDING_S = 60  # allowed for building one relaxation and judging its answer
_LIMITS_PER_MEASUREMENT = 2  # a solver may overrun its time limit, and short solves are repeated
_LIMITS_WITH_SCS = 6  # `fastest_scs` searches over several runs


def _program_or_solver(value: Any, solver: ValidatorFunctionWrapHandler) -> str:
    return value.lower() if isinstance(value, str) and value.lower() in PROGRAMS else solver(value)


SolverOrProgram = Annotated[SolverName, WrapValidator(_program_or_solver)]


class Case(NamedTuple):
    problem: str
    basis: str
    order: int


class Series(Section):
    """Cases of growing size: a solver that runs out of time on one is spared the rest."""

    problem: Several[Name]
    order: Several[Annotated[Count, Field(le=MOST_ORDER)]]
    basis: Basis = "monomial"

    def cases(self) -> Iterator[Case]:
        for problem, order in product(self.problem, self.order):
            yield Case(problem, self.basis, order)


class Targets(Section):
    """What the suite's first solver should reach."""

    speedup: Positive | None = None
    overhead: Positive | None = None
    seconds: Positive | None = None


class Suite(Section):
    """Solvers to time on the same relaxations. Ratios are taken against the first solver."""

    solvers: Several[SolverOrProgram]
    cases: Several[Series]
    tolerance: Positive = 1e-4
    time_limit: Positive = 60.0
    threads: Count = 1
    memory_mb: Count = 4000
    targets: Targets = Targets()

    def problems(self, configured: Collection[str]) -> list[str]:
        """The names of the suite's problems that are among the `configured` ones."""
        named = {problem for series in self.cases for problem in series.problem}
        return sorted(named.intersection(configured))

    @property
    def minutes(self) -> int:
        """The suite's length if every measurement took all of its time."""
        cases = sum(len(series.problem) * len(series.order) for series in self.cases)
        return _START_UP_MINUTES + int(len(self.solvers) * cases * self.patience / 60)

    @property
    def patience(self) -> float:
        """The seconds after which one measurement counts as hung."""
        limits = _LIMITS_WITH_SCS if "scs" in self.solvers else _LIMITS_PER_MEASUREMENT
        return _BUILDING_S + limits * self.time_limit


class Suites(Section):
    suites: dict[Name, Suite | None] = Field(default_factory=dict)

    @property
    def chosen(self) -> dict[str, Suite]:
        return {name: suite for name, suite in self.suites.items() if suite is not None}
