"""ALCC, the first-order augmented Lagrangian method of Jasour, Aybat and Lagoa.

Round k takes accelerated projected gradient (APG) steps on

    minimise  cost·y/ν_k + ½·dist(A y + constant − θ_k, cone)²   over the box Δ,

and then moves the multiplier θ. The symbols are those of the listing in "Semidefinite Programming
for Chance Constrained Optimization over Semialgebraic Sets". Two slips of that listing are mended:
k advances, and ν_k is set before it is used.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from math import inf, sqrt
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, eigsh

from chanceopt.algebra import Floats
from chanceopt.sdp.box import VariableBox
from chanceopt.sdp.conic import Conic
from chanceopt.sdp.fast import SOLVER as ALCC_FAST
from chanceopt.sdp.loop import FirstOrderLoop, Residuals
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.projection import Projector, projecting
from chanceopt.sdp.rays import point_size, shows_infeasible, shows_unbounded
from chanceopt.sdp.solver import FIRST_ORDER_TOLERANCE, POSITIVE, Run, Settings, Solver, Stop

_DEFAULT_TOLERANCE = 1e-3  # the tighter of the paper's two
# No run ends while its dual residual is above this multiple of the tolerance, kept within a range.
# The upper end is well below the 0.5 at which it starts, and the lower one well above rounding.
_STATIONARY_FACTOR, _STATIONARY_RANGE = 100, (1e-6, 0.1)
_SINGLE_PRECISION_ERROR = 1e-6  # of a projection on the cone
_CHECK_INTERVAL = 20  # steps between tests of the violation, each of which costs as much as a step
_LANCZOS_ACCURACY = 1e-4  # relative. The step length is shortened by as much
_FEWEST_FOR_LANCZOS = 30  # variables. Below this a dense eigendecomposition is as fast


@dataclass(frozen=True)
class _Schedule:
    """The solver's options, and the penalty, accuracy and length of round k that they give.

    The paper leaves β, c and α₀ open. tests/sdp/alcc_constants.py chooses them on random problems
    that are not the paper's.
    """

    nu0: float = 1.0
    beta: float = 1.2
    c: float = 0.25  # any c > 0 keeps the rounds' errors summable
    kappa: float = 0.1  # sets α₀, unless that is given: see `most_steps`
    alpha0: float | None = None
    max_violation: float = inf  # not in the paper: no run ends further than this from the cone
    enough_steps: float = inf  # not in the paper: after so many, `max_violation` alone ends a run

    def penalty(self, k: int) -> float:
        """ν_k = β^k·ν₀."""
        return self.beta**k * self.nu0

    def decay(self, k: int) -> float:
        """η_k/η₀, by which the error allowed in round k has shrunk."""
        return 1 / (k ** (2 + 2 * self.c) * self.beta**k)

    def most_steps(self, k: int, diameter: float, lipschitz: float) -> float:
        """ℓ_k^max = k^(1+c)·β^k·B·√(2ν₀L/α₀), which is κ·k^(1+c)·ν_k·√L for α₀ = 2B²/(κ²ν₀).

        With that α₀ a round's length follows its penalty, whatever ν₀ and the program's size are.
        A fixed α₀ spends long rounds at penalties too weak to hold the point near the cone.
        """
        kappa = self.kappa
        if self.alpha0 is not None:
            kappa = diameter * sqrt(2 / (self.alpha0 * self.nu0))
        return kappa * k ** (1 + self.c) * self.penalty(k) * sqrt(lipschitz)


@dataclass
class _AlccState:
    """All that changes from step to step, beside its symbol in the paper's listing."""

    start: Floats  # x_{k-1}
    point: Floats  # x⁽¹⁾
    ahead: Floats  # x⁽²⁾
    multiplier: Floats  # θ_k
    duals: Floats  # ν·Π(θ - A y - constant) at the latest y where it was computed
    lipschitz: float  # L = σ_max(A)², as the cost is linear
    eta0: float  # η₀, half the length of the first gradient
    round: int = 1  # k
    steps: int = 0  # ℓ
    momentum: float = 1.0  # t
    all_steps: int = 0  # of all rounds


