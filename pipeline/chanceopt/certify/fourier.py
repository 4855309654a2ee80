"""A smooth estimate of a quantile of Σ aᵢ·tᵢ, for independent symmetric laws. It is no bound.

The sum is standardised and wrapped onto a period of ±W. With ωₖ = kπ/W and the product φ of the
terms' characteristic functions, its CDF is then the Fourier series

    F(s) = 1/2 + s/(2W) + Σₖ φ(ωₖ)·sin(ωₖ·s)/(kπ).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.scales import TINY
from chanceopt.model.law import Shape

_WINDOW = 9.0  # W, in standard deviations of the sum
_FREQUENCIES = 400
_ORDERS = np.arange(1, _FREQUENCIES + 1)
_OMEGA = _ORDERS * np.pi / _WINDOW
_POINTS_PER_FREQUENCY = 20  # in the table of a characteristic function
_GRID = np.linspace(0, _FREQUENCIES * np.pi / _WINDOW, _POINTS_PER_FREQUENCY * _FREQUENCIES)
_QUANTILES = 512  # evenly spread ones, that stand for one law
_BISECTIONS = 45  # of the window, which leaves a few rounding errors
_LEAST_DIVISOR = 1e-12  # a characteristic function or a density may touch 0


class _Transform(NamedTuple):
    """A law's variance, and the characteristic function of the standardised law.

    That is a cubic spline. Linear interpolation would leave the quantile too rough to maximise.
    """

    variance: float
    function: Any

    @classmethod
    def of(cls, law: Shape) -> _Transform:
        from scipy.interpolate import CubicHermiteSpline

        lower_half = law.quantile((np.arange(_QUANTILES // 2) + 0.5) / _QUANTILES)
        variance = float(np.mean(lower_half**2))
        points = lower_half / np.sqrt(variance)
        angles = np.outer(_GRID, points)
        values, slopes = np.cos(angles).mean(axis=1), -(np.sin(angles) * points).mean(axis=1)
        return cls(variance, CubicHermiteSpline(_GRID, values, slopes))


class SumQuantile:
    """The quantile at a level above 1/2, as a function of the coefficients."""

    def __init__(self, laws: Sequence[Shape], level: float) -> None:
        known = {law: _Transform.of(law) for law in set(laws)}
        self._transforms, self._level = [known[law] for law in laws], level
        self.variances = np.array([each.variance for each in self._transforms])

    def __call__(self, coefficients: Floats) -> tuple[float, Floats]:
        """The quantile and its gradient."""
        deviations = np.sqrt(self.variances)
        spread = float(np.linalg.norm(coefficients * deviations)) or TINY
        shares = np.abs(coefficients) * deviations / spread
        terms = list(zip(np.outer(shares, _OMEGA), self._transforms, strict=True))
        factors = np.array([each.function(at) for at, each in terms])
        slopes = np.array([each.function(at, nu=1) for at, each in terms])
        product = factors.prod(axis=0) * np.sinc(_ORDERS / _FREQUENCIES)  # damped, against ringing
        score = self._inverted(product)

        # By implicit differentiation of F(score) = level.
        density = (0.5 + product @ np.cos(_OMEGA * score)) / _WINDOW
        log_slopes = slopes / np.where(np.abs(factors) > _LEAST_DIVISOR, factors, _LEAST_DIVISOR)
        changes = -(log_slopes * product) @ np.sin(_OMEGA * score)
        gradient = changes / (_WINDOW * max(density, _LEAST_DIVISOR))
        return score * spread, gradient * deviations * np.sign(coefficients)

    def _inverted(self, product: Floats) -> float:
        """The point at which the series with this characteristic function reaches the level."""
        low, high = 0.0, _WINDOW
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            series = product @ (np.sin(_OMEGA * middle) / (np.pi * _ORDERS))
            is_below = 0.5 + middle / (2 * _WINDOW) + series < self._level
            low, high = (middle, high) if is_below else (low, middle)
        return low
