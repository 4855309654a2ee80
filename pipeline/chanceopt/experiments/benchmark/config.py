"""The `benchmark` and `beyond` sections of the config."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import product
from typing import Annotated, Any, NamedTuple

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from chanceopt.catalogue import SOLVERS
from chanceopt.experiments.config import Basis, Count, Name, Positive, Section, Several, SolverName

PROGRAMS = ("csdp", "sdpa")
OURS = (*(name for name, entry in SOLVERS.items() if entry.is_ours), "auto")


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
    order: Several[Annotated[Count, Field(le=100)]]
    basis: Basis = "monomial"

    def cases(self) -> Iterator[Case]:
        return (
            Case(problem, self.basis, order) for problem, order in product(self.problem, self.order)
        )


class Targets(Section):
    """What the suite's first solver should reach."""

    speedup: Positive | None = None
    overhead: Positive | None = None
    seconds: Positive | None = None


class Suite(Section):
    solvers: Several[SolverOrProgram]
    cases: Several[Series]
    tolerance: Positive = 1e-4
    time_limit: Positive = 60.0
    threads: Count = 1
    memory_mb: Count = 4000
    targets: Targets = Targets()

    def problems(self, configured: Collection[str]) -> list[str]:
        """Those of the suite's problems that the config has."""
        named = {problem for series in self.cases for problem in series.problem}
        return sorted(named.intersection(configured))

    @property
    def minutes(self) -> int:
        """The suite's length if every solve took all of its time."""
        solves = len(self.solvers) * sum(
            len(series.problem) * len(series.order) for series in self.cases
        )
        return 5 + int(solves * self.patience / 60)

    @property
    def patience(self) -> float:
        """Seconds for one measurement, which may be several solves, with building and judging."""
        return 60 + self.time_limit * (6 if "scs" in self.solvers else 2)


class Suites(Section):
    suites: dict[Name, Suite | None] = Field(default_factory=dict)

    @property
    def chosen(self) -> dict[str, Suite]:
        return {name: suite for name, suite in self.suites.items() if suite is not None}
