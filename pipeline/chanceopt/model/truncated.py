"""Any continuous law, given that its value lies between two cuts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.expression import Node, build
from chanceopt.model import parameters
from chanceopt.model.bounded import TruncatedNormal, Uniform
from chanceopt.model.constants import precise
from chanceopt.model.law import Shape, minus, outward
from chanceopt.model.parameters import Continuous
from chanceopt.model.recurrence import MomentShape
from chanceopt.model.tails import StudentT
from chanceopt.model.unbounded import Normal

# Dividing by less would lift the base's underflow, at 1e-308, above an error of 1e-300.
_LEAST_MASS = 1e-7
_NEGLIGIBLE_MASS = 1e-300
# A difference of two tails that is less than this share of them has lost a digit.
# It is then replaced by Gauss quadrature of the density, if that has converged.
_CANCELLATION_SHARE = 0.1
_GAUSS_POINTS = 24
# Gauss rules converge geometrically. If half as many points are right to this, all are to 1e-14.
_HALF_RULE_ERROR = 1e-7
# The largest condition number of the tail beyond a cut, with respect to the cut's rounding.
_MOST_CONDITION = 1e4

# The mean and variance come from the trapezoidal rule on these scores, out to tails of 1e-197.
_TRAPEZOID_SCORES = np.linspace(-30, 30, 4001)

# The moments come from the tanh-sinh rule, on pieces that end at these normal scores.
_PIECE_SCORES = (-4.0, -1.0, 1.0, 4.0)
_QUADRATURE_BITS = 266  # 80 digits
_WORKING_DIGITS = 100  # with which the nodes and the density are computed
_QUADRATURE_LEVELS = 7  # each halves the step
_MOST_OUTER_SHARE = 1e-30  # of the outermost node in a moment. With more it has not converged.
_LARGEST_LOG_DENSITY = 10**6  # in size. mpmath takes long over the exponential of a larger one.


@dataclass(frozen=True)
class Truncated(MomentShape):
    """The law `base`, given a value between `low` and `high`, which are in its standard units.

    A cut lies strictly inside the base's support, or is None.
    """

    base: Shape
    low: Fraction | None
    high: Fraction | None

    def __post_init__(self) -> None:
        start, end = self.base.support
        cuts: list[Any] = [cut for cut in (self.low, self.high) if cut is not None]
        if not cuts or not all(a < b for a, b in pairwise([start, *cuts, end])):
            raise InputError("the law has no values between low and high")
        if not self._mass >= _LEAST_MASS:
            cause = f"the range holds less than {_LEAST_MASS:g} of the law's mass"
            raise InputError(cause, fix="Give low and high in the variable's units")
        for cut in map(float, cuts):
            tail = min(_at(self.base.cdf, cut), _at(self.base.sf, cut))
            sensitivity = abs(cut) * np.exp(self.base.log_density(cut))
            if sensitivity > _MOST_CONDITION * tail + _NEGLIGIBLE_MASS:
                raise InputError("a cut is too close to an end of the law", fix="Leave it out")

    @property
    def support(self) -> tuple[float, float]:
        start, end = self.base.support
        return (
            start if self.low is None else outward(self.low, self.low)[0],
            end if self.high is None else outward(self.high, self.high)[1],
        )

    def cdf(self, points: Floats) -> Floats:
        t = np.clip(points, *self.support)
        mass = self.base.cdf(t) if self.low is None else self._from_cut(self.low, t, 1)
        return np.where(t < self.support[1], np.minimum(mass / self._mass, 1.0), 1.0)

    def sf(self, points: Floats) -> Floats:
        t = np.clip(points, *self.support)
        mass = self.base.sf(t) if self.high is None else self._from_cut(self.high, t, -1)
        return np.where(t > self.support[0], np.minimum(mass / self._mass, 1.0), 1.0)

    @cached_property
    def _mass(self) -> float:
        """The base's mass between the cuts."""
        if self.low is None:
            return _at(self.base.cdf, self.high)
        if self.high is None:
            return _at(self.base.sf, self.low)
        below, above = self._cut_off
        width = np.array([float(self.high - self.low)])
        if below < above:  # the cut with the larger tail is the one that is easier to round
            return float(self._from_cut(self.high, np.array([float(self.low)]), -1, width)[0])
        return float(self._from_cut(self.low, np.array([float(self.high)]), 1, width)[0])

    @cached_property
    def _cut_off(self) -> tuple[float, float]:
        """The base's mass below and above the range."""
        return (
            0.0 if self.low is None else _at(self.base.cdf, self.low),
            0.0 if self.high is None else _at(self.base.sf, self.high),
        )

    def _from_cut(
        self, cut: Fraction, points: Floats, side: int, width: Floats | None = None
    ) -> Floats:
        """The base's mass between the cut and each point, above it if side is 1, else below it."""
        width = np.asarray(side * minus(points, cut)) if width is None else width
        # Subtract in the smaller of the cut's two tails, which loses the fewest digits.
        cdf, sf = self.base.cdf, self.base.sf
        behind, ahead = (cdf, sf) if side == 1 else (sf, cdf)
        tail_behind = _at(behind, cut)
        tail = min(tail_behind, _at(ahead, cut))
        mass = np.asarray(behind(points) - tail if tail_behind == tail else tail - ahead(points))
        short = (mass < _CANCELLATION_SHARE * tail) & (width > 0)
        integral = self._integral(cut, side, width[short], _GAUSS_POINTS)
        rough = self._integral(cut, side, width[short], _GAUSS_POINTS // 2)
        has_converged = np.abs(integral - rough) <= _HALF_RULE_ERROR * integral
        mass[short] = np.where(has_converged, integral, mass[short])
        return np.where(width > 0, mass, 0.0)

    def _integral(self, cut: Fraction, side: int, widths: Floats, count: int) -> Floats:
        """The base's mass over each width from the cut, by a Gauss rule between its kinks."""
        nodes, weights = _gauss_rule(count)
        kinks = sorted(
            float(abs(kink - cut)) for kink in self.base.kinks if side * (kink - cut) > 0
        )
        total = np.zeros(widths.shape)
        for start, end in pairwise([0.0, *kinks, math.inf]):
            half = (np.clip(widths, start, end) - start) / 2
            points = float(cut) + side * (start + np.outer(half, 1 + nodes))
            total += half * (np.exp(self.base.log_density(points)) @ weights)
        return total

    def quantile(self, levels: Floats) -> Floats:
        return self._point(np.asarray(levels, dtype=float), 1 - np.asarray(levels, dtype=float))

    def upper_quantile(self, tails: Floats) -> Floats:
        return self._point(1 - np.asarray(tails, dtype=float), np.asarray(tails, dtype=float))

    def _point(self, level: Floats, tail: Floats) -> Floats:
        """The point with the mass `level` below it and `tail` above it."""
        below, above = self._cut_off[0] + level * self._mass, self._cut_off[1] + tail * self._mass
        score = np.where(below < above, 1, -1) * Normal().quantile(np.minimum(below, above))
        return np.clip(self.base.at_scores(score), *self.support)

    @property
    def kinks(self) -> tuple[Fraction, ...]:
        return tuple(kink for kink in self.base.kinks if self.support[0] < kink < self.support[1])

    def mean_and_variance(self) -> tuple[float, float]:
        if isinstance(self.base, StudentT):  # only the exact moments can tell whether they exist
            return super().mean_and_variance()
        points, weights = self.at_scores(_TRAPEZOID_SCORES), np.exp(-(_TRAPEZOID_SCORES**2) / 2)
        mean = np.average(points, weights=weights)
        return float(mean), float(np.average((points - mean) ** 2, weights=weights))

    def _moments(self, count: int) -> list[Any]:
        import mpmath

        nodes, terms = _quadrature(self)
        moments = []
        for power in range(count):
            size = mpmath.fsum(terms, absolute=True)
            if max(abs(terms[0]), abs(terms[-1])) > size * _MOST_OUTER_SHARE:
                cause = f"a truncated law's moment of order {power} is infinite"
                raise InputError(f"{cause} or cannot be computed", fix="Cut off both of its ends")
            moments.append(mpmath.fsum(terms))
            terms = [term * node for term, node in zip(terms, nodes, strict=True)]
        return moments


def _at(function: Callable[[Floats], Floats], point: Any) -> float:
    """A CDF or survival function at one point."""
    return float(function(np.array([float(point)]))[0])


@cache
def _gauss_rule(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)


@lru_cache(maxsize=64)
def _quadrature(shape: Truncated) -> tuple[list[Any], list[Any]]:
    """Increasing nodes and their masses, from the tanh-sinh rule on pieces of the support."""
    import mpmath

    lib = SimpleNamespace(
        number=precise, exp=_exp, log=mpmath.log, log1p=mpmath.log1p, lgamma=mpmath.loggamma
    )
    start, end = shape.support
    rule = mpmath.calculus.quadrature.TanhSinh(mpmath.mp)
    points = []
    with mpmath.workdps(_WORKING_DIGITS):
        inner = [*shape.at_scores(np.array(_PIECE_SCORES)).tolist(), *shape.kinks]
        edges = [precise(Fraction(each)) for each in sorted(set(inner)) if start < each < end]
        edges.insert(0, mpmath.mpf(start) if shape.low is None else precise(shape.low))
        edges.append(mpmath.mpf(end) if shape.high is None else precise(shape.high))
        for a, b in pairwise(edges):
            for level in range(1, _QUADRATURE_LEVELS + 1):
                points += rule.get_nodes(a, b, level, _QUADRATURE_BITS)
        points = sorted(point for point in points if edges[0] < point[0] < edges[-1])
        masses = [weight * _exp(shape.base.log_density(node, lib)) for node, weight in points]
    return [node for node, _ in points], masses


def _exp(number: Any) -> Any:
    """exp of a clipped argument. Clipping only affects nodes whose mass is negligible."""
    import mpmath

    return mpmath.exp(min(max(number, -_LARGEST_LOG_DENSITY), _LARGEST_LOG_DENSITY))


def truncated(law: Continuous, low: Node | None = None, high: Node | None = None) -> Continuous:
    """The law given a value between `low` and `high`. A cut outside its support is dropped."""
    if law.exponentiated:
        cause = "a truncated lognormal law cannot have parameters that depend on a variable"
        raise InputError(cause)
    law = replace(law, location=parameters.folded(law.location), scale=parameters.folded(law.scale))
    start, end = (None if cut is None else _standardised(law, cut) for cut in (low, high))
    if start is not None and end is not None and start >= end:
        raise InputError("the range is reversed or empty", fix="Put the lower end first")
    shape = law.shape
    if isinstance(shape, Truncated):
        start = max((cut for cut in (start, shape.low) if cut is not None), default=None)
        end = min((cut for cut in (end, shape.high) if cut is not None), default=None)
        shape = shape.base
    start = None if start is None or start <= shape.support[0] else start
    end = None if end is None or end >= shape.support[1] else end
    if start is None and end is None:
        return law
    if isinstance(shape, Uniform | TruncatedNormal):
        start = Fraction(-1) if start is None else start
        end = Fraction(1) if end is None else end
    has_own_shape = isinstance(shape, Uniform | TruncatedNormal | Normal)
    if has_own_shape and start is not None and end is not None:
        return _on_window(replace(law, shape=shape), start, end)
    return replace(law, shape=Truncated(shape, start, end))


def _standardised(law: Continuous, cut: Node) -> Fraction:
    distance = build.subtract(parameters.folded(cut), law.location)
    what = "the distance of a cut from the location, in scales,"
    return parameters.ratio(distance, law.scale, what)


def _on_window(law: Continuous, start: Fraction, end: Fraction) -> Continuous:
    """Restrict a uniform or normal law to [start, end], as a `Uniform` or a `TruncatedNormal`."""
    if start >= end:
        raise InputError("the law has no values between low and high")
    centre, radius, shape = (start + end) / 2, (end - start) / 2, law.shape
    if not isinstance(shape, Uniform):
        mean, sd = (shape.mean, shape.sd) if isinstance(shape, TruncatedNormal) else (0, 1)
        shape = TruncatedNormal((mean - centre) / radius, sd / radius)
    location = build.weighted_sum([(1, law.location), (centre, law.scale)])
    return replace(law, shape=shape, location=location, scale=build.scale(radius, law.scale))


FORMS = {"truncated": (truncated,)}
