"""Which members of an event matter at a decision. Bounds are cheaper without the others."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from itertools import chain, compress

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import with_chance
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, build
from chanceopt.expression.graph import COMPARISONS
from chanceopt.expression.values import Evaluator
from chanceopt.proof.rewriting import split_shift
from chanceopt.proof.task import Task
from chanceopt.sampling.points import Noise

_FEWEST_MISSES = 50  # in the sample, for it to tell the members apart
_FEWEST_GROUPS = 3  # with fewer, bounding one alone saves little
_QUICK_SAMPLES = 2048
_MOST_SCORES = 10_000_000  # 80 MB


def essential_members(task: Task, requirement: int, point: Floats, loss: float) -> tuple[int, ...]:
    """The members without which the event's sampled probability rises by more than about `loss`.

    Empty if that is all of them, or if the sample cannot tell.
    """
    groups = _groups(task, requirement)
    if len(groups) < 2:
        return ()
    fails = _failures(task, requirement, groups, point, SETTINGS.member_samples)
    misses = np.count_nonzero(fails.any(axis=0))
    if min(misses, fails.shape[1] - misses) < _FEWEST_MISSES:
        return ()
    # Leave out the groups that fail least, while that turns few of the misses into hits.
    failed_groups = fails.sum(axis=0)  # at each point
    kept = np.ones(len(groups), dtype=bool)
    for group in np.argsort(fails.sum(axis=1), kind="stable"):
        without_group = failed_groups - fails[group]
        if misses - np.count_nonzero(without_group) <= loss * fails.shape[1]:
            failed_groups, kept[group] = without_group, False
    return () if kept.all() else tuple(sorted(chain.from_iterable(compress(groups, kept))))


def weakest_members(task: Task, requirement: int, point: Floats, level: float) -> tuple[int, ...]:
    """The member, or the pair of limits, that seems by itself to miss the level at the point."""
    members, risk = riskiest_group(task, requirement, point, _FEWEST_GROUPS)
    return members if risk > 1 - level else ()


def riskiest_group(
    task: Task, requirement: int, point: Floats, fewest_groups: int = 1
) -> tuple[tuple[int, ...], float]:
    """The member, or the pair of limits, that fails most often at the point, and how often.

    It is empty if the requirement has too few of them.
    """
    if len(groups := _groups(task, requirement)) < fewest_groups:
        return (), 0.0
    risks = _failures(task, requirement, groups, point, _QUICK_SAMPLES).mean(axis=1)
    return tuple(groups[risks.argmax()]), float(risks.max())


def _groups(task: Task, requirement: int) -> list[list[int]]:
    """The random members, each alone, except that the two limits of a range form one group."""
    members, ranges = task.requirements[requirement].members, defaultdict(list)
    for index in with_chance(task, requirement):
        ranges[random_part(members[index])].append(index)
    return list(ranges.values())


@lru_cache(maxsize=1024)
def random_part(member: Node) -> Node:
    """The part of a comparison's value that has chance in it. The limits of a range share it."""
    return split_shift(member.args[0])[1] if member.op in COMPARISONS else member


def _failures(
    task: Task, requirement: int, groups: list[list[int]], point: Floats, samples: int
) -> np.ndarray:
    """Whether each group fails, at each point of a fixed sample."""
    members = task.requirements[requirement].members
    events = [build.all_of(members[index] for index in group) for group in groups]
    return ~sampled_outcomes(task, events, point, samples)


def sampled_outcomes(task: Task, events: list[Node], point: Floats, samples: int) -> np.ndarray:
    """Whether each event holds for this decision, at each point of a fixed sample."""
    noise = Noise(task.statement, Node(Op.ALL, tuple(events)))
    samples = min(samples, _MOST_SCORES // max(noise.dimension, 1))
    scores = np.random.default_rng(0).standard_normal((noise.dimension, samples))
    with np.errstate(all="ignore"):
        values = Evaluator(events)(point, noise.sample(scores).sources)
    return np.array([np.broadcast_to(each, samples) for each in values], dtype=bool)
