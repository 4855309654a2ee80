"""The log-uniform law. A new law follows this file: its shape, its forms and their names."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.expression import Node, build
from chanceopt.model import parameters
from chanceopt.model.constants import FORMULA_DIGITS, from_precise, precise
from chanceopt.model.law import FLOATS, minus, outward, require_between
from chanceopt.model.parameters import Continuous
from chanceopt.model.recurrence import MomentShape

_HALF_LOGS = ("1e-7", "120")  # a bracket on log(high/low)/2, a little wider than the limits


@dataclass(frozen=True)
class LogUniform(MomentShape):
    """The density is proportional to 1/t on [1, ratio]."""

    ratio: Fraction

    def __post_init__(self) -> None:
        require_between("1.000001", "1e100", **{"high/low": self.ratio})

    @property
    def support(self) -> tuple[float, float]:
        return outward(Fraction(1), self.ratio)

    @property
    def _log_ratio(self) -> float:
        return math.log1p(self.ratio - 1)

    def cdf(self, points: Floats) -> Floats:
        t = np.clip(points, *self.support)
        return np.where(t < self.support[1], np.minimum(np.log(t) / self._log_ratio, 1.0), 1.0)

    def sf(self, points: Floats) -> Floats:
        t = np.clip(points, *self.support)
        mass = np.log1p(np.maximum(-minus(t, self.ratio), 0.0) / t) / self._log_ratio
        return np.where(t > 1, np.minimum(mass, 1.0), 1.0)

    def quantile(self, levels: Floats) -> Floats:
        return np.minimum(np.exp(self._log_ratio * np.asarray(levels)), self.support[1])

    def upper_quantile(self, tails: Floats) -> Floats:
        return np.maximum(float(self.ratio) * np.exp(-self._log_ratio * np.asarray(tails)), 1.0)

    def log_density(self, points: Any, lib: Any = FLOATS) -> Any:
        return -lib.log(points * lib.log1p(lib.number(self.ratio - 1)))

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        ratio = precise(self.ratio)
        return [mpmath.log(ratio), *((ratio**k - 1) / k for k in range(1, count))]


def by_ends(low: Node, high: Node) -> Continuous:
    low, high = parameters.folded(low), parameters.folded(high)
    parameters.positive(low=low)
    ratio = parameters.ratio(high, low, "high/low")
    if ratio <= 1:
        raise InputError("high must be above low", fix="Put the lower end first")
    return parameters.location_scale(LogUniform(ratio), build.constant(0), low, "low")


def by_mean(mean: Node, sd: Node) -> Continuous:
    import mpmath

    # With h = log(high/low)/2, 1 + (sd/mean)² is h·coth(h).
    variation = parameters.variation(mean, sd)
    half = parameters.root(lambda h: h * mpmath.coth(h) - 1 - precise(variation**2), *_HALF_LOGS)
    with mpmath.workdps(FORMULA_DIGITS):
        shape = LogUniform(from_precise(mpmath.exp(2 * precise(half))))
    low = build.scale(1 / shape.moment(1), parameters.folded(mean))
    return parameters.location_scale(shape, build.constant(0), low, "mean")


FORMS = {"loguniform": (by_ends, by_mean)}
SCIPY_NAMES = dict.fromkeys(("loguniform", "reciprocal"), "loguniform({a}*{scale}, {b}*{scale})")
