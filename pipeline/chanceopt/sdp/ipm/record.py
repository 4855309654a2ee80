"""The best that the iteration has found, and whether it is still finding better."""

from __future__ import annotations

from math import inf, isfinite

import numpy as np

from chanceopt.sdp.ipm.state import State
from chanceopt.sdp.ipm.units import Ray
from chanceopt.sdp.program import Iterate

_PATIENCE = 5
_EARLY_PATIENCE = 25
_EARLY_ERROR = 1e-2
_PROGRESS = 0.9
_NEARLY = 10
_SUSPECT_RAY = 1e-2
_RUINED = 1e3


class Record:
    """The state of least error, the one whose duals promise the highest safe bound, and the best ray."""

    def __init__(self, first: State, ray: Ray) -> None:
        self.ray = ray
        sdp = first.form.sdp
        self._magnitudes = None if sdp.magnitudes is None else sdp.magnitudes[first.form.elimination.kept]
        if sdp.magnitudes is not None:
            self._entry_errors = max(sdp.data_error, 1e-14) * first.form.entry_sizes(sdp.magnitudes)
        self._best = self._safest = self._last = first
        self._bound, self._idle, self._mark = -inf, 0, inf

    def add(self, state: State, ray: Ray) -> None:
        if ray.error < self.ray.error:
            self.ray = ray
        bound = self._estimate_bound(state)
        gains = state.error < _PROGRESS * self._mark
        if gains:
            self._mark = state.error
        self._idle = 0 if gains or bound - self._bound > (1 - _PROGRESS) * self._mark else self._idle + 1
        if state.error < self._best.error:
            self._best = state
        if bound > self._bound:
            self._safest, self._bound = state, bound
        self._last = state

    @property
    def suspects_ray(self) -> bool:
        return self.ray.error < _SUSPECT_RAY

    @property
    def stalled(self) -> bool:
        """The gap may stay near 1 for long before it falls, but a dual residual that has soared does not recover."""
        best, last = self._best, self._last
        if best.error > _EARLY_ERROR:
            return self._idle >= _EARLY_PATIENCE or not isfinite(last.error)
        return self._idle >= _PATIENCE or not last.dual_error < _RUINED * best.error

    def answer(self, tolerance: float) -> Iterate:
        """The best point. Unless it is nearly optimal, a better bound is worth more than its own duals."""
        best = self._best
        own = best.error <= _NEARLY * tolerance or self._magnitudes is None
        return best.form.iterate(best.free, (best if own else self._safest).dual)

    def _estimate_bound(self, state: State) -> float:
        if self._magnitudes is None:
            return -inf
        loss = (
            np.abs(state.dual_residual) @ self._magnitudes[: len(state.free)] + np.abs(state.dual) @ self._entry_errors
        )
        return state.dual_objective - float(loss)
