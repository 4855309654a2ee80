"""Which members of an event matter at a decision. The others only make its bounds dearer."""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import with_chance
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, build
from chanceopt.expression.graph import COMPARISONS
from chanceopt.proof.rewriting import split_shift
from chanceopt.proof.task import Task

_FEWEST_MISSES = 50  # in the sample, for it to tell the members apart


def essential_members(task: Task, requirement: int, point: Floats, loss: float) -> tuple[int, ...]:
    """Members without which the event's sampled probability rises by more than about `loss`.

    Empty if that is all of them, or if the sample cannot tell.
    """
    members = task.requirements[requirement].members
    ranges: dict[Node, list[int]] = {}  # the two limits of a range stay together
    for index in with_chance(task, requirement):
        member = members[index]
        key = split_shift(member.args[0])[1] if member.op in COMPARISONS else member
        ranges.setdefault(key, []).append(index)
    if len(ranges) < 2:
        return ()
    groups = list(ranges.values())
    fails = ~_sampled(task, [build.all_of(members[i] for i in group) for group in groups], point)
    misses = np.count_nonzero(fails.any(axis=0))
    if min(misses, fails.shape[1] - misses) < _FEWEST_MISSES:
        return ()
    counts, kept = fails.sum(axis=0), np.ones(len(groups), dtype=bool)
    for group in np.argsort(fails.sum(axis=1), kind="stable"):
        if misses - np.count_nonzero(counts - fails[group]) <= loss * fails.shape[1]:
            counts, kept[group] = counts - fails[group], False
    chosen = sorted(index for group, keep in zip(groups, kept, strict=True) if keep for index in group)
    return () if kept.all() else tuple(chosen)


def _sampled(task: Task, events: list[Node], point: Floats) -> np.ndarray:
    from chanceopt.expression.values import Evaluator
    from chanceopt.sampling.points import Noise

    noise = Noise(task.statement, Node(Op.ALL, tuple(events)))
    scores = np.random.default_rng(0).standard_normal((noise.dimension, SETTINGS.member_samples))
    with np.errstate(all="ignore"):
        values = Evaluator(events)(point, noise.sample(scores).sources)
    return np.array([np.broadcast_to(each, SETTINGS.member_samples) for each in values], dtype=bool)
