"""`solve`: the search, with its clock, its reports and its directory."""

from __future__ import annotations

import math
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from chanceopt import __version__
from chanceopt.certify.checkpoint import SearchCheckpoint
from chanceopt.certify.clock import Clock, deadline
from chanceopt.certify.compiling import compile_kernels
from chanceopt.certify.diagnosis import diagnosis
from chanceopt.certify.directory import Directory
from chanceopt.certify.gaps import Gap
from chanceopt.certify.history import History
from chanceopt.certify.interruption import Interruption
from chanceopt.certify.reporting import result_of
from chanceopt.certify.result import MethodName, Progress, Result, SolveStatus
from chanceopt.certify.scales import is_finite, scale_of
from chanceopt.certify.search import Search
from chanceopt.certify.settings import SETTINGS
from chanceopt.display import rounded_down, rounded_up
from chanceopt.errors import ChanceoptError, InputError
from chanceopt.interval.scalar import add_down
from chanceopt.machine import usable_threads
from chanceopt.model import Problem
from chanceopt.process_wide import blas_threads
from chanceopt.proof.box import enclose_on
from chanceopt.proof.task import Task
from chanceopt.sampling.projection import nothing_allowed
from chanceopt.workers import Cancelled, working

_SAVING_SECONDS = 2e-5  # that the last checkpoint takes for each box
_SAVING_SHARE = 0.1  # checkpoints take at most this much of the time
_EXPLAINING_SECONDS = 2.0  # to find which constraint makes a problem infeasible


