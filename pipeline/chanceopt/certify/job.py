"""One box while the methods work on it, and what a method is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.linear import LinearProgram, LinearSolution
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.proof.box import Box
from chanceopt.proof.cuts import Cut, Evidence, Subject
from chanceopt.proof.task import Task


@dataclass(frozen=True, eq=False)
class FoundCut:
    """A cut, which is the one at `index` among those that the evidence gives on the box."""

    cut: Cut
    evidence: Evidence
    index: int
    box: Box
    method: MethodName | None


@dataclass(frozen=True)
class Aim:
    """What a round of the search is after, and what it knows of the best decision so far."""

    target: float  # a box is closed once its θ is known to be at least this
    gap: float
    achieved: float
    point: Floats | None  # in the box's coordinates
    essential: dict[int, tuple[int, ...]]  # by requirement, the members that matter at that point
    methods: frozenset[MethodName]  # those that the search may use


class Pause(NamedTuple):
    """For how many generations of boxes a fruitless method is left out."""

    remaining: int = 0
    length: int = 0


@dataclass
class Inheritance:
    """What was learnt on a box, and holds for its halves too."""

    linear_cuts: dict[Subject | None, FoundCut | None] = field(default_factory=dict)
    pauses: dict[tuple[type[Method], int, tuple[int, ...]], Pause] = field(default_factory=dict)
    notes: dict[Any, Any] = field(default_factory=dict)  # the methods' own, under keys of their own

    def copy(self) -> Inheritance:
        return Inheritance(dict(self.linear_cuts), dict(self.pauses), dict(self.notes))


@dataclass(eq=False)
class BoxJob:
    """The box, its cuts so far, the optimum of their linear program, and the work spent."""

    task: Task
    aim: Aim
    box: Box
    findings: list[FoundCut]
    budget: float
    inherited: Inheritance = field(default_factory=Inheritance)
    work: float = 0.0
    wants_budget: bool = False  # a method ran out of it, while splitting the box would not help
    wants_revisit: bool = False  # a method expects to close the box once its candidate is tried
    candidates: list[Floats] = field(default_factory=list)  # decisions that may beat the best
    solution: LinearSolution = field(init=False)

    def __post_init__(self) -> None:
        self.solution = self.program().minimise()

    @property
    def notes(self) -> dict[Any, Any]:
        return self.inherited.notes

    def program(self, more: Sequence[Cut] = ()) -> LinearProgram:
        return LinearProgram([*(each.cut for each in self.findings), *more], self.box)

    def least_with(self, cuts: Sequence[Cut]) -> float:
        return max(self.program(cuts).minimise().least, self.least)

    def add(self, evidence: Evidence, method: MethodName | None, cuts: Iterable[Cut] = ()) -> None:
        """Without cuts, they are derived from the evidence. Call `update` afterwards."""
        for index, cut in enumerate(cuts or evidence.cuts(self.task, self.box)):
            if np.isfinite(cut.plane).all():
                self.findings.append(FoundCut(cut, evidence, index, self.box, method))

    def update(self) -> None:
        self.solution = self.program().minimise()
        self.work += SETTINGS.work_per_round

    @property
    def least(self) -> float:
        return max(self.solution.least, self.task.trivial_bound)

    @property
    def is_closed(self) -> bool:
        return self.least >= self.aim.target

    def subject(self, requirement: int, members: Iterable[int]) -> Subject:
        """These members. If their event is the objective, the target is its probability's floor."""
        is_objective = self.task.requirements[requirement].level is None
        floor = min(max(-self.aim.target, 0.0), 1.0) if is_objective else 0.0
        return Subject(requirement, tuple(members), floor)


class Method(ABC):
    """A way to find cuts for one requirement. The search knows a method by its traits alone."""

    name: ClassVar[MethodName]
    is_quick: ClassVar[bool]  # a quick one is asked on every pass over a box, and a slow one once
    rank: ClassVar[int]  # the lowest is asked first

    @abstractmethod
    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        """The sets of members that it can work on, the most promising first."""

    def applies(self, job: BoxJob, requirement: int) -> bool:
        return bool(self.subjects(job, requirement))

    @abstractmethod
    def bound(self, job: BoxJob, subject: Subject) -> None:
        """Add evidence to the job, and count the work."""

    def redraw(self, job: BoxJob, requirement: int) -> None:  # noqa: B027
        """Add the cuts that earlier work gives cheaply on a box that has since shrunk."""


def with_chance(task: Task, requirement: int) -> tuple[int, ...]:
    """The requirement's members that have a source."""
    members = task.requirements[requirement].members
    return tuple(index for index, member in enumerate(members) if member.sources)


def binding_requirements(task: Task) -> list[int]:
    """Those that can rule a decision out, which one with the level 0 cannot."""
    levels = [each.level for each in task.requirements]
    return [index for index, level in enumerate(levels) if level is None or level > 0]
