"""The memory and time that each stage of a run will take, told before anything is built."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from chanceopt.experiments.budget import OVERHEAD_MB
from chanceopt.model import Problem
from chanceopt.relaxation import least_order, relaxation_size
from chanceopt.relaxation.paper import MAX_ORDER
from chanceopt.sdp import Size, estimate_cost

_PROCESS_MB = 200


class Need(NamedTuple):
    mb: float
    seconds: float


_BEYOND_ANY_MACHINE = Need(1e9, 1e9)


def order_of(problem: Problem, order: int | str) -> int:
    """The config may say `least`."""
    return order if isinstance(order, int) else least_order(problem)


def need(stage: str, problem: Problem, order: int | str, basis: str, solver: str | None) -> Need:
    if stage == "estimate":
        return estimating(problem, order_of(problem, order), solver)
    size = relaxation_size(problem, order_of(problem, order), basis)
    return building(problem, size) if stage == "relax" else solving(size, solver)


def building(problem: Problem, size: Size) -> Need:
    """Each product of two basis members is held as a row of exponents, a few times over, while it is located."""
    if _hopeless(size):
        return _BEYOND_ANY_MACHINE
    exponents = size.nonzeros * problem.variables
    return Need(_PROCESS_MB + (100 * size.nonzeros + 4 * exponents) / 1e6, 2 + 1e-6 * size.nonzeros + 2e-8 * exponents)


def solving(size: Size, solver: str | None) -> Need:
    if _hopeless(size):
        return _BEYOND_ANY_MACHINE
    cost = estimate_cost(size, solver)
    return Need(min(cost.bytes / 1e6, _BEYOND_ANY_MACHINE.mb), min(cost.seconds, _BEYOND_ANY_MACHINE.seconds))


def estimating(problem: Problem, order: int, solver: str | None) -> Need:
    """P' and P̃: two programs in the random variables alone, at a decision where no set is shut and no term cancels."""
    inside = {each.name: float(each.centre + each.radius / (7 + index)) for index, each in enumerate(problem.decisions)}
    event = tuple(tuple(each for each in part if problem.involves_chance(each.polynomial)) for part in problem.event)
    fixed = replace(problem, event=event).at(inside)
    size = relaxation_size(fixed, order, "chebyshev")
    build, solve = building(fixed, size), solving(size, solver)
    return Need(max(build.mb, solve.mb), 2 * (build.seconds + solve.seconds))


def largest_order(problem: Problem, solver: str, memory_mb: float, basis: str = "monomial") -> int | None:
    """The highest order whose building and solving fit in an allocation of this size."""
    fitting = None
    for order in range(least_order(problem), MAX_ORDER + 1):
        size = relaxation_size(problem, order, basis)
        if max(building(problem, size).mb, solving(size, solver).mb) + OVERHEAD_MB > memory_mb:
            break
        fitting = order
    return fitting


def _hopeless(size: Size) -> bool:
    return size.variables > 10**12
