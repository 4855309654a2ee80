"""The memory and time that each stage of a run will take, estimated before anything is built."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from chanceopt.experiments.budget import OVERHEAD_MB
from chanceopt.model import Problem
from chanceopt.relaxation import least_order, relaxation_size
from chanceopt.relaxation.paper import MAX_ORDER
from chanceopt.sdp import Size, estimate_cost

_PROCESS_MB = 150  # Python with NumPy, SciPy and h5py
_START_UP_S = 2

# What building holds at its peak, in bytes. These are generous, and resources.csv checks them.
_TERM_BYTES = 130  # for each term of the largest moment matrix
_TERM_BYTES_PER_VARIABLE = 4  # and its row of exponents
_ENTRY_BYTES = 20  # for each entry of a block
_MOMENT_BYTES = 200
_MOMENT_BYTES_PER_VARIABLE = 20
_BUILT_BYTES_PER_S = 1e8

_MOST_MOMENTS = 10**12  # above this, no cost is estimated
_OFF_CENTRE = 7  # any divisor would do that a problem's own constants are unlikely to hold


class Need(NamedTuple):
    mb: float
    seconds: float


_BEYOND_ANY_MACHINE = Need(1e9, 1e9)


def order_of(problem: Problem, order: int | str) -> int:
    """The order as a number, where the config may say `least`."""
    return order if isinstance(order, int) else least_order(problem)


def need(stage: str, problem: Problem, order: int | str, basis: str, solver: str | None) -> Need:
    if stage == "estimate":
        return estimating(problem, order_of(problem, order), solver)
    if stage == "relax":
        return building(problem, order_of(problem, order), basis)
    return solving(relaxation_size(problem, order_of(problem, order), basis), solver)


def building(problem: Problem, order: int, basis: str) -> Need:
    """The cost of building the relaxation, which is mostly that of its largest moment matrix."""
    size = relaxation_size(problem, order, basis)
    if size.variables > _MOST_MOMENTS:
        return _BEYOND_ANY_MACHINE
    moment_matrices_alone = replace(problem, event=(), inequalities=(), equalities=())
    terms = relaxation_size(moment_matrices_alone, order, basis).nonzeros
    held = terms * (_TERM_BYTES + _TERM_BYTES_PER_VARIABLE * problem.variables)
    held += size.packed_entries * _ENTRY_BYTES
    held += size.variables * (_MOMENT_BYTES + _MOMENT_BYTES_PER_VARIABLE * problem.variables)
    return Need(_PROCESS_MB + held / 1e6, _START_UP_S + held / _BUILT_BYTES_PER_S)


def solving(size: Size, solver: str | None) -> Need:
    if size.variables > _MOST_MOMENTS:
        return _BEYOND_ANY_MACHINE
    cost, most = estimate_cost(size, solver), _BEYOND_ANY_MACHINE
    return Need(min(cost.bytes / 1e6, most.mb), min(cost.seconds, most.seconds))


def estimating(problem: Problem, order: int, solver: str | None) -> Need:
    """The cost of P′ and P̃, which take two programs in the random variables alone.

    The decision is not known yet, so the programs are sized for one that makes them largest.
    """
    # Each decision is off its centre by a different share of its range, so that no terms cancel.
    generic = {
        each.name: float(each.centre + each.radius / (_OFF_CENTRE + index))
        for index, each in enumerate(problem.decisions)
    }
    # An inequality in the decisions alone could rule out its whole set.
    event = tuple(
        tuple(each for each in part if problem.involves_chance(each.polynomial))
        for part in problem.event
    )
    fixed = replace(problem, event=event).at(generic)
    build = building(fixed, order, "chebyshev")
    solve = solving(relaxation_size(fixed, order, "chebyshev"), solver)
    return Need(max(build.mb, solve.mb), 2 * (build.seconds + solve.seconds))


def largest_order(
    problem: Problem, solver: str, memory_mb: float, basis: str = "monomial"
) -> int | None:
    """The highest order whose building and solving fit in an allocation of this size."""
    fitting = None
    for order in range(least_order(problem), MAX_ORDER + 1):
        build = building(problem, order, basis)
        solve = solving(relaxation_size(problem, order, basis), solver)
        if max(build.mb, solve.mb) + OVERHEAD_MB > memory_mb:
            break
        fitting = order
    return fitting
