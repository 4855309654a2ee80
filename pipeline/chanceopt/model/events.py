"""Events in disjunctive normal form: unions of intersections of polynomial inequalities."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from chanceopt.algebra import Polynomial
from chanceopt.model import limits


@dataclass(frozen=True)
class Inequality:
    """polynomial ≥ 0, or > 0 if strict."""

    polynomial: Polynomial
    strict: bool = False

    def negated(self) -> Inequality:
        return Inequality(-self.polynomial, not self.strict)


Intersection = tuple[Inequality, ...]
Event = tuple[Intersection, ...]

CERTAIN: Event = ((),)
IMPOSSIBLE: Event = ()


def event_of(inequality: Inequality) -> Event:
    """The event that the inequality holds. Without variables it is certain or impossible."""
    if inequality.polynomial.used_variables:
        return ((inequality,),)
    constant = inequality.polynomial.constant_term
    return CERTAIN if constant > 0 or (constant == 0 and not inequality.strict) else IMPOSSIBLE


def union(events: Iterable[Event]) -> Event:
    """The event that one of these holds. Raises `InputError` beyond the limits."""
    sets = tuple(chain.from_iterable(events))
    if () in sets:
        return CERTAIN
    _check_size(len(sets), sum(map(len, sets)))
    return sets


def intersection(events: Iterable[Event]) -> Event:
    """The event that all of these hold, multiplied out. Raises `InputError` beyond the limits."""
    parts = list(events)
    if IMPOSSIBLE in parts:
        return IMPOSSIBLE
    result = CERTAIN
    for part in parts:
        inequalities = len(part) * sum(map(len, result)) + len(result) * sum(map(len, part))
        _check_size(len(result) * len(part), inequalities)
        result = tuple(left + right for left in result for right in part)
    return result


def _check_size(sets: int, inequalities: int) -> None:
    fix = "Each any: inside an all: multiplies the sets"
    if sets > limits.MAX_SETS:
        what = "written as a union of intersections, the number of sets"
        raise limits.too_large(what, limits.MAX_SETS, fix)
    if inequalities > limits.MAX_INEQUALITIES:
        what = "the number of inequalities over all sets"
        raise limits.too_large(what, limits.MAX_INEQUALITIES, fix)
