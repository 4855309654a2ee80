"""One box while the methods work on it, and what a method is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.linear import LinearProgram, LinearSolution
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.proof.box import Box
from chanceopt.proof.cuts import Cut, Evidence, Subject
from chanceopt.proof.task import Task

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class PooledCut:
    """A cut with its origin: it is number `index` of those that the evidence gives on the box."""

    cut: Cut
    evidence: Evidence
    index: int
    box: Box
    method: MethodName | None  # None for a cut that involves no chance


@dataclass(frozen=True)
class RoundContext:
    """What all boxes of one round of the search are told. It does not change during the round.

    Attributes:
        cutoff: a box is closed once its θ is proved to be at least this.
        gap: the width of the bracket that is wanted.
        incumbent_theta: what the best decision so far achieves, or inf.
        incumbent: that decision in the box's coordinates, if there is one.
        essential: by requirement, the members that matter at that decision.
        methods: those that the search may use.
    """

    cutoff: float
    gap: float
    incumbent_theta: float
    incumbent: Floats | None
    essential: dict[int, tuple[int, ...]]
    methods: frozenset[MethodName]


class MethodUse(NamedTuple):
    """One method on one set of a requirement's members."""

    method: type[Method]
    requirement: int
    members: tuple[int, ...]


class Pause(NamedTuple):
    """The number of generations of boxes for which a method that gave nothing is left out."""

    remaining: int = 0
    length: int = 0


@dataclass
class Inheritance:
    """What was learnt on a box, and holds for its halves too."""

    linear_cuts: dict[Subject | None, PooledCut | None] = field(default_factory=dict)
    pauses: dict[MethodUse, Pause] = field(default_factory=dict)
    memos: dict[tuple[Memo[Any], Hashable], Any] = field(default_factory=dict)

    def copy(self) -> Inheritance:
        return Inheritance(dict(self.linear_cuts), dict(self.pauses), dict(self.memos))


class Memo(Generic[Value]):
    """One kind of value that a method keeps with a box, by key, for the box and its halves."""

    def get(self, job: BoxJob, key: Hashable, default: Value) -> Value:
        return job.inherited.memos.get((self, key), default)

    def set(self, job: BoxJob, key: Hashable, value: Value) -> None:
        job.inherited.memos[self, key] = value

    def cached(self, job: BoxJob, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The value that is kept, which is computed if there is none yet."""
        if (self, key) not in job.inherited.memos:
            self.set(job, key, compute())
        return job.inherited.memos[self, key]


@dataclass(eq=False)
class BoxJob:
    """The box, its pool of cuts, the optimum of their linear program, and the work spent."""

    task: Task
    context: RoundContext
    box: Box
    pool: list[PooledCut]
    budget: float  # the work that one method may spend
    inherited: Inheritance = field(default_factory=Inheritance)
    work: float = 0.0
    wants_budget: bool = False  # a method ran out of budget, and splitting would not help
    wants_revisit: bool = False  # a method expects to close the box once its candidate is tried
    candidates: list[Floats] = field(default_factory=list)  # decisions that may beat the best
    solution: LinearSolution = field(init=False)

    def __post_init__(self) -> None:
        self.solution = self.program().minimise()

    def program(self, more: Sequence[Cut] = ()) -> LinearProgram:
        """The linear program of the pool and of these further cuts."""
        return LinearProgram([*(each.cut for each in self.pool), *more], self.box)

    def least_with(self, cuts: Sequence[Cut]) -> float:
        """The bound on θ that the box would have if these cuts joined the pool."""
        return max(self.program(cuts).minimise().least, self.least)

    def add(self, evidence: Evidence, method: MethodName | None, cuts: Iterable[Cut] = ()) -> None:
        """Put the evidence's cuts into the pool. They are derived here, unless they are given."""
        for index, cut in enumerate(cuts or evidence.cuts(self.task, self.box)):
            if np.isfinite(cut.plane).all():
                self.pool.append(PooledCut(cut, evidence, index, self.box, method))

    def update(self) -> None:
        """Solve the linear program again, after the pool or the box has changed."""
        self.solution = self.program().minimise()
        self.work += SETTINGS.work_per_round

    @property
    def least(self) -> float:
        """The bound on θ that the pool proves on the box."""
        return max(self.solution.least, self.task.trivial_bound)

    @property
    def is_closed(self) -> bool:
        return self.least >= self.context.cutoff

    def subject(self, requirement: int, members: Iterable[int]) -> Subject:
        """These members as a subject. For the event to be maximised, its floor is the cutoff."""
        is_maximised = self.task.requirements[requirement].level is None
        floor = min(max(-self.context.cutoff, 0.0), 1.0) if is_maximised else 0.0
        return Subject(requirement, tuple(members), floor)

    def level(self, requirement: int) -> float:
        """The probability that the requirement's event must reach, for a decision to matter."""
        return self.subject(requirement, ()).level(self.task)


class Method(ABC):
    """A way to find cuts for one requirement. The search knows a method by its traits alone."""

    name: ClassVar[MethodName]
    is_quick: ClassVar[bool]  # a quick one is asked on every pass over a box, and a slow one once
    rank: ClassVar[int]  # the lowest is asked first

    @abstractmethod
    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        """The sets of members that it can work on, the most promising first."""

    def applies(self, job: BoxJob, requirement: int) -> bool:
        """Whether `describe` should list it."""
        return bool(self.subjects(job, requirement))

    @abstractmethod
    def bound(self, job: BoxJob, subject: Subject) -> None:
        """Add evidence to the job, and count the work."""

    def redraw(self, job: BoxJob, requirement: int) -> None:  # noqa: B027
        """Add the cuts that earlier work gives cheaply on a box that has since shrunk."""


def with_chance(task: Task, requirement: int) -> tuple[int, ...]:
    """The indices of the requirement's members that depend on a random variable."""
    members = task.requirements[requirement].members
    return tuple(index for index, member in enumerate(members) if member.sources)


def binding_requirements(task: Task) -> list[int]:
    """The requirements that can rule a decision out. One with the level 0 cannot."""
    levels = [each.level for each in task.requirements]
    return [index for index, level in enumerate(levels) if level is None or level > 0]
