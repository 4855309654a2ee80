"""Exact polynomial arithmetic within the limits, on SymPy's sparse rings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from typing import Any

from chanceopt.algebra import Polynomial
from chanceopt.model import limits
from chanceopt.model.constants import MAX_BITS, UPWARD, WORKING, rounded, simplest, too_many_digits
from chanceopt.model.limits import too_large


@dataclass(frozen=True)
class Value:
    """A polynomial whose coefficients are each known to within those of `error`, which is empty for
    rational input.

    The error tells a true zero, such as sqrt(2)^2 - 2, from a small number.
    """

    terms: Any
    error: Any

    @property
    def is_constant(self) -> bool:
        return bool(self.terms.is_ground)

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
        return Value(-self.terms, self.error)


class Expander:
    """Arithmetic in a fixed number of variables.

    Each operation checks the limits before it does its work.
    """

    def __init__(self, variables: int) -> None:
        from sympy import QQ
        from sympy.polys.rings import PolyRing

        self.variables = variables
        self.budget = limits.Budget(variables)
        self._ring = PolyRing([f"t{index}" for index in range(variables)], QQ)
        self._rational = lambda number: QQ(*number.as_integer_ratio())

    def variable(self, index: int) -> Value:
        return Value(self._ring.gens[index], self._ring.zero)

    def constant(self, number: Fraction, error: Fraction = Fraction(0)) -> Value:
        terms, errors = (self._ring.ground_new(self._rational(each)) for each in (number, error))
        return self._settled(terms, errors)

    def sum(self, values: Sequence[Value]) -> Value:
        terms, error = self._ring.zero, self._ring.zero
        for value in values:
            self.budget.spend(len(value.terms) + len(value.error), value.bits)
            for total, part in ((terms, value.terms), (error, value.error)):
                for monomial, coefficient in part.items():
                    total[monomial] = coefficient = total.get(monomial, 0) + coefficient
                    if coefficient.denominator.bit_length() > MAX_BITS:
                        raise too_many_digits()
        terms.strip_zero()
        return self._settled(terms, error)

    def scaled(self, value: Value, factor: Fraction) -> Value:
        if factor == 1:
            return value
        self.budget.spend(len(value.terms) + len(value.error), value.bits)
        weight = self._rational(factor)
        return self._settled(value.terms.mul_ground(weight), value.error.mul_ground(abs(weight)))

    def product(self, left: Value, right: Value) -> Value:
        _check_degree(left.degree + right.degree)
        pairs = (len(left.terms) + len(left.error)) * (len(right.terms) + len(right.error))
        self.budget.spend(1 + pairs, left.bits + right.bits)
        error = self._ring.zero
        if left.error or right.error:
            error = self._times(left.error, self._absolute(right) + right.error)
            error += self._times(self._absolute(left), right.error)
        return self._settled(self._times(left.terms, right.terms), error)

    def _times(self, left: Any, right: Any) -> Any:
        """In slices, so that a product with too many terms is refused before it fills the memory."""
        terms, step = list(left.items()), 1 + limits.MAX_TERMS // max(1, len(right))
        total = self._ring.zero
        for start in range(0, len(terms), step):
            total += self._ring.dtype(dict(terms[start : start + step])) * right
            _check_terms(len(total))
        return total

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
        terms = (
            (key, simplest(_fraction(c), _fraction(value.error.get(key, 0))))
            for key, c in value.terms.items()
        )
        return Polynomial(self.variables, terms)

    def _absolute(self, value: Value) -> Any:
        return self._ring.dtype(
            {monomial: abs(coefficient) for monomial, coefficient in value.terms.items()}
        )

    def _settled(self, terms: Any, error: Any) -> Value:
        """Drop the terms that are zero within their error, and keep the other inexact ones short."""
        _check_terms(len(terms))
        self.budget.spend(10 * len(error))
        for monomial, radius in list(error.items()):
            exact = terms.get(monomial, 0)
            if abs(exact) <= radius:
                terms.pop(monomial, None)
                del error[monomial]
            else:
                terms[monomial] = self._rational(rounded(exact, WORKING))
                error[monomial] = self._rational(
                    rounded(radius + abs(terms[monomial] - exact), UPWARD)
                )
        value = Value(terms, error)
        if value.bits > MAX_BITS:
            raise too_many_digits()
        return value


def _fraction(number: Any) -> Fraction:
    return Fraction(int(number.numerator), int(number.denominator))


def _check_degree(degree: int) -> None:
    if degree > limits.MAX_DEGREE:
        raise too_large(
            f"the degree {degree:,}" if degree < 10**12 else "the degree", limits.MAX_DEGREE
        )


def _check_terms(count: int) -> None:
    if count > limits.MAX_TERMS:
        raise too_large("the number of terms after expansion", limits.MAX_TERMS)
