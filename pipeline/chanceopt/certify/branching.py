"""Where to split a box."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, FoundCut
from chanceopt.certify.linear import frame_of
from chanceopt.certify.members import weakest_members
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, indices

_FRACTIONAL = 1e-6  # the distance from a whole number beyond which a value is not one


def choose_split(job: BoxJob, fresh: Sequence[FoundCut]) -> tuple[int, float] | None:
    """An axis and a point on it, or None if no range is worth splitting."""
    box, task = job.box, job.task
    centre, radius = frame_of(box)
    members = [each for requirement in task.requirements for each in requirement.members]
    used = np.zeros(len(radius), dtype=bool)
    used[indices(Node(Op.ALL, (*members, *filter(None, [task.cost]))).decisions)] = True

    unbounded = used & ~np.isfinite(box.ranges).all(axis=1) & (radius < SETTINGS.farthest_split)
    if unbounded.any():
        is_free = np.isinf(box.ranges).all(axis=1)
        axis = int(np.argmax(np.where(unbounded, np.where(is_free, np.inf, radius), 0.0)))
        outward = float(box.high[axis] == np.inf) - float(box.low[axis] == -np.inf)
        return axis, centre[axis] + SETTINGS.outward_step * outward * radius[axis]

    whole = sorted(task.whole)
    fractions = np.abs(job.solution.point[whole] - np.round(job.solution.point[whole]))
    if fractions.max(initial=0) > _FRACTIONAL:
        axis = whole[int(fractions.argmax())]
        return axis, job.solution.point[axis]

    relative = radius / np.maximum(frame_of(task.root)[1], 1e-300)
    is_wide = used & np.isfinite(box.ranges).all(axis=1) & (relative > SETTINGS.deepest_range)
    is_wide &= radius > SETTINGS.narrowest_range * np.abs(centre)
    scores = _scores(job, fresh)
    if scores.any() and not is_wide[scores > 0].any():
        return None
    relevant = (scores > 0) | (not scores.any())
    widths = np.where(is_wide & relevant, np.minimum(relative, 1.0), 0.0)
    if not widths.any():
        return None
    scores = _normalised(scores) + SETTINGS.width_weight * _normalised(widths)
    axis = int(np.argmax(np.where(widths > 0, scores, 0.0)))
    return axis, centre[axis]


def _scores(job: BoxJob, fresh: Sequence[FoundCut]) -> Floats:
    """Each axis's part in the slack of this box's cuts, which count by their part in the bound."""
    active, idle = np.zeros((2, len(job.box.ranges)))
    weakest = {
        index: weakest_members(job.task, index, job.solution.point, requirement.level)
        for index, requirement in enumerate(job.task.requirements)
        if index and requirement.level is not None
    }
    for each, multiplier in zip(job.findings, job.solution.multipliers, strict=True):
        if each.cut.looseness is None or not each.cut.looseness.any() or each not in fresh:
            continue
        looseness = np.nan_to_num(each.cut.looseness, posinf=1.0)
        active += multiplier * looseness
        idle += looseness / looseness.sum()
        # The cut of a member that the point breaks is the one that should be in the bound.
        subject = getattr(each.evidence, "subject", None)
        if subject and subject.members == weakest.get(subject.requirement):
            idle += len(fresh) * looseness / looseness.sum()
    is_broken = any(weakest.values())
    idle_weight = SETTINGS.broken_cut_weight if is_broken else SETTINGS.idle_cut_weight
    return _normalised(active) + idle_weight * _normalised(idle)


def _normalised(scores: Floats) -> Floats:
    return scores / (scores.max(initial=0) or 1.0)
