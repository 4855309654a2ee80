"""From any decision to the nearest one that is allowed."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.model import Inequality, Problem
from chanceopt.model.problem import decimal
from chanceopt.sampling.points import Stream, generator
from chanceopt.sampling.region import Region
from chanceopt.sampling.table import Table, decision_values, named

_SCREENED = 2048
THOROUGH = 96  # starts before constraints are called infeasible
BRIEF = 12  # starts where failure is an option
_ENOUGH = 4  # feasible decisions from which to take the nearest, and tries from one spot


def violation(problem: Problem, decision: Mapping[str, float]) -> float:
    """The most by which a range or a constraint of `subject_to` fails, in the user's units. Zero if none does."""
    values = decision_values(problem, decision)
    pairs = zip(problem.decisions, values.tolist(), strict=True)
    worst = max((max(float(each.low) - value, value - float(each.high)) for each, value in pairs), default=0.0)
    polynomials = [*(each.polynomial for each in problem.inequalities), *problem.equalities]
    exact = [row[0] for row in Table(polynomials, len(values)).exact_weights(list(map(decimal, values)))]
    tiny = Fraction(np.finfo(float).tiny)  # a strict inequality fails on its boundary too
    failures = [each.strict * tiny - value for each, value in zip(problem.inequalities, exact, strict=False)]
    failures += map(abs, exact[len(problem.inequalities) :])
    return max(0.0, worst, *map(float, failures))


def project(problem: Problem, decision: Mapping[str, float]) -> dict[str, float]:
    """The nearest decision found that satisfies the ranges and `subject_to`, with distances relative to the ranges.

    Where it can, it also satisfies the inequalities without a random variable that all sets of the event share.
    A decision that already does all this comes back unchanged.
    """
    values = decision_values(problem, decision)
    gates = common_gates(problem)
    found = nearest_in(Region(problem, gates), values, BRIEF) if gates else None
    if found is None:
        found = nearest_in(Region(problem), values, THOROUGH)
    if found is None:
        cause = "no decision within the ranges was found that satisfies all of these constraints"
        raise InputError(cause, file=problem.source, place="subject_to", fix="Loosen a constraint or widen a range")
    return named(problem, found)


def common_gates(problem: Problem) -> tuple[Inequality, ...]:
    standard = problem.standard
    shared = (each for each in next(iter(standard.event), ()) if all(each in other for other in standard.event))
    return tuple(each for each in shared if not standard.involves_chance(each.polynomial))


def nearest_in(region: Region, values: Floats, attempts: int) -> Floats | None:
    """A local projection, or if that fails the nearest result from other starts. All in the user's units."""
    if region.contains(values):
        return values
    if region.empty_box or not len(values):
        return None
    if region.is_box:
        return region.settle(values)
    target = region.point_at(values)
    direct = region.settle(region.values_at(region.nearest(target, target)))
    if direct is None:
        direct = region.settle(values)
    if direct is not None or not attempts:
        return direct
    found: list[Floats] = []
    tried: list[Floats] = []
    for start in _starts(region, target, attempts):
        point = region.least_shortfall(start)
        if sum(np.abs(point - other).max() < 1e-3 for other in tried) >= _ENOUGH:
            continue
        tried.append(point)
        inside = region.settle(region.values_at(point))
        if inside is not None:
            closer = region.settle(region.values_at(region.nearest(target, region.point_at(inside))))
            found += [inside, inside if closer is None else closer]
        if len(found) >= 2 * _ENOUGH:
            break
    return min(found, key=lambda each: float(np.linalg.norm(region.point_at(each) - target)), default=None)


def _starts(region: Region, target: Floats, count: int) -> list[Floats]:
    """In turn, the random points that fail least and points taken blindly, which reach other basins."""
    points = generator(0, Stream.STARTS).uniform(region.low, region.high, (min(_SCREENED, 24 * count), len(target)))
    best = points[np.argsort([np.linalg.norm(region.shortfalls(point)) for point in points])]
    mixed = [point for pair in zip(best[: count // 2], points, strict=False) for point in pair]
    return [np.clip(target, region.low, region.high), *mixed]
