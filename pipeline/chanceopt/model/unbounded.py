"""The normal shape, and those on a half-line: gamma, lognormal and Weibull."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from chanceopt.algebra import Family, Floats, Polynomial
from chanceopt.expression import Node, Op, build
from chanceopt.model import limits
from chanceopt.model.constants import precise
from chanceopt.model.interpolation import interpolated
from chanceopt.model.law import FLOATS, Shape, Symmetric, require_between, scores_to_points, special
from chanceopt.model.recurrence import MomentShape

_T = Polynomial.variable(1, 0)

# The parameters for which the CDFs are tested, as texts that messages can quote.
LOGNORMAL_SIGMAS = ("1e-6", "10")
WEIBULL_SHAPES = ("0.1", "1000")


@dataclass(frozen=True)
class Normal(Symmetric):
    support = (-math.inf, math.inf)
    log_concave = True

    def cdf(self, points: Floats) -> Floats:
        return special().ndtr(points)

    def quantile(self, levels: Floats) -> Floats:
        return special().ndtri(levels)

    def at_scores(self, scores: Floats) -> Floats:
        return np.asarray(scores, dtype=float)

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        return -points * points / 2 - lib.lgamma(0.5) - lib.log(2) / 2  # Γ(1/2) is √π

    def moment(self, power: int) -> Fraction:
        return Fraction(0 if power % 2 else math.prod(range(1, power, 2)))

    def from_normal(self, score: Node) -> Node:
        return score

    def orthonormal(self, degree: int) -> Family:
        """The Hermite polynomials."""
        return Family.orthonormal(np.zeros(degree), np.sqrt(np.arange(1.0, degree + 1)))

    def stokes_pair(self) -> tuple[Polynomial, Polynomial]:
        return Polynomial.constant(1, 1), -_T


class Positive(Shape):
    """The law of t, where r = unit·(t + offset) ≥ 0 has the textbook law of scale 1.

    r is called the raw value. The unit is a power of two and the offset is whole. They centre a
    narrow law and give it a width near 1, so that floats resolve it.
    """

    @abstractmethod
    def _centre_and_width(self) -> tuple[float, float]:
        """The rough centre and width of r."""

    @cached_property
    def unit(self) -> Fraction:
        return Fraction(2) ** round(math.log2(self._centre_and_width()[1]))

    @cached_property
    def offset(self) -> int:
        centre, width = self._centre_and_width()
        return round(centre / self.unit) if centre >= 2 * width else 0

    @property
    def support(self) -> tuple[float, float]:
        return (float(-self.offset), math.inf)

    def _log_raw_in(self, lib: Any, points: Any) -> Any:
        """log r at points inside the support, in the arithmetic of `lib`."""
        if self.offset:
            return lib.log1p(points / self.offset)
        return lib.log(lib.number(self.unit) * points)

    def _raw(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return float(self.unit) * np.maximum(np.asarray(points, dtype=float) + self.offset, 0.0)

    def _log_raw(self, points: Floats) -> Floats:
        """log r for a law whose centre is 1, without the digits that rounding r would lose."""
        with np.errstate(divide="ignore"):
            if self.offset:
                return np.log1p(np.maximum(np.asarray(points, dtype=float) / self.offset, -1.0))
            return np.log(self._raw(points))

    def _standard(self, raw: Floats) -> Floats:
        return raw / float(self.unit) - self.offset

    def _shifted_moments(self, raw: list[Any]) -> list[Any]:
        """The moments of t from those of r."""
        row, moments = [moment / precise(self.unit) ** k for k, moment in enumerate(raw)], []
        if not self.offset:
            return row
        while row:
            moments.append(row[0])  # at step j, row[k] is E[t^j·(t + offset)^k]
            row = [row[k + 1] - self.offset * row[k] for k in range(len(row) - 1)]
        return moments


@dataclass(frozen=True)
class Gamma(Positive):
    """The density of r is proportional to r^(shape - 1)·exp(-r)."""

    shape: Fraction

    def __post_init__(self) -> None:
        require_between("0.05", "10000", shape=self.shape)

    def _centre_and_width(self) -> tuple[float, float]:
        return float(self.shape), math.sqrt(max(float(self.shape), 1.0))

    @property
    def log_concave(self) -> bool:
        return self.shape >= 1

    def cdf(self, points: Floats) -> Floats:
        return special().gammainc(float(self.shape), self._raw(points))

    def sf(self, points: Floats) -> Floats:
        return special().gammaincc(float(self.shape), self._raw(points))

    def quantile(self, levels: Floats) -> Floats:
        if self.shape == 1:
            return _exponential_quantile(levels)
        return self._standard(special().gammaincinv(float(self.shape), levels))

    def upper_quantile(self, tails: Floats) -> Floats:
        if self.shape == 1:
            return _minus_log(tails)
        return self._standard(special().gammainccinv(float(self.shape), tails))

    def at_scores(self, scores: Floats) -> Floats:
        if self.shape == 1:
            return _exponential_at_scores(scores)
        return self._standard(np.exp(interpolated(self._log_raw_at, scores)))

    def _log_raw_at(self, scores: Floats) -> Floats:
        lower = partial(special().gammaincinv, float(self.shape))
        upper = partial(special().gammainccinv, float(self.shape))
        return np.asarray(-_minus_log(scores_to_points(lower, upper, scores)))

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        shape, unit = lib.number(self.shape), lib.number(self.unit)
        raw = unit * (points + self.offset)
        return (shape - 1) * lib.log(raw) - raw - lib.lgamma(shape) + lib.log(unit)

    def moment(self, power: int) -> Fraction:
        # The binomial expansion of t = (t + offset) - offset, in which raw is E[(t + offset)^k].
        total, raw = Fraction(0), Fraction(1)
        for k in range(power + 1):
            total += math.comb(power, k) * (-self.offset) ** (power - k) * raw
            raw *= (self.shape + k) / self.unit
        return total

    def orthonormal(self, degree: int) -> Family:
        """The Laguerre polynomials."""
        k, unit = np.arange(degree), float(self.unit)
        diagonal = 2 * k / unit + float(self.shape / self.unit - self.offset)
        return Family.orthonormal(diagonal, np.sqrt((k + 1) * (k + float(self.shape))) / unit)

    def stokes_pair(self) -> tuple[Polynomial, Polynomial]:
        return _T + self.offset, self.shape - (_T + self.offset) * self.unit


@dataclass(frozen=True)
class Lognormal(Positive, MomentShape):
    """log r is normal, with mean 0 and standard deviation sigma."""

    sigma: Fraction

    def __post_init__(self) -> None:
        require_between(*LOGNORMAL_SIGMAS, sigma=self.sigma)

    def _centre_and_width(self) -> tuple[float, float]:
        return 1.0, min(float(self.sigma), 1.0)

    def cdf(self, points: Floats) -> Floats:
        return special().ndtr(self._log_raw(points) / float(self.sigma))

    def sf(self, points: Floats) -> Floats:
        return special().ndtr(-self._log_raw(points) / float(self.sigma))

    def quantile(self, levels: Floats) -> Floats:
        return self.at_scores(special().ndtri(levels))

    def upper_quantile(self, tails: Floats) -> Floats:
        return self.at_scores(-special().ndtri(tails))

    def at_scores(self, scores: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self._standard(np.exp(float(self.sigma) * np.asarray(scores, dtype=float)))

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        sigma, log_raw = lib.number(self.sigma), self._log_raw_in(lib, points)
        factor = lib.number(self.unit / self.sigma)
        return Normal().log_density(log_raw / sigma, lib) - log_raw + lib.log(factor)

    def from_normal(self, score: Node) -> Node:
        raw = build.apply(Op.EXP, build.scale(self.sigma, score))
        return build.scale(1 / self.unit, raw, -self.offset)

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        raw = [mpmath.exp(precise((k * self.sigma) ** 2 / 2)) for k in range(count)]
        return self._shifted_moments(raw)


@dataclass(frozen=True)
class Weibull(Positive, MomentShape):
    """The survival function of r is exp(-r^shape)."""

    shape: Fraction

    def __post_init__(self) -> None:
        require_between(*WEIBULL_SHAPES, shape=self.shape)

    def _centre_and_width(self) -> tuple[float, float]:
        return 1.0, min(float(1 / self.shape), 1.0)

    @property
    def log_concave(self) -> bool:
        return self.shape >= 1

    def cdf(self, points: Floats) -> Floats:
        return -np.expm1(-self._cumulative_hazard(points))

    def sf(self, points: Floats) -> Floats:
        return np.exp(-self._cumulative_hazard(points))

    def _cumulative_hazard(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(float(self.shape) * self._log_raw(points))

    def quantile(self, levels: Floats) -> Floats:
        return self._standard(_exponential_quantile(levels) ** float(1 / self.shape))

    def upper_quantile(self, tails: Floats) -> Floats:
        return self._standard(_minus_log(tails) ** float(1 / self.shape))

    def at_scores(self, scores: Floats) -> Floats:
        return self._standard(_exponential_at_scores(scores) ** float(1 / self.shape))

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        shape, log_raw = lib.number(self.shape), self._log_raw_in(lib, points)
        factor = lib.number(self.unit * self.shape)
        return (shape - 1) * log_raw - lib.exp(shape * log_raw) + lib.log(factor)

    def stokes_pair(self) -> tuple[Polynomial, Polynomial] | None:
        if self.shape.denominator != 1 or self.shape > limits.MAX_DEGREE:
            return None
        power = Polynomial(1, [((int(self.shape),), 1)])
        raw_power = power.substitute({0: (self.unit * self.offset, self.unit)})
        return _T + self.offset, (1 - raw_power) * self.shape

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        raw = [mpmath.gamma(precise(1 + k / self.shape)) for k in range(count)]
        return self._shifted_moments(raw)


def _minus_log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(values)


def _exponential_at_scores(scores: Floats) -> Floats:
    return -special().log_ndtr(np.negative(scores))


def _exponential_quantile(levels: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log1p(np.negative(levels))
