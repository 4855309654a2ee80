"""Taylor expansions of polynomials on many boxes at once, with their rounding bounded.

On the box t = c + r·u with u in [-1, 1]ⁿ, p(t) = Σ_β a_β u^β, where a_β = r^β Σ_α p_α C(α, β) c^(α-β).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np

from chanceopt.algebra import Floats, Polynomial

EPSILON = 2.0**-52
TINY = 1e-290  # covers underflow
MOST_WORK = 300_000  # for one expansion, in the units of `expansion_work`

_Factors = tuple[int, ...]  # a monomial as the sorted list of its variables, with repeats


def expansion_work(polynomial: Polynomial) -> float:
    return float(np.prod(polynomial.exponents + 1.0, axis=1).sum())


@dataclass(frozen=True)
class Expansion:
    """Each polynomial is within `error` of Σ_β terms[β] u^β. The last axis runs over boxes."""

    terms: Floats  # polynomial × β × box: first the constant, then each variable, then the rest
    error: Floats
    variables: int
    even: Floats  # 1 for each of the rest that is a square

    @property
    def value(self) -> Floats:
        return self.terms[:, 0]

    @property
    def slopes(self) -> Floats:
        return self.terms[:, 1 : 1 + self.variables]

    @property
    def rest(self) -> Floats:
        return self.terms[:, 1 + self.variables :]

    def remainder(self) -> tuple[Floats, Floats]:
        """The range of the polynomial less its value and slopes."""
        middle = (self.even / 2) @ self.rest
        spread = (1 - self.even / 2) @ np.abs(self.rest) + self.error
        return middle - spread, middle + spread

    def range(self) -> tuple[Floats, Floats]:
        low, high = self.remainder()
        reach = np.abs(self.slopes).sum(axis=1)
        return self.value + low - reach, self.value + high + reach


class Taylor:
    """Expands some polynomials in the listed variables, which must include all that they use."""

    def __init__(self, polynomials: Sequence[Polynomial], variables: Sequence[int]) -> None:
        self.variables, self._count = list(variables), len(polynomials)
        entries = [(index, *entry) for index, each in enumerate(polynomials) for entry in self._entries(each)]
        needed = {(), *((i,) for i in range(len(variables))), *(entry[1] for entry in entries)}
        monomials = sorted(needed, key=lambda factors: (len(factors), factors))
        place = {factors: index for index, factors in enumerate(monomials)}
        self.size = len(monomials)
        self.powers = np.array([np.bincount(each, minlength=len(variables)) for each in map(_ints, monomials)])
        self._steps = [(place[factors[:-1]], factors[-1]) for factors in monomials[1:]]
        self._even = (self.powers[1 + len(variables) :] % 2 == 0).all(axis=1).astype(float)
        rows = [index * self.size + place[kept] for index, kept, _, _ in entries]
        self._shift = self._matrix([entry[3] for entry in entries], rows, [place[entry[2]] for entry in entries])
        self._sizes = np.zeros((self._count, self.size))
        for index, kept, rest, weight in entries:
            if not kept:
                self._sizes[index, place[rest]] = abs(weight) + TINY
        # Four times what the expansion needs. The excess covers the few sums that callers take of its terms.
        self._rounding = 4 * (2 * self.size + 3 * len(monomials[-1]) + 16) * EPSILON

    def expand(self, centre: Floats, radius: Floats) -> Expansion:
        """The arguments have a row for each listed variable and a column for each box."""
        terms = (self._shift @ self._monomials(centre)).reshape(self._count, self.size, centre.shape[1])
        terms *= self._monomials(radius)
        error = self._rounding * (self._sizes @ self._monomials(np.abs(centre) + radius)) + TINY
        return Expansion(terms, error, len(self.variables), self._even)

    def _monomials(self, points: Floats) -> Floats:
        values = np.empty((self.size, points.shape[1]))
        values[0] = 1
        for row, (parent, variable) in enumerate(self._steps, 1):
            np.multiply(values[parent], points[variable], out=values[row])
        return values

    def _entries(self, polynomial: Polynomial) -> Iterator[tuple[_Factors, _Factors, float]]:
        """(β, α - β, p_α C(α, β))."""
        for monomial, coefficient in zip(polynomial.terms, polynomial.coefficients.tolist(), strict=True):
            used = [(index, monomial[variable]) for index, variable in enumerate(self.variables) if monomial[variable]]
            for choice in product(*(range(power + 1) for _, power in used)):
                pairs = list(zip(used, choice, strict=True))
                kept = tuple(index for (index, _), taken in pairs for _ in range(taken))
                rest = tuple(index for (index, power), taken in pairs for _ in range(power - taken))
                yield kept, rest, coefficient * prod(comb(power, taken) for (_, power), taken in pairs)

    def _matrix(self, weights: list[float], rows: list[int], columns: list[int]) -> Any:
        shape = (self._count * self.size, self.size)
        if shape[0] * shape[1] > 2000:
            from scipy.sparse import csr_array

            return csr_array((weights, (rows, columns)), shape=shape)
        dense = np.zeros(shape)
        dense[rows, columns] = weights
        return dense


def _ints(factors: _Factors) -> Any:
    return np.array(factors, dtype=int)
