"""ALCC's augmented Lagrangian, minimised by turns in the slack and in y: Douglas-Rachford
splitting.

With a diagonal scaling D and a penalty ν, the state w holds a scaled dual u and a scaled slack s,
orthogonal and both in their cones. One step is

    u = Π(w),   s = u - w,   y = argmin cost·y/ν + ½‖D(constant + A y) - s - u‖²,   w ← w + α(s -
    D(constant + A y)),

and the program's duals are ν·D·u. D and ν change only between phases, which grow longer. A phase in
which an objective runs away is followed by a probe: steps without the cost, or without the
constant, whose iterates tend to the ray.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from math import exp, inf, log, sqrt
from typing import Any, NamedTuple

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
from chanceopt.sdp.solver import FIRST_ORDER_TOLERANCE, Run, Settings, Stop

_RELAXATION = 1.6  # α
_CHECK_INTERVAL, _RAY_INTERVAL = 5, 20
_FIRST_PHASE, _PHASE_GROWTH = 20, 1.5
_SINGLE_PRECISION_ABOVE = (
    1e-4  # of ‖move‖/‖w‖: a hundred times the error of a single-precision projection
)
_PENALTY_STEP, _PENALTY_RANGE = 10.0, 1e6
_RUNAWAY_GAP = 0.5


class _Probe(IntEnum):
    NONE = 0
    INFEASIBLE = 1
    UNBOUNDED = 2


class _Split(NamedTuple):
    duals: Floats  # u
    slack: Floats  # s
    move: Floats


@dataclass
class _State:
    mixed: Floats  # w
    point: Floats  # y
    scale: Floats  # D
    penalty: float  # ν
    best_point: Floats
    best_duals: Floats
    parked_mixed: Floats  # w and y, during a probe
    parked_point: Floats
    best_error: float = inf
    steps: int = 0
    phase_end: int = _FIRST_PHASE
    next_trial: int = 0
    imbalance: float = 0.0  # a moving mean of log(primal residual / dual residual)
    tightness: float = 1.0  # the distance to the cone over that to the slack, when last measured
    single: bool = True
    probe: int = _Probe.NONE


def solve_alcc_fast(sdp: SDP, settings: Settings) -> Run:
    loop, conic = Loop("alcc-fast", sdp, settings), Conic.of(sdp)
    tolerance = settings.tolerance or FIRST_ORDER_TOLERANCE
    with projecting(conic.cone, settings.threads) as project:
        return loop.run(_Splitting(sdp, conic, project, tolerance), project)


class _Splitting:
    def __init__(self, sdp: SDP, conic: Conic, project: Projector, tolerance: float) -> None:
        self._sdp, self._conic, self._project, self._tolerance = sdp, conic, project, tolerance
        self._data_scale = data_scale(conic)
        self._first_penalty = 0.1 * conic.sizes[1] / conic.sizes[0]
        zero, origin = np.zeros(len(conic.constant)), np.zeros(sdp.variables)
        self._state = _State(
            zero, origin, self._data_scale, self._first_penalty, origin, zero, zero[:0], origin[:0]
        )
        self._anderson = Anderson.empty(len(zero))
        self._residuals = Residuals(0.0, inf, inf, inf)
        self._final: Iterate | None = None
        self._values: Floats  # D(constant + A y)
        self._prepare()

    def step(self) -> Stop | None:
        state, split = self._state, self._split()
        state.steps += 1
        if state.probe:
            return self._go_on_probing(split)
        if state.steps % _CHECK_INTERVAL == 0 or state.steps == 1:
            duals = self._measure(split)
            if self._is_solved(duals):
                return Stop.CONVERGED
            if state.steps >= state.phase_end:
                self._rescale(split.slack / state.scale, duals)
                self._begin_phase(self._suspicion(duals))
                return None
        state.mixed = self._anderson.advance(state.mixed, _RELAXATION * split.move)
        return None

    def _split(self) -> _Split:
        state, conic = self._state, self._conic
        duals = self._projected(state.mixed)
        slack = duals - state.mixed
        pull = slack + duals
        pull -= self._values
        pull *= state.scale
        cost = 0 if state.probe == _Probe.INFEASIBLE else conic.cost / state.penalty
        state.point = state.point + self._correction(conic.adjoint(pull) - cost)
        self._values = self._scaled_values()
        return _Split(duals, slack, slack - self._values)

    def _scaled_values(self) -> Floats:
        values = self._conic.apply(self._state.point)
        if self._state.probe != _Probe.UNBOUNDED:
            values += self._conic.constant
        values *= self._state.scale
        return values

    def _projected(self, vector: Floats) -> Floats:
        if self._state.single and not self._state.probe:
            return self._project(vector.astype(np.float32)).astype(float)
        return self._project(vector)

    def _measure(self, split: _Split) -> Floats:
        """Note the step's residuals, with the distance to the slack for the primal one, and return
        its duals.
        """
        state, conic = self._state, self._conic
        duals = state.penalty * state.scale * split.duals
        objectives = conic.cost @ state.point, -conic.constant @ duals
        violations = norm(split.move / state.scale), norm(conic.cost - conic.adjoint(duals))
        self._residuals = residuals = Residuals.relative(conic, *objectives, *violations)
        state.imbalance += 0.3 * (
            log((residuals.primal + 1e-16) / (residuals.dual + 1e-16)) - state.imbalance
        )
        state.single = bool(
            state.single and norm(split.move) > _SINGLE_PRECISION_ABOVE * norm(state.mixed)
        )
        if (error := self._likely_error(1.0)) < state.best_error:
            state.best_point, state.best_duals, state.best_error = state.point, duals, error
        return duals

    def _likely_error(self, luck: float) -> float:
        return self._residuals._replace(
            primal=self._residuals.primal * self._state.tightness / luck
        ).error

    def _measure_violation(self) -> float:
        violation = (
            float(norm(self._projected(-self._values / self._state.scale))) / self._conic.sizes[0]
        )
        self._state.tightness = max(
            0.02, violation / max(self._residuals.primal, violation, 1e-300)
        )
        return violation

    def _is_solved(self, duals: Floats) -> bool:
        """The judge decides.

        Eigenvalues cost as much as a step, so it is asked only when the end seems near.
        """
        state, tolerance = self._state, self._tolerance
        if self._likely_error(2.0) > tolerance or (
            state.steps < state.next_trial and self._residuals.error > tolerance
        ):
            return False
        state.next_trial = state.steps + state.steps // 20
        violation, iterate = self._measure_violation(), self._conic.cone.iterate(state.point, duals)
        if violation > tolerance or judge(self._sdp, iterate).error > tolerance:
            return False
        self._final, self._residuals = iterate, self._residuals._replace(primal=violation)
        return True

    def _rescale(self, slack: Floats, duals: Floats) -> None:
        """Choose D to balance slacks against duals, and ν to balance the residuals.

        The iterate stays where it is.
        """
        state, base = self._state, self._data_scale
        self._measure_violation()
        change = _within(sqrt(exp(state.imbalance) * state.tightness), _PENALTY_STEP)
        state.penalty = self._first_penalty * _within(
            change * state.penalty / self._first_penalty, _PENALTY_RANGE
        )
        state.scale = base * balancing_scale(self._conic.cone, slack * base, duals / base)
        state.mixed = duals / (state.penalty * state.scale) - state.scale * slack

    def _suspicion(self, duals: Floats) -> _Probe:
        objective, dual_objective = self._residuals.objective, -self._conic.constant @ duals
        if self._residuals.gap < _RUNAWAY_GAP or dual_objective < objective:
            return _Probe.NONE
        return _Probe.INFEASIBLE if abs(dual_objective) > abs(objective) else _Probe.UNBOUNDED

    def _begin_phase(self, probe: _Probe) -> None:
        state = self._state
        if state.probe:
            state.mixed, state.point = state.parked_mixed, state.parked_point
        kept = None if probe else 0
        state.probe, state.parked_mixed, state.parked_point = (
            probe,
            state.mixed[:kept],
            state.point[:kept],
        )
        state.phase_end = int(_PHASE_GROWTH * state.steps) + _FIRST_PHASE // 2
        self._anderson.forget()
        self._prepare()

    def _prepare(self) -> None:
        self._correction = normal_solver(self._conic, self._state.scale)
        self._values = self._scaled_values()

    def _go_on_probing(self, split: _Split) -> Stop | None:
        state = self._state
        if state.steps % _RAY_INTERVAL == 0 or state.steps >= state.phase_end:
            ray = self._conic.cone.iterate(state.point, state.scale * split.duals)
            infeasible = state.probe == _Probe.INFEASIBLE
            if (
                shows_infeasible(self._sdp, ray)
                if infeasible
                else shows_unbounded(self._sdp, ray.point)
            ):
                self._final = ray
                return Stop.INFEASIBLE if infeasible else Stop.UNBOUNDED
        # There is no fixed point to extrapolate to.
        state.mixed = state.mixed + _RELAXATION * split.move
        if state.steps >= state.phase_end:
            self._begin_phase(_Probe.NONE)
        return None

    def residuals(self) -> Residuals:
        return self._residuals

    def answer(self) -> Iterate:
        return self._final or self._conic.cone.iterate(
            self._state.best_point, self._state.best_duals
        )

    def snapshot(self) -> dict[str, Any]:
        own = {"probe": int(self._state.probe), "residuals": np.array(self._residuals)}
        return vars(self._state) | vars(self._anderson) | own

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._state = _State(**{name: snapshot[name] for name in vars(self._state)})
        self._anderson = Anderson(**{name: snapshot[name] for name in vars(self._anderson)})
        self._residuals = Residuals(*snapshot["residuals"].tolist())
        self._prepare()


def _within(ratio: float, limit: float) -> float:
    return min(limit, max(1 / limit, ratio))
