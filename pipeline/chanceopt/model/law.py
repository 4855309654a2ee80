"""The interface of a continuous law, and helpers that the laws share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from chanceopt.algebra import Family, Floats, Polynomial
from chanceopt.errors import InputError
from chanceopt.expression import Node, Op

# The functions that `Shape.log_density` may use, for floats.
FLOATS = SimpleNamespace(number=float, exp=np.exp, log=np.log, log1p=np.log1p, lgamma=math.lgamma)


def special() -> Any:
    """The module scipy.special. It is imported late, since reading a problem does not need it."""
    import scipy.special

    return scipy.special


class Shape(ABC):
    """A continuous law in standard units: a frozen dataclass that checks its own parameters.

    Proofs assume that `cdf` and `sf` are right to a relative 1e-9, plus 1e-280, at an argument
    within 4 units in the last place. A shape refuses parameters at which that is not tested.
    """

    # Every subclass is listed here, so that a stored problem can name it.
    by_name: ClassVar[dict[str, type[Shape]]] = {}

    def __init_subclass__(cls) -> None:
        Shape.by_name[cls.__name__] = cls

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least interval with float ends that holds all of the mass."""

    @abstractmethod
    def cdf(self, points: Floats) -> Floats:
        """P(t ≤ point), with its relative accuracy kept in the lower tail."""

    @abstractmethod
    def sf(self, points: Floats) -> Floats:
        """P(t > point), with its relative accuracy kept in the upper tail."""

    @abstractmethod
    def quantile(self, levels: Floats) -> Floats:
        """The inverse of `cdf`."""

    @abstractmethod
    def orthonormal(self, degree: int) -> Family:
        """The law's orthonormal polynomials up to this degree, as a three-term recurrence."""

    def upper_quantile(self, tails: Floats) -> Floats:
        """The inverse of `sf`. This default cannot tell tails below 1e-16 apart."""
        return self.quantile(1 - np.asarray(tails, dtype=float))

    def moment(self, power: int) -> Fraction:
        """E[t^power], exactly or to 60 digits. Raises `InputError` if there is none to give."""
        raise InputError(f"the moments of a {type(self).__name__.lower()} law are not known")

    def mean_and_variance(self) -> tuple[float, float]:
        """The mean and variance, to eight digits. Raises `InputError` if either is infinite."""
        return float(self.moment(1)), float(self.moment(2) - self.moment(1) ** 2)

    def at_scores(self, scores: Floats) -> Floats:
        """F⁻¹(Φ(score)) for each standard normal score, accurate in both tails."""
        return scores_to_points(self.quantile, self.upper_quantile, scores)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent values, drawn with `rng`."""
        return self.quantile(rng.random(count))

    def from_normal(self, score: Node) -> Node:
        """F⁻¹(Φ(score)), which has this law if the score is standard normal."""
        return Node(Op.QUANTILE, (score,), self)

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        """The density's logarithm at points inside the support. Only truncation needs it.

        `lib` has the functions that `FLOATS` has, for NumPy's floats or for mpmath's.
        """
        raise InputError("this law cannot be truncated")

    @property
    def kinks(self) -> tuple[Fraction, ...]:
        """The points inside the support at which the density is not smooth."""
        return ()

    def stokes_pair(self) -> tuple[Polynomial, Polynomial] | None:
        """Polynomials (w, v) with (wρ)' = vρ for the density ρ, and wρ = 0 at both ends.

        They give the Stokes constraints of the moment bound. None means that no pair is known.
        """
        return None

    @property
    def log_concave(self) -> bool:
        """Whether the density is known to be log-concave. Proofs rely on a True."""
        return False

    @property
    def symmetric(self) -> bool:
        """Whether the law is known to be symmetric about 0. Proofs rely on a True."""
        return False

    @property
    def bounded(self) -> bool:
        """Whether the support is [-1, 1]. Truncated and log-uniform laws have other finite ends."""
        return self.support == (-1.0, 1.0)


class Symmetric(Shape):
    """A law that is symmetric about 0, so that its upper tail mirrors its lower one."""

    symmetric = True

    def sf(self, points: Floats) -> Floats:
        return self.cdf(np.negative(points))

    def upper_quantile(self, tails: Floats) -> Floats:
        return -self.quantile(tails)


@dataclass(frozen=True)
class Distribution:
    """The law of location + scale·t, where t has the law `shape` and the scale is positive."""

    shape: Shape
    location: Fraction = Fraction(0)
    scale: Fraction = Fraction(1)


def require_positive(**parameters: Fraction) -> None:
    for name, value in parameters.items():
        if value <= 0:
            raise InputError(f"{name} must be positive, not {float(value):g}")


def require_between(least: str, most: str, **parameters: Fraction) -> None:
    """Refuse parameters outside the limits within which a CDF is tested to be fit for proofs."""
    require_positive(**parameters)
    for name, value in parameters.items():
        if not Fraction(least) <= value <= Fraction(most):
            raise InputError(f"{name} is {float(value):g}, outside the limits of {least} to {most}")


def minus(points: Floats, number: Fraction) -> Floats:
    """points - number, where the number is split into two floats so that its digits are kept."""
    return (points - float(number)) - float(number - Fraction(float(number)))


def scores_to_points(lower: Any, upper: Any, scores: Floats) -> Floats:
    """F⁻¹(Φ(score)), from the inverse of the CDF below 0 and of the survival function above."""
    scores = np.asarray(scores, dtype=float)
    tails, is_upper = np.asarray(special().ndtr(-np.abs(scores))), scores > 0
    points = np.empty(scores.shape)
    points[~is_upper] = lower(tails[~is_upper])
    points[is_upper] = upper(tails[is_upper])
    return points


def outward(low: Fraction, high: Fraction) -> tuple[float, float]:
    """The least interval with float ends that holds this one."""
    below, above = float(low), float(high)
    return (
        below if below <= low else math.nextafter(below, -math.inf),
        above if above >= high else math.nextafter(above, math.inf),
    )
