"""Solutions of Newton's equations at one point, in the scaled space:

    dS = apply(dz) + primal residual,    adjoint(dX) = dual residual,    dS + dX = target.

The first and the last hold by construction. Conjugate directions solve the second. They use the
operator itself and not the Schur matrix H, whose rounding would stay in the dual residual.

A rounded factor of H is wrong along the few eigenvectors with the least eigenvalues. All solves at
one point share their search directions, so each of those eigenvectors has to be found only once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.factor import Factor
from chanceopt.sdp.ipm.state import PathPoint

_ROUGH_ERROR = 1e-2  # the squared error of a direction that is only compared, as a share of μ
_EXACT = 1e-7  # a step this near to the factor's own shows that the factor is good
_LEAST_NEW_SHARE = 1e-6  # of a search, outside the kept ones. Less than this is rounding
_EASING = 30  # the most by which a refinement of many steps may miss its aim
_REFINEMENT_STEPS = 50  # with the finest factor, after which the best direction so far must do


class CoarseFactor(Exception):
    """The factor is too poor a preconditioner, and a finer one is to be had."""


class Direction(NamedTuple):
    """dz, the scaled dS, and the target that they were solved for."""

    free: Floats
    slack: Floats
    target: Floats

    @property
    def dual(self) -> Floats:
        return self.target - self.slack


class _ConjugateStep(NamedTuple):
    """A step of conjugate directions, along a new `search` whose scaled `image` has length 1."""

    direction: Direction  # after the step
    search: Floats
    image: Floats
    length: float
    earlier_residual: Floats  # what the earlier searches had left
    is_exact: bool  # whether the factor alone would have given this step


class Newton:
    """A solver of Newton's equations at one point, for any target.

    Directions are solved roughly while they are compared, and only the chosen one is refined.
    `extra_steps` counts the steps that an exact factor would have spared.
    """

    def __init__(self, state: PathPoint, factor: Factor, memory: int) -> None:
        """Make room to keep `memory` search directions."""
        self.state, self._factor = state, factor
        self.extra_steps = 0
        self._searches = np.empty((memory, len(state.free)))
        self._images = np.empty((memory, len(state.slack)))  # orthonormal
        self._products = np.empty((memory, len(state.free)))  # H·search
        self._kept = 0
        self._contraction = 1.0  # the latest ratio of a step's length to the one before

    @property
    def is_spent(self) -> bool:
        """Whether the factor has been given all the extra steps that it is worth."""
        return self.extra_steps >= self._factor.step_limit

    def affine(self) -> Direction:
        """The direction that aims at μ = 0."""
        state, scaling = self.state, self.state.scaling
        slack = scaling.scale_slack(state.primal_residual)
        return self.solve(Direction(np.zeros_like(state.free), slack, -scaling.centre))

    def solve(self, guess: Direction) -> Direction:
        """Solve roughly for the target of a guess that meets the first equation."""
        step = self._advance(guess, self._residual(guess))
        if step.is_exact and not self._kept:
            self._contraction = 0.0
        enough = np.sqrt(_ROUGH_ERROR * self.state.scaling.mu)
        while abs(step.length) * self._contraction > enough and not self.is_spent:
            following = self._advance(step.direction, self._keep(step))
            self._contraction = min(1.0, abs(following.length / step.length))
            self._count_step()
            step = following
        return step.direction

    def refine(self, direction: Direction, enough: float) -> Direction:
        """Refine a direction until its error in the dual equation is at most `enough`.

        That aim is eased as the steps mount up.
        """
        best, least_error = direction, np.inf
        residual = self._residual(direction)
        for steps in range(_REFINEMENT_STEPS):
            if (error := float(np.linalg.norm(residual))) < least_error:
                best, least_error = direction, error
            if error <= enough * min(1 + steps**2 / 4, _EASING):
                return best
            step = self._advance(direction, residual)
            if not step.length:
                break
            direction, residual = step.direction, self._keep(step)
            self._count_step()
        if not self._factor.is_finest:
            raise CoarseFactor
        return best

    def _count_step(self) -> None:
        self.extra_steps += 1
        if self.is_spent and not self._factor.is_finest:
            raise CoarseFactor

    def _residual(self, direction: Direction) -> Floats:
        """The direction's error in the dual equation."""
        return self._adjoint(direction.dual) - self.state.dual_residual

    def _adjoint(self, scaled: Floats) -> Floats:
        return self.state.program.adjoint(self.state.scaling.unscale_dual(scaled))

    def _advance(self, direction: Direction, residual: Floats) -> _ConjugateStep:
        """Minimise the error over the kept searches and one new one."""
        kept = slice(self._kept)
        searches, images = self._searches[kept], self._images[kept]
        free, slack, target = direction
        if self._kept:
            lengths = searches @ residual
            free, slack = free + lengths @ searches, slack + lengths @ images
            residual = residual - lengths @ self._products[kept]

        search = self._factor.solve(residual)
        image = self.state.scaling.scale_slack(self.state.program.apply(search))
        whole_size = np.linalg.norm(image)
        if self._kept:
            overlaps = images @ image
            search, image = search - overlaps @ searches, image - overlaps @ images
        size = float(np.linalg.norm(image))
        if not _LEAST_NEW_SHARE * whole_size < size < np.inf:
            unmoved = Direction(free, slack, target)
            return _ConjugateStep(unmoved, search, image, 0.0, residual, is_exact=True)

        search, image = search / size, image / size
        length = float(search @ residual)
        moved = Direction(free + length * search, slack + length * image, target)
        is_exact = abs(length / size - 1) < _EXACT
        return _ConjugateStep(moved, search, image, length, residual, is_exact)

    def _keep(self, step: _ConjugateStep) -> Floats:
        """Keep a step's search, in place of the latest if memory is full. Returns its residual."""
        product = self._adjoint(step.image)
        self._kept = min(self._kept + 1, len(self._searches))
        row = self._kept - 1
        self._searches[row], self._images[row] = step.search, step.image
        self._products[row] = product
        return step.earlier_residual - step.length * product
