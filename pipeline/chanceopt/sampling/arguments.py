"""The checks on what callers pass in, and decisions by name and as vectors."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.expression import Node
from chanceopt.expression.tokens import listing
from chanceopt.model import Problem
from chanceopt.model.statement import Statement

_MOST_SAMPLE_BITS = 34  # which is 16 scramblings of all the 2^30 Sobol points


def decision_values(
    problem: Problem, decision: Mapping[str, float], *, in_range: bool = False
) -> Floats:
    """A named decision as a vector. With `in_range`, each value must be one that it may take."""

    def refusal(cause: str, fix: str | None = None) -> InputError:
        return InputError(cause, file=problem.source, place="decision", fix=fix)

    declared = {each.name: each for each in problem.statement.decisions}
    if decision.keys() != declared.keys():
        fix = "This problem has no decisions"
        fix = f"The decisions are {listing(list(declared))}" if declared else fix
        if unknown := [name for name in decision if name not in declared]:
            raise refusal(f"there is no decision '{unknown[0]}'", fix)
        missing = [name for name in declared if name not in decision]
        raise refusal(f"no value is given for {listing(missing)}", fix)
    for name, each in declared.items():
        value, low, high = float(decision[name]), float(each.low), float(each.high)
        if in_range and not low <= value <= high:
            raise refusal(f"{name} = {value} lies outside its range [{low:g}, {high:g}]")
        if not math.isfinite(value):
            raise refusal(f"{name} = {value} is not finite")
        if in_range and each.integer and not value.is_integer():
            fix = f"{name} is an integer decision"
            raise refusal(f"{name} = {value} is not a whole number", fix)
    return np.array([float(decision[name]) for name in declared])


def named(statement: Statement, point: Floats) -> dict[str, float]:
    """A vector as a named decision, in which integer decisions are integers."""
    pairs = zip(statement.decisions, point.tolist(), strict=True)
    return {each.name: round(value) if each.integer else value + 0.0 for each, value in pairs}


def event_of(problem: Problem) -> Node:
    """The event whose probability is maximised. Raises `InputError` if there is a cost instead."""
    if problem.statement.event is None:
        cause = "this problem has a cost, and no event whose probability is to be maximised"
        raise InputError(cause, file=problem.source, fix="Use evaluate or solve")
    return problem.statement.event


def check_sampling(samples: int, level: float = 0.5) -> None:
    """Raise `InputError` for a sample size or a confidence level that is out of range."""
    if not 1 <= samples <= 1 << _MOST_SAMPLE_BITS:
        cause = f"must lie between 1 and 2^{_MOST_SAMPLE_BITS}, and is {samples}"
        raise InputError(cause, place="samples")
    if not 0 < level < 1:
        raise InputError(f"must lie strictly between 0 and 1, and is {level}", place="level")
