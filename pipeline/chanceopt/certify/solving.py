"""`solve`: the best decision found, and a bracket on the optimum."""

from __future__ import annotations

import math
import os
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, astuple
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from chanceopt import __version__, sampling
from chanceopt.certify.directory import Directory
from chanceopt.certify.method import MethodName
from chanceopt.certify.result import Progress, Result, SolveStatus
from chanceopt.certify.search.interruption import Interruption
from chanceopt.certify.search.lower import CONFIDENCE
from chanceopt.certify.search.schedule import Rungs, Schedule
from chanceopt.certify.search.state import Candidate, State
from chanceopt.certify.search.workers import Crew, perform
from chanceopt.certify.search.workshop import Workshop
from chanceopt.errors import InputError
from chanceopt.machine import usable_threads
from chanceopt.model.problem import Problem

CHECKPOINT_SECONDS = 15.0
_LEAST_SECONDS = 0.3  # for a first decision and its lower bound, whatever the limit
_SAVING_SECONDS = 1e-5  # for each box


def solve(
    problem: Problem,
    *,
    gap: float | None = None,
    time_limit: float = 60.0,
    method: MethodName | str | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Narrow the bracket on the optimal probability until it is within `gap`, or for `time_limit` seconds.

    The default gap is 0.005, or 5% of the probability if that is less. `method` restricts the search to one of
    "cells", "convolution" and "moments". Ctrl-C returns the best so far. The directory `out` receives a certificate
    for `verify`, from which an unfinished search with the same problem, gap, method and seed resumes.
    """
    began = time.monotonic()
    _check(gap, time_limit, seed, threads)
    names = list(MethodName) if method is None else [_method_name(method)]
    gap, seed = None if gap is None else float(gap), int(seed)
    interruption = Interruption()
    with interruption.catching([signal.SIGINT] if out is None else [signal.SIGINT, signal.SIGTERM]):
        first = Candidate(sampling.project(problem, problem.named_decision(np.zeros(len(problem.decisions)))))
        state = State(Workshop(problem), gap, seed, threads or usable_threads(), began + time_limit, first, first)
        settings = {"gap": gap, "methods": names, "seed": seed, "version": __version__}
        directory = None if out is None else Directory(Path(out), problem, settings)
        result = _Search(state, names, directory, began, on_progress).run(interruption)
    if interruption.signal == signal.SIGTERM:
        signal.raise_signal(signal.SIGTERM)  # the checkpoint is safe, so it may now take its course
    return result


class _Search:
    def __init__(
        self,
        state: State,
        names: list[MethodName],
        directory: Directory | None,
        began: float,
        on_progress: Callable[[Progress], None] | None,
    ) -> None:
        self._state, self._directory, self._began, self._on_progress = state, directory, began, on_progress
        self._history: list[Progress] = []
        self._saved, self._only_moments = -math.inf, names == [MethodName.MOMENTS]
        rungs: Rungs = {}
        if directory is not None and (checkpoint := directory.prepare()) is not None:
            checkpoint[0].restore(state.tree)
            self._resume(checkpoint[1])
            rungs = checkpoint[1]["rungs"]
        state.end = max(state.end, time.monotonic() + _LEAST_SECONDS)
        self._schedule = Schedule(state, names, rungs)

    def run(self, interruption: Interruption) -> Result:
        with closing(Crew(self._state.workshop, self._state.threads)) as crew:
            try:
                status = self._narrow(crew, interruption)
            except KeyboardInterrupt:
                status = SolveStatus.INTERRUPTED
        if not self._state.leader.samples:
            job = self._schedule.look.job(time.monotonic() + _LEAST_SECONDS)
            job.on_report(perform(self._state.workshop, job.function, job.arguments))
        status = self._drop_contradiction(status)
        self._record(always=True)
        result = self._result(SolveStatus.OPTIMAL if self._state.closed else status)
        self._save(finished=result.status is not SolveStatus.INTERRUPTED)
        if self._directory is not None:
            self._directory.save_result(result)
        return result

    def _narrow(self, crew: Crew, interruption: Interruption) -> SolveStatus:
        state = self._state
        while True:
            if state.closed and state.searched:
                state.end = min(state.end, time.monotonic() + self._afterwork())
            if state.seconds_left <= (state.tree.size * _SAVING_SECONDS if self._directory else 0):
                return SolveStatus.TIME_LIMIT
            if time.monotonic() > self._saved + CHECKPOINT_SECONDS:
                self._save(finished=False)
            while crew.has_room and (job := self._schedule.next_job()) is not None:
                crew.submit(job)
            if not crew.running:
                nearly_over = state.seconds_left < max(1.0, 0.1 * (state.end - self._began))
                return SolveStatus.TIME_LIMIT if nearly_over else SolveStatus.STALLED
            with interruption.allowed():
                ended = crew.wait(min(state.seconds_left, 1.0))
            if ended is not None:
                ended[0].on_report(ended[1])
            self._record()

    def _drop_contradiction(self, status: SolveStatus) -> SolveStatus:
        """A sample can be unlucky, and the probability can jump where an equality is met only to rounding."""
        holder, upper = self._state.holder, self._state.upper_bound
        if holder.lower_bound <= upper:
            return status
        message = f"the lower bound {holder.lower_bound} exceeds the upper bound {upper}, and is withdrawn"
        warnings.warn(message, stacklevel=2)
        holder.sampled, holder.proved = 0.0, holder.proved if (holder.proved or 0.0) <= upper else None
        return SolveStatus.STALLED

    def _afterwork(self) -> float:
        """The seconds for a deterministic lower bound after the gap has closed."""
        return (3.0 if self._only_moments else 0.1) + 0.05 * (time.monotonic() - self._began)

    def _bracket(self) -> Progress:
        state = self._state
        return Progress(
            time.monotonic() - self._began, state.lower_bound, state.upper_bound, (state.tree.size + 1) // 2
        )

    def _record(self, *, always: bool = False) -> None:
        """Keep a bracket that is 1% narrower than the last, or narrower at all and 10% later."""
        now = self._bracket()
        if self._history and not always:
            last = self._history[-1]
            width, earlier = now.upper_bound - now.lower_bound, last.upper_bound - last.lower_bound
            if width >= earlier or (width > 0.99 * earlier and now.seconds < min(1.1 * last.seconds, last.seconds + 5)):
                return
        self._history.append(now)
        if self._on_progress is not None:
            self._on_progress(now)

    def _result(self, status: SolveStatus) -> Result:
        state, last, proof = self._state, self._history[-1], self._state.tree.leading_proof()
        proved = state.holder.proved
        return Result(
            decision=state.holder.decision,
            probability=min(state.holder.probability, last.upper_bound),
            lower_bound=last.lower_bound,
            upper_bound=last.upper_bound,
            status=status,
            method=None if proof is None else proof.part.name,
            confidence=CONFIDENCE,
            proved_lower_bound=proved,
            boxes=last.boxes,
            wall_s=last.seconds,
            history=tuple(self._history),
        )

    def _save(self, *, finished: bool) -> None:
        state = self._state
        if self._directory is not None:
            search = {
                "seconds": time.monotonic() - self._began,
                "looks": state.looks,
                "searched": state.searched,
                "leader": asdict(state.leader),
                "holder": asdict(state.holder),
                "rungs": self._schedule.rungs(),
                "history": [astuple(each) for each in self._history],
            }
            self._directory.save(state.tree, state.upper_bound, search, finished=finished)
        self._saved = time.monotonic()

    def _resume(self, saved: dict[str, Any]) -> None:
        """The time already spent counts towards the limit."""
        state = self._state
        self._began -= saved["seconds"]
        state.end -= saved["seconds"]
        state.looks, state.searched = saved["looks"], saved["searched"]
        state.leader = Candidate(**saved["leader"])
        state.holder = state.leader if saved["holder"] == saved["leader"] else Candidate(**saved["holder"])
        self._history = [Progress(*each) for each in saved["history"]]


def _method_name(method: MethodName | str) -> MethodName:
    try:
        return MethodName(str(method).lower())
    except ValueError:
        fix = f"Choose one of {', '.join(MethodName)}"
        raise InputError(f"there is no method '{method}'", place="method", fix=fix) from None


def _check(gap: float | None, time_limit: float, seed: int, threads: int | None) -> None:
    if gap is not None and not (isinstance(gap, Real) and 0 <= gap <= 1):
        raise InputError(f"must lie between 0 and 1, and is {gap!r}", place="gap")
    if not (isinstance(time_limit, Real) and time_limit >= 0):
        raise InputError(f"must be 0 or more seconds, and is {time_limit!r}", place="time limit")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"must be a whole number, 0 or more, and is {seed!r}", place="seed")
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"must be a whole number, 1 or more, and is {threads!r}", place="threads")
