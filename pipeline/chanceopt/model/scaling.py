"""Checks that a polynomial stays manageable, as written and in the units of `Problem.standard`."""

from collections.abc import Sequence
from fractions import Fraction

from chanceopt.algebra import Polynomial
from chanceopt.expression.build import bits
from chanceopt.model import limits
from chanceopt.model.constants import log2

_SCANNING_COST = 1 / 20  # of looking at a term, in products of two terms


def check_scaling(
    polynomial: Polynomial, units: Sequence[tuple[Fraction, Fraction]], budget: limits.WorkBudget
) -> None:
    """Raise `InputError` if standard units would give too large a term, or too many terms.

    `units` holds each variable's centre and scale.
    """
    used = polynomial.used_variables
    # Each variable's size and the length of its numbers, both in bits.
    reach = {i: max(map(log2, filter(None, units[i])), default=0) for i in used}
    lengths = {i: max(map(bits, units[i])) for i in used}
    longest = 0
    for monomial, coefficient in polynomial.terms.items():
        size = log2(coefficient)
        size_over_ranges = size + sum(monomial[i] * reach[i] for i in used)
        if max(abs(size), size_over_ranges) > limits.LARGEST_LOG2:
            raise limits.outside_floating_point()
        longest = max(longest, sum(monomial[i] * lengths[i] for i in used))
    _count_centred_terms(polynomial, [i for i in used if units[i][0]], budget, longest)


def _count_centred_terms(
    polynomial: Polynomial, shifted: list[int], budget: limits.WorkBudget, length: int
) -> None:
    """Count the terms after these variables are shifted, which brings in their lower powers."""
    monomials = set(polynomial.terms)
    for index in shifted:
        touched = [monomial for monomial in monomials if monomial[index]]
        new_terms = sum(monomial[index] for monomial in touched)
        budget.spend(_SCANNING_COST * len(monomials) + new_terms, length)
        for monomial in touched:
            before, after = monomial[:index], monomial[index + 1 :]
            monomials.update((*before, power, *after) for power in range(monomial[index]))
            if len(monomials) > limits.MAX_TERMS:
                what = "with each variable centred on its range, the number of terms"
                raise limits.too_large(what, limits.MAX_TERMS)
