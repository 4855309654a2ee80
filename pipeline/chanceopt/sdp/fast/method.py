"""Douglas-Rachford splitting: ALCC's augmented Lagrangian, minimised by turns in the slack and y.

With a diagonal scaling D and a penalty ν, the vector w holds a scaled dual u and a scaled slack s.
They are orthogonal, and both in their cones. With the projection Π, one step is

    u = Π(w),    s = u - w,
    y = argmin cost·y/ν + ½‖D(constant + A y) - s - u‖²,
    w ← w + α·move,    where move = s - D(constant + A y).

The program's duals are ν·D·u. D and ν change only between phases, which grow longer.

A phase in which an objective runs away is followed by a probe. That is a phase without the cost, or
without the constant, whose iterates tend to an improving ray.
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
from chanceopt.sdp.loop import FirstOrderLoop, Residuals
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.projection import Projector, projecting
from chanceopt.sdp.rays import shows_infeasible, shows_unbounded
from chanceopt.sdp.solver import FIRST_ORDER_TOLERANCE, Run, Settings, Stop

_RELAXATION = 1.6  # α, the usual over-relaxation
# Steps between two measurements of the residuals, and between two checks of a probe's ray.
_CHECK_INTERVAL, _RAY_INTERVAL = 5, 20
_FIRST_PHASE, _PHASE_GROWTH = 20, 1.5  # its steps, and the growth of the count from end to end
# Projections are in single precision while ‖move‖/‖w‖ is a hundred times their error.
_SINGLE_PRECISION_ABOVE = 1e-4

_FIRST_PENALTY = 0.1  # times the size of the cost over that of the constants
_PENALTY_STEP, _PENALTY_RANGE = 10.0, 1e6  # the most that ν changes in a phase, and in all
_IMBALANCE_WEIGHT = 0.3  # of the newest value in the moving mean
_RUNAWAY_GAP = 0.5  # a relative gap from which a ray is suspected

# The true primal residual costs a projection, so it is guessed from the distance to the slack.
_LEAST_TIGHTNESS = 0.02  # the least ratio of the two that is believed
_OPTIMISM = 2.0  # the judge is asked once the guess is within this factor of the tolerance
_TRIAL_SHARE = 20  # and then no sooner than after a twentieth more steps

# These keep a residual of zero out of a logarithm, and out of a denominator.
_ROUNDING, _TINY = 1e-16, 1e-300


class _Probe(IntEnum):
    """The kind of ray that a phase looks for."""

    NONE = 0
    INFEASIBLE = 1
    UNBOUNDED = 2


class _SplitIterate(NamedTuple):
    """The two parts of w, and the move that they call for."""

    duals: Floats  # u
    slack: Floats  # s
    move: Floats


@dataclass
class _SplittingState:
    """All that changes from step to step, but for the memory of Anderson's acceleration."""

    w: Floats
    point: Floats  # y
    scale: Floats  # D
    penalty: float  # ν
    best_point: Floats  # of the measured step with the least error
    best_duals: Floats
    parked_w: Floats  # w and y, during a probe
    parked_point: Floats
    best_error: float = inf
    steps: int = 0
    phase_end: int = _FIRST_PHASE
    next_trial: int = 0  # the step from which the judge may be asked again
    imbalance: float = 0.0  # a moving mean of log(primal residual / dual residual)
    tightness: float = 1.0  # the distance to the cone over that to the slack, when last measured
    is_single: bool = True  # the precision of the projections
    probe: int = _Probe.NONE


def solve_alcc_fast(sdp: SDP, settings: Settings) -> Run:
    """Solve `sdp` by the splitting, within the limits of `settings`. Returns the run."""
    loop, conic = FirstOrderLoop("alcc-fast", sdp, settings), Conic.of(sdp)
    tolerance = settings.tolerance or FIRST_ORDER_TOLERANCE
    with projecting(conic.cone, settings.threads) as project:
        return loop.run(_Splitting(sdp, conic, project, tolerance), project)


