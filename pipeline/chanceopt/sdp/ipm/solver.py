"""The interior-point method's main loop, and the reasons to leave it."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from chanceopt.machine import usable_threads
from chanceopt.sdp.ipm.cost import Workload, iteration_seconds
from chanceopt.sdp.ipm.equalities import Elimination
from chanceopt.sdp.ipm.factor import Factor
from chanceopt.sdp.ipm.newton import CoarseFactor, Newton
from chanceopt.sdp.ipm.progress import BestIterates
from chanceopt.sdp.ipm.reduced import ReducedProgram
from chanceopt.sdp.ipm.start import DataScale
from chanceopt.sdp.ipm.state import PathPoint
from chanceopt.sdp.ipm.step import take_step
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.program import SDP
from chanceopt.sdp.size import Size
from chanceopt.sdp.solver import Progress, Run, Settings, Stop

_TOLERANCE = 1e-7  # a tenth of what the judge asks, since a safe bound gains from the margin
_RAY_TOLERANCE = 1e-8  # a hundredth of what the judge asks of a ray
_MAX_ITERATIONS = 200  # of all starts together
_SECOND_DUAL_BOOST = 1e4  # the second start's duals over the first's
# The first iteration is begun if its estimate is within this factor of the limit, plus a moment.
_OVERSHOOT, _MOMENT_SECONDS = 1.5, 0.2


def solve_ipm(sdp: SDP, settings: Settings) -> Run:
    """Eliminate the equalities of `sdp`, and follow the central path from an infeasible start.

    Returns the iterate that was reached within the limits of `settings`, and why it stopped.
    """
    started = time.perf_counter()
    size = Size.of(sdp)
    count = settings.threads or usable_threads()
    if iteration_seconds(size) > _OVERSHOOT * count * settings.time_limit + _MOMENT_SECONDS:
        message = "one iteration would take longer than the time limit"
        return Run(None, Stop.TIME_LIMIT, 0, message=message)
    with Threads.start(count) as threads:
        with threads.for_flops(size.equalities**2 * size.variables):
            program = ReducedProgram(sdp, Elimination(sdp.equalities))
        if (contradiction := program.elimination.contradiction()) is not None:
            zero = program.iterate(0 * program.cost, 0 * program.constant, ray=True)
            ray = replace(zero, equality_duals=contradiction)
            return Run(ray, Stop.INFEASIBLE, 0, message="the equalities contradict each other")
        return _Path(program, settings, threads, started).solve()


class _Path:
    """A solve, which follows the central path, and after a stall may do so from another start."""

    def __init__(
        self, program: ReducedProgram, settings: Settings, threads: Threads, started: float
    ) -> None:
        self._program, self._settings = program, settings
        self._threads, self._started = threads, started
        self._tolerance = settings.tolerance or _TOLERANCE
        sides = tuple(placed.block.side for placed in program.placed_blocks)
        self._workload = Workload(len(program.cost), sides, program.linear.shape[0])
        self._history: list[Progress] = []
        self._factor_seconds = 0.0

    def solve(self) -> Run:
        """Follow the path, try what may help after a stall, and return the answer or the ray."""
        program = self._program
        stop, best = self._follow(program, is_cautious=False)
        if stop is Stop.STALLED and best.suspects_ray:
            stop, best = self._seek_ray(best)
        # Large duals spoil a safe bound, so a program that can have one gets no second start.
        if stop is Stop.STALLED and program.sdp.magnitudes is None:
            stop, best = self._start_again(best)
        if stop is Stop.INFEASIBLE:
            iterate = program.dual_ray(best.ray.vector)
        elif stop is Stop.UNBOUNDED:
            iterate = program.primal_ray(best.ray.vector)
        else:
            iterate = best.answer()
        history = tuple(self._history)
        return Run(iterate, stop, len(history), history, kernel_s=self._factor_seconds)

    def _seek_ray(self, stalled: BestIterates) -> tuple[Stop, BestIterates]:
        """Look for the suspected ray in the homogeneous program."""
        suspicion = stalled.ray.shows
        homogeneous = self._program.homogeneous(without_cost=suspicion is Stop.INFEASIBLE)
        stop, best = self._follow(homogeneous, is_cautious=True)
        return (stop, best) if stop is suspicion else (Stop.STALLED, stalled)

    def _start_again(self, stalled: BestIterates) -> tuple[Stop, BestIterates]:
        """Follow the path from far larger duals, and keep the better answer.

        Without a strictly feasible dual, the point grows as μ over the dual residual, until
        rounding swamps the slack. Larger first duals leave a larger residual at each μ, and so a
        smaller point.
        """
        stop, best = self._follow(self._program, is_cautious=True, dual_boost=_SECOND_DUAL_BOOST)
        is_conclusive = stop in (Stop.CONVERGED, Stop.INFEASIBLE, Stop.UNBOUNDED)
        return stop, best if is_conclusive or best.error < stalled.error else stalled

    def _follow(
        self, program: ReducedProgram, *, is_cautious: bool, dual_boost: float = 1.0
    ) -> tuple[Stop, BestIterates]:
        """Follow the central path from a first point, until there is a reason to stop."""
        factor = Factor(program, self._workload, self._threads)
        begun, duration = self._seconds, 0.0
        block_threads = self._threads if self._workload.shares_blocks else Threads()
        scale = DataScale(program, factor, block_threads)
        state = first = scale.first_state(dual_boost)
        ray = scale.null_space_ray() or scale.nearest_ray(state)
        best = BestIterates(state, ray, self._tolerance)
        try:
            while (stop := self._reason_to_stop(state, best, duration)) is None:
                if state is not first:  # DataScale has left the first factor
                    factor.update(state.scaling)
                state = self._step(state, factor, is_cautious=is_cautious)
                duration, begun = self._seconds - begun, self._seconds
                best.add(state, scale.nearest_ray(state))
                self._report(state)
        except np.linalg.LinAlgError:
            stop = Stop.STALLED
        self._factor_seconds += factor.seconds
        return stop, best

    def _step(self, state: PathPoint, factor: Factor, *, is_cautious: bool) -> PathPoint:
        """Take a step, and begin it again with a finer factor if need be."""
        workload = self._workload
        block_flops = 0 if workload.shares_blocks else workload.block_flops
        while True:
            newton = Newton(state, factor, workload.searches)
            try:
                with self._threads.for_flops(block_flops):
                    moved = take_step(newton, workload, self._tolerance, is_cautious=is_cautious)
            except CoarseFactor:
                factor.raise_precision()
                factor.update(state.scaling)
                continue
            if newton.extra_steps > factor.steps_worth_finer_factor and not factor.is_finest:
                factor.raise_precision()
            return moved

    def _reason_to_stop(self, state: PathPoint, best: BestIterates, duration: float) -> Stop | None:
        """Why to stop here, or None. The next iteration is expected to take `duration` seconds."""
        if state.error <= self._tolerance:
            return Stop.CONVERGED
        if best.ray.error < _RAY_TOLERANCE:
            return best.ray.shows
        if best.stalled:
            return Stop.STALLED
        if len(self._history) >= (self._settings.max_iterations or _MAX_ITERATIONS):
            return Stop.ITERATION_LIMIT
        if self._history and self._seconds + duration > self._settings.time_limit:
            return Stop.TIME_LIMIT
        return None

    def _report(self, state: PathPoint) -> None:
        errors = state.primal_error, state.dual_error, state.gap
        progress = Progress(len(self._history) + 1, self._seconds, state.objective, *errors)
        self._history.append(progress)
        if self._settings.on_progress:
            self._settings.on_progress(progress)

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._started
