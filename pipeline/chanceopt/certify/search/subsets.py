"""Which of the event's inequalities are worth bounding alone."""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.convolution.joint import sides_of
from chanceopt.certify.reduction import Subset, inequalities_of
from chanceopt.model.problem import Problem

_SAMPLES = 2**15
_MOST_INEQUALITIES = 128
_MOST_SUBSETS = 3
_LONGEST_CHAIN = 4


def promising_subsets(problem: Problem, decision: Floats, gap: float, seed: int) -> dict[Subset, float]:
    """Subsets that are simpler than any other of as little loss, each with what it adds to P at the decision."""
    listed = inequalities_of(problem)
    if len(listed) > _MOST_INEQUALITIES or all(len(members) < 2 for members in problem.event):
        return {}
    rng = np.random.default_rng(seed)
    draws = [each.distribution.shape.sample(rng, _SAMPLES) for each in problem.random]
    points = np.array([*(np.full(_SAMPLES, value) for value in decision), *draws]).T
    with np.errstate(all="ignore"):
        holds = np.array([each.polynomial(points) >= 0 for each in listed])
    sets = [{listed.index(each) for each in members} for members in problem.event]
    variables = [set(each.polynomial.used_variables) for each in listed]

    def share(kept: set[int]) -> float:
        return float(np.any([holds[list(members & kept)].all(axis=0) for members in sets], axis=0).mean())

    def size(kept: set[int]) -> tuple[int, int]:
        return len(set().union(*(variables[index] for index in kept))), len(kept)

    bands = _bands(problem)
    found = [*bands, *({i for i, used in enumerate(variables) if used <= own} for own in variables)]
    chain: set[int] = set()
    for _ in range(min(_LONGEST_CHAIN, len(bands))):
        chain = min((chain | band for band in bands if not band <= chain), key=share)
        found.append(chain)
    everything = set(range(len(listed)))
    found += [everything - band for band in bands[:16]]
    whole, (all_variables, all_inequalities) = share(everything), size(everything)

    def is_simpler(kept: set[int]) -> bool:
        return size(kept)[0] < all_variables or len(kept) <= 0.7 * all_inequalities

    front: dict[Subset, float] = {}
    least = 0.8 * (1 - whole)
    for kept in sorted(filter(is_simpler, found), key=lambda each: (size(each), share(each))):
        if (loss := share(kept) - whole) < least and all(members & kept for members in sets):
            front[tuple(sorted(kept))], least = loss, min(0.8 * loss, loss - gap / 4)
    return dict(list(front.items())[-_MOST_SUBSETS:])


def _bands(problem: Problem) -> list[set[int]]:
    """The inequalities with chance, grouped where they limit the same quantity."""
    listed = inequalities_of(problem)
    sums, sides = sides_of(problem, [each for each in listed if problem.involves_chance(each.polynomial)])
    return [{listed.index(each) for each in sides if sides[each].index == index} for index in range(len(sums))]
