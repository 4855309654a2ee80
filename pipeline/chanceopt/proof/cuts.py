"""Cuts: linear inequalities that all feasible decisions of a box satisfy, and their evidence.

Each kind of evidence is a frozen dataclass whose `cuts` derives them from the problem alone. It
checks its own hypotheses, and raises ValueError where they fail. The cuts are valid whatever the
evidence holds.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.expression.graph import COMPARISONS
from chanceopt.interval import functions
from chanceopt.interval.affine import HIGH, LOW
from chanceopt.interval.scalar import add_up, point
from chanceopt.proof import planes
from chanceopt.proof.box import Box, settle
from chanceopt.proof.centring import centred, centred_range
from chanceopt.proof.convexity import is_concave
from chanceopt.proof.partition import Bounds
from chanceopt.proof.probability import Refinement, replay
from chanceopt.proof.rewriting import members_of
from chanceopt.proof.task import Task


@dataclass(frozen=True, eq=False)
class Cut:
    """plane·(1, x) + weight·θ ≥ 0, for each feasible x of its box with a θ below the ceiling."""

    plane: Floats
    weight: float = 0.0
    ceiling: float = np.inf
    looseness: Floats | None = None  # advice: each coordinate's part in its slack


@dataclass(frozen=True)
class Subject:
    """Some members of a requirement. Leaving others out can only raise the probability.

    For the event to be maximised, `floor` is the least probability that is of interest.
    """

    requirement: int
    members: tuple[int, ...]
    floor: float = 0.0

    @property
    def key(self) -> tuple[int, tuple[int, ...]]:
        """The subject without its floor, as a key for what is known of these members."""
        return self.requirement, self.members

    def event(self, task: Task) -> Node:
        """The event that all of these members hold."""
        members = task.requirements[self.requirement].members
        return build.all_of(members[index] for index in self.members)

    def value(self, task: Task) -> Node:
        """The g of an event that is g ≥ 0 or g > 0."""
        if (event := self.event(task)).op not in COMPARISONS:
            raise ValueError("the event is not one comparison")
        return event.args[0]

    def level(self, task: Task) -> float:
        """The level: wherever the cuts apply, the probability is positive and at least this."""
        level = task.requirements[self.requirement].level
        if not (self.floor >= 0 if level is None else level > 0):
            raise ValueError("a probability of 0 is required")
        return self.floor if level is None else level

    def cut(
        self, task: Task, plane: Floats, looseness: Floats | None = None, weight: float = 0
    ) -> Cut:
        """The cut that follows from plane·(1, x) ≥ weight·(P − level), wherever P ≥ level.

        P is the event's probability. For the event to be maximised it is at least −θ.
        """
        level = self.level(task)
        if task.requirements[self.requirement].level is not None:
            return Cut(plane, looseness=looseness)
        shifted = np.append(add_up(plane[0], level if weight else 0.0), plane[1:])
        return Cut(shifted, weight, -level, looseness)

    def cut_on_probability(self, task: Task, plane: Floats, looseness: Floats | None = None) -> Cut:
        """The cut that follows from plane·(1, x) ≥ P."""
        if task.requirements[self.requirement].level is None:
            return Cut(plane, 1.0, looseness=looseness)
        return Cut(np.append(add_up(plane[0], -self.level(task)), plane[1:]), looseness=looseness)


class Evidence(ABC):
    """Untrusted data from which cuts are derived. Each subclass stands for one theorem."""

    by_name: ClassVar[dict[str, type[Evidence]]] = {}  # for reading certificates

    def __init_subclass__(cls) -> None:
        Evidence.by_name[cls.__name__] = cls

    def __post_init__(self) -> None:
        arrays = (each for each in vars(self).values() if isinstance(each, np.ndarray))
        if any(each.dtype != float or each.ndim != 1 for each in arrays):
            raise ValueError("an array of the evidence is not a vector of floats")

    @abstractmethod
    def cuts(self, task: Task, box: Box) -> list[Cut]:
        """Cuts that hold on the box. Raises ValueError if a hypothesis fails."""


@dataclass(frozen=True, eq=False)
class Enclosed(Evidence):
    """The affine form of a comparison without chance, or of the cost if there is no subject.

    With a centre and steps it is a tangent plane, for a value that is concave.
    """

    subject: Subject | None
    centre: Floats | None = None
    steps: Floats | None = None

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        if self.subject is not None:
            return [self.subject.cut(task, *self._plane(self.subject.value(task), box))]
        if task.cost is None:
            raise ValueError("there is no cost")
        plane, looseness = self._plane(build.scale(-1, task.cost), box)
        return [Cut(plane, 1.0, looseness=looseness)]

    def _plane(self, value: Node, box: Box) -> tuple[Floats, Floats | None]:
        if value.sources:
            raise ValueError("the value is random")
        if self.centre is None or self.steps is None:
            return planes.plane_above(value, box)
        used = indices(value.decisions)
        points = planes.stencil(self.centre, self.steps, used)
        if not is_concave(value, _hull(box, points)):
            raise ValueError("the value is not concave")
        forms = planes.program_of(value).forms(np.stack([points[:, used]] * 2, axis=-1))
        return planes.supporting_plane(points, forms[:, 0, [LOW, HIGH]], used, box), None


@dataclass(frozen=True, eq=False)
class Impossible(Evidence):
    """The event fails on the whole box, for all values of the sources."""

    subject: Subject

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        if settle(self.subject.event(task), box, task.sources) is not build.FALSE:
            raise ValueError("the event may hold")
        return [self.subject.cut(task, planes.level_plane(-1.0, box))]


@dataclass(frozen=True)
class Widening:
    """A change to an event that cannot lower its probability at a feasible decision of the box.

    Each of `additions` is (member, requirement, limit, multiplier). It adds that multiple of the
    value of a limit without chance, which is nonnegative where it counts, to the member's value.
    Then `centred_range` is applied for each of `range_sources`, and last `centred` if `is_centred`.
    """

    is_centred: bool = False
    additions: tuple[tuple[int, int, int, float], ...] = ()
    range_sources: tuple[int, ...] = ()

    def event(self, task: Task, subject: Subject, box: Box) -> Node:
        """The subject's event after the change. Raises ValueError if a hypothesis fails."""
        all_members = task.requirements[subject.requirement].members
        members = {index: all_members[index] for index in subject.members}
        for member, requirement, limit, multiplier in self.additions:
            value = Subject(requirement, (limit,)).value(task)
            is_limit = requirement in (0, subject.requirement) and not value.sources
            if not (is_limit and 0 <= multiplier < np.inf and members[member].op in COMPARISONS):
                raise ValueError("an addition may be negative")
            terms = [(Fraction(1), members[member].args[0]), (Fraction(multiplier), value)]
            members[member] = build.rebuild(members[member], [build.weighted_sum(terms)])
        event = build.all_of(members.values())
        for source in self.range_sources:
            event = centred_range(event, source, task.sources)
        return centred(event, box, task.sources) if self.is_centred else event