class _Splitting:
    """The steps, phases and probes of the splitting, as a `FirstOrderMethod`."""

    def __init__(self, sdp: SDP, conic: Conic, project: Projector, tolerance: float) -> None:
        self._sdp, self._conic, self._project, self._tolerance = sdp, conic, project, tolerance
        self._data_scale = data_scale(conic)
        self._first_penalty = _FIRST_PENALTY * conic.cost_size / conic.constant_size
        zero, origin = np.zeros(len(conic.constant)), np.zeros(sdp.variables)
        self._state = _SplittingState(
            w=zero,
            point=origin,
            scale=self._data_scale,
            penalty=self._first_penalty,
            best_point=origin,
            best_duals=zero,
            parked_w=np.zeros(0),
            parked_point=np.zeros(0),
        )
        self._anderson = Anderson.empty(len(zero))
        self._residuals = Residuals(0.0, inf, inf, inf)
        self._final: Iterate | None = None  # an answer or a ray that has passed its check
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
        state.w = self._anderson.advance(state.w, _RELAXATION * split.move)
        return None

    def _split(self) -> _SplitIterate:
        """Split w into the dual and the slack, and then minimise in y."""
        state, conic = self._state, self._conic
        duals = self._projected(state.w)
        slack = duals - state.w
        pull = slack + duals
        pull -= self._values
        pull *= state.scale
        # The normal equations are solved for the change in y, so a rough solve does no harm.
        cost = 0 if state.probe == _Probe.INFEASIBLE else conic.cost / state.penalty
        state.point = state.point + self._correction(conic.adjoint(pull) - cost)
        self._values = self._scaled_values()
        return _SplitIterate(duals, slack, slack - self._values)

    def _scaled_values(self) -> Floats:
        values = self._conic.apply(self._state.point)
        if self._state.probe != _Probe.UNBOUNDED:
            values += self._conic.constant
        values *= self._state.scale
        return values

    def _projected(self, vector: Floats) -> Floats:
        if self._state.is_single and not self._state.probe:
            return self._project(vector.astype(np.float32)).astype(float)
        return self._project(vector)

    def _measure(self, split: _SplitIterate) -> Floats:
        """Note the step's residuals, and return its duals.

        The distance to the slack stands in for the primal residual.
        """
        state, conic = self._state, self._conic
        duals = state.penalty * state.scale * split.duals
        objectives = conic.cost @ state.point, -conic.constant @ duals
        violations = norm(split.move / state.scale), norm(conic.cost - conic.adjoint(duals))
        self._residuals = residuals = Residuals.relative(conic, *objectives, *violations)
        imbalance = log((residuals.primal + _ROUNDING) / (residuals.dual + _ROUNDING))
        state.imbalance += _IMBALANCE_WEIGHT * (imbalance - state.imbalance)
        if state.is_single:
            state.is_single = bool(norm(split.move) > _SINGLE_PRECISION_ABOVE * norm(state.w))
        if (error := self._likely_error()) < state.best_error:
            state.best_point, state.best_duals, state.best_error = state.point, duals, error
        return duals

    def _likely_error(self, optimism: float = 1.0) -> float:
        """The judge's error, with a guess for the primal residual."""
        primal = self._residuals.primal * self._state.tightness / optimism
        return self._residuals._replace(primal=primal).error

    def _measure_violation(self) -> float:
        """The true primal residual. It also renews the ratio for the guesses."""
        outside = self._projected(-self._values / self._state.scale)
        violation = float(norm(outside)) / self._conic.constant_size
        tightness = violation / max(self._residuals.primal, violation, _TINY)
        self._state.tightness = max(_LEAST_TIGHTNESS, tightness)
        return violation

    def _is_solved(self, duals: Floats) -> bool:
        """Whether the judge accepts the iterate.

        That costs as much as a step, so it is asked only when the end seems near.
        """
        state, tolerance = self._state, self._tolerance
        is_too_soon = state.steps < state.next_trial and self._residuals.error > tolerance
        if is_too_soon or self._likely_error(_OPTIMISM) > tolerance:
            return False
        state.next_trial = state.steps + state.steps // _TRIAL_SHARE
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
        growth = _within(change * state.penalty / self._first_penalty, _PENALTY_RANGE)
        state.penalty = self._first_penalty * growth
        state.scale = base * balancing_scale(self._conic.cone, slack * base, duals / base)
        state.w = duals / (state.penalty * state.scale) - state.scale * slack

    def _suspicion(self, duals: Floats) -> _Probe:
        """Which ray to look for, if the objectives are far apart and in the wrong order."""
        objective, dual_objective = self._residuals.objective, -self._conic.constant @ duals
        if self._residuals.gap < _RUNAWAY_GAP or dual_objective < objective:
            return _Probe.NONE
        return _Probe.INFEASIBLE if abs(dual_objective) > abs(objective) else _Probe.UNBOUNDED

    def _begin_phase(self, probe: _Probe) -> None:
        """Begin a phase. A probe sets the iterate aside, and the phase after it takes it back."""
        state = self._state
        if state.probe:
            state.w, state.point = state.parked_w, state.parked_point
        state.probe = probe
        state.parked_w = state.w if probe else np.zeros(0)
        state.parked_point = state.point if probe else np.zeros(0)
        state.phase_end = int(_PHASE_GROWTH * state.steps) + _FIRST_PHASE // 2
        self._anderson.forget()
        self._prepare()

    def _prepare(self) -> None:
        """Make again what depends on the scaling D."""
        self._correction = normal_solver(self._conic, self._state.scale)
        self._values = self._scaled_values()

    def _go_on_probing(self, split: _SplitIterate) -> Stop | None:
        """Finish a probe's step, and now and then check whether its iterate is a ray."""
        state = self._state
        if state.steps % _RAY_INTERVAL == 0 or state.steps >= state.phase_end:
            ray = self._conic.cone.iterate(state.point, state.scale * split.duals)
            if state.probe == _Probe.INFEASIBLE:
                stop, is_shown = Stop.INFEASIBLE, shows_infeasible(self._sdp, ray)
            else:
                stop, is_shown = Stop.UNBOUNDED, shows_unbounded(self._sdp, ray.point)
            if is_shown:
                self._final = ray
                return stop
        # There is no fixed point to extrapolate to.
        state.w = state.w + _RELAXATION * split.move
        if state.steps >= state.phase_end:
            self._begin_phase(_Probe.NONE)
        return None

    def residuals(self) -> Residuals:
        return self._residuals

    def answer(self) -> Iterate:
        state = self._state
        return self._final or self._conic.cone.iterate(state.best_point, state.best_duals)

    def snapshot(self) -> dict[str, Any]:
        own = {"probe": int(self._state.probe), "residuals": np.array(self._residuals)}
        return vars(self._state) | vars(self._anderson) | own

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._state = _SplittingState(**{name: snapshot[name] for name in vars(self._state)})
        self._anderson = Anderson(**{name: snapshot[name] for name in vars(self._anderson)})
        self._residuals = Residuals(*snapshot["residuals"].tolist())
        self._prepare()


def _within(ratio: float, limit: float) -> float:
    """The ratio, kept within a factor `limit` of 1."""
    return min(limit, max(1 / limit, ratio))
