"""The memory and time that each stage of a run will take, told before anything is built."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from chanceopt.experiments.budget import OVERHEAD_MB
from chanceopt.model import Problem
from chanceopt.relaxation import least_order, relaxation_size
from chanceopt.relaxation.paper import MAX_ORDER
from chanceopt.sdp import Size, estimate_cost

_PROCESS_MB = 150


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
    if stage == "relax":
        return building(problem, order_of(problem, order), basis)
    return solving(relaxation_size(problem, order_of(problem, order), basis), solver)


def building(problem: Problem, order: int, basis: str) -> Need:
    """Mostly the terms of the largest moment matrix, each held with its row of exponents while it
    is located.
    """
    size = relaxation_size(problem, order, basis)
    if _hopeless(size):
        return _BEYOND_ANY_MACHINE
    terms = relaxation_size(
        replace(problem, event=(), inequalities=(), equalities=()), order, basis
    ).nonzeros
    count = problem.variables
    held = (
        terms * (130 + 4 * count) + 20 * size.packed_entries + size.variables * (200 + 20 * count)
    )
    return Need(_PROCESS_MB + held / 1e6, 2 + held / 1e8)


def solving(size: Size, solver: str | None) -> Need:
    if _hopeless(size):
        return _BEYOND_ANY_MACHINE
    cost = estimate_cost(size, solver)
    return Need(
        min(cost.bytes / 1e6, _BEYOND_ANY_MACHINE.mb),
        min(cost.seconds, _BEYOND_ANY_MACHINE.seconds),
    )


def estimating(problem: Problem, order: int, solver: str | None) -> Need:
    """P' and P̃: two programs in the random variables alone, at a decision where no set is shut and
    no term cancels.
    """
    inside = {
        each.name: float(each.centre + each.radius / (7 + index))
        for index, each in enumerate(problem.decisions)
    }
    event = tuple(
        tuple(each for each in part if problem.involves_chance(each.polynomial))
        for part in problem.event
    )
    fixed = replace(problem, event=event).at(inside)
    build, solve = (
        building(fixed, order, "chebyshev"),
        solving(relaxation_size(fixed, order, "chebyshev"), solver),
    )
    return Need(max(build.mb, solve.mb), 2 * (build.seconds + solve.seconds))


def largest_order(
    problem: Problem, solver: str, memory_mb: float, basis: str = "monomial"
) -> int | None:
    """The highest order whose building and solving fit in an allocation of this size."""
    fitting = None
    for order in range(least_order(problem), MAX_ORDER + 1):
        size = relaxation_size(problem, order, basis)
        if (
            max(building(problem, order, basis).mb, solving(size, solver).mb) + OVERHEAD_MB
            > memory_mb
        ):
            break
        fitting = order
    return fitting


def _hopeless(size: Size) -> bool:
    return size.variables > 10**12
