"""Sparse polynomials with exact rational coefficients."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from math import comb
from operator import add

import numpy as np

from chanceopt.algebra.arrays import Floats, Ints
from chanceopt.algebra.indices import EXPONENT

Number = Fraction | int | float
Monomial = tuple[int, ...]


class Polynomial:
    """An immutable sum of monomials in so many `variables`. `terms` holds the nonzero ones.

    Arithmetic is exact, so a change of units cancels no digits: the only rounding is in
    `coefficients`.
    """

    def __init__(self, variables: int, terms: Iterable[tuple[Monomial, Number]] = ()) -> None:
        sums: dict[Monomial, Fraction] = defaultdict(Fraction)
        for monomial, coefficient in terms:
            sums[monomial] += Fraction(coefficient)
        self.variables = variables
        self.terms: Mapping[Monomial, Fraction] = {
            key: sums[key] for key in sorted(sums) if sums[key]
        }

    @classmethod
    def constant(cls, variables: int, value: Number) -> Polynomial:
        return cls(variables, [((0,) * variables, value)])

    @classmethod
    def variable(cls, variables: int, index: int) -> Polynomial:
        return cls(variables, [(tuple(int(i == index) for i in range(variables)), 1)])

    @cached_property
    def exponents(self) -> Ints:
        """The monomials as a matrix, with a row for each term."""
        return np.array(list(self.terms), dtype=EXPONENT).reshape(len(self.terms), self.variables)

    @cached_property
    def coefficients(self) -> Floats:
        """The floats nearest to the coefficients, in the order of `exponents`."""
        return np.array([float(value) for value in self.terms.values()])

    @cached_property
    def degree(self) -> int:
        return self.degree_in(range(self.variables))

    def degree_in(self, variables: Iterable[int]) -> int:
        """The total degree in these variables, with the others taken for constants."""
        return int(self.exponents[:, list(variables)].sum(axis=1).max(initial=0))

    @cached_property
    def used_variables(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.exponents.any(axis=0)).tolist())

    @property
    def constant_term(self) -> Fraction:
        return self.terms.get((0,) * self.variables, Fraction(0))

    @property
    def largest_coefficient(self) -> Fraction:
        return max(map(abs, self.terms.values()), default=Fraction(0))

    def __call__(self, points: Floats) -> Floats:
        """Floating-point values at points whose coordinates lie along the last axis."""
        total = np.zeros(points.shape[:-1])
        for exponents, coefficient in zip(self.exponents, self.coefficients, strict=True):
            term = coefficient
            for variable in np.flatnonzero(exponents):
                term = term * points[..., variable] ** int(exponents[variable])
            total += term
        return total

    def normalised(self) -> Polynomial:
        """The positive multiple whose largest coefficient is ±1."""
        return self * (1 / self.largest_coefficient) if self.terms else self

    def derivative(self, variable: int) -> Polynomial:
        terms = [
            (_with_power(monomial, variable, power - 1), power * value)
            for monomial, value in self.terms.items()
            if (power := monomial[variable])
        ]
        return Polynomial(self.variables, terms)

    def substitute(self, maps: Mapping[int, tuple[Number, Number]]) -> Polynomial:
        """Replace each variable t_i in `maps` by offset + scale·t_i. A scale of zero fixes it."""
        terms = defaultdict(Fraction, self.terms)
        for variable in self.used_variables:
            offset, scale = (Fraction(number) for number in maps.get(variable, (0, 1)))
            if (offset, scale) == (0, 1):
                continue
            for key, value in [(key, terms.pop(key)) for key in list(terms) if key[variable]]:
                power = key[variable]
                # The binomial theorem, without the terms that a zero offset or scale removes.
                least, greatest = 0 if offset else power, power if scale else 0
                for kept in range(least, greatest + 1):
                    factor = comb(power, kept) * offset ** (power - kept) * scale**kept
                    terms[_with_power(key, variable, kept)] += value * factor
        return Polynomial(self.variables, terms.items())

    def over(self, variables: Sequence[int]) -> Polynomial:
        """The same polynomial in the listed variables, which must include all that it uses."""
        if not set(self.used_variables) <= set(variables):
            raise ValueError("the polynomial uses a variable that is left out")
        terms = ((tuple(key[i] for i in variables), value) for key, value in self.terms.items())
        return Polynomial(len(variables), terms)

    def _lift(self, other: Polynomial | Number) -> Polynomial:
        if isinstance(other, Polynomial):
            return other
        return Polynomial.constant(self.variables, other)

    def __add__(self, other: Polynomial | Number) -> Polynomial:
        return Polynomial(self.variables, [*self.terms.items(), *self._lift(other).terms.items()])

    def __mul__(self, other: Polynomial | Number) -> Polynomial:
        factors = self._lift(other).terms.items()
        products = (
            (tuple(map(add, a, b)), u * v) for a, u in self.terms.items() for b, v in factors
        )
        return Polynomial(self.variables, products)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Number) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Number) -> Polynomial:
        return -self + other

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polynomial):
            return False
        return self.variables == other.variables and self.terms == other.terms

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(self.terms.items()))

    def __repr__(self) -> str:
        terms = [(monomial, str(value)) for monomial, value in self.terms.items()]
        return f"Polynomial({self.variables}, {terms})"


def _with_power(monomial: Monomial, variable: int, power: int) -> Monomial:
    return (*monomial[:variable], power, *monomial[variable + 1 :])
