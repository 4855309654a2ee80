"""Where to split a box: an infinite range first, then a fractional value, then by a score."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, PooledCut
from chanceopt.certify.members import weakest_members
from chanceopt.certify.scales import is_finite, relative_widths, scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, indices
from chanceopt.proof.task import Task

_FRACTIONAL = 1e-6  # the distance from a whole number beyond which a value is not one


class Split(NamedTuple):
    """The coordinate across which to split a box, and the value at which."""

    axis: int
    at: float


def choose_split(job: BoxJob, new_cuts: Sequence[PooledCut]) -> Split | None:
    """The best split of the box, or None if no range is worth it. `new_cuts` were made on it."""
    is_used = _is_used(job.task)
    return (
        _split_of_infinite_range(job, is_used)
        or _split_of_fractional_value(job)
        or _split_by_score(job, is_used, new_cuts)
    )


def _is_used(task: Task) -> np.ndarray:
    """For each coordinate, whether the cost or a requirement depends on it."""
    nodes = [each for requirement in task.requirements for each in requirement.members]
    if task.cost is not None:
        nodes.append(task.cost)
    is_used = np.zeros(len(task.root.ranges), dtype=bool)
    is_used[indices(Node(Op.ALL, tuple(nodes)).decisions)] = True
    return is_used


def _split_of_infinite_range(job: BoxJob, is_used: np.ndarray) -> Split | None:
    """Split the whole line at 0, and a half-line some way out from its end."""
    box = job.box
    centre, radius = scale_of(box)
    is_infinite = is_used & ~is_finite(box) & (radius < SETTINGS.farthest_split)
    if not is_infinite.any():
        return None
    sizes = np.where(np.isinf(box.ranges).all(axis=1), np.inf, radius)
    axis = int(np.argmax(np.where(is_infinite, sizes, 0.0)))
    outward = float(box.high[axis] == np.inf) - float(box.low[axis] == -np.inf)
    return Split(axis, centre[axis] + SETTINGS.outward_step * outward * radius[axis])


def _split_of_fractional_value(job: BoxJob) -> Split | None:
    """Split the integer decision that is most fractional at the linear program's optimum."""
    whole, point = sorted(job.task.whole), job.solution.point
    fractions = np.abs(point[whole] - np.round(point[whole]))
    if not fractions.max(initial=0) > _FRACTIONAL:
        return None
    axis = whole[int(fractions.argmax())]
    return Split(axis, point[axis])


def _split_by_score(
    job: BoxJob, is_used: np.ndarray, new_cuts: Sequence[PooledCut]
) -> Split | None:
    """Halve the range that loosens the cuts most, among those that floats can still resolve."""
    centre, radius = scale_of(job.box)
    relative = relative_widths(job.task, job.box)
    can_split = is_used & is_finite(job.box) & (relative > SETTINGS.deepest_range)
    can_split &= radius > SETTINGS.narrowest_range * np.abs(centre)
    scores = _branching_scores(job, new_cuts)
    if scores.any():
        can_split &= scores > 0
    if not can_split.any():
        return None
    widths = np.where(can_split, np.minimum(relative, 1.0), 0.0)
    scores = _normalised(scores) + SETTINGS.width_weight * _normalised(widths)
    axis = int(np.argmax(np.where(can_split, scores, 0.0)))
    return Split(axis, centre[axis])


def _branching_scores(job: BoxJob, new_cuts: Sequence[PooledCut]) -> Floats:
    """For each axis, how much its width weakens the new cuts.

    The cuts are weighted by their multipliers. Each also gets a small equal weight, since an
    inactive cut may become active once it is tighter.
    """
    by_multiplier, by_cut = np.zeros((2, len(job.box.ranges)))
    violated = {
        index: weakest_members(job.task, index, job.solution.point, requirement.level)
        for index, requirement in enumerate(job.task.requirements)
        if index and requirement.level is not None
    }
    for each, multiplier in zip(job.pool, job.solution.multipliers, strict=True):
        if each.cut.looseness is None or not each.cut.looseness.any() or each not in new_cuts:
            continue
        looseness = np.nan_to_num(each.cut.looseness, posinf=1.0)
        by_multiplier += multiplier * looseness
        by_cut += looseness / looseness.sum()
        # Favour the cut of a member that the linear program's optimum violates.
        subject = getattr(each.evidence, "subject", None)
        if subject and subject.members == violated.get(subject.requirement):
            by_cut += len(new_cuts) * looseness / looseness.sum()
    weight = SETTINGS.broken_cut_weight if any(violated.values()) else SETTINGS.idle_cut_weight
    return _normalised(by_multiplier) + weight * _normalised(by_cut)


def _normalised(scores: Floats) -> Floats:
    return scores / (scores.max(initial=0) or 1.0)
