"""Exact simplifications of a standard problem. None of them lowers the optimal probability."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf

from chanceopt.algebra import Polynomial
from chanceopt.model.problem import Inequality, Intersection, Problem

MOST_SETS = 256  # in a complement, and in a union that is searched for contained sets

_CONSTANTS_ERROR = 1e-50  # far above what rounding a constant such as sqrt(3) to a fraction can do

Subset = tuple[int, ...]


@dataclass(frozen=True)
class Reduced:
    """A standard problem in which every variable matters, and the places of its decisions in its source.

    Inequalities without chance that all sets share have joined `problem.inequalities`: where they fail,
    the probability is 0. An event with no chance at all keeps them.
    """

    problem: Problem
    decisions: tuple[int, ...]


def reduce(problem: Problem) -> Reduced:
    sets = _simplified(problem, problem.event)
    by_chance = any(problem.involves_chance(each.polynomial) for members in sets for each in members)
    first = sets[0] if by_chance else ()
    shared = [each for each in first if not problem.involves_chance(each.polynomial) and all(each in s for s in sets)]
    event = tuple(tuple(each for each in members if each not in shared) for members in sets)
    limits = dict.fromkeys(each for each in (*problem.inequalities, *shared) if _truth(problem, each) is not True)
    return _without_unused(replace(problem, event=event, inequalities=tuple(limits)))


def inequalities_of(problem: Problem) -> list[Inequality]:
    """The event's distinct inequalities, in the order to which a `Subset` refers."""
    return list(dict.fromkeys(each for members in problem.event for each in members))


def keep_only(problem: Problem, subset: Subset) -> Reduced:
    """The larger event that asks for the listed inequalities alone."""
    listed = inequalities_of(problem)
    kept = {listed[index] for index in subset}
    return reduce(replace(problem, event=tuple(tuple(e for e in members if e in kept) for members in problem.event)))


def fix(problem: Problem, decision: Sequence[Fraction | float]) -> Problem:
    """The event at one decision, as a reduced problem without decisions."""
    maps = {index: (value, 0) for index, value in enumerate(decision)}
    fixed = {
        each: Inequality(each.polynomial.substitute(maps).normalised(), each.strict)
        for each in inequalities_of(problem)
    }
    event = tuple(tuple(fixed[each] for each in members) for members in problem.event)
    return reduce(replace(problem, event=event, inequalities=(), equalities=())).problem


def complement(problem: Problem) -> Problem | None:
    """The opposite event of a problem from `fix`, or None if it has too many sets.

    `fix` has settled, with their strictness, the polynomials that are constant at the decision.
    """
    sets: list[Intersection] = [()]
    for members in problem.event:
        if len(sets) * len(members) > 4 * MOST_SETS:
            return None
        sets = _simplified(problem, [(*chosen, each.negated()) for chosen in sets for each in members])
    return reduce(replace(problem, event=tuple(sets))).problem if len(sets) <= MOST_SETS else None


def linked_groups(links: Iterable[Iterable[int]]) -> list[tuple[int, ...]]:
    """The classes of indices that the links join."""
    groups: list[set[int]] = []
    for link in filter(None, dict.fromkeys(map(frozenset, links))):
        joined = set(link).union(*(group for group in groups if group & link))
        groups = [*(group for group in groups if not group & link), joined]
    return sorted(tuple(sorted(group)) for group in groups)


def _simplified(problem: Problem, event: Sequence[Intersection]) -> list[Intersection]:
    truth = {each: _truth(problem, each) for each in {each for members in event for each in members}}
    opposite = {each: each.negated() for each in truth}
    sets: dict[frozenset[Inequality], Intersection] = {}
    for members in event:
        if not any(truth[each] is False or opposite[each] in members for each in members):
            undecided = tuple(dict.fromkeys(each for each in members if truth[each] is None))
            sets.setdefault(frozenset(undecided), undecided)
    if frozenset() in sets:
        return [()]
    return [members for key, members in sets.items() if len(sets) > 4 * MOST_SETS or not any(k < key for k in sets)]


def _truth(problem: Problem, inequality: Inequality) -> bool | None:
    """Whether the inequality holds almost surely at every decision, or fails so. None if neither is plain."""
    used = inequality.polynomial.used_variables
    low, high = _range(problem, inequality.polynomial)
    zero_is_null = bool(used) and used[0] >= len(problem.decisions)
    if low > 0 or (low == 0 and (zero_is_null or not inequality.strict)):
        return True
    if high < -_CONSTANTS_ERROR or (high == 0 and (zero_is_null or inequality.strict)):
        return False
    return None


def _range(problem: Problem, polynomial: Polynomial) -> tuple[Fraction | float, Fraction | float]:
    supports = [(-1.0, 1.0)] * len(problem.decisions) + [each.distribution.shape.support for each in problem.random]
    lows: list[Fraction | float] = []
    highs: list[Fraction | float] = []
    for monomial, coefficient in polynomial.terms.items():
        factors = [(supports[variable], power) for variable, power in enumerate(monomial) if power]
        size = abs(coefficient) if all(-1 <= low <= high <= 1 for (low, high), _ in factors) else inf
        one_signed = all(power % 2 == 0 or low >= 0 for (low, _), power in factors)
        lows.append(coefficient if not factors else 0 if one_signed and coefficient > 0 else -size)
        highs.append(coefficient if not factors else 0 if one_signed and coefficient < 0 else size)
    return -inf if -inf in lows else sum(lows), inf if inf in highs else sum(highs)


def _without_unused(problem: Problem) -> Reduced:
    count = len(problem.decisions)
    used = {variable for each in inequalities_of(problem) for variable in each.polynomial.used_variables}
    limits = [*(each.polynomial for each in problem.inequalities), *problem.equalities]
    for group in linked_groups(polynomial.used_variables for polynomial in limits):
        if used.intersection(group):
            used.update(group)
    kept = sorted(used)

    def relevant(polynomial: Polynomial) -> bool:
        return bool(used.intersection(polynomial.used_variables))

    def convert(members: Iterable[Inequality]) -> Intersection:
        return tuple(Inequality(each.polynomial.over(kept), each.strict) for each in members)

    smaller = replace(
        problem,
        decisions=tuple(problem.decisions[index] for index in kept if index < count),
        random=tuple(problem.random[index - count] for index in kept if index >= count),
        event=tuple(map(convert, problem.event)),
        inequalities=convert(each for each in problem.inequalities if relevant(each.polynomial)),
        equalities=tuple(each.over(kept) for each in problem.equalities if relevant(each)),
    )
    return Reduced(smaller, tuple(index for index in kept if index < count))
