"""Optimality-based bound tightening: the ends of a box's ranges that its cuts already close.

For each end, a linear program finds how far the cuts let a decision go while it beats the cutoff.
That program's multipliers then prove the bound on what lies beyond.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob
from chanceopt.certify.scales import is_finite, scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.certify.tree import DualBound
from chanceopt.workers import poll

_LOWER, _UPPER = 0, 1
_INWARD = {_LOWER: 1, _UPPER: -1}  # the direction from each end into its range


class ClosedEnd(NamedTuple):
    """An end of a box that can be cut off: the part on one side of a split, with its bound."""

    axis: int
    at: float
    side: int  # 0 for the lower half, and 1 for the upper one
    bound: DualBound


def closed_ends(job: BoxJob) -> Iterator[ClosedEnd]:
    """Yield the ends that are worth splitting off. The caller shrinks `job.box` after each."""
    box = job.box
    axes = [axis for axis in range(len(box.ranges)) if box.low[axis] < box.high[axis]]
    if len(axes) > SETTINGS.most_tightened_axes:
        axes = [axis for axis in axes if not is_finite(box)[axis]]
    program = job.program()
    feasible_points = [job.solution.point]  # these satisfy the cuts, so no range shrinks past them
    for axis, side in product(axes, (_LOWER, _UPPER)):
        poll()
        may_shrink = all(_is_useful(job, axis, side, each[axis]) for each in feasible_points)
        if not (job.pool and may_shrink):
            continue
        job.work += SETTINGS.work_per_round
        extreme = program.extreme(axis, _INWARD[side], job.context.cutoff)
        if extreme is not None:
            point, multipliers = extreme
            feasible_points.append(point)
            if end := _closed_end(job, axis, side, point[axis], multipliers):
                yield end


def _is_useful(job: BoxJob, axis: int, side: int, at: float) -> bool:
    """Whether moving the range's end to this point repays the two boxes that it adds."""
    end, radius = job.box.ranges[axis, side], scale_of(job.box).radius[axis]
    if not math.isfinite(end):
        return abs(at) < SETTINGS.farthest_tightening * radius
    enough = 0.0 if axis in job.task.whole else 2 * SETTINGS.useful_shrinkage * radius
    return bool(_INWARD[side] * (at - end) > enough)


def _closed_end(
    job: BoxJob, axis: int, side: int, extreme: float, multipliers: Floats
) -> ClosedEnd | None:
    """The part just beyond the extreme value, if the multipliers prove it closed."""
    box = job.box
    margin = SETTINGS.tightening_margin * scale_of(box).radius[axis]
    at = extreme - _INWARD[side] * (margin + SETTINGS.narrowest_range * abs(extreme))
    if not (box.low[axis] < at < box.high[axis] and _is_useful(job, axis, side, at)):
        return None
    part = box.halves(axis, at, whole=axis in job.task.whole)[side]
    bound = DualBound.of(job.task, job.pool, multipliers, part)
    return None if bound.least < job.context.cutoff else ClosedEnd(axis, at, side, bound)
