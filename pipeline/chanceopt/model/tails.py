"""The shapes on the whole line other than the normal: Gumbel, Laplace, logistic and Student's t."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.model.constants import precise
from chanceopt.model.interpolation import interpolated
from chanceopt.model.law import FLOATS, Symmetric, require_between, special
from chanceopt.model.recurrence import MomentShape

# Beyond this, Student's tail is its leading power to rounding, and t² may soon overflow.
_FAR = 1e50
_WHOLE_LINE = (-math.inf, math.inf)


@dataclass(frozen=True)
class Gumbel(MomentShape):
    """The law of maxima, with the CDF exp(-exp(-t))."""

    support = _WHOLE_LINE
    log_concave = True

    def cdf(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(np.negative(points)))

    def sf(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(np.negative(points)))

    def quantile(self, levels: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log(levels))

    def upper_quantile(self, tails: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log1p(np.negative(tails)))

    def at_scores(self, scores: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-special().log_ndtr(scores))

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        return -points - lib.exp(-points)

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        # The first cumulant is Euler's constant, and the k-th is (k - 1)!·ζ(k).
        cumulants = [+mpmath.euler]
        cumulants += [math.factorial(k) * mpmath.zeta(k + 1) for k in range(1, count)]
        moments = [mpmath.mpf(1)]
        for n in range(count - 1):
            terms = (math.comb(n, k) * cumulants[k] * moments[n - k] for k in range(n + 1))
            moments.append(sum(terms))
        return moments


@dataclass(frozen=True)
class Laplace(Symmetric, MomentShape):
    """The density is exp(-|t|)/2."""

    support = _WHOLE_LINE
    log_concave = True

    def cdf(self, points: Floats) -> Floats:
        tail = np.exp(-np.abs(points)) / 2
        return np.where(np.less(points, 0), tail, 1 - tail)

    def quantile(self, levels: Floats) -> Floats:
        p = np.asarray(levels, dtype=float)
        with np.errstate(divide="ignore"):
            return np.sign(0.5 - p) * np.log(2 * np.minimum(p, 1 - p))

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        return -abs(points) - lib.log(2)

    @property
    def kinks(self) -> tuple[Fraction, ...]:
        return (Fraction(0),)

    def _moments(self, count: int) -> list[Any]:
        return [precise(0 if k % 2 else math.factorial(k)) for k in range(count)]


@dataclass(frozen=True)
class Logistic(Symmetric, MomentShape):
    """The CDF is 1/(1 + exp(-t))."""

    support = _WHOLE_LINE
    log_concave = True

    def cdf(self, points: Floats) -> Floats:
        return special().expit(points)

    def quantile(self, levels: Floats) -> Floats:
        return special().logit(levels)

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        return -abs(points) - 2 * lib.log1p(lib.exp(-abs(points)))

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        # An even moment is 2·k!·η(k), where η is the alternating zeta function.
        return [(1 - k % 2) * 2 * math.factorial(k) * mpmath.altzeta(k) for k in range(count)]


@dataclass(frozen=True)
class StudentT(Symmetric, MomentShape):
    df: Fraction

    support = _WHOLE_LINE

    def __post_init__(self) -> None:
        require_between("0.5", "10000", df=self.df)

    def cdf(self, points: Floats) -> Floats:
        df, size = float(self.df), np.abs(points)
        near = special().stdtr(df, -np.minimum(size, _FAR))
        tail = np.asarray(near * (_FAR / np.maximum(size, _FAR)) ** df)
        # At df = 1, SciPy's `stdtr` loses half of its digits near 0.
        is_central = size < 1
        square = np.asarray(size)[is_central] ** 2
        tail[is_central] = (1 - special().betainc(0.5, df / 2, square / (df + square))) / 2
        return np.where(np.less(points, 0), tail, 1 - tail)

    def quantile(self, levels: Floats) -> Floats:
        # 2·tail is the beta CDF at df/(df + t²), and 1 - 2·tail is the mirrored one.
        p, df = np.asarray(levels, dtype=float), float(self.df)
        tail = np.minimum(p, 1 - p)
        far_tail = float(self.cdf(np.array(-_FAR)))
        near = 2 * np.maximum(tail, far_tail)
        with np.errstate(divide="ignore", over="ignore"):
            square = special().betainccinv(0.5, df / 2, near)  # t²/df, as a quotient
            square = square / special().betaincinv(df / 2, 0.5, near)
            beyond = _FAR * (far_tail / tail) ** (1 / df) if far_tail else math.inf
            return np.sign(p - 0.5) * np.where(tail < far_tail, beyond, np.sqrt(df * square))

    def at_scores(self, scores: Floats) -> Floats:
        return np.sinh(interpolated(self._asinh_at, scores))

    def _asinh_at(self, scores: Floats) -> Floats:
        """asinh of the quantile, which grows slowly enough to be interpolated."""
        return np.asarray(np.arcsinh(super().at_scores(scores)))

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        df = lib.number(self.df)
        constant = lib.lgamma((df + 1) / 2) - lib.lgamma(df / 2) - lib.lgamma(0.5) - lib.log(df) / 2
        return constant - (df + 1) / 2 * lib.log1p(points * points / df)

    def _moments(self, count: int) -> list[Any]:
        if count - 1 >= self.df:
            cause = f"student_t with df = {float(self.df):g} has no moment of order {count - 1}"
            raise InputError(cause, fix="Truncate it, or use solve, which needs no moments")
        moments = [Fraction(1), Fraction(0)]
        for k in range(2, count):
            moments.append(moments[k - 2] * (k - 1) * self.df / (self.df - k))
        return [precise(each) for each in moments[:count]]
