"""Time a suite's solves, one at a time and each in a process of its own."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from chanceopt.catalogue import CVXPY_PREFIX
from chanceopt.errors import InputError
from chanceopt.experiments.benchmark.config import PEER_TOLERANCE, PROGRAMS, Case, Series, Suite
from chanceopt.experiments.config import AUTOMATIC
from chanceopt.experiments.solving import ProgressLog
from chanceopt.experiments.supervise import Fault, supervise
from chanceopt.machine import usable_memory
from chanceopt.model import Problem
from chanceopt.relaxation import build_relaxation, relaxation_size
from chanceopt.sdp import (
    SDP,
    Settings,
    Size,
    Solution,
    Status,
    check_solver,
    estimate_cost,
    solve,
)
from chanceopt.sdp.cvxpy_adapter import tolerance_options

Row = dict[str, Any]

_REPEAT_BELOW_S, _REPEATS = 0.5, 3  # short solves are noisy, so the best of several counts
_REPORTED = ("status", "iterations", "wall_s", "cpu_s", "kernel_s", "message")
_HOPELESS = 10  # a solve is skipped if its estimated time is this many times the limit
_FIRST_ORDER = ("scs", "alcc", "alcc-fast")  # their number of steps cannot be estimated
_RESIDUALS = ("primal_residual", "dual_residual", "gap")


class _TimedSolve(NamedTuple):
    solution: Solution
    peak_bytes: int | None = None  # only of a solver that is run as an executable


class NotRun(StrEnum):
    """The status of a solve that was not started: its solver is missing, or it is hopeless."""

    ABSENT = "absent"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Bench:
    """Times each of a suite's solvers on each of its cases.

    With `checkpoints`, a folder, first-order solves resume after a kill and show their progress.
    """

    suite: Suite
    problems: Mapping[str, Problem]
    threads: int
    checkpoints: Path | None = None

    def rows(self) -> Iterator[Row]:
        for series in self.suite.cases:
            yield from self._series(series)

    def _series(self, series: Series) -> Iterator[Row]:
        out_of_time: set[str] = set()
        for case in series.cases():
            for solver in self.suite.solvers:
                row = self._row(case, solver, solver in out_of_time)
                if row["status"] == Status.TIME_LIMIT:
                    out_of_time.add(solver)
                setting = {"threads": self.threads, "tolerance": self.suite.tolerance}
                yield {**case._asdict(), "solver": solver, **setting, **row}

    def _row(self, case: Case, solver: str, out_of_time: bool) -> Row:
        if case.problem not in self.problems:
            return {"status": NotRun.SKIPPED, "message": "the config has no such problem"}
        problem = self.problems[case.problem]
        try:
            size = relaxation_size(problem, case.order, case.basis)
            row = self._obstacle(size, solver, out_of_time) or self._supervised(case, solver)
        except InputError as error:
            return {"status": NotRun.SKIPPED, "message": str(error)}
        return {"n": len(problem.decisions), "n_var": size.variables} | row

    def _obstacle(self, size: Size, solver: str, out_of_time: bool) -> Row | None:
        """The row that says why this solve is not run, or None if it can be."""
        if absence := _absence(solver):
            return {"status": NotRun.ABSENT, "message": absence}
        cost = estimate_cost(size, None if solver == AUTOMATIC else solver)
        if out_of_time:
            reason = "it ran out of time on a smaller case"
        elif cost.bytes > self._memory:
            reason = f"it would need about {cost.bytes / 1e9:.3g} GB"
        elif cost.seconds > _HOPELESS * self.suite.time_limit and solver not in _FIRST_ORDER:
            reason = "a rough estimate of its time is far above the limit"
        else:
            return None
        return {"status": NotRun.SKIPPED, "message": reason}

    @property
    def _memory(self) -> int:
        return min(self.suite.memory_mb * 10**6, usable_memory())

    def _supervised(self, case: Case, solver: str) -> Row:
        work = partial(self._measure, case, solver)
        outcome = supervise(work, memory_bytes=self._memory, seconds=self.suite.patience)
        if outcome.value is None:
            status = Status.TIME_LIMIT if outcome.fault is Fault.HUNG else Status.FAILED
            return {"status": status, "message": outcome.message}
        return {"peak_mb": outcome.peak_bytes / 1e6} | outcome.value

    def _measure(self, case: Case, solver: str) -> Row:
        relaxation = build_relaxation(self.problems[case.problem], case.order, case.basis)
        settings = Settings(
            self.suite.tolerance,
            self.suite.time_limit,
            threads=self.threads,
            memory_bytes=self._memory,
        )
        if self.checkpoints:
            checkpoint = self.checkpoints / f"{case.problem}-{case.basis}-d{case.order}-{solver}.h5"
            settings = replace(settings, checkpoint=checkpoint, on_progress=ProgressLog())
        if solver in ("ipm", AUTOMATIC):
            import_module("chanceopt.sdp.ipm.compiled").load_kernels()  # off the clock
        trials = [_timed(relaxation.sdp, solver, settings)]
        while len(trials) < _REPEATS and trials[0].solution.wall_s < _REPEAT_BELOW_S:
            trials.append(_timed(relaxation.sdp, solver, settings))
        solution, peak = min(trials, key=lambda trial: trial.solution.wall_s)
        row = {name: getattr(solution, name) for name in _REPORTED}
        if judgement := solution.judgement:
            row |= {name: getattr(judgement, name) for name in _RESIDUALS}
            row["P_d"] = -judgement.objective
            if solver not in PROGRAMS:
                row["upper_bound"] = relaxation.upper_bound(judgement.safe_bound)
        return row if peak is None else row | {"peak_mb": peak / 1e6}


def _timed(sdp: SDP, solver: str, settings: Settings) -> _TimedSolve:
    if solver in PROGRAMS:
        from chanceopt.experiments.benchmark.programs import run_program

        return _TimedSolve(*run_program(solver, sdp, settings))
    if solver == "scs":
        from chanceopt.experiments.benchmark.scs_search import fastest_scs

        with threadpool_limits(settings.threads):
            return _TimedSolve(fastest_scs(sdp, settings))
    if solver.startswith(CVXPY_PREFIX):
        # It gets the same tolerance as the others, without the adapter's margin.
        name = solver.removeprefix(CVXPY_PREFIX).upper()
        options = tolerance_options(name, settings.tolerance or PEER_TOLERANCE)
        settings = replace(settings, options=options)
    return _TimedSolve(solve(sdp, None if solver == AUTOMATIC else solver, settings))


@cache
def _absence(solver: str) -> str:
    """The reason why the solver is not available, or "" if it is.

    CVXPY is asked in a child process, so that its import adds to no later solve's memory.
    """
    if solver in PROGRAMS:
        return "" if shutil.which(solver) else f"there is no program '{solver}' on the PATH"
    try:
        if solver.startswith(CVXPY_PREFIX):
            supervise(partial(check_solver, solver))
    except InputError as error:
        return error.cause
    return ""
