"""The main loop, and the reasons to leave it."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from chanceopt.errors import InputError
from chanceopt.machine import usable_memory, usable_threads
from chanceopt.sdp.ipm.cost import Effort, ipm_bytes
from chanceopt.sdp.ipm.equalities import Elimination
from chanceopt.sdp.ipm.factor import Factor
from chanceopt.sdp.ipm.form import Form
from chanceopt.sdp.ipm.newton import Newton, TooCoarse
from chanceopt.sdp.ipm.record import Record
from chanceopt.sdp.ipm.state import State
from chanceopt.sdp.ipm.step import take_step
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.ipm.units import Units
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.size import Size
from chanceopt.sdp.solver import Progress, Run, Settings, Stop

_TOLERANCE = 1e-7
_MAX_ITERATIONS = 150
_ALWAYS_FITS = 2**27
_SINGLE_STEPS = 4  # of conjugate gradients, beyond which the next single-precision factor would not do


def solve_ipm(sdp: SDP, settings: Settings) -> Run:
    """Solve a program, or raise InputError if it cannot fit in memory."""
    started = time.perf_counter()
    size = Size.of(sdp)
    _check_memory(size, settings.memory_bytes)
    with Threads.start(settings.threads or usable_threads()) as threads:
        with threads.for_flops(size.equalities**2 * size.variables):
            form = Form(sdp, Elimination(sdp.equalities))
        if (contradiction := form.elimination.contradiction()) is not None:
            ray = replace(form.iterate(0 * form.cost, 0 * form.constant, ray=True), equality_duals=contradiction)
            return Run(ray, Stop.INFEASIBLE, 0, message="the equalities contradict each other")
        if time.perf_counter() - started >= settings.time_limit:
            return Run(form.iterate(0 * form.cost, 0 * form.constant), Stop.TIME_LIMIT, 0)
        return _Path(form, settings, threads, started).follow()


class _Path:
    def __init__(self, form: Form, settings: Settings, threads: Threads, started: float) -> None:
        self._form, self._settings, self._threads, self._started = form, settings, threads, started
        self._tolerance = settings.tolerance or _TOLERANCE
        self._effort = Effort(len(form.cost), tuple(each.block.side for each in form.members), form.linear.shape[0])
        self._factor = Factor(form, self._effort, threads)
        self._history: list[Progress] = []

    def follow(self) -> Run:
        form, duration, begun = self._form, 0.0, self._seconds
        units = Units(form, self._factor, self._threads if self._effort.shares_blocks else Threads())
        if (descent := units.idle_descent()) is not None:
            return self._run(Stop.UNBOUNDED, form.primal_ray(descent))
        state = units.first_state()
        record = Record(state)
        while (stop := self._reason_to_stop(state, record, duration)) is None:
            try:
                state = self._step(state)
            except np.linalg.LinAlgError:
                return self._run(Stop.STALLED, record.answer(self._tolerance))
            duration, begun = self._seconds - begun, self._seconds
            record.add(state)
            self._report(state)
            if state.error > self._tolerance and units.shows_infeasible(state):
                return self._run(Stop.INFEASIBLE, form.dual_ray(state.dual))
            if state.error > self._tolerance and units.shows_unbounded(state):
                return self._run(Stop.UNBOUNDED, form.primal_ray(state.free))
        return self._run(stop, record.answer(self._tolerance))

    def _step(self, state: State) -> State:
        factor, is_current = self._factor, not self._history
        while True:
            if not is_current:
                factor.update(state.scaling)
            newton = Newton(state, factor)
            try:
                with self._threads.for_flops(0 if self._effort.shares_blocks else self._effort.block_flops):
                    following = take_step(newton, self._effort.correctors, self._tolerance)
            except TooCoarse:
                factor.sharpen()
                is_current = False
                continue
            if newton.rough_steps >= _SINGLE_STEPS and not factor.is_finest:
                factor.sharpen()
            return following

    def _reason_to_stop(self, state: State, record: Record, duration: float) -> Stop | None:
        if state.error <= self._tolerance:
            return Stop.CONVERGED
        if record.stalled:
            return Stop.STALLED
        if len(self._history) >= (self._settings.max_iterations or _MAX_ITERATIONS):
            return Stop.ITERATION_LIMIT
        return Stop.TIME_LIMIT if self._history and self._seconds + duration > self._settings.time_limit else None

    def _report(self, state: State) -> None:
        errors = state.primal_error, state.dual_error, state.gap
        self._history.append(Progress(len(self._history) + 1, self._seconds, state.objective, *errors))
        if self._settings.on_progress:
            self._settings.on_progress(self._history[-1])

    def _run(self, stop: Stop, iterate: Iterate) -> Run:
        message = f"{self._factor.seconds:.3f} s of {self._seconds:.3f} s in Cholesky factorisations"
        return Run(iterate, stop, len(self._history), tuple(self._history), message)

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
            f"ipm needs about {needed / 1e9:.3g} GB for {size.variables} variables, {size.equalities} equalities and "
            f"blocks of side up to {max(size.sides, default=0)}, and {available / 1e9:.3g} GB are available",
            fix="Use the solver alcc-fast, or a lower order",
        )
