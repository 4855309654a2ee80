"""The main loop, and the reasons to leave it."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import cache
from math import isfinite

import numpy as np
from threadpoolctl import ThreadpoolController

from chanceopt.errors import InputError
from chanceopt.machine import usable_memory, usable_threads
from chanceopt.sdp.ipm.cost import ipm_bytes
from chanceopt.sdp.ipm.equalities import Elimination
from chanceopt.sdp.ipm.factor import Cholesky
from chanceopt.sdp.ipm.form import Form
from chanceopt.sdp.ipm.newton import Newton
from chanceopt.sdp.ipm.schur import Schur
from chanceopt.sdp.ipm.state import State
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.size import Size
from chanceopt.sdp.solver import Progress, Run, Settings, Stop

_TOLERANCE = 1e-7
_RAY_TOLERANCE = 1e-8
_MAX_ITERATIONS = 150
_PATIENCE = 8
_ALWAYS_FITS = 2**27


def solve_ipm(sdp: SDP, settings: Settings) -> Run:
    """Solve a program, or raise InputError if it cannot fit in memory."""
    started = time.perf_counter()
    _check_memory(Size.of(sdp), settings.memory_bytes)
    threads = settings.threads or usable_threads()
    with _thread_pools().limit(limits=threads), np.errstate(all="ignore"):
        form = Form(sdp, Elimination(sdp.equalities))
        contradiction = form.elimination.contradiction()
        if contradiction is not None:
            nothing = form.iterate(np.zeros_like(form.cost), np.zeros_like(form.constant), ray=True)
            ray = replace(nothing, equality_duals=contradiction)
            return Run(ray, Stop.INFEASIBLE, 0, message="the equalities contradict each other")
        return _follow_path(form, settings, threads, started)


def _follow_path(form: Form, settings: Settings, threads: int, started: float) -> Run:
    tolerance = settings.tolerance or _TOLERANCE
    limit = _MAX_ITERATIONS if settings.max_iterations is None else settings.max_iterations
    schur, cholesky = Schur(form, threads), Cholesky()
    state = best = State.first(form)
    history: list[Progress] = []
    idle, duration, records = 0, 0.0, np.full(3, np.inf)
    while True:
        now = time.perf_counter()
        if state.error <= tolerance:
            stop = Stop.CONVERGED
        elif state.proves_infeasible(_RAY_TOLERANCE):
            stop = Stop.INFEASIBLE
        elif state.proves_unbounded(_RAY_TOLERANCE):
            stop = Stop.UNBOUNDED
        elif len(history) >= limit:
            stop = Stop.ITERATION_LIMIT
        elif now - started + duration / 2 >= settings.time_limit:
            stop = Stop.TIME_LIMIT
        elif idle >= _PATIENCE or not isfinite(state.error):
            stop = Stop.STALLED
        else:
            try:
                cholesky.factor(schur.assemble(state.scaling))
                state = Newton(state, cholesky, tolerance).step()
            except np.linalg.LinAlgError:
                stop = Stop.STALLED
                break
            duration = time.perf_counter() - now
            errors = np.array([state.primal_error, state.dual_error, state.gap])
            idle = 0 if best.error > 1e-2 or state.error < 0.9 * best.error else idle + 1
            best = state if state.error < best.error else best
            history.append(Progress(len(history) + 1, now + duration - started, state.objective, *map(float, errors)))
            if settings.on_progress:
                settings.on_progress(history[-1])
            continue
        break
    message = f"{cholesky.seconds:.3f} s of {time.perf_counter() - started:.3f} s in Cholesky factorisations"
    return Run(_answer(stop, state, best), stop, len(history), tuple(history), message)


def _answer(stop: Stop, last: State, best: State) -> Iterate:
    form = last.form
    if stop is Stop.INFEASIBLE:
        return form.iterate(0 * last.free, last.dual / (last.dual_objective - form.offset), ray=True)
    if stop is Stop.UNBOUNDED:
        return form.iterate(last.free / (form.offset - last.objective), 0 * last.dual, ray=True)
    return form.iterate(best.free, best.dual)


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


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the BLAS libraries takes longer than a small solve."""
    return ThreadpoolController()
