"""What the rest of the library may ask of a random variable's law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Family, Floats, Polynomial
from chanceopt.expression import Node, Op


class Shape(ABC):
    """A continuous law in standard units. A bounded one has the support [-1, 1] exactly."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def cdf(self, points: Floats) -> Floats:
        """P(t ≤ point), with its relative accuracy kept in the lower tail."""

    @abstractmethod
    def sf(self, points: Floats) -> Floats:
        """P(t > point), with its relative accuracy kept in the upper tail."""

    @abstractmethod
    def quantile(self, levels: Floats) -> Floats: ...

    @abstractmethod
    def orthonormal(self, degree: int) -> Family:
        """The law's orthonormal polynomials, with a recurrence that is right to rounding."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.quantile(rng.random(count))

    def from_normal(self, score: Node) -> Node:
        """F⁻¹(Φ(score)), which has this law if the score is standard normal."""
        return Node(Op.QUANTILE, (score,), self)

    def stokes_pair(self) -> tuple[Polynomial, Polynomial] | None:
        """Polynomials (w, v) in one variable with (wρ)' = vρ for the density ρ, and wρ = 0 at the support's ends."""
        return None

    @property
    def bounded(self) -> bool:
        return self.support == (-1.0, 1.0)


@dataclass(frozen=True)
class Distribution:
    """The law of location + scale·t, where t has the law `shape` and the scale is positive."""

    shape: Shape
    location: Fraction = Fraction(0)
    scale: Fraction = Fraction(1)
