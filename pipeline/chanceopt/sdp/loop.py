"""What surrounds the steps of a first-order method: limits, history, checkpoints and SIGTERM.

A method never sees the clock, so a resumed run takes the same steps as an unbroken one.
"""

from __future__ import annotations

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np

from chanceopt.errors import StorageError
from chanceopt.sdp.checkpoint import Checkpoint
from chanceopt.sdp.conic import Conic
from chanceopt.sdp.judge import relative_gap
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.projection import Projector
from chanceopt.sdp.solver import Progress, Run, Settings, Stop

# The log is apart from the run's message, which a resumed run must share with an unbroken one.
_log = logging.getLogger(__name__)

CHECKPOINT_INTERVAL_S = 20.0
_MAX_ITERATIONS = 100_000  # unless the settings give a limit
# The history has a line every 10 steps up to step 1000. The spacing then doubles as the count does.
_FIRST_SPACING, _FIRST_DOUBLING = 10, 1000


class Residuals(NamedTuple):
    """A method's own measure of a step, with the last four fields of `Progress`."""

    objective: float
    primal: float
    dual: float
    gap: float

    @classmethod
    def relative(
        cls, conic: Conic, objective: Any, dual_objective: Any, violation: Any, dual_violation: Any
    ) -> Residuals:
        """The residuals in the judge's units, from both objectives and both violations."""
        return cls(
            objective=float(objective),
            primal=float(violation / conic.constant_size),
            dual=float(dual_violation / conic.cost_size),
            gap=float(relative_gap(objective, dual_objective)),
        )

    @property
    def error(self) -> float:
        return max(self.primal, self.dual, self.gap)


class FirstOrderMethod(Protocol):
    """What the loop asks of a method."""

    def step(self) -> Stop | None:
        """Take one step, and say why if it is the last."""

    def residuals(self) -> Residuals:
        """The residuals of the latest step, by the method's own account."""

    def answer(self) -> Iterate:
        """The iterate to hand to the judge, or the ray that was found."""

    def snapshot(self) -> dict[str, Any]:
        """The numbers and arrays on which later steps depend."""

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot."""


class FirstOrderLoop:
    """Runs a method. Make it before the method, so that the time limit covers the set-up."""

    def __init__(self, solver: str, sdp: SDP, settings: Settings) -> None:
        self._settings = settings
        self._start = self._last_saved = time.perf_counter()
        self._cpu_start = time.process_time()
        path = settings.checkpoint
        self._checkpoint = Checkpoint.of(path, solver, sdp, settings) if path else None
        self._iterations = 0
        self._earlier_wall_s = self._earlier_cpu_s = 0.0  # spent before the checkpoint
        self._history: list[Progress] = []

    def run(self, method: FirstOrderMethod, projector: Projector) -> Run:
        """Step to the end, from the checkpoint if there is one. Only a time limit leaves one."""
        self._resume(method)
        stop = None
        while stop is None:
            with _deferred_sigterm(self._checkpoint is not None) as terminated:
                stop = self._advance(method, terminated)
                if stop in (None, Stop.TIME_LIMIT):
                    self._save(method)
        if self._checkpoint and stop is not Stop.TIME_LIMIT:
            self._checkpoint.remove()
        if not self._history or self._history[-1].iteration != self._iterations:
            self._record(method)
        return Run(
            method.answer(),
            stop,
            self._iterations,
            tuple(self._history),
            kernel_s=None if self._earlier_wall_s else projector.eigen_seconds,
            earlier_wall_s=self._earlier_wall_s,
            earlier_cpu_s=self._earlier_cpu_s,
        )

    def _advance(self, method: FirstOrderMethod, terminated: threading.Event) -> Stop | None:
        """Step until the end, or until a checkpoint is due."""
        while True:
            stop = method.step()
            self._iterations += 1
            doublings = (self._iterations // _FIRST_DOUBLING).bit_length()
            if self._iterations % (_FIRST_SPACING * 2**doublings) == 0:
                self._record(method)
            now = time.perf_counter()
            if stop is not None:
                return stop
            if self._iterations >= (self._settings.max_iterations or _MAX_ITERATIONS):
                return Stop.ITERATION_LIMIT
            if now - self._start >= self._settings.time_limit:
                return Stop.TIME_LIMIT
            is_save_due = terminated.is_set() or now - self._last_saved >= CHECKPOINT_INTERVAL_S
            if self._checkpoint and is_save_due:
                return None

    @property
    def _wall_s(self) -> float:
        return self._earlier_wall_s + time.perf_counter() - self._start

    def _record(self, method: FirstOrderMethod) -> None:
        self._history.append(Progress(self._iterations, self._wall_s, *method.residuals()))
        if self._settings.on_progress:
            self._settings.on_progress(self._history[-1])

    def _save(self, method: FirstOrderMethod) -> None:
        if self._checkpoint is None:
            return
        self._last_saved = time.perf_counter()
        cpu_s = self._earlier_cpu_s + time.process_time() - self._cpu_start
        own = {
            "iterations": self._iterations,
            "spent": np.array([self._wall_s, cpu_s]),
            "history": np.array(self._history),
        }
        try:
            self._checkpoint.save(method.snapshot() | own)
        except StorageError as error:  # the solve itself may still succeed
            _log.warning("no checkpoint was saved: %s", error)

    def _resume(self, method: FirstOrderMethod) -> None:
        saved, note = self._checkpoint.load() if self._checkpoint else (None, "")
        if saved is not None:
            self._iterations = saved.pop("iterations")
            self._earlier_wall_s, self._earlier_cpu_s = saved.pop("spent").tolist()
            lines = saved.pop("history").tolist()
            self._history = [Progress(int(iteration), *rest) for iteration, *rest in lines]
            method.restore(saved)
            note = f"resumed from the checkpoint at iteration {self._iterations}"
        if note:
            _log.warning("%s", note)


@contextmanager
def _deferred_sigterm(wanted: bool) -> Iterator[threading.Event]:
    """Hold a SIGTERM back until the block ends, and then let it do what it would have done."""
    received = threading.Event()
    previous = signal.getsignal(signal.SIGTERM)
    if not wanted or previous is None or threading.current_thread() is not threading.main_thread():
        yield received
        return
    signal.signal(signal.SIGTERM, lambda *_: received.set())
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, previous)
        if received.is_set():
            signal.raise_signal(signal.SIGTERM)
