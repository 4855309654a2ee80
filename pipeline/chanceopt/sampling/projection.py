"""From any decision to the nearest one that is allowed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.expression import Op, build
from chanceopt.model import Problem
from chanceopt.model.statement import Statement
from chanceopt.sampling.arguments import decision_values, named
from chanceopt.sampling.event import value_at
from chanceopt.sampling.logic import necessary_conditions
from chanceopt.sampling.region import Region
from chanceopt.workers import uninterrupted

# The numbers of starts for `Region.nearest`.
MANY_STARTS = 96  # before the constraints are called infeasible
FEW_STARTS = 12  # where the caller can do without a result


def violation(problem: Problem, decision: Mapping[str, float]) -> float:
    """The most by which a range, a whole number or `subject_to` is missed, in the user's units.

    Args:
        problem: The problem whose constraints are checked.
        decision: A value for each decision, by name.

    Returns:
        0 if the decision is allowed, and infinity if a constraint is undefined there.
    """
    statement, point = problem.statement, decision_values(problem, decision)
    misses = [0.0]
    for each, value in zip(statement.decisions, point.tolist(), strict=True):
        misses += [float(each.low) - value, value - float(each.high)]
        misses.append(abs(value - round(value)) * each.integer)
    for comparison in statement.inequalities:
        if comparison.args:
            # A strict inequality fails on its boundary too.
            least = np.finfo(float).tiny if comparison.op is Op.POSITIVE else 0.0
            misses.append(least - value_at(comparison.args[0], point))
        elif comparison is build.FALSE:
            misses.append(np.inf)
    misses += [abs(value_at(each, point)) for each in statement.equalities]
    return np.inf if np.isnan(misses).any() else float(max(misses))


def project(problem: Problem, decision: Mapping[str, float]) -> dict[str, float]:
    """The nearest allowed decision found, with distances relative to the ranges.

    Args:
        problem: The problem whose ranges and `subject_to` must hold.
        decision: A value for each decision, by name.

    Returns:
        The decision, by name. Raises `InputError` if no allowed one is found.
    """
    found = nearest_allowed(problem.statement, decision_values(problem, decision))
    if found is None:
        raise nothing_allowed(problem)
    return named(problem.statement, found)


def nothing_allowed(problem: Problem) -> InputError:
    """The error for constraints that no decision was found to meet."""
    cause = "no decision within the ranges was found that satisfies all of these constraints"
    fix = "Loosen a constraint or widen a range"
    return InputError(cause, file=problem.source, place="subject_to", fix=fix)


def nearest_allowed(statement: Statement, point: Floats) -> Floats | None:
    """The nearest allowed decision found, with distances relative to the ranges, or None.

    Where it can, it also meets the deterministic conditions that the events need.
    A point that already does all this comes back unchanged.
    """
    point = np.asarray(point, dtype=float)
    wanted = [each.wanted for each in statement.chance]
    needed = necessary_conditions(statement.event or build.TRUE, *wanted)
    with uninterrupted():  # a search that is cut short must still have a decision to show
        found = Region(statement, needed).nearest(point, FEW_STARTS) if needed else None
        return Region(statement).nearest(point, MANY_STARTS) if found is None else found
