"""The laws with a tail."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from chanceopt.algebra import Family, Floats, Polynomial
from chanceopt.expression import Node, Op, build
from chanceopt.model.bounded import special
from chanceopt.model.law import Distribution, Shape
from chanceopt.model.recurrence import MomentShape, precise

_T = Polynomial.variable(1, 0)


@dataclass(frozen=True)
class Normal(Shape):
    @property
    def support(self) -> tuple[float, float]:
        return (-math.inf, math.inf)

    def cdf(self, points: Floats) -> Floats:
        return special().ndtr(points)

    def sf(self, points: Floats) -> Floats:
        return special().ndtr(np.negative(points))

    def quantile(self, levels: Floats) -> Floats:
        return special().ndtri(levels)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal(count)

    def from_normal(self, score: Node) -> Node:
        return score

    def orthonormal(self, degree: int) -> Family:
        return Family.orthonormal(np.zeros(degree), np.sqrt(np.arange(1.0, degree + 1)))

    def stokes_pair(self) -> tuple[Polynomial, Polynomial]:
        return Polynomial.constant(1, 1), -_T


class _Positive(Shape):
    """The law of t, where r = unit·(t + offset) ≥ 0 has the textbook law of scale 1.

    A narrow law is thus centred and of width about 1. The unit is a power of two and the offset is whole.
    """

    @abstractmethod
    def _centre_and_width(self) -> tuple[float, float]:
        """Those of r, roughly."""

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

    def scaled(self, scale: Fraction) -> Distribution:
        """The law of scale·r."""
        return Distribution(self, scale * self.unit * self.offset, scale * self.unit)

    def _raw(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return float(self.unit) * np.maximum(np.asarray(points, dtype=float) + self.offset, 0.0)

    def _log_raw(self, points: Floats) -> Floats:
        """log r for a law whose centre is 1."""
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
            moments.append(row[0])
            row = [row[k + 1] - self.offset * row[k] for k in range(len(row) - 1)]
        return moments


@dataclass(frozen=True)
class Gamma(_Positive):
    shape: Fraction

    def _centre_and_width(self) -> tuple[float, float]:
        return float(self.shape), math.sqrt(max(float(self.shape), 1.0))

    def cdf(self, points: Floats) -> Floats:
        return special().gammainc(float(self.shape), self._raw(points))

    def sf(self, points: Floats) -> Floats:
        return special().gammaincc(float(self.shape), self._raw(points))

    def quantile(self, levels: Floats) -> Floats:
        if self.shape == 1:
            return _exponential_quantile(levels)
        return self._standard(special().gammaincinv(float(self.shape), levels))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._standard(rng.standard_gamma(float(self.shape), count))

    def orthonormal(self, degree: int) -> Family:
        """The Laguerre polynomials."""
        k, unit = np.arange(degree), float(self.unit)
        diagonal = 2 * k / unit + float(self.shape / self.unit - self.offset)
        return Family.orthonormal(diagonal, np.sqrt((k + 1) * (k + float(self.shape))) / unit)

    def stokes_pair(self) -> tuple[Polynomial, Polynomial]:
        return _T + self.offset, self.shape - (_T + self.offset) * self.unit


@dataclass(frozen=True)
class Lognormal(_Positive, MomentShape):
    sigma: Fraction

    def _centre_and_width(self) -> tuple[float, float]:
        return 1.0, min(float(self.sigma), 1.0)

    def cdf(self, points: Floats) -> Floats:
        return special().ndtr(self._log_raw(points) / float(self.sigma))

    def sf(self, points: Floats) -> Floats:
        return special().ndtr(-self._log_raw(points) / float(self.sigma))

    def quantile(self, levels: Floats) -> Floats:
        return self._standard(np.exp(float(self.sigma) * special().ndtri(levels)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._standard(rng.lognormal(0.0, float(self.sigma), count))

    def from_normal(self, score: Node) -> Node:
        raw = build.apply(Op.EXP, build.scale(self.sigma, score))
        return build.scale(1 / self.unit, raw, -self.offset)

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        return self._shifted_moments([mpmath.exp(precise((k * self.sigma) ** 2 / 2)) for k in range(count)])


@dataclass(frozen=True)
class Weibull(_Positive, MomentShape):
    shape: Fraction

    def _centre_and_width(self) -> tuple[float, float]:
        return 1.0, min(float(1 / self.shape), 1.0)

    def cdf(self, points: Floats) -> Floats:
        return -np.expm1(-self._hazard(points))

    def sf(self, points: Floats) -> Floats:
        return np.exp(-self._hazard(points))

    def _hazard(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(float(self.shape) * self._log_raw(points))

    def quantile(self, levels: Floats) -> Floats:
        return self._standard(_exponential_quantile(levels) ** float(1 / self.shape))

    def stokes_pair(self) -> tuple[Polynomial, Polynomial] | None:
        if self.shape.denominator != 1 or self.shape > 100:
            return None
        raw_power = Polynomial(1, [((int(self.shape),), 1)]).substitute({0: (self.unit * self.offset, self.unit)})
        return _T + self.offset, (1 - raw_power) * self.shape

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        return self._shifted_moments([mpmath.gamma(precise(1 + k / self.shape)) for k in range(count)])


def _exponential_quantile(levels: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log1p(np.negative(levels))
