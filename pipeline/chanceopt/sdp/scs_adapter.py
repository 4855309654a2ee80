"""SCS, called directly. It wants b - A y in the cone, and each lower triangle column by column."""

from __future__ import annotations

import time
from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np
import scs
from scipy import sparse

from chanceopt.algebra import Ints
from chanceopt.sdp.conic import Cone, Conic
from chanceopt.sdp.program import SDP, triangle
from chanceopt.sdp.size import Size
from chanceopt.sdp.solution import verdict
from chanceopt.sdp.solver import (
    FIRST_ORDER_TOLERANCE,
    LEAST_TIME_LIMIT_S,
    POSITIVE,
    Progress,
    Run,
    Settings,
    Solver,
    Stop,
    first_order_seconds,
)
from chanceopt.sdp.streams import output_to_stderr

_MAX_ITERATIONS = 100_000  # SCS's own default
_LEAST_TOLERANCE = 1e-13  # asking SCS for less is lost in rounding
# Another round multiplies SCS's tolerance by what the judge's residuals call for, within these.
_LEAST_TIGHTENING, _MOST_TIGHTENING = 0.5, 0.1
_RAY_TOLERANCE = 1e-9  # a thousandth of what the check of a ray allows
_SLOWDOWN = 4  # its typical time over that of alcc-fast

_STOPS = {
    scs.SOLVED: Stop.CONVERGED,
    scs.INFEASIBLE: Stop.INFEASIBLE,
    scs.UNBOUNDED: Stop.UNBOUNDED,
}
# SCS has one of these statuses when a limit has stopped it.
_CUT_SHORT = (scs.SOLVED_INACCURATE, scs.INFEASIBLE_INACCURATE, scs.UNBOUNDED_INACCURATE)


def solve_scs(sdp: SDP, settings: Settings) -> Run:
    """Run SCS, and tighten its tolerance until the judge agrees with it.

    They can disagree since SCS tests the largest entry of a residual, and the judge its length.
    """
    start = time.perf_counter()
    required = tolerance = SOLVER.required_accuracy(settings.tolerance)
    workspace = Workspace(sdp, settings)
    iterations, history = 0, []
    while True:
        iterations_left = (settings.max_iterations or _MAX_ITERATIONS) - iterations
        time_left = settings.time_limit - (time.perf_counter() - start)
        run = workspace.run(tolerance, iterations_left, time_left)
        iterations += run.iterations
        judgement = verdict(sdp, run, required).judgement
        if judgement is None:
            break
        residuals = judgement.primal_residual, judgement.dual_residual, judgement.gap
        seconds = time.perf_counter() - start
        history.append(Progress(iterations, seconds, judgement.objective, *residuals))
        if settings.on_progress:
            settings.on_progress(history[-1])
        is_exhausted = tolerance < _LEAST_TOLERANCE or run.iterations >= iterations_left
        if judgement.error <= required or run.stop is not Stop.CONVERGED or is_exhausted:
            break
        tolerance *= min(_LEAST_TIGHTENING, max(_MOST_TIGHTENING, required / judgement.error))
    return Run(run.iterate, run.stop, iterations, tuple(history), run.message)


def _working_bytes(size: Size) -> int:
    """SCS's memory, fitted to measured peaks. The last term is the fill of its sparse factor."""
    return 1000 * size.packed_entries + 150 * size.nonzeros + 3 * size.variables**2 // 2


SOLVER = Solver(
    solve_scs,
    options={"scale": POSITIVE, "rho_x": POSITIVE, "alpha": (0.0, 2.0)},
    default_tolerance=FIRST_ORDER_TOLERANCE,
    working_bytes=_working_bytes,
    seconds=lambda size: _SLOWDOWN * first_order_seconds(size),
)


class Workspace:
    """A program loaded into SCS. Each run starts from the answer of the one before."""

    def __init__(self, sdp: SDP, settings: Settings) -> None:
        conic = Conic.of(sdp)
        self._cone, self._options = conic.cone, dict(settings.options)
        self._order = np.concatenate([np.arange(conic.cone.rows), *_by_columns(conic.cone)])
        matrix = sparse.csc_matrix(-(conic.pattern[self._order] @ conic.weights))
        self._data = {"A": matrix, "b": conic.constant[self._order], "c": conic.cost}
        self._solver: Any = None
        self._answer: dict[str, Any] = {}

    def run(self, tolerance: float, max_iterations: int, time_limit: float) -> Run:
        """Run SCS until its own test passes, or a limit stops it."""
        seconds = max(time_limit, LEAST_TIME_LIMIT_S) if isfinite(time_limit) else 0.0
        with output_to_stderr():
            self._prepare(
                eps_abs=tolerance,
                eps_rel=tolerance,
                max_iters=max_iterations,
                time_limit_secs=seconds,
            )
            start = {name: self._answer[name] for name in "xys"} if self._answer else {}
            self._answer = self._solver.solve(warm_start=bool(start), **start)
        info = self._answer["info"]
        status, iterations = info["status_val"], info["iter"]
        if status == scs.SIGINT:
            raise KeyboardInterrupt
        stop = _STOPS.get(status, Stop.FAILED)
        if status in _CUT_SHORT:
            stop = Stop.ITERATION_LIMIT if iterations >= max_iterations else Stop.TIME_LIMIT
        point, duals = self._answer["x"].copy(), np.empty(len(self._order))
        duals[self._order] = self._answer["y"]
        if status in (scs.INFEASIBLE, scs.UNBOUNDED):  # the other half of a ray is NaN
            point, duals = np.nan_to_num(point), np.nan_to_num(duals)
        elif status not in (scs.SOLVED, scs.SOLVED_INACCURATE):
            return Run(None, stop, iterations, message=f"SCS: {info['status']}")
        return Run(self._cone.iterate(point, duals), stop, iterations)

    def _prepare(self, **limits: float) -> None:
        """Set the limits of the next run. The first call also factorises the program's matrix."""
        can_update = hasattr(scs, "SOLVE_SETTINGS")  # older releases must factorise again
        if self._solver is not None and can_update:
            self._solver.update(**limits)
        else:
            cone = self._cone
            sizes = {"z": cone.equalities, "l": cone.inequalities, "s": list(cone.sides)}
            options = {"verbose": False, "eps_infeas": _RAY_TOLERANCE, **limits, **self._options}
            self._solver = scs.SCS(self._data, sizes, **options)


def _by_columns(cone: Cone) -> Iterator[Ints]:
    """The positions of each block's entries in our vector, in the order that SCS wants."""
    for side, span in zip(cone.sides, cone.spans, strict=True):
        yield span.start + np.lexsort(triangle(side))
