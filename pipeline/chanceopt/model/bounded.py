"""The shapes whose support is [-1, 1]: uniform, beta, triangular and truncated normal."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from math import comb
from typing import Any

import numpy as np

from chanceopt.algebra import Family, Floats, Polynomial
from chanceopt.errors import InputError
from chanceopt.model.constants import precise
from chanceopt.model.interpolation import interpolated
from chanceopt.model.law import (
    FLOATS,
    Shape,
    Symmetric,
    minus,
    require_between,
    require_positive,
    special,
)
from chanceopt.model.recurrence import MomentShape

_T = Polynomial.variable(1, 0)
_VANISHING_AT_ENDS = 1 - _T * _T
_SUPPORT = (-1.0, 1.0)
_LEAST_MODE_DISTANCE = Fraction(1, 10**12)  # from an end, for a triangular law
_MOST_SDS_AWAY = 10  # from the mean to the range of a truncated normal law
_LEAST_COMPLEMENT = 0.01  # a mass that is found as 1 less another loses at most two digits

# SciPy's `betainc` forms a power that underflows while the result is still as large as 1e-240.
# Below this tail the series takes over, whose terms there fall by a third or more.
_DEEP_TAIL = 1e-180
_SERIES_TERMS = 120

# A Gauss-Legendre rule, for the normal density on an interval over which it changes little.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _clipped(points: Floats) -> Floats:
    return np.clip(np.asarray(points, dtype=float), -1.0, 1.0)


@dataclass(frozen=True)
class Uniform(Symmetric):
    support = _SUPPORT
    log_concave = True

    def cdf(self, points: Floats) -> Floats:
        return (1 + _clipped(points)) / 2

    def quantile(self, levels: Floats) -> Floats:
        return 2 * np.asarray(levels, dtype=float) - 1

    def moment(self, power: int) -> Fraction:
        return Fraction(1 - power % 2, power + 1)

    def orthonormal(self, degree: int) -> Family:
        """The Legendre polynomials."""
        k = np.arange(1.0, degree + 1)
        return Family.orthonormal(np.zeros(degree), k / np.sqrt(4 * k * k - 1))

    def stokes_pair(self) -> tuple[Polynomial, Polynomial]:
        return _VANISHING_AT_ENDS, -2 * _T


@dataclass(frozen=True)
class Beta(Shape):
    """The density is proportional to (1 + t)^(a - 1)·(1 - t)^(b - 1)."""

    a: Fraction
    b: Fraction

    support = _SUPPORT

    def __post_init__(self) -> None:
        require_between("0.05", "1000", a=self.a, b=self.b)

    @property
    def log_concave(self) -> bool:
        return min(self.a, self.b) >= 1

    @property
    def symmetric(self) -> bool:
        return self.a == self.b

    def cdf(self, points: Floats) -> Floats:
        t, a, b = _clipped(points), float(self.a), float(self.b)
        mass = np.asarray(special().betainc(a, b, (1 + t) / 2))
        # Near t = 1 the density can be huge, and only the distance from that end is exact.
        near_end = (t > 0.5) & (mass > _LEAST_COMPLEMENT)
        mass[near_end] = 1 - special().betainc(b, a, (1 - t[near_end]) / 2)
        if (is_deep := (mass < _DEEP_TAIL) & (t > -1)).any():
            mass[is_deep] = self._deep_tail((1 + t[is_deep]) / 2)
        return mass

    def _deep_tail(self, x: Floats) -> Floats:
        """I_x(a, b) = x^a·(1 - x)^b / (a·B(a, b)) · Σ_k x^k·(a + b)_k / (a + 1)_k."""
        a, b = float(self.a), float(self.b)
        series = np.ones(x.shape)
        for k in reversed(range(_SERIES_TERMS)):
            series = 1 + series * x * ((a + b + k) / (a + 1 + k))
        log_factor = a * np.log(x) + b * np.log1p(-x) - special().betaln(a, b)
        return np.exp(log_factor + np.log(series / a))

    def sf(self, points: Floats) -> Floats:
        return Beta(self.b, self.a).cdf(-_clipped(points))

    def quantile(self, levels: Floats) -> Floats:
        return 2 * special().betaincinv(float(self.a), float(self.b), levels) - 1

    def upper_quantile(self, tails: Floats) -> Floats:
        return -Beta(self.b, self.a).quantile(tails)

    def at_scores(self, scores: Floats) -> Floats:
        return np.tanh(interpolated(self._log_odds, scores) / 2)

    def _log_odds(self, scores: Floats) -> Floats:
        """log((1 + t)/(1 - t)), which is smooth in the score and keeps both ends apart."""
        tails = special().ndtr(-np.abs(scores))
        a = np.where(scores > 0, float(self.b), float(self.a))
        b = np.where(scores > 0, float(self.a), float(self.b))
        near, far = special().betaincinv(a, b, tails), special().betainccinv(b, a, tails)
        with np.errstate(divide="ignore"):
            return np.where(scores > 0, -1, 1) * (np.log(near) - np.log(far))

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        a, b = lib.number(self.a), lib.number(self.b)
        constant = lib.lgamma(a + b) - lib.lgamma(a) - lib.lgamma(b) - (a + b - 1) * lib.log(2)
        return constant + (a - 1) * lib.log1p(points) + (b - 1) * lib.log1p(-points)

    def moment(self, power: int) -> Fraction:
        # The binomial expansion of t = (1 + t) - 1, in which raw is E[(1 + t)^k].
        total, raw = Fraction(0), Fraction(1)
        for k in range(power + 1):
            total += comb(power, k) * (-1) ** (power - k) * raw
            raw *= 2 * (self.a + k) / (self.a + self.b + k)
        return total

    def orthonormal(self, degree: int) -> Family:
        """The Jacobi polynomials, from their recurrence in exact fractions."""
        a, b, total = self.a, self.b, self.a + self.b
        diagonal = [(a - b) / total]
        squares = [4 * a * b / (total**2 * (total + 1))]  # of the off-diagonal entries
        for n in range(1, degree):
            m = 2 * n + total
            diagonal.append((a - b) * (total - 2) / ((m - 2) * m))
            squares.append(4 * (n + 1) * (n + a) * (n + b) * (n + total - 1) / (m**2 * (m**2 - 1)))
        off_diagonal = np.sqrt(np.array(squares[:degree], float))
        return Family.orthonormal(np.array(diagonal[:degree], float), off_diagonal)

    def stokes_pair(self) -> tuple[Polynomial, Polynomial]:
        return _VANISHING_AT_ENDS, (1 - _T) * self.a - (1 + _T) * self.b


@dataclass(frozen=True)
class Triangular(MomentShape):
    """The triangular law whose mode lies strictly inside (-1, 1)."""

    mode: Fraction

    support = _SUPPORT
    log_concave = True

    def __post_init__(self) -> None:
        if 1 - abs(self.mode) < _LEAST_MODE_DISTANCE:
            fix = "Set it equal to that end"
            raise InputError("the mode is within rounding of an end", fix=fix)

    @property
    def symmetric(self) -> bool:
        return self.mode == 0

    def cdf(self, points: Floats) -> Floats:
        t, left, right = _clipped(points), float(1 + self.mode), float(1 - self.mode)
        past = np.maximum(minus(t, self.mode), 0.0)  # the distance past the mode
        rising = np.minimum(1 + t, left) ** 2 / (2 * left)
        falling = past * (1 - past / (2 * right))
        return np.where(t >= 1, 1.0, np.minimum(rising + falling, 1.0))

    def sf(self, points: Floats) -> Floats:
        return Triangular(-self.mode).cdf(-_clipped(points))

    def quantile(self, levels: Floats) -> Floats:
        p, left, right = np.asarray(levels, dtype=float), float(1 + self.mode), float(1 - self.mode)
        return np.where(2 * p <= left, np.sqrt(2 * left * p) - 1, 1 - np.sqrt(2 * right * (1 - p)))

    def upper_quantile(self, tails: Floats) -> Floats:
        return -Triangular(-self.mode).quantile(tails)

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        rising = (points <= lib.number(self.mode)) * (1 + points) / lib.number(1 + self.mode)
        falling = (points > lib.number(self.mode)) * (1 - points) / lib.number(1 - self.mode)
        return lib.log(rising + falling)

    @property
    def kinks(self) -> tuple[Fraction, ...]:
        return (self.mode,)

    def _moments(self, count: int) -> list[Any]:
        # The density's second derivative is three point masses.
        m = precise(self.mode)
        ends = (
            (1 - m ** (k + 2)) / (1 - m) + ((-1) ** k - m ** (k + 2)) / (1 + m)
            for k in range(count)
        )
        return [value / ((k + 1) * (k + 2)) for k, value in enumerate(ends)]


@dataclass(frozen=True)
class TruncatedNormal(MomentShape):
    """The normal law of this mean and standard deviation, given that it falls in [-1, 1]."""

    mean: Fraction
    sd: Fraction

    support = _SUPPORT
    log_concave = True

    def __post_init__(self) -> None:
        require_positive(sd=self.sd)
        require_between("1e-6", "1e6", **{"(high - low)/sd": 2 / self.sd})
        if abs(self.mean) - 1 > _MOST_SDS_AWAY * self.sd:
            fix = "Give low and high in the variable's units"
            raise InputError(f"the range lies more than {_MOST_SDS_AWAY} sd from the mean", fix=fix)

    @property
    def symmetric(self) -> bool:
        return self.mean == 0

    def cdf(self, points: Floats) -> Floats:
        return np.minimum(self._mass_below(_clipped(points)) / self._mass_below(np.ones(1))[0], 1.0)

    def sf(self, points: Floats) -> Floats:
        return TruncatedNormal(-self.mean, self.sd).cdf(-_clipped(points))

    def _mass_below(self, t: Floats) -> Floats:
        """The untruncated law's mass on [-1, t]."""
        ndtr, sd = special().ndtr, float(self.sd)
        start = float((-1 - self.mean) / self.sd)
        z, width = minus(t, self.mean) / sd, (1 + t) / sd
        mass = np.asarray(ndtr(-start) - ndtr(-z) if start > 0 else ndtr(z) - ndtr(start))
        # The difference cancels on a short interval, where Gauss quadrature is exact to rounding.
        short = width * max(1.0, abs(start)) < 1
        half = np.asarray(width)[short] / 2
        densities = np.exp(-((start + np.outer(half, 1 + _NODES)) ** 2) / 2) / np.sqrt(2 * np.pi)
        mass[short] = half * (densities * _WEIGHTS).sum(axis=1)
        return mass

    def quantile(self, levels: Floats) -> Floats:
        ndtr, p = special().ndtr, np.asarray(levels, dtype=float)
        mass = self._mass_below(np.ones(1))[0]
        below = ndtr(float((-1 - self.mean) / self.sd)) + p * mass
        above = ndtr(float((self.mean - 1) / self.sd)) + (1 - p) * mass
        z = np.where(below < above, 1, -1) * special().ndtri(np.minimum(below, above))
        return _clipped(float(self.mean) + float(self.sd) * z)

    def upper_quantile(self, tails: Floats) -> Floats:
        return -TruncatedNormal(-self.mean, self.sd).quantile(tails)

    def stokes_pair(self) -> tuple[Polynomial, Polynomial]:
        log_slope = (self.mean - _T) * (1 / self.sd**2)  # the derivative of the log-density
        return _VANISHING_AT_ENDS, -2 * _T + _VANISHING_AT_ENDS * log_slope

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        # By parts: m_(k+1) = mean·m_k + sd²·(k·m_(k-1) - [t^k·density] between the ends).
        mean, sd = precise(self.mean), precise(self.sd)
        low, high = (mpmath.npdf(end, mean, sd) for end in (-1, 1))
        moments = [0, mpmath.ncdf(1, mean, sd) - mpmath.ncdf(-1, mean, sd)]  # m_(-1) and m_0
        for k in range(count - 1):
            moments.append(mean * moments[-1] + sd**2 * (k * moments[-2] - high + (-1) ** k * low))
        return moments[1:]
