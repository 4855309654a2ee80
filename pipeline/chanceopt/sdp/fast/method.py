"""ALCC's augmented Lagrangian, minimised by turns in the slack and in y: Douglas-Rachford splitting.

With a diagonal scaling D and a penalty ν, the state w holds a scaled dual u and a scaled slack s, orthogonal and both
in their cones. One step is

    u = Π(w),   s = u - w,   y = argmin cost·y/ν + ½‖D(constant + A y) - s - u‖²,   w ← w + α(s - D(constant + A y)),

and the program's duals are ν·D·u.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, inf, log, sqrt
from typing import Any

import numpy as np
from numpy.linalg import norm

from chanceopt.algebra import Floats
from chanceopt.sdp.conic import Conic
from chanceopt.sdp.fast.anderson import Anderson
from chanceopt.sdp.fast.normal import normal_solver
from chanceopt.sdp.fast.scaling import balancing_scale, data_scale
from chanceopt.sdp.judge import judge
from chanceopt.sdp.loop import Loop, Residuals
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.projection import Projector, projecting
from chanceopt.sdp.rays import shows_infeasible, shows_unbounded
from chanceopt.sdp.registry import required_accuracy
from chanceopt.sdp.solver import Run, Settings, Stop

_RELAXATION = 1.6  # α
_CHECK_INTERVAL = 5
_FIRST_PHASE, _PHASE_GROWTH = 20, 1.5
_SINGLE_PRECISION_ABOVE = 1e-4  # of ‖move‖/‖w‖: a hundred times the error of a single-precision projection
_PENALTY_STEP, _PENALTY_RANGE = 10.0, 1e6


@dataclass
class _State:
    mixed: Floats  # w
    point: Floats  # y
    scale: Floats  # D
    penalty: float  # ν
    best_point: Floats
    best_duals: Floats
    best_error: float = inf
    steps: int = 0
    phase_end: int = _FIRST_PHASE  # D and ν change only between phases, which grow longer
    imbalance: float = 0.0  # a moving mean of log(primal residual / dual residual)
    single: bool = True
    next_trial: int = 0
    tightness: float = 1.0  # distance to the cone over distance to the slack, when last measured


def solve_alcc_fast(sdp: SDP, settings: Settings) -> Run:
    loop, conic = Loop("alcc-fast", sdp, settings), Conic.of(sdp)
    with projecting(conic.cone, settings.threads) as project:
        method = _Splitting(sdp, conic, project, required_accuracy("alcc-fast", settings.tolerance))
        return loop.run(method, project)


class _Splitting:
    def __init__(self, sdp: SDP, conic: Conic, project: Projector, tolerance: float) -> None:
        self._sdp, self._conic, self._project, self._tolerance = sdp, conic, project, tolerance
        self._data_scale = data_scale(conic)
        self._first_penalty = 0.1 * conic.sizes[1] / conic.sizes[0]
        zero, origin = np.zeros(len(conic.constant)), np.zeros(sdp.variables)
        self._state = _State(zero, origin, self._data_scale, self._first_penalty, origin, zero)
        self._anderson = Anderson.empty(len(zero))
        self._residuals = Residuals(0.0, inf, inf, inf)
        self._final: Iterate | None = None
        self._prepare()

    def _prepare(self) -> None:
        self._correction = normal_solver(self._conic, self._state.scale)
        self._values = self._scaled_values()

    def _scaled_values(self) -> Floats:
        values = self._conic.apply(self._state.point)
        values += self._conic.constant
        values *= self._state.scale
        return values

    def step(self) -> Stop | None:
        state, conic = self._state, self._conic
        duals = self._projected(state.mixed)
        slack = duals - state.mixed
        pull = slack + duals
        pull -= self._values
        pull *= state.scale
        correction = self._correction(conic.adjoint(pull) - conic.cost / state.penalty)
        state.point, state.steps = state.point + correction, state.steps + 1
        self._values = self._scaled_values()
        move = slack - self._values
        if state.steps % _CHECK_INTERVAL == 0 or state.steps == 1:
            if self._is_solved(duals, move):
                return Stop.CONVERGED
            if state.steps >= state.phase_end:
                return self._find_ray(duals, move, correction) or self._begin_phase(slack, duals)
        move *= _RELAXATION
        state.mixed = self._anderson.advance(state.mixed, move)
        return None

    def _projected(self, vector: Floats) -> Floats:
        if self._state.single:
            return self._project(vector.astype(np.float32)).astype(float)
        return self._project(vector)

    def _is_solved(self, scaled_duals: Floats, move: Floats) -> bool:
        """Measure the step. The distance to the cones costs eigenvalues, so it is taken only when the end is near."""
        state, conic = self._state, self._conic
        duals = state.penalty * state.scale * scaled_duals
        objectives = conic.cost @ state.point, -conic.constant @ duals
        violations = norm(move / state.scale), norm(conic.cost - conic.adjoint(duals))
        self._residuals = residuals = Residuals.relative(conic, *objectives, *violations)
        state.imbalance += 0.3 * (log((residuals.primal + 1e-16) / (residuals.dual + 1e-16)) - state.imbalance)
        state.single = bool(state.single and norm(move) > _SINGLE_PRECISION_ABOVE * norm(state.mixed))
        if residuals.error < state.best_error:
            state.best_point, state.best_duals, state.best_error = state.point, duals, residuals.error
        hopeful = residuals._replace(primal=residuals.primal * state.tightness / 2)
        if hopeful.error > self._tolerance or (state.steps < state.next_trial and residuals.error > self._tolerance):
            return False
        state.next_trial = state.steps + state.steps // 20
        violation = self._measure_violation()
        iterate = conic.cone.iterate(state.point, duals)
        if violation > self._tolerance or judge(self._sdp, iterate).error > self._tolerance:
            return False
        self._final, self._residuals = iterate, residuals._replace(primal=float(violation))
        return True

    def _measure_violation(self) -> float:
        violation = float(norm(self._projected(-self._values / self._state.scale))) / self._conic.sizes[0]
        self._state.tightness = max(0.02, violation / max(self._residuals.primal, violation, 1e-300))
        return violation

    def _find_ray(self, duals: Floats, move: Floats, correction: Floats) -> Stop | None:
        """Without a solution one objective runs away, along the ray that the steps and the iterates both tend to."""
        if self._residuals.gap < 0.5:
            return None
        for direction, dual_direction in ((correction, move), (self._state.point, duals)):
            ray = self._conic.cone.iterate(direction, self._state.scale * dual_direction)
            if (infeasible := shows_infeasible(self._sdp, ray)) or shows_unbounded(self._sdp, direction):
                self._final = ray
                return Stop.INFEASIBLE if infeasible else Stop.UNBOUNDED
        return None

    def _begin_phase(self, slack: Floats, duals: Floats) -> None:
        """Choose D to balance slacks against duals, and ν to balance the residuals. The iterate stays where it is."""
        state, base = self._state, self._data_scale
        self._measure_violation()
        slack, duals = slack / state.scale, state.penalty * state.scale * duals
        state.scale = base * balancing_scale(self._conic.cone, slack * base, duals / base)
        penalty = state.penalty * np.clip(
            sqrt(exp(state.imbalance) * state.tightness), 1 / _PENALTY_STEP, _PENALTY_STEP
        )
        state.penalty = float(
            np.clip(penalty, self._first_penalty / _PENALTY_RANGE, self._first_penalty * _PENALTY_RANGE)
        )
        state.mixed = duals / (state.penalty * state.scale) - state.scale * slack
        state.phase_end = int(_PHASE_GROWTH * state.steps) + _FIRST_PHASE // 2
        self._anderson.forget()
        self._prepare()

    def residuals(self) -> Residuals:
        return self._residuals

    def answer(self) -> Iterate:
        return self._final or self._conic.cone.iterate(self._state.best_point, self._state.best_duals)

    def snapshot(self) -> dict[str, Any]:
        return vars(self._state) | vars(self._anderson) | {"residuals": np.array(self._residuals)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._state = _State(**{name: snapshot[name] for name in vars(self._state)})
        self._anderson = Anderson(**{name: snapshot[name] for name in vars(self._anderson)})
        self._residuals = Residuals(*snapshot["residuals"].tolist())
        self._prepare()
