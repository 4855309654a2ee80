"""`quantiles` for normal sources: exact for a linear value, and to first order for any other."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, Method, with_chance
from chanceopt.certify.refining import reliability_index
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
from chanceopt.proof.cuts import Subject
from chanceopt.proof.quantiles import Linearised, NormalPoint, linear_form
from chanceopt.proof.task import Task

_ROUNDING = 1e-13  # taken off a level before it is inverted, so that the forward check passes
_LOST_RISKS = (0.3, 0.03, 0.003, 0.0003)  # the shares of the risk that may lie beyond the reach
_TABLE_BITS = 10


def safe_index(level: float) -> float:
    """A little below Φ⁻¹(level)."""
    return reliability_index(1 - level + _ROUNDING * level) - _ROUNDING


def is_linear(member: Node) -> bool:
    """Whether the member is one comparison that is linear in its sources."""
    try:
        return member.op in COMPARISONS and bool(linear_form(member.args[0])[1])
    except ValueError:
        return False


def is_linear_normal(task: Task, member: Node) -> bool:
    laws = (task.sources[index].law for index in indices(member.sources))
    return all(isinstance(law, Normal) for law in laws) and is_linear(member)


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
    """The cut at the worst noise for coefficients with this direction."""
    index, norm = safe_index(subject.level(job.task)), float(np.linalg.norm(direction))
    if index >= 0 and np.isfinite(norm):
        noise = -index * (1 - _ROUNDING) * direction / (norm or 1.0)
        job.add(NormalPoint(subject, noise), MethodName.QUANTILES)


class LinearNormal(Method):
    """Cuts off the linear program's point where it breaks the cone, as in Kelley's method."""

    name, is_quick, rank = MethodName.QUANTILES, True, 0

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        members = job.task.requirements[requirement].members
        return [
            (i,)
            for i in with_chance(job.task, requirement)
            if is_linear_normal(job.task, members[i])
        ]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        values = coefficients_at(subject.value(job.task), job.solution.point)
        if values[0] < safe_index(subject.level(job.task)) * np.linalg.norm(values[1:]):
            add_normal_point(job, subject, values[1:])
        job.work += SETTINGS.work_per_round


class FirstOrder(Method):
    """Tries a few reaches: a long one loses less mass, and a short one has a smaller remainder."""

    name, is_quick, rank = MethodName.QUANTILES, True, 1

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        task, level = job.task, job.subject(requirement, ()).level(job.task)

        def suits(member: Node) -> bool:
            laws = [task.sources[index].law for index in indices(member.sources)]
            is_exact = level >= 0.5 and is_linear_normal(task, member)
            is_smooth = not any(isinstance(law, Atoms | Uniform) for law in laws)
            return (
                member.op in COMPARISONS and bool(member.decisions) and is_smooth and not is_exact
            )

        members = task.requirements[requirement].members
        return [(i,) for i in with_chance(task, requirement) if 0 < level < 1 and suits(members[i])]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        level, sources = subject.level(job.task), subject.event(job.task).sources.bit_count()
        key, point = ("reach", subject.requirement, subject.members), job.solution.point
        last = job.notes.get(key, 0)
        trials = []
        for step in range(max(last - 1, 0), min(last + 2, len(_LOST_RISKS))):
            lost = _LOST_RISKS[step] * min(level, 1 - level)
            reach = min(
                max(round(reliability_index(lost / (2 * sources)), 1), 1.0), SETTINGS.reaches[-1]
            )
            resolution = Resolution(reach, _TABLE_BITS)
            index = safe_index(level - 2 * sources * resolution.tail * (1 + _ROUNDING))
            evidence = Linearised(subject, resolution, index)
            try:
                cuts = evidence.cuts(job.task, job.box)
            except ValueError:  # the level is too near 0 for this reach
                continue
            trials.append((cuts[0].plane @ np.append(1.0, point), step, evidence, cuts))
        job.work += SETTINGS.work_per_round * len(trials)
        if trials:
            _, job.notes[key], evidence, cuts = min(trials, key=lambda each: each[:2])
            job.add(evidence, self.name, cuts)
