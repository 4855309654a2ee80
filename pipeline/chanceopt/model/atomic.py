"""A discrete law as a `Shape`, for the polynomial view. The relaxation needs only its moments."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from chanceopt.algebra import Family, Floats
from chanceopt.model.constants import precise
from chanceopt.model.law import outward
from chanceopt.model.recurrence import MomentShape
from chanceopt.model.statement import Atoms


@dataclass(frozen=True)
class Atomic(MomentShape):
    """The law that takes values[k] with the weight of row k.

    It is never the law of a `Source`, since proofs take a shape to be continuous.
    """

    values: tuple[Fraction, ...]
    atoms: Atoms

    @property
    def support(self) -> tuple[float, float]:
        return outward(min(self.values), max(self.values))

    def cdf(self, points: Floats) -> Floats:
        values, masses = self._sorted()
        return np.append(0.0, np.cumsum(masses))[np.searchsorted(values, points, "right")]

    def sf(self, points: Floats) -> Floats:
        values, masses = self._sorted()
        tails = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
        return tails[np.searchsorted(values, points, "right")]

    def quantile(self, levels: Floats) -> Floats:
        values, masses = self._sorted()
        return values[np.searchsorted(np.cumsum(masses)[:-1], levels)]

    def upper_quantile(self, tails: Floats) -> Floats:
        values, masses = self._sorted()
        return values[::-1][np.searchsorted(np.cumsum(masses[::-1])[:-1], tails, "right")]

    def orthonormal(self, degree: int) -> Family:
        """A law with n values has only n orthonormal polynomials. Zeros pad the recurrence."""
        count = len(set(self.values))
        if degree < count:
            return super().orthonormal(degree)
        family = super().orthonormal(count - 1)
        last = float(sum(set(self.values))) - family.level.sum()  # the values are the eigenvalues
        padding = np.zeros(degree - count)
        diagonal = np.r_[family.level, last, padding]
        return Family.orthonormal(diagonal, np.r_[family.above, 0, padding])

    def _sorted(self) -> tuple[Floats, Floats]:
        order = np.argsort(values := np.array(self.values, dtype=float))
        masses = np.array([weight / self.atoms.denominator for weight in self.atoms.weights])
        return values[order], masses[order]

    def _moments(self, count: int) -> list[Any]:
        values = list(map(precise, self.values))
        terms, moments = list(map(precise, self.atoms.weights)), []
        for _ in range(count):
            moments.append(sum(terms))
            terms = [term * value for term, value in zip(terms, values, strict=True)]
        return moments
