"""The size of a relaxation, counted without building it, and the refusal of one that cannot fit."""

from __future__ import annotations

from functools import cache
from math import prod

import numpy as np

from chanceopt import machine
from chanceopt.algebra import Family, Polynomial, count_indices
from chanceopt.catalogue import BasisName
from chanceopt.errors import InputError
from chanceopt.model import Problem
from chanceopt.relaxation.paper import check_order, event_sets, least_order
from chanceopt.sdp import Size, choose_solver, estimate_cost
from chanceopt.sdp.program import packed_length

# No machine holds a program beyond these, and counting it exactly would be slow or overflow.
_HOPELESS_SIDE = 20_000
_HOPELESS_VARIABLES = 10**12


def relaxation_size(problem: Problem, order: int, basis: str = "monomial") -> Size:
    """Count the paper's relaxation without building it.

    Args:
        problem: a polynomial problem.
        order: half the degree of the moments.
        basis: the name of their basis.

    Returns:
        The program's size. It is exact but for `nonzeros`, which is an estimate from above.
    """
    check_order(problem, order)
    name, decisions, sets = BasisName.named(basis), len(problem.decisions), event_sets(problem)
    one = Polynomial.constant(problem.variables, 1)
    is_shifted = any(offset for offset, _ in problem.standard_units.values())

    # Each block as the number of its measure's variables, and the polynomial that it localizes.
    blocks = [(problem.variables, polynomial) for each in sets for polynomial in (one, *each)]
    blocks += [(decisions, one), *((decisions, each.polynomial) for each in problem.inequalities)]
    sides, nonzeros = [], 0
    for variables, polynomial in blocks:
        block_order = order - (polynomial.degree + 1) // 2
        moments = count_indices(variables, 2 * order)
        terms = min(moments, _terms_of_multiple(polynomial, name, is_shifted))
        sides.append(count_indices(variables, block_order))
        nonzeros += terms * _pattern_entries(variables, block_order, name)

    # The last block is the moment matrix of μ_x × μ_q less every μ_k.
    sides.append(count_indices(problem.variables, order))
    nonzeros += (len(sets) + 1) * _pattern_entries(problem.variables, order, name)

    decision_moments = count_indices(decisions, 2 * order)
    on_zeros = [count_indices(decisions, 2 * order - each.degree) for each in problem.equalities]
    return Size(
        variables=len(sets) * count_indices(problem.variables, 2 * order) + decision_moments,
        sides=tuple(sides),
        equalities=1 + sum(on_zeros),
        inequalities=2 * (decision_moments - 1),
        nonzeros=nonzeros,
    )


def check_fits(
    problem: Problem, order: int, basis: str, solver: str | None, memory_bytes: int | None
) -> None:
    """Refuse a relaxation that is too large for the memory.

    Args:
        problem, order, basis: as for `relaxation_size`.
        solver: a solver's name, or None for the one that suits the size.
        memory_bytes: the memory allowed, or None for what the machine has.

    Raises:
        InputError: with the highest order that would fit.
    """
    memory = memory_bytes or machine.usable_memory()

    def needed(size: Size) -> float:
        if size.variables > _HOPELESS_VARIABLES:
            return 8.0 * _HOPELESS_VARIABLES  # the bytes of one point
        return estimate_cost(size, solver or choose_solver(size, memory)).bytes

    size = relaxation_size(problem, order, basis)
    if needed(size) <= memory:
        return
    fix = "No order fits; `chanceopt solve` needs no full relaxation"
    for lower in range(least_order(problem), order):
        if needed(relaxation_size(problem, lower, basis)) > memory:
            break
        fix = f"Order {lower} would fit"
    cause = (
        f"the relaxation of order {order} has {size.variables:,} variables"
        f" and a block of side {max(size.sides):,}, which needs {needed(size) / 1e9:,.1f} GB"
        f" or more where {memory / 1e9:,.1f} GB are free"
    )
    raise InputError(cause, file=problem.source, place="order", fix=fix)


@cache
def _product_terms(name: BasisName) -> tuple[int, int]:
    """The number of terms in b_1·b_k, and how many more each higher first factor brings.

    The monomials have (1, 0), Chebyshev's polynomials (2, 0) and a general family (3, 2). They are
    counted for an exponential law, since a symmetric one would have fewer.
    """
    k = np.arange(1.0, 6)  # up to the degree of b_2·b_3
    laguerre = Family.orthonormal(2 * k - 1, k)
    products = name.family(laguerre).products
    first, second = int(np.count_nonzero(products[1, 3])), int(np.count_nonzero(products[2, 3]))
    return first, second - first


def _terms_of_multiple(polynomial: Polynomial, name: BasisName, is_shifted: bool) -> int:
    """The most terms that the polynomial times one member of the basis can have."""
    # Each factor t, or t + c, adds this many. A three-term recurrence allows no more than 2.
    first, _ = _product_terms(name)
    added = min(2, first - 1 + is_shifted)
    return sum(prod(1 + added * power for power in monomial) for monomial in polynomial.terms)


@cache
def _pattern_entries(variables: int, order: int, name: BasisName) -> int:
    """The number of terms in all products b_α·b_β of a moment matrix's lower triangle."""
    side = count_indices(variables, order)
    first, growth = _product_terms(name)
    if first == 1 or side > _HOPELESS_SIDE:
        return packed_length(side)
    smaller = np.minimum(*np.ogrid[: order + 1, : order + 1])
    terms = np.where(smaller == 0, 1, first + growth * (smaller - 1))  # of b_i·b_j in one variable

    # by_degrees[m, n] sums over the pairs with |α| = m and |β| = n, one variable after another.
    by_degrees = np.zeros((order + 1, order + 1))
    by_degrees[0, 0] = 1
    for _ in range(variables):
        previous, by_degrees = by_degrees, np.zeros_like(by_degrees)
        for (i, j), count in np.ndenumerate(terms):
            by_degrees[i:, j:] += count * previous[: order + 1 - i, : order + 1 - j]
    # Half of the square, and generously the diagonal.
    return int(by_degrees.sum() / 2 * (1 + 2 / side))
