"""One step: Mehrotra's predictor and corrector along Nesterov-Todd directions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.factor import Cholesky
from chanceopt.sdp.ipm.state import State

_REFINEMENTS = 12


class Direction(NamedTuple):
    """The change in the free variables, and in the slack and the dual in the scaled space."""

    free: Floats
    slack: Floats
    dual: Floats


@dataclass(frozen=True, eq=False)
class Newton:
    state: State
    cholesky: Cholesky
    tolerance: float

    def step(self) -> State:
        state, scaling = self.state, self.state.scaling
        centre = scaling.centre
        infeasibility = scaling.scale_slack(state.primal_residual)
        affine = self._direction(-centre, infeasibility, 1e3)
        least, greatest = scaling.extremes(affine.slack)
        primal, dual = min(1.0, _reach(least)), min(1.0, _reach(-1 - greatest))
        shrinkage = (centre + primal * affine.slack) @ (centre + dual * affine.dual) / (centre @ centre)
        sigma = min(1.0, max(shrinkage, 0.0) ** max(1.0, 3 * min(primal, dual) ** 2))
        target = sigma * scaling.mu * scaling.inverse_centre - centre - scaling.second_order(affine.slack, affine.dual)
        direction = self._direction(target, infeasibility, 1)
        primal, dual = _reach(scaling.extremes(direction.slack)[0]), _reach(scaling.extremes(direction.dual)[0])
        fraction = 0.9 + 0.08 * min(primal, dual, 1.0)
        return state.moved(*direction, min(1.0, fraction * primal), min(1.0, fraction * dual))

    def _direction(self, target: Floats, infeasibility: Floats, slackness: float) -> Direction:
        """Solve dS = apply(dz) + primal residual, dS + dX = target, adjoint(dX) = dual residual.

        Conjugate gradients run on the last equation. They use the operator itself, not the Schur matrix, whose
        rounding would otherwise stay in the dual residual.
        """
        form, scaling = self.state.form, self.state.scaling
        residual = form.adjoint(scaling.unscale_dual(target - infeasibility)) - self.state.dual_residual
        enough = (
            slackness
            * 0.03
            * max(self.tolerance * form.cost_size, 0.03 * float(np.linalg.norm(self.state.dual_residual)))
        )
        free, slack = np.zeros_like(residual), infeasibility
        best, least = (free, slack), np.inf
        search, previous = free, 1.0
        for _ in range(_REFINEMENTS):
            preconditioned = self.cholesky.solve(residual)
            alignment = residual @ preconditioned
            search, previous = preconditioned + alignment / previous * search, alignment
            image = scaling.scale_slack(form.apply(search))
            curvature = image @ image
            if not curvature > 0:
                break
            length = alignment / curvature
            free, slack = free + length * search, slack + length * image
            residual = residual - length * form.adjoint(scaling.unscale_dual(image))
            size = float(np.linalg.norm(residual))
            if size < least:
                best, least = (free, slack), size
            if size <= enough:
                break
        return Direction(best[0], best[1], target - best[1])


def _reach(least_eigenvalue: float) -> float:
    """The step at which the boundary is met."""
    return -1 / least_eigenvalue if least_eigenvalue < 0 else np.inf