def solve(
    problem: Problem,
    *,
    gap: float | None = None,
    relative_gap: float | None = None,
    time_limit: float = 60.0,
    method: MethodName | str | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Return the best decision found for the `problem`, with a bracket on the optimum.

    The search stops at the absolute `gap` or at `relative_gap`, after `time_limit` seconds, or on
    Ctrl-C. `method` restricts it to one bounding method. The directory `out` receives a certificate
    for `verify`, from which an unfinished search with the same settings resumes. `on_progress` is
    called as the bracket narrows. A search that reaches its gap gives the same result for the same
    `seed`, whatever the `threads`.
    """
    clock = Clock()
    _check_arguments(problem, gap, relative_gap, time_limit, seed, threads)
    names = tuple(MethodName) if method is None else (_method_name(method),)
    clock.without_compiling(compile_kernels)
    task = Task(problem.statement)
    gaps = [None if each is None else float(each) for each in (gap, relative_gap)]
    search = Search(task, Gap(gaps[0], gaps[1], _cost_range(task)), int(seed), names)
    settings = {"gap": gaps, "methods": list(names), "seed": int(seed), "version": __version__}
    directory = None if out is None else Directory(Path(out), problem, settings)
    supervisor = _Supervisor(problem, search, clock, time_limit, directory, on_progress)
    signals = [signal.SIGINT, signal.SIGTERM] if directory else [signal.SIGINT]
    # A threaded BLAS rounds differently for each number of threads.
    with supervisor.interruption.catching(signals), blas_threads(1):
        result = supervisor.finish(supervisor.run(threads or usable_threads()))
    if supervisor.interruption.signal == signal.SIGTERM:
        signal.raise_signal(signal.SIGTERM)  # the checkpoint is safe, so it may now take its course
    return result


class _Supervisor:
    """One call of `solve`: it steps the search, reports and saves it, and checks how it ended."""

    def __init__(
        self,
        problem: Problem,
        search: Search,
        clock: Clock,
        time_limit: float,
        directory: Directory | None,
        on_progress: Callable[[Progress], None] | None,
    ) -> None:
        self._problem, self._search, self._clock = problem, search, clock
        self._limit, self._directory = time_limit, directory
        self.interruption = Interruption()
        self._history = History(search, on_progress)
        self._next_save = SETTINGS.checkpoint_seconds

    def run(self, threads: int) -> SolveStatus:
        """Search until there is a reason to stop, and return that."""
        search = self._search
        with working(threads):
            if self._directory and (saved := self._directory.prepare()):
                checkpoint = SearchCheckpoint(saved.certificate, saved.state["search"])
                self._history.entries = checkpoint.restore(search)
                self._clock.advance(checkpoint.seconds)
        self._limit = max(self._limit, self._clock.seconds + SETTINGS.least_seconds)
        with working(threads, self._should_stop), suppress(Cancelled):
            if search.incumbent.best is None:
                search.start([])
            while not self._should_stop():
                self._check_consistent()  # which may withdraw the sample that closed the search
                if search.is_closed:
                    return SolveStatus.OPTIMAL
                self._between_steps()
                if not search.step():
                    return SolveStatus.STALLED
        return SolveStatus.INTERRUPTED if self.interruption.signal else SolveStatus.TIME_LIMIT

    def finish(self, status: SolveStatus) -> Result:
        """Check how the search has ended, save it, and return its result."""
        search, incumbent = self._search, self._search.incumbent
        if incumbent.best is None and not search.is_closed:
            self._find_fallback_decision()
        if incumbent.best is None:
            incumbent.measure_nearest()
        self._check_consistent()
        self._check_bounded(is_over=True)
        self._check_allowed(status)
        if search.least == math.inf and incumbent.best is None:
            status, message = SolveStatus.INFEASIBLE, self._why_infeasible()
        elif search.is_closed:
            status, message = SolveStatus.OPTIMAL, ""
        else:
            message = diagnosis(search)
        self._history.close(self._clock.seconds)
        result = result_of(search, status, self._history.entries, message)
        if self._directory:
            self._save(self._directory, finished=status is not SolveStatus.INTERRUPTED)
            self._directory.save_result(result)
        return result

    def _should_stop(self) -> bool:
        saving = len(self._search.tree) * _SAVING_SECONDS if self._directory else 0.0
        return bool(self.interruption.signal) or self._clock.seconds > self._limit - saving

    def _between_steps(self) -> None:
        """Report the bracket and save a checkpoint, if either is due."""
        self._check_bounded(is_over=False)
        if self._search.incumbent.nearest is not None:  # else the constraints may yet be refused
            self._history.observe(self._clock.seconds)
        if self._directory and (began := self._clock.seconds) > self._next_save:
            self._save(self._directory, finished=False)
            now = self._clock.seconds
            interval = max(SETTINGS.checkpoint_seconds, (now - began) / _SAVING_SHARE)
            self._next_save = now + interval

    def _find_fallback_decision(self) -> None:
        """Look briefly for a decision that meets `subject_to`, if the search has found none."""
        incumbent, start = self._search.incumbent, self._search.incumbent.nearest
        if start is None:
            start = scale_of(self._search.task.root).centre
        incumbent.allow_reassessment()
        with working(1, deadline(SETTINGS.least_seconds)):
            incumbent.consider([start])

    def _check_consistent(self) -> None:
        """Check that the best decision does not beat the bound.

        If it does so only by a sample, that is withdrawn. If by proof, one of the proofs is wrong.
        """
        search, best = self._search, self._search.incumbent.best
        if best is None:
            return
        # Any decision reaches the probability 0, even where the tree proves that none does more.
        bound = min(search.least, 0.0) if best.cost is None else search.least
        if best.theta() >= bound:
            return
        if best.theta(proved=True) >= search.least:
            search.incumbent.withdraw_samples()
            return
        folder = self._directory or Directory.for_evidence(self._problem)
        self._save(folder, finished=True)
        raise ChanceoptError(
            "a proved decision beats the proved bound, so one of chanceopt's proofs is wrong and "
            f"neither is reported. The evidence is in {folder.path}. Please report this fault"
        )

    def _check_bounded(self, *, is_over: bool) -> None:
        """Refuse a decision whose infinite range the search cannot close."""
        search, decisions = self._search, self._problem.decisions
        worst = search.tree.worst
        if search.is_closed or search.task.cost is None or search.incumbent.best is None:
            return
        is_open = ~is_finite(worst.box)[: len(decisions)]
        sizes = scale_of(worst.box).radius[: len(decisions)]
        has_run_away = (is_open & (sizes > SETTINGS.runaway)).any()
        if has_run_away or (is_over and is_open.any() and worst.is_stuck):
            name = decisions[int(np.argmax(is_open * sizes))].name
            raise InputError(
                "its range is infinite, and neither the objective nor a constraint is found to "
                "bound it",
                file=self._problem.source,
                place=f"decision.{name}",
                fix="Give it a finite range",
            )

    def _check_allowed(self, status: SolveStatus) -> None:
        """Refuse a `subject_to` that no decision meets.

        A plain probability's result always has a decision, so it is also refused if none was found.
        """
        search, statement = self._search, self._problem.statement
        incumbent = search.incumbent
        if incumbent.best is not None or (statement.chance and incumbent.nearest is not None):
            return
        error = nothing_allowed(self._problem)
        if not search.is_closed and status is SolveStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if not search.is_closed and status is SolveStatus.TIME_LIMIT:
            if statement.chance or statement.cost is not None:
                return
            error.cause += ", before the time ran out"
            error.fix = f"{error.fix}, or give it more time"
        raise error

    def _why_infeasible(self) -> str:
        """Name a constraint that cannot be met even alone, after a brief search on each."""
        statement = self._problem.statement
        without_goal = replace(statement, objective=None, maximize=False, chance=())
        for chance, level in zip(statement.chance, self._search.incumbent.levels, strict=True):
            alone = replace(without_goal, event=chance.wanted)
            seconds = _EXPLAINING_SECONDS / len(statement.chance)
            try:
                most = solve(Problem.of(alone), time_limit=seconds, threads=1).upper_bound
            except InputError:  # the moment was too short to find an allowed decision
                continue
            if most < level:
                if chance.at_most:
                    reach = f"at least {rounded_down(add_down(1.0, -most))}"
                else:
                    reach = f"at most {rounded_up(most)}"
                return f"No decision meets '{chance.name}': its probability is {reach}"
        return "No decision meets all chance constraints together"

    def _save(self, directory: Directory, *, finished: bool) -> None:
        checkpoint = SearchCheckpoint.of(self._search, self._clock.seconds, self._history.entries)
        directory.save(checkpoint.certificate, checkpoint.state, finished=finished)


def _cost_range(task: Task) -> float | None:
    if task.cost is None:
        return None
    found = enclose_on([task.cost], task.root)
    return found.high.item() - found.low.item() or math.inf


def _method_name(method: MethodName | str) -> MethodName:
    try:
        return MethodName(str(method).lower())
    except ValueError:
        fix = f"Choose one of {', '.join(MethodName)}"
        raise InputError(f"there is no method '{method}'", place="method", fix=fix) from None


def _check_arguments(
    problem: Problem,
    gap: float | None,
    relative_gap: float | None,
    time_limit: float,
    seed: int,
    threads: int | None,
) -> None:
    """Raise `InputError` for an argument of `solve` that is out of range."""
    widest = 1 if problem.statement.cost is None else math.inf
    if gap is not None and not (isinstance(gap, Real) and 0 <= gap <= widest):
        allowed = "lie between 0 and 1" if widest == 1 else "be 0 or more"
        raise InputError(f"must {allowed}, and is {gap!r}", place="gap")
    if relative_gap is not None and not (isinstance(relative_gap, Real) and 0 <= relative_gap <= 1):
        raise InputError(f"must lie between 0 and 1, and is {relative_gap!r}", place="relative gap")
    if not (isinstance(time_limit, Real) and time_limit >= 0):
        raise InputError(f"must be 0 or more seconds, and is {time_limit!r}", place="time limit")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"must be a whole number, 0 or more, and is {seed!r}", place="seed")
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"must be a whole number, 1 or more, and is {threads!r}", place="threads")
