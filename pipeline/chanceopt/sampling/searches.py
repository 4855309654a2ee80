"""The searches for the most probable decision, by name and with an estimate at the winner."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from chanceopt.errors import InputError
from chanceopt.model import Problem
from chanceopt.sampling.arguments import decision_values, event_of, named
from chanceopt.sampling.estimates import Estimate, estimate, has_passed, shares
from chanceopt.sampling.probable import most_probable
from chanceopt.sampling.projection import nothing_allowed, project
from chanceopt.sampling.region import Region
from chanceopt.workers import stopping_when

_EFFORT = 4  # of `search`, whose result is final
_SEARCH_SHARE = 0.8  # of the time to a deadline. The rest is for the estimate.
_LARGEST_GRID = 2_000_000

Decisions = Iterable[Mapping[str, float]]


@dataclass(frozen=True)
class Optimum:
    """The best allowed decision found, and its probability on a sample of its own."""

    decision: dict[str, float]
    estimate: Estimate


def search(
    problem: Problem,
    *,
    seed: int = 0,
    starts: Decisions = (),
    deadline: float | None = None,
    samples: int | None = None,
) -> Optimum:
    """Search for the decision at which the event is most probable. This proves nothing.

    Args:
        problem: A problem with an event.
        seed: It fixes the result, unless there is a deadline.
        starts: Decisions to climb from, besides the search's own. They need not be allowed.
        deadline: A time of `time.monotonic`, by which the best decision so far is returned.
        samples: The size of the fresh sample on which that decision is estimated.

    Returns:
        The best allowed decision found, and its estimate.
    """
    return _optimum(problem, starts, _EFFORT, seed, deadline, samples)


def refine(
    problem: Problem,
    starts: Decisions,
    *,
    seed: int = 0,
    deadline: float | None = None,
    samples: int | None = 1 << 18,
) -> Optimum:
    """Climb from the best of the given `starts` alone.

    `problem`, `seed`, `deadline` and `samples` are as for `search`.
    Returns the best allowed decision found, and its estimate.
    """
    if not (starts := list(starts)):
        raise InputError("needs at least one decision", place="starts")
    return _optimum(problem, starts, 0, seed, deadline, samples)


def grid_search(
    problem: Problem,
    *,
    points: int = 9,
    grid_samples: int = 1 << 12,
    seed: int = 0,
    samples: int | None = None,
) -> Optimum:
    """Find the most probable node of a uniform grid of decisions, as the paper does.

    Args:
        problem: A problem with an event, whose decisions have finite ranges.
        points: The number of values of each decision.
        grid_samples: The size of the sample on which the nodes are compared.
        seed: It fixes the result.
        samples: The size of the fresh sample on which the best node is estimated.

    Returns:
        The best allowed node, and its estimate.
    """
    statement, count = problem.statement, len(problem.statement.decisions)
    if points < 2 or points**count > _LARGEST_GRID:
        cause = f"a grid needs at least 2 points a side and at most {_LARGEST_GRID} in all"
        raise InputError(f"{cause}, not {points}^{count}", file=problem.source, place="grid")
    axes = []
    for each in statement.decisions:
        if not np.isfinite(float(each.high - each.low)):
            cause = f"{each.name} has an infinite range"
            raise InputError(cause, file=problem.source, place="grid")
        values = (each.low + (each.high - each.low) * k / (points - 1) for k in range(points))
        axes.append(sorted({float(round(value) if each.integer else value) for value in values}))
    nodes = np.array(list(itertools.product(*axes)))
    allowed = list(nodes[Region(statement).contains_to_rounding(nodes)])
    if not allowed:
        cause = f"no node of the grid with {points} points a side satisfies the constraints"
        fix = "Use a finer grid, or the search"
        raise InputError(cause, file=problem.source, place="subject_to", fix=fix)
    best = allowed[np.argmax(shares(statement, event_of(problem), allowed, grid_samples, seed))]
    decision = project(problem, named(problem.statement, best))
    return Optimum(decision, estimate(problem, decision, samples=samples, seed=seed))


def _optimum(
    problem: Problem,
    starts: Decisions,
    effort: int,
    seed: int,
    deadline: float | None,
    samples: int | None,
) -> Optimum:
    event_of(problem)  # refuses a problem with a cost
    statement, now = problem.statement, time.monotonic()
    points = [decision_values(problem, start) for start in starts]
    search_deadline = None if deadline is None else now + _SEARCH_SHARE * (deadline - now)
    with stopping_when(lambda: has_passed(search_deadline)):
        found = most_probable(statement, seed=seed, starts=points, effort=effort)
    if not found:
        raise nothing_allowed(problem)
    decision = named(problem.statement, found[0])
    rated = estimate(problem, decision, samples=samples, seed=seed, deadline=deadline)
    return Optimum(decision, rated)
