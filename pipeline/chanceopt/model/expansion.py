"""Exact polynomial arithmetic within the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from operator import add

from chanceopt.algebra import Polynomial
from chanceopt.expression.build import bits
from chanceopt.model import limits
from chanceopt.model.constants import MAX_BITS, settled, simplest, too_many_digits
from chanceopt.model.limits import too_large

Terms = dict[tuple[int, ...], Fraction]  # the nonzero coefficients, by their exponents

# What other work on a term costs, in products of two terms.
_CONVERTING_COST = 4
_ROUNDING_COST = 10
_SIMPLIFYING_COST = 30

_LARGEST_SHOWN = 10**12  # degree in a message


@dataclass(frozen=True)
class Expanded:
    """A polynomial whose coefficients are each known to within those of `error`.

    Rational input has none. Errors tell a true zero, such as sqrt(2)^2 - 2, from a small number.
    """

    terms: Terms
    error: Terms

    @property
    def degree(self) -> int:
        return max(map(sum, self.terms), default=0)

    @property
    def bits(self) -> int:
        """The length of its longest numerator or denominator."""
        return max(map(bits, self.terms.values()), default=0)


class Expander:
    """Polynomial arithmetic in a fixed number of variables.

    Each operation checks the limits before it does its work.
    """

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.budget = limits.WorkBudget(variables)

    def variable(self, index: int) -> Expanded:
        exponents = tuple(int(each == index) for each in range(self.variables))
        return Expanded({exponents: Fraction(1)}, {})

    def constant(self, number: Fraction, error: Fraction = Fraction(0)) -> Expanded:
        one = {(0,) * self.variables: Fraction(1)}
        return self._settled(_scaled(one, number), _scaled(one, error))

    def sum(self, values: Sequence[Expanded]) -> Expanded:
        terms: Terms = {}
        error: Terms = {}
        for value in values:
            self.budget.spend(len(value.terms) + len(value.error), value.bits)
            for total, part in ((terms, value.terms), (error, value.error)):
                for monomial, coefficient in part.items():
                    total[monomial] = coefficient = total.get(monomial, 0) + coefficient
                    if coefficient.denominator.bit_length() > MAX_BITS:
                        raise too_many_digits()
        return self._settled(_nonzero(terms), error)

    def scaled(self, value: Expanded, factor: Fraction) -> Expanded:
        if factor == 1:
            return value
        self.budget.spend(len(value.terms) + len(value.error), value.bits)
        return self._settled(_scaled(value.terms, factor), _scaled(value.error, abs(factor)))

    def product(self, left: Expanded, right: Expanded) -> Expanded:
        _check_degree(left.degree + right.degree)
        pairs = (len(left.terms) + len(left.error)) * (len(right.terms) + len(right.error))
        self.budget.spend(1 + pairs, left.bits + right.bits)
        error: Terms = {}
        if left.error or right.error:
            error = _sum_of_products(
                (left.error, _absolute(right.terms)),
                (left.error, right.error),
                (_absolute(left.terms), right.error),
            )
        return self._settled(_sum_of_products((left.terms, right.terms)), error)

    def power(self, base: Expanded, power: int) -> Expanded:
        _check_degree(base.degree * power)
        # The result has no more terms than there are choices of factors, or monomials.
        used = sum(map(any, zip(*base.terms, strict=True)))
        choices = comb(len(base.terms) + power - 1, power)
        _check_terms(min(choices, comb(used + base.degree * power, used)))
        result = self.constant(Fraction(1))
        for _ in range(power):
            result = self.product(result, base)
        return result

    def polynomial(self, value: Expanded) -> Polynomial:
        """Convert to a `Polynomial`, with the simplest fraction within each coefficient's error."""
        cost = _CONVERTING_COST * len(value.terms) + _SIMPLIFYING_COST * len(value.error)
        self.budget.spend(cost, value.bits)
        exact = Fraction(0)
        terms = ((key, simplest(c, value.error.get(key, exact))) for key, c in value.terms.items())
        return Polynomial(self.variables, terms)

    def _settled(self, terms: Terms, error: Terms) -> Expanded:
        """Drop the terms that are zero within their error, and round the other inexact ones."""
        _check_terms(len(terms))
        self.budget.spend(_ROUNDING_COST * len(error))
        for monomial, radius in list(error.items()):
            terms[monomial], error[monomial] = settled(terms.get(monomial, Fraction(0)), radius)
            if not terms[monomial]:
                del terms[monomial], error[monomial]
        value = Expanded(terms, error)
        if value.bits > MAX_BITS:
            raise too_many_digits()
        return value


def _nonzero(terms: Terms) -> Terms:
    return {monomial: coefficient for monomial, coefficient in terms.items() if coefficient}


def _scaled(terms: Terms, factor: Fraction) -> Terms:
    return _nonzero({monomial: factor * coefficient for monomial, coefficient in terms.items()})


def _absolute(terms: Terms) -> Terms:
    return {monomial: abs(coefficient) for monomial, coefficient in terms.items()}


def _sum_of_products(*pairs: tuple[Terms, Terms]) -> Terms:
    """Σ left·right. Too many terms are refused on the way, before they fill the memory."""
    total: Terms = {}
    for left, right in pairs:
        for first, factor in left.items():
            for second, coefficient in right.items():
                monomial, term = tuple(map(add, first, second)), factor * coefficient
                total[monomial] = total[monomial] + term if monomial in total else term
            _check_terms(len(total))
    return _nonzero(total)


def _check_degree(degree: int) -> None:
    if degree > limits.MAX_DEGREE:
        what = f"the degree {degree:,}" if degree < _LARGEST_SHOWN else "the degree"
        raise too_large(what, limits.MAX_DEGREE)


def _check_terms(count: int) -> None:
    if count > limits.MAX_TERMS:
        raise too_large("the number of terms after expansion", limits.MAX_TERMS)
