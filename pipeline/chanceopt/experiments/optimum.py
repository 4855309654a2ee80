"""The tables' P* and x*: the best decision that sampling finds."""

from __future__ import annotations

from math import isfinite

from chanceopt.model import Problem
from chanceopt.sampling import Optimum, estimate, search, violation


def climbed_optimum(problem: Problem, *, seed: int, samples: int | None) -> Optimum:
    """The winner of `search`, or the centre of the ranges if a fresh sample cannot tell them apart.

    On a plateau the search follows the noise of its own sample, and may end just over the edge.
    The centre is a decision that no sample has chosen. `samples` is the fresh sample's size.
    """
    winner = search(problem, seed=seed, samples=samples)
    centre = {x.name: (float(x.low) + float(x.high)) / 2 for x in problem.statement.decisions}
    if not all(map(isfinite, centre.values())) or violation(problem, centre):
        return winner
    at_centre = estimate(problem, centre, samples=samples, seed=seed)
    if at_centre.probability > 0 and at_centre.probability >= winner.estimate.lower:
        return Optimum(centre, at_centre)
    return winner