def solve_alcc(sdp: SDP, settings: Settings) -> Run:
    """Solve a program by ALCC, and return the run. Its iterations are APG steps.

    `settings.tolerance` is the paper's tol, a limit on the relative move of a round.
    """
    loop, box = FirstOrderLoop("alcc", sdp, settings), VariableBox.of(sdp)
    conic = Conic.of(box.rest)
    with projecting(conic.cone, settings.threads) as project:
        return loop.run(_Alcc(sdp, box, conic, project, settings), project)


SOLVER = Solver(
    solve_alcc,
    options={each.name: POSITIVE for each in fields(_Schedule)} | {"beta": (1.0, inf)},
    default_tolerance=FIRST_ORDER_TOLERANCE,
    tolerance_is_residual=False,
    working_bytes=ALCC_FAST.working_bytes,
    seconds=ALCC_FAST.seconds,
)


class _Alcc:
    """The steps of the paper's listing, as a `FirstOrderMethod`."""

    def __init__(
        self, sdp: SDP, box: VariableBox, conic: Conic, project: Projector, settings: Settings
    ) -> None:
        self._sdp, self._box, self._conic, self._project = sdp, box, conic, project
        self._schedule = _Schedule(**settings.options)
        self._tolerance = settings.tolerance or _DEFAULT_TOLERANCE
        self._diameter = _diameter(box, sdp)
        self._ray: Iterate | None = None
        start, zero = box.project(np.zeros(sdp.variables)), np.zeros(len(conic.constant))
        duals = self._schedule.nu0 * project(-conic.constant - conic.apply(start))
        eta0 = 0.5 * float(norm(conic.cost - conic.adjoint(duals)))
        self._state = _AlccState(
            start=start,
            point=start,
            ahead=start,
            multiplier=zero,
            duals=duals,
            lipschitz=_squared_norm(conic),
            eta0=eta0,
        )

    @property
    def _penalty(self) -> float:
        return self._schedule.penalty(self._state.round)

    def step(self) -> Stop | None:
        """Take one APG step, and move the multiplier if it ends the round."""
        state, previous = self._state, self._state.point
        state.steps += 1
        state.all_steps += 1
        state.duals = self._penalty * self._excess(state.ahead, state.multiplier)
        gradient = self._reduced_cost() / self._penalty
        state.point = self._box.project(state.ahead - gradient / state.lipschitz)
        if self._round_is_over():
            return self._end_round() or self._stop_if_enough()
        momentum = (1 + sqrt(1 + 4 * state.momentum**2)) / 2
        state.ahead = state.point + (state.momentum - 1) / momentum * (state.point - previous)
        state.momentum = momentum
        return self._stop_if_enough()

    def _stop_if_enough(self) -> Stop | None:
        """End a run that has had `enough_steps`, once its point is near enough to the cone."""
        steps, schedule = self._state.all_steps, self._schedule
        is_due = steps >= schedule.enough_steps and steps % _CHECK_INTERVAL == 0
        if is_due and self._violation() <= schedule.max_violation:
            return Stop.ITERATION_LIMIT
        return None

    def _excess(self, point: Floats, multiplier: Floats | float) -> Floats:
        """Π(θ − A y − constant), with Π the projection on the dual cone.

        The duals are ν times this. Single precision, which is faster, serves while its error in
        them is below the tolerance.
        """
        shifted = multiplier - self._conic.constant - self._conic.apply(point)
        if max(self._penalty, 1) * _SINGLE_PRECISION_ERROR < self._tolerance:
            return self._project(shifted.astype(np.float32)).astype(float)
        return self._project(shifted)

    def _reduced_cost(self) -> Floats:
        return self._conic.cost - self._conic.adjoint(self._state.duals)

    def _violation(self) -> float:
        """The distance of A y + constant from the cone."""
        return float(norm(self._excess(self._state.point, 0.0)))

    def _round_is_over(self) -> bool:
        """Whether the last step was short enough for the error η_k, or the round too long."""
        state, schedule = self._state, self._schedule
        eta = schedule.decay(state.round) * state.eta0
        if norm(state.point - state.ahead) <= eta / (2 * state.lipschitz * self._penalty):
            return True
        return state.steps > schedule.most_steps(state.round, self._diameter, state.lipschitz)

    def _end_round(self) -> Stop | None:
        """Move the multiplier and restart the momentum. A round that hardly moved ends the run."""
        state = self._state
        excess = self._excess(state.point, state.multiplier)
        move = state.point - state.start
        is_at_rest = norm(move) <= self._tolerance * (1 + norm(state.start))
        stop = self._find_ray(move, excess - state.multiplier)
        state.duals, state.multiplier = self._penalty * excess, excess / self._schedule.beta
        state.start = state.ahead = state.point
        state.round, state.steps, state.momentum = state.round + 1, 0, 1.0
        return stop or (Stop.CONVERGED if is_at_rest and self._may_end() else None)

    def _may_end(self) -> bool:
        """Whether the point is nearly feasible and stationary.

        This is not in the paper, whose test also holds after a round too short to move the point.
        """
        if self._violation() > self._schedule.max_violation:
            return False
        limit = np.clip(_STATIONARY_FACTOR * self._tolerance, *_STATIONARY_RANGE)
        return bool(self.residuals().dual <= limit)

    def _find_ray(self, move: Floats, dual_move: Floats) -> Stop | None:
        """Whether the round's moves prove the program infeasible or unbounded.

        This is not in the paper, whose programs all have solutions. It changes no step.
        """
        moves = self._conic.cone.iterate(move, dual_move)
        ray = self._box.complete(moves, -self._conic.adjoint(dual_move))
        is_infeasible = shows_infeasible(self._sdp, ray)
        if not (is_infeasible or shows_unbounded(self._sdp, move)):
            return None
        self._ray = ray
        return Stop.INFEASIBLE if is_infeasible else Stop.UNBOUNDED

    def residuals(self) -> Residuals:
        conic, state, reduced_cost = self._conic, self._state, self._reduced_cost()
        return Residuals.relative(
            conic,
            objective=conic.cost @ state.point,
            dual_objective=reduced_cost @ state.point - conic.constant @ state.duals,
            violation=self._violation(),
            dual_violation=norm(state.point - self._box.project(state.point - reduced_cost)),
        )

    def answer(self) -> Iterate:
        iterate = self._conic.cone.iterate(self._state.point, self._state.duals)
        return self._ray or self._box.complete(iterate, self._reduced_cost())

    def snapshot(self) -> dict[str, Any]:
        return dict(vars(self._state))

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._state = _AlccState(**snapshot)


def _diameter(box: VariableBox, sdp: SDP) -> float:
    """B, the diameter of Δ. It only caps a round's length, so a guess serves where Δ is open."""
    widths = box.upper - box.lower
    if not np.isfinite(widths).all():
        widths = np.minimum(widths, 2 * point_size(sdp))
    return float(norm(widths))


def _squared_norm(conic: Conic) -> float:
    """σ_max(A)², by Lanczos and rounded up. Any step length serves where A is zero."""
    variables = len(conic.cost)
    start = np.random.default_rng(0).standard_normal(variables)
    shape = (variables, variables)
    gram = LinearOperator(shape, lambda y: conic.adjoint(conic.apply(y)), dtype=float)
    if not np.any(gram @ start):
        return 1.0
    if variables < _FEWEST_FOR_LANCZOS:
        return float(np.linalg.eigvalsh(gram @ np.eye(variables))[-1])
    (largest,) = eigsh(gram, k=1, v0=start, tol=_LANCZOS_ACCURACY, return_eigenvectors=False)
    return (1 + _LANCZOS_ACCURACY) * float(largest)
