"""Solutions of Newton's equations at one point, in the scaled space:

    dS = apply(dz) + primal residual,    adjoint(dX) = dual residual,    dS + dX = target.

The first and the last hold by construction. Conjugate gradients run on the second, with the operator itself and not
the Schur matrix, whose rounding would otherwise stay in the dual residual.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.factor import Factor, Precision
from chanceopt.sdp.ipm.state import State

_ROUGH_ERROR = 1e-3  # squared, as a share of μ
_EXACT = 1e-7  # a step this near to the factor's own shows that the factor is good
_STEP_LIMITS = {Precision.SINGLE: 12, Precision.DOUBLE: 6, Precision.ROOT: 6}
_EASING = 30
_LAST_STEP_LIMIT = 25


class TooCoarse(Exception):
    """The factor is too poor a preconditioner, and a finer one is to be had."""


class Direction(NamedTuple):
    free: Floats
    slack: Floats
    target: Floats

    @property
    def dual(self) -> Floats:
        return self.target - self.slack


class Newton:
    """Directions are solved roughly while they are compared, and only the chosen one is polished."""

    def __init__(self, state: State, factor: Factor) -> None:
        self.state, self.factor = state, factor
        self._limit = _LAST_STEP_LIMIT if factor.is_finest else _STEP_LIMITS[factor.precision]
        self.rough_steps = 1

    def affine(self) -> Direction:
        """The direction that aims at μ = 0. It also shows how many steps a rough solution takes."""
        state, scaling = self.state, self.state.scaling
        start = Direction(np.zeros_like(state.free), scaling.scale_slack(state.primal_residual), -scaling.centre)
        descent = _Descent(self, start)
        descent.advance()
        if abs(descent.length - 1) < _EXACT:
            return descent.direction
        for steps in range(1, self._limit):
            self.rough_steps = steps
            if descent.advance() <= _ROUGH_ERROR * scaling.mu:
                return descent.direction
        self._give_up()
        return descent.direction

    def retarget(self, direction: Direction, target: Floats) -> Direction:
        descent = _Descent(self, direction._replace(target=target))
        for _ in range(self.rough_steps):
            descent.advance()
        return descent.direction

    def polish(self, direction: Direction, enough: float) -> Direction:
        """Until the error in the dual equation is at most `enough`, which is eased as the steps mount up."""
        descent, least = _Descent(self, direction), np.inf
        for steps in range(2 * self._limit):
            if (error := float(np.linalg.norm(descent.residual))) < least:
                direction, least = descent.direction, error
            if error <= enough * min(1 + steps**2 / 4, _EASING) or not descent.advance():
                return direction
        self._give_up()
        return direction

    def _give_up(self) -> None:
        if not self.factor.is_finest:
            raise TooCoarse


class _Descent:
    """Preconditioned conjugate gradients from a given direction. The residual is updated only when it is asked for."""

    def __init__(self, newton: Newton, direction: Direction) -> None:
        self.direction, self.length = direction, 0.0
        self._form, self._scaling, self._factor = newton.state.form, newton.state.scaling, newton.factor
        self._residual = -newton.state.dual_residual
        self._unaccounted: Floats | None = direction.dual
        self._search, self._alignment = np.zeros_like(direction.free), 1.0

    @property
    def residual(self) -> Floats:
        if self._unaccounted is not None:
            self._residual = self._residual + self._form.adjoint(self._scaling.unscale_dual(self._unaccounted))
            self._unaccounted = None
        return self._residual

    def advance(self) -> float:
        """Take a step, and return its squared length in the scaled space."""
        preconditioned = self._factor.solve(self.residual)
        alignment = float(self.residual @ preconditioned)
        search = preconditioned + alignment / self._alignment * self._search
        image = self._scaling.scale_slack(self._form.apply(search))
        curvature = float(image @ image)
        if not (alignment > 0 and 0 < curvature < np.inf):
            return 0.0
        self.length = length = alignment / curvature
        change = length * image
        self._search, self._alignment, self._unaccounted = search, alignment, -change
        free, slack, target = self.direction
        self.direction = Direction(free + length * search, slack + change, target)
        return length * alignment
