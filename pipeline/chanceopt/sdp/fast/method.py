"""ALCC's augmented Lagrangian, minimised exactly in y and in the slack by turns."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import splu

from chanceopt.sdp.conic import Conic
from chanceopt.sdp.loop import Loop, Residuals
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.projection import Projector, projecting
from chanceopt.sdp.registry import required_accuracy
from chanceopt.sdp.solver import Run, Settings, Stop


def solve_alcc_fast(sdp: SDP, settings: Settings) -> Run:
    loop, conic = Loop("alcc-fast", sdp, settings), Conic.of(sdp)
    with projecting(conic.cone, settings.threads) as project:
        return loop.run(_Splitting(conic, project, required_accuracy("alcc-fast", settings.tolerance)))


class _Splitting:
    def __init__(self, conic: Conic, project: Projector, tolerance: float) -> None:
        self._conic, self._project, self._tolerance = conic, project, tolerance
        gram = conic.weights.T @ (conic.pattern.T @ conic.pattern) @ conic.weights
        regular = sparse.csc_array(gram + 1e-10 * sparse.eye_array(len(conic.cost)))
        self._factor = splu(regular, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        self._state = np.zeros(len(conic.constant))

    def step(self) -> Stop | None:
        conic = self._conic
        self._duals = self._project(self._state)
        slack = self._duals - self._state
        self._point = self._factor.solve(conic.adjoint(slack + self._duals - conic.constant) - conic.cost)
        self._move = slack - conic.apply(self._point) - conic.constant
        self._state = self._state + 1.6 * self._move
        return Stop.CONVERGED if self.residuals().error <= self._tolerance else None

    def residuals(self) -> Residuals:
        conic, duals = self._conic, self._duals
        objectives = conic.cost @ self._point, -conic.constant @ duals
        return Residuals.relative(conic, *objectives, norm(self._move), norm(conic.cost - conic.adjoint(duals)))

    def answer(self) -> Iterate:
        return self._conic.cone.iterate(self._point, self._duals)

    def snapshot(self) -> dict[str, Any]:
        return {"state": self._state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._state = snapshot["state"]