@dataclass(frozen=True, eq=False)
class Integrated(Evidence):
    """The bounds of cells and convolutions: a flat one, and one with slopes."""

    subject: Subject
    refinement: Refinement
    widening: Widening = Widening()

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        event = self.widening.event(task, self.subject, box)
        bounds = replay(event, task.sources, box, self.refinement)
        return cuts_of(task, self.subject, bounds, box)


def cuts_of(task: Task, subject: Subject, bounds: Bounds, box: Box) -> list[Cut]:
    """The flat and the sloped cut, from upper bounds on the subject's probability on the box."""
    flat, sloped = planes.level_plane(bounds.most, box), planes.plane_of_row(bounds.upper, box)
    return [subject.cut_on_probability(task, plane) for plane in (flat, sloped)]


@dataclass(frozen=True, eq=False)
class LogConcave(Evidence):
    """A tangent plane of log P, from the probabilities on a stencil.

    If the event is convex in the decisions and the sources together, and the sources have
    log-concave densities, then log P is concave (Prékopa, 1971).
    """

    subject: Subject
    centre: Floats
    steps: Floats
    refinements: tuple[Refinement, ...]

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        event = self.subject.event(task)
        points = planes.stencil(self.centre, self.steps, indices(event.decisions))
        found = (
            replay(at_point(event, each), task.sources, box, refinement)
            for each, refinement in zip(points, self.refinements, strict=True)
        )
        values = [(each.least, each.most) for each in found]
        return tangent_cuts(task, self.subject, points, values, box)


def tangent_cuts(
    task: Task, subject: Subject, points: Floats, values: list[tuple[float, float]], box: Box
) -> list[Cut]:
    """The cut of a tangent of log P, from intervals around P at the points of a stencil.

    Since log is steeper than 1 below 1, log P − log(level) ≥ P − level wherever P ≥ level.
    """
    event = subject.event(task)
    if not is_log_concave(task, event, _hull(box, points)):
        raise ValueError("the probability is not known to be log-concave")
    logs = np.array([functions.log((float(least), float(most))) for least, most in values])
    plane = planes.supporting_plane(points, logs, indices(event.decisions), box)
    plane[0] = add_up(plane[0], -functions.log(point(subject.level(task)))[0])
    return [subject.cut(task, plane, weight=1.0)]


def is_log_concave(task: Task, event: Node, box: Box) -> bool:
    """Whether the hypotheses of Prékopa's theorem are shown for the event on the box."""
    if not all(getattr(law, "log_concave", False) for law in task.laws_of(event)):
        return False
    return all(
        each.op in COMPARISONS and is_concave(each.args[0], box, task.sources)
        for each in members_of(event)
    )


def at_point(event: Node, decisions: Floats) -> Node:
    """The event with these values in place of the decisions."""
    values = {
        build.decision(i): build.constant(float(decisions[i])) for i in indices(event.decisions)
    }
    return build.substitute([event], values)[0]


def _hull(box: Box, points: Floats) -> Box:
    """The smallest box that holds this box and the points."""
    low, high = np.minimum(box.low, points.min(axis=0)), np.maximum(box.high, points.max(axis=0))
    return Box(np.stack([low, high], axis=1))
