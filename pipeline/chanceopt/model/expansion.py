"""Exact polynomial arithmetic within the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from operator import add

from chanceopt.algebra import Polynomial
from chanceopt.model import limits
from chanceopt.model.constants import MAX_BITS, UPWARD, WORKING, rounded, simplest, too_many_digits
from chanceopt.model.limits import too_large

Terms = dict[tuple[int, ...], Fraction]  # the nonzero coefficients, by their exponents


@dataclass(frozen=True)
class Value:
    """A polynomial whose coefficients are each known to within those of `error`, which is empty for
    rational input.

    The error tells a true zero, such as sqrt(2)^2 - 2, from a small number.
    """

    terms: Terms
    error: Terms

    @property
    def is_constant(self) -> bool:
        return self.degree == 0

    @property
    def degree(self) -> int:
        return max(map(sum, self.terms), default=0)

    @property
    def bits(self) -> int:
        return max(
            (max(abs(c.numerator), c.denominator).bit_length() for c in self.terms.values()),
            default=0,
        )

    def __neg__(self) -> Value:
        return Value(_scaled(self.terms, Fraction(-1)), self.error)


class Expander:
    """Arithmetic in a fixed number of variables.

    Each operation checks the limits before it does its work.
    """

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.budget = limits.Budget(variables)

    def variable(self, index: int) -> Value:
        exponents = tuple(int(each == index) for each in range(self.variables))
        return Value({exponents: Fraction(1)}, {})

    def constant(self, number: Fraction, error: Fraction = Fraction(0)) -> Value:
        one = {(0,) * self.variables: Fraction(1)}
        return self._settled(_scaled(one, number), _scaled(one, error))

    def sum(self, values: Sequence[Value]) -> Value:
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

    def scaled(self, value: Value, factor: Fraction) -> Value:
        if factor == 1:
            return value
        self.budget.spend(len(value.terms) + len(value.error), value.bits)
        return self._settled(_scaled(value.terms, factor), _scaled(value.error, abs(factor)))

    def product(self, left: Value, right: Value) -> Value:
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

    def power(self, base: Value, power: int) -> Value:
        _check_degree(base.degree * power)
        used = sum(map(any, zip(*base.terms, strict=True)))
        choices = comb(len(base.terms) + power - 1, power)
        _check_terms(min(choices, comb(used + base.degree * power, used)))
        result = self.constant(Fraction(1))
        for _ in range(power):
            result = self.product(result, base)
        return result

    def polynomial(self, value: Value) -> Polynomial:
        self.budget.spend(4 * len(value.terms) + 30 * len(value.error), value.bits)
        exact = Fraction(0)
        terms = ((key, simplest(c, value.error.get(key, exact))) for key, c in value.terms.items())
        return Polynomial(self.variables, terms)

    def _settled(self, terms: Terms, error: Terms) -> Value:
        """Drop the terms that are zero within their error, and keep the other inexact ones short."""
        _check_terms(len(terms))
        self.budget.spend(10 * len(error))
        for monomial, radius in list(error.items()):
            exact = terms.get(monomial, Fraction(0))
            if abs(exact) <= radius:
                terms.pop(monomial, None)
                del error[monomial]
            else:
                terms[monomial] = Fraction(rounded(exact, WORKING))
                error[monomial] = Fraction(rounded(radius + abs(terms[monomial] - exact), UPWARD))
        value = Value(terms, error)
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
    """Terms are counted on the way, so that too many are refused before they fill the memory."""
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
        raise too_large(
            f"the degree {degree:,}" if degree < 10**12 else "the degree", limits.MAX_DEGREE
        )


def _check_terms(count: int) -> None:
    if count > limits.MAX_TERMS:
        raise too_large("the number of terms after expansion", limits.MAX_TERMS)
