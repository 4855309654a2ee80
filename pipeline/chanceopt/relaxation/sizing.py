"""The size of a relaxation, counted without building it, and the refusal of one that cannot fit."""

from __future__ import annotations

from math import prod

import numpy as np

from chanceopt import machine
from chanceopt.algebra import Polynomial, count_indices
from chanceopt.errors import InputError
from chanceopt.model import Problem
from chanceopt.relaxation.frame import BasisName
from chanceopt.relaxation.paper import check_order, event_sets, least_order
from chanceopt.sdp import Size, choose_solver, estimate_cost

# Beyond these no machine holds the program, and counting more exactly would itself be slow or
# overflow.
_HOPELESS_SIDE = 20_000
_HOPELESS_VARIABLES = 10**12


def relaxation_size(problem: Problem, order: int, basis: str = "monomial") -> Size:
    """Exact, but for `nonzeros`, which is an estimate from above."""
    check_order(problem, order)
    name, decisions, sets = BasisName.named(basis), len(problem.decisions), event_sets(problem)
    one = Polynomial.constant(problem.variables, 1)
    blocks = [(problem.variables, polynomial) for each in sets for polynomial in (one, *each)]
    blocks += [
        (decisions, polynomial)
        for polynomial in (one, *(each.polynomial for each in problem.inequalities))
    ]
    rows = [(variables, order - (polynomial.degree + 1) // 2) for variables, polynomial in blocks]
    shifted = any(offset for offset, _ in problem.standard_units.values())
    entries = {each: _pattern_entries(*each, name) for each in {*rows, (problem.variables, order)}}
    nonzeros = sum(
        entries[each] * min(count_indices(variables, 2 * order), _terms(polynomial, name, shifted))
        for each, (variables, polynomial) in zip(rows, blocks, strict=True)
    )
    decision_moments = count_indices(decisions, 2 * order)
    return Size(
        variables=len(sets) * count_indices(problem.variables, 2 * order) + decision_moments,
        sides=(*(count_indices(*each) for each in rows), count_indices(problem.variables, order)),
        equalities=1
        + sum(count_indices(decisions, 2 * order - each.degree) for each in problem.equalities),
        inequalities=2 * (decision_moments - 1),
        nonzeros=nonzeros + (len(sets) + 1) * entries[problem.variables, order],
    )


def check_fits(
    problem: Problem, order: int, basis: str, solver: str | None, memory_bytes: int | None
) -> None:
    """Refuse a relaxation that is too large for the memory, and name the highest order that is not."""
    memory = memory_bytes or machine.usable_memory()

    def needed(size: Size) -> float:
        if size.variables > _HOPELESS_VARIABLES:
            return 8.0 * _HOPELESS_VARIABLES
        return estimate_cost(size, solver or choose_solver(size, memory)).bytes

    size = relaxation_size(problem, order, basis)
    if needed(size) <= memory:
        return
    fitting = None
    for lower in range(least_order(problem), order):
        if needed(relaxation_size(problem, lower, basis)) > memory:
            break
        fitting = lower
    cause = (
        f"the relaxation of order {order} has {size.variables:,} variables and a block of side {max(size.sides):,}, "
        f"which needs {needed(size) / 1e9:,.1f} GB or more where {memory / 1e9:,.1f} GB are free"
    )
    fix = (
        f"Order {fitting} would fit"
        if fitting
        else "No order fits; `chanceopt solve` needs no full relaxation"
    )
    raise InputError(cause, file=problem.source, place="order", fix=fix)


def _terms(polynomial: Polynomial, name: BasisName, shifted: bool) -> int:
    """At most how many members of the basis the polynomial times one member spreads over."""
    spread = {
        BasisName.MONOMIAL: int(shifted),
        BasisName.CHEBYSHEV: 1 + int(shifted),
        BasisName.ORTHONORMAL: 2,
    }[name]
    return sum(prod(1 + spread * power for power in monomial) for monomial in polynomial.terms)


def _pattern_entries(variables: int, order: int, name: BasisName) -> int:
    """The terms in all products b_α·b_β of a moment matrix's lower triangle."""
    side = count_indices(variables, order)
    if name is BasisName.MONOMIAL or side > _HOPELESS_SIDE:
        return side * (side + 1) // 2
    smaller = np.minimum(*np.ogrid[: order + 1, : order + 1])
    terms = 1 + (np.minimum(smaller, 1) if name is BasisName.CHEBYSHEV else 2 * smaller)
    # Summed over the pairs with (|α|, |β|) = (row, column).
    by_degrees = np.zeros((order + 1, order + 1))
    by_degrees[0, 0] = 1
    for _ in range(variables):
        previous, by_degrees = by_degrees, np.zeros_like(by_degrees)
        for (i, j), count in np.ndenumerate(terms):
            by_degrees[i:, j:] += count * previous[: order + 1 - i, : order + 1 - j]
    return int(by_degrees.sum() / 2 * (1 + 2 / side))
