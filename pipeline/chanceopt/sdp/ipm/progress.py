"""The best that the iteration has found, and whether it is still finding better.

A small error does not show that a point is near the optimum. If the solution is far larger than the
first point, the iterates can settle on a nearly feasible point of quite another value. The error
then rises for many iterations, while they grow to the solution's size. So a lack of progress ends a
run quickly only when rounding has taken over.
"""

from __future__ import annotations

from math import inf, isfinite

import numpy as np

from chanceopt.sdp.ipm.start import Ray
from chanceopt.sdp.ipm.state import PathPoint
from chanceopt.sdp.program import Iterate

# Iterations without progress after which a run has stalled.
_PATIENCE_FAR_OFF = 25  # the gap can stay near 1 for long before it falls
_PATIENCE = 15
_PATIENCE_IN_ROUNDING = 5

_FAR_OFF_ERROR = 1e-2  # above this the longest patience holds
_PROGRESS = 0.9  # an error must fall to this share of its last mark
_REFUTED = 10  # times the mark: an error found to be this large voids the progress so far
_RESIDUAL_RISE = 2  # times its least value. In exact arithmetic no residual ever rises
# A dual residual does not recover from this many times the best error, or from such a jump.
_RUINED = 1e3
_NEARLY_OPTIMAL = 10  # times the tolerance: an answer this good keeps its own duals
_SUSPECT_RAY = 1e-2  # a stalled run whose ray has a smaller error looks for that ray alone
_LEAST_DATA_ERROR = 1e-14  # stands in for the judge's rounding allowance


class BestIterates:
    """The state of least error, the one whose duals give the highest safe bound, and the best ray.

    `error` is that of the best state, raised if later states have shown it to be further off.
    """

    def __init__(self, first: PathPoint, ray: Ray, tolerance: float) -> None:
        self.ray = ray
        self._tolerance = tolerance
        self._best = self._safest = self._last = first
        self.error = first.error
        self._least_dual_error = first.dual_error
        self._bound = -inf
        self._mark = inf  # the error at the last progress
        self._idle_iterations = 0
        self._has_jumped = False  # whether rounding swamped the dual residual in the last step
        program, sdp = first.program, first.program.sdp
        self._magnitudes = None
        if sdp.magnitudes is not None:
            self._magnitudes = sdp.magnitudes[program.elimination.kept[: len(program.cost)]]
            data_error = max(sdp.data_error, _LEAST_DATA_ERROR)
            self._entry_errors = data_error * program.entry_sizes(sdp.magnitudes)

    def add(self, state: PathPoint, ray: Ray) -> None:
        """Take note of the next state, and of the ray that it suggests."""
        if ray.error < self.ray.error:
            self.ray = ray
        self.error = max(self.error, self._error_shown_by(state))
        if self.error > _REFUTED * self._mark:
            self._mark, self._idle_iterations = self.error, 0

        bound = self._estimate_bound(state)
        self._idle_iterations += 1
        if state.error < _PROGRESS * self._mark:
            self._mark, self._idle_iterations = state.error, 0
        if bound - self._bound > (1 - _PROGRESS) * self._mark:
            self._idle_iterations = 0

        if state.error < self.error:
            self._best, self.error = state, state.error
        if bound > self._bound:
            self._safest, self._bound = state, bound
        self._least_dual_error = min(self._least_dual_error, state.dual_error)
        self._has_jumped = state.dual_error > _RUINED * self._last.dual_error
        self._last = state

    @property
    def suspects_ray(self) -> bool:
        return self.ray.error < _SUSPECT_RAY

    @property
    def stalled(self) -> bool:
        """Whether more iterations are unlikely to give a better answer."""
        last = self._last
        if not isfinite(last.error):
            return True
        if last.dual_error > _RUINED * max(self.error, self._least_dual_error):
            return True
        if self._has_jumped and last.dual_error > self.error:
            return True
        if self.error > _FAR_OFF_ERROR:
            return self._idle_iterations >= _PATIENCE_FAR_OFF
        has_risen = last.dual_error > _RESIDUAL_RISE * self._least_dual_error
        in_rounding = has_risen and last.dual_error > self._tolerance
        return self._idle_iterations >= (_PATIENCE_IN_ROUNDING if in_rounding else _PATIENCE)

    def answer(self) -> Iterate:
        """The best point, with its own duals if nearly optimal, and else with the safest."""
        best = self._best
        keeps_duals = self.error <= _NEARLY_OPTIMAL * self._tolerance or self._magnitudes is None
        return best.program.iterate(best.free, (best if keeps_duals else self._safest).dual)

    def _error_shown_by(self, later: PathPoint) -> float:
        """How far the best state's objective lies below what later, more feasible duals allow."""
        best = self._best
        if later.dual_error > max(best.dual_error, self._tolerance):
            return 0.0
        floor = later.dual_objective - abs(float(later.free @ later.dual_residual))
        return (floor - best.objective) / (1 + abs(best.objective) + abs(best.dual_objective))

    def _estimate_bound(self, state: PathPoint) -> float:
        """Nearly the judge's safe bound, at a small part of its cost."""
        if self._magnitudes is None:
            return -inf
        loss = np.abs(state.dual_residual) @ self._magnitudes
        loss += np.abs(state.dual) @ self._entry_errors
        return state.dual_objective - float(loss)
