"""Families of polynomials in one variable, each given by its three-term recurrence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chanceopt.algebra.arrays import Floats


@dataclass(frozen=True, eq=False)
class Family:
    """The polynomials b_0 = 1, b_1, ..., b_degree of the recurrence

        t·b_k = above[k]·b_{k+1} + level[k]·b_k + below[k]·b_{k-1}    for k < degree.

    The arrays are named after the degree of their term: above k, level with it, or below it.
    """

    above: Floats
    level: Floats
    below: Floats

    @classmethod
    def monomial(cls, degree: int) -> Family:
        """The powers of t."""
        return cls(np.ones(degree), np.zeros(degree), np.zeros(degree))

    @classmethod
    def chebyshev(cls, degree: int) -> Family:
        """Chebyshev's polynomials of the first kind."""
        first = np.arange(degree) == 0
        return cls(np.where(first, 1.0, 0.5), np.zeros(degree), np.where(first, 0.0, 0.5))

    @classmethod
    def orthonormal(cls, diagonal: Floats, off_diagonal: Floats) -> Family:
        """The orthonormal polynomials of a probability law, from its Jacobi matrix.

        `off_diagonal[k]` joins the degrees k and k + 1.
        """
        return cls(off_diagonal, diagonal, np.concatenate([[0.0], off_diagonal])[:-1])

    @property
    def degree(self) -> int:
        return len(self.above)

    @property
    def is_monomial(self) -> bool:
        return bool((self.above == 1).all() and not self.level.any() and not self.below.any())

    def of_variable(self, location: float, scale: float) -> Family:
        """The same functions as polynomials in u = location + scale·t."""
        return Family(scale * self.above, location + scale * self.level, scale * self.below)

    def values(self, points: Floats) -> Floats:
        """The value of b_k at each point, with k along a new last axis."""
        values = [np.zeros_like(points, dtype=float), np.ones_like(points, dtype=float)]
        for above, level, below in zip(self.above, self.level, self.below, strict=True):
            values.append(((points - level) * values[-1] - below * values[-2]) / above)
        return np.stack(values[1:], axis=-1)

    def written_in(self, other: Family) -> Floats:
        """Row k holds b_k's coefficients in `other`, whose degree must be at least this one's."""
        return self._times(other, np.eye(1, other.degree + 1)[0])

    @cached_property
    def products(self) -> Floats:
        """The product rule: b_i·b_j = Σ_k products[i, j, k]·b_k, for i + j ≤ degree."""
        size = self.degree + 1
        table = self._times(self, np.eye(size))
        i, j, k = np.ogrid[:size, :size, :size]
        # Run in the smaller of the two degrees, the recurrence is stable and keeps zeros exact.
        stable = np.where(i <= j, table, table.transpose(1, 0, 2))
        return np.where((i + j < size) & (k <= i + j), stable, 0.0)

    @cached_property
    def derivatives(self) -> Floats:
        """Row k holds the coefficients of b_k's derivative."""
        identity = np.eye(self.degree + 1)
        rows = [np.zeros(self.degree + 1), np.zeros(self.degree + 1)]
        for k in range(self.degree):
            raised = identity[k] + self._times_variable(rows[-1])  # (t·b_k)' = b_k + t·b_k'
            raised = raised - self.level[k] * rows[-1] - self.below[k] * rows[-2]
            rows.append(raised / self.above[k])
        return np.array(rows[1:])

    def _times(self, other: Family, coefficients: Floats) -> Floats:
        """Multiply polynomials written in `other` by each b_k, with k along a new first axis.

        Higher degrees are cut off.
        """
        rows = [np.zeros_like(coefficients), coefficients]
        for above, level, below in zip(self.above, self.level, self.below, strict=True):
            raised = other._times_variable(rows[-1])
            rows.append((raised - level * rows[-1] - below * rows[-2]) / above)
        return np.array(rows[1:])

    def _times_variable(self, coefficients: Floats) -> Floats:
        """Multiply polynomials written in this family by t, leaving out their top degree."""
        kept, product = coefficients[..., :-1], np.zeros_like(coefficients)
        product[..., 1:] += self.above * kept
        product[..., :-1] += self.level * kept
        product[..., :-2] += (self.below * kept)[..., 1:]
        return product
