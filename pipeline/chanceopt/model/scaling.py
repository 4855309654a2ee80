"""Checks that a polynomial stays manageable, as written and in the units of `Problem.standard`."""

from collections.abc import Sequence
from fractions import Fraction

from chanceopt.algebra import Polynomial
from chanceopt.model import limits


def check_scaling(
    polynomial: Polynomial, maps: Sequence[tuple[Fraction, Fraction]], budget: limits.Budget
) -> None:
    """`maps` holds each variable's centre and scale."""
    used = polynomial.used_variables
    reach = {i: max(map(_log2, filter(None, maps[i])), default=0) for i in used}
    bits = {
        i: max(max(abs(n.numerator), n.denominator).bit_length() for n in maps[i]) for i in used
    }
    longest = 0
    for monomial, coefficient in polynomial.terms.items():
        size = _log2(coefficient)
        if max(abs(size), size + sum(monomial[i] * reach[i] for i in used)) > limits.LARGEST_LOG2:
            raise limits.outside_floating_point()
        longest = max(longest, sum(monomial[i] * bits[i] for i in used))
    _count_centred_terms(polynomial, [i for i in used if maps[i][0]], budget, longest)


def _count_centred_terms(
    polynomial: Polynomial, shifted: list[int], budget: limits.Budget, bits: int
) -> None:
    """Shifting a variable brings in each of its lower powers."""
    monomials = set(polynomial.terms)
    for index in shifted:
        touched = [monomial for monomial in monomials if monomial[index]]
        budget.spend(len(monomials) / 20 + sum(monomial[index] for monomial in touched), bits)
        for monomial in touched:
            monomials.update(
                (*monomial[:index], power, *monomial[index + 1 :])
                for power in range(monomial[index])
            )
            if len(monomials) > limits.MAX_TERMS:
                raise limits.too_large(
                    "with each variable centred on its range, the number of terms", limits.MAX_TERMS
                )


def _log2(number: Fraction) -> int:
    return abs(number.numerator).bit_length() - number.denominator.bit_length()
