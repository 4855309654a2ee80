"""The main loop, and the reasons to leave it."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from chanceopt.errors import InputError
from chanceopt.machine import usable_memory, usable_threads
from chanceopt.sdp.ipm.cost import Effort, ipm_bytes, iteration_seconds
from chanceopt.sdp.ipm.equalities import Elimination
from chanceopt.sdp.ipm.factor import Factor
from chanceopt.sdp.ipm.form import Form
from chanceopt.sdp.ipm.newton import Newton, TooCoarse
from chanceopt.sdp.ipm.record import Record
from chanceopt.sdp.ipm.state import State
from chanceopt.sdp.ipm.step import take_step
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.ipm.units import Units
from chanceopt.sdp.program import SDP
from chanceopt.sdp.size import Size
from chanceopt.sdp.solver import Progress, Run, Settings, Stop

_TOLERANCE = 1e-7
_RAY_TOLERANCE = 1e-8
_MAX_ITERATIONS = 200  # of all starts together
_SECOND_DUAL_BOOST = 1e4
_ALWAYS_FITS = 2**27  # bytes, up to which the machine is not asked for its memory
# The first iteration is begun if its estimate is within this factor of the limit, plus a moment.
_OVERSHOOT, _MOMENT_SECONDS = 1.5, 0.2


def solve_ipm(sdp: SDP, settings: Settings) -> Run:
    """Solve a program, or raise InputError if it cannot fit in memory."""
    started = time.perf_counter()
    size = Size.of(sdp)
    _check_memory(size, settings.memory_bytes)
    count = settings.threads or usable_threads()
    if iteration_seconds(size) > _OVERSHOOT * count * settings.time_limit + _MOMENT_SECONDS:
        message = "one iteration would take longer than the time limit"
        return Run(None, Stop.TIME_LIMIT, 0, message=message)
    with Threads.start(count) as threads:
        with threads.for_flops(size.equalities**2 * size.variables):
            form = Form(sdp, Elimination(sdp.equalities))
        if (contradiction := form.elimination.contradiction()) is not None:
            zero = form.iterate(0 * form.cost, 0 * form.constant, ray=True)
            ray = replace(zero, equality_duals=contradiction)
            return Run(ray, Stop.INFEASIBLE, 0, message="the equalities contradict each other")
        return _Path(form, settings, threads, started).solve()


class _Path:
    """One solve. It follows the central path, and after a stall may do so from another start."""

    def __init__(self, form: Form, settings: Settings, threads: Threads, started: float) -> None:
        self._form, self._settings, self._threads, self._started = form, settings, threads, started
        self._tolerance = settings.tolerance or _TOLERANCE
        sides = tuple(member.block.side for member in form.members)
        self._effort = Effort(len(form.cost), sides, form.linear.shape[0])
        self._history: list[Progress] = []
        self._factor_seconds = 0.0

    def solve(self) -> Run:
        form = self._form
        stop, record = self._follow(form, is_wary=False)
        if stop is Stop.STALLED and record.suspects_ray:
            stop, record = self._seek_ray(record)
        # Large duals spoil a safe bound, so a program that can have one gets no second start.
        if stop is Stop.STALLED and form.sdp.magnitudes is None:
            stop, record = self._start_again(record)
        if stop is Stop.INFEASIBLE:
            iterate = form.dual_ray(record.ray.vector)
        elif stop is Stop.UNBOUNDED:
            iterate = form.primal_ray(record.ray.vector)
        else:
            iterate = record.answer()
        history = tuple(self._history)
        return Run(iterate, stop, len(history), history, kernel_s=self._factor_seconds)

    def _seek_ray(self, stalled: Record) -> tuple[Stop, Record]:
        """Look for the suspected ray in the homogeneous program."""
        suspicion = stalled.ray.verdict
        homogeneous = self._form.homogeneous(without_cost=suspicion is Stop.INFEASIBLE)
        stop, record = self._follow(homogeneous, is_wary=True)
        return (stop, record) if stop is suspicion else (Stop.STALLED, stalled)

    def _start_again(self, stalled: Record) -> tuple[Stop, Record]:
        """Follow the path from far larger duals, and keep the better answer.

        Without a strictly feasible dual, the point grows as μ over the dual residual, until
        rounding swamps the slack. Larger first duals leave a larger residual at each μ, and so a
        smaller point.
        """
        stop, record = self._follow(self._form, is_wary=True, dual_boost=_SECOND_DUAL_BOOST)
        is_conclusive = stop in (Stop.CONVERGED, Stop.INFEASIBLE, Stop.UNBOUNDED)
        return stop, record if is_conclusive or record.error < stalled.error else stalled

    def _follow(self, form: Form, *, is_wary: bool, dual_boost: float = 1.0) -> tuple[Stop, Record]:
        factor = Factor(form, self._effort, self._threads)
        begun, duration = self._seconds, 0.0
        units = Units(form, factor, self._threads if self._effort.shares_blocks else Threads())
        state = first = units.first_state(dual_boost)
        record = Record(state, units.idle_descent() or units.nearest_ray(state), self._tolerance)
        try:
            while (stop := self._reason_to_stop(state, record, duration)) is None:
                state = self._step(state, factor, is_wary=is_wary, is_current=state is first)
                duration, begun = self._seconds - begun, self._seconds
                record.add(state, units.nearest_ray(state))
                self._report(state)
        except np.linalg.LinAlgError:
            stop = Stop.STALLED
        self._factor_seconds += factor.seconds
        return stop, record

    def _step(self, state: State, factor: Factor, *, is_wary: bool, is_current: bool) -> State:
        """Take a step, with a finer factor if need be. `is_current` spares the first update."""
        block_flops = 0 if self._effort.shares_blocks else self._effort.block_flops
        while True:
            if not is_current:
                factor.update(state.scaling)
            newton = Newton(state, factor, self._effort.searches)
            try:
                with self._threads.for_flops(block_flops):
                    following = take_step(newton, self._effort, self._tolerance, is_wary=is_wary)
            except TooCoarse:
                factor.sharpen()
                is_current = False
                continue
            if newton.extra_steps > factor.steps_worth_sharpening and not factor.is_finest:
                factor.sharpen()
            return following

    def _reason_to_stop(self, state: State, record: Record, duration: float) -> Stop | None:
        if state.error <= self._tolerance:
            return Stop.CONVERGED
        if record.ray.error < _RAY_TOLERANCE:
            return record.ray.verdict
        if record.stalled:
            return Stop.STALLED
        if len(self._history) >= (self._settings.max_iterations or _MAX_ITERATIONS):
            return Stop.ITERATION_LIMIT
        if self._history and self._seconds + duration > self._settings.time_limit:
            return Stop.TIME_LIMIT
        return None

    def _report(self, state: State) -> None:
        errors = state.primal_error, state.dual_error, state.gap
        progress = Progress(len(self._history) + 1, self._seconds, state.objective, *errors)
        self._history.append(progress)
        if self._settings.on_progress:
            self._settings.on_progress(progress)

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._started


def _check_memory(size: Size, granted: int | None) -> None:
    needed = ipm_bytes(size)
    if granted is None and needed <= _ALWAYS_FITS:
        return
    available = usable_memory() if granted is None else granted
    if needed > available:
        raise InputError(
            f"ipm needs about {needed / 1e9:.3g} GB for {size.variables} variables, "
            f"{size.equalities} equalities and blocks of side up to {max(size.sides, default=0)}, "
            f"and {available / 1e9:.3g} GB are available",
            fix="Use the solver alcc-fast, or a lower order",
        )
