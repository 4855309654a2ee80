"""`quantiles` for normal sources: exact for a linear value, and to first order for any other."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, Memo, Method, with_chance
from chanceopt.certify.resolutions import reliability_index
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, build, indices
from chanceopt.expression.enclosure import Program
from chanceopt.expression.graph import COMPARISONS
from chanceopt.interval.affine import CENTRE
from chanceopt.model.bounded import Uniform
from chanceopt.model.statement import Atoms
from chanceopt.model.unbounded import Normal
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import Cut, Subject
from chanceopt.proof.quantiles import Linearised, NormalPoint, linear_form
from chanceopt.proof.task import Task

_ROUNDING = 1e-13  # taken off a level before it is inverted, so that the forward check passes
_LOST_RISKS = (0.3, 0.03, 0.003, 0.0003)  # shares of the risk that truncating the scores may lose
_TABLE_BITS = 10

_LAST_STEP: Memo[int] = Memo()  # which of `_LOST_RISKS` gave the deepest cut


def safe_index(level: float) -> float:
    """A number a little below Φ⁻¹(level)."""
    return reliability_index(1 - level + _ROUNDING * level) - _ROUNDING


def is_linear(member: Node) -> bool:
    """Whether the member is one comparison that is linear in its sources."""
    try:
        return member.op in COMPARISONS and bool(linear_form(member.args[0]).slopes)
    except ValueError:
        return False


def is_linear_normal(task: Task, member: Node) -> bool:
    return all(isinstance(law, Normal) for law in task.laws_of(member)) and is_linear(member)


def coefficients_at(value: Node, point: Floats) -> Floats:
    """a₀ and the aᵢ of a value that is linear in its sources."""
    program = _coefficient_program(value)
    used = point[indices(value.decisions)]
    return program.forms(np.stack([used, used], axis=1)[None])[0, :, CENTRE]


@lru_cache(maxsize=256)
def _coefficient_program(value: Node) -> Program:
    offset, slopes = linear_form(value)
    return Program([offset, *slopes.values()], [*map(build.decision, indices(value.decisions))])


def add_normal_point(job: BoxJob, subject: Subject, direction: Floats) -> None:
    """Add the cut at the worst noise for coefficients with this direction."""
    index, norm = safe_index(subject.level(job.task)), float(np.linalg.norm(direction))
    if index >= 0 and np.isfinite(norm):
        noise = -index * (1 - _ROUNDING) * direction / (norm or 1.0)
        job.add(NormalPoint(subject, noise), MethodName.QUANTILES)


class LinearNormal(Method):
    """Cuts off the linear program's point where it breaks the cone, as in Kelley's method."""

    name, is_quick, rank = MethodName.QUANTILES, True, 0

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        task, members = job.task, job.task.requirements[requirement].members
        return [(i,) for i in with_chance(task, requirement) if is_linear_normal(task, members[i])]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        values = coefficients_at(subject.value(job.task), job.solution.point)
        if values[0] < safe_index(subject.level(job.task)) * np.linalg.norm(values[1:]):
            add_normal_point(job, subject, values[1:])
        job.work += SETTINGS.work_per_round


class _Trial(NamedTuple):
    """The cut for one of `_LOST_RISKS`, and its slack at the linear program's optimum."""

    slack: float
    step: int
    evidence: Linearised
    cuts: list[Cut]


class FirstOrder(Method):
    """The first-order reliability method, with a proved remainder.

    The scores are truncated at a reach, of which it tries a few: a long one loses less mass, and a
    short one has a smaller remainder.
    """

    name, is_quick, rank = MethodName.QUANTILES, True, 1

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        task, level = job.task, job.level(requirement)

        def suits(member: Node) -> bool:
            if member.op not in COMPARISONS or not member.decisions:
                return False
            has_exact_cut = level >= 0.5 and is_linear_normal(task, member)
            is_smooth = not any(isinstance(law, Atoms | Uniform) for law in task.laws_of(member))
            return is_smooth and not has_exact_cut

        members = task.requirements[requirement].members
        return [(i,) for i in with_chance(task, requirement) if 0 < level < 1 and suits(members[i])]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        last, trials = _LAST_STEP.get(job, subject.key, 0), []
        for step in range(max(last - 1, 0), min(last + 2, len(_LOST_RISKS))):
            evidence = _linearised(job.task, subject, _LOST_RISKS[step])
            with suppress(ValueError):  # the level may be too near 0 for this reach
                cuts = evidence.cuts(job.task, job.box)
                slack = cuts[0].plane @ np.append(1.0, job.solution.point)
                trials.append(_Trial(slack, step, evidence, cuts))
        job.work += SETTINGS.work_per_round * len(trials)
        if trials:
            deepest = min(trials, key=lambda each: (each.slack, each.step))
            _LAST_STEP.set(job, subject.key, deepest.step)
            job.add(deepest.evidence, self.name, deepest.cuts)


def _linearised(task: Task, subject: Subject, lost_risk: float) -> Linearised:
    """The evidence whose reach leaves out about this share of the risk."""
    level = subject.level(task)
    tails = 2 * subject.event(task).sources.bit_count()
    needed = reliability_index(lost_risk * min(level, 1 - level) / tails)
    rounded = round(needed, 1)  # so that the boxes share their tables
    resolution = Resolution(min(max(rounded, 1.0), SETTINGS.reaches[-1]), _TABLE_BITS)
    index = safe_index(level - tails * resolution.tail * (1 + _ROUNDING))
    return Linearised(subject, resolution, index)
