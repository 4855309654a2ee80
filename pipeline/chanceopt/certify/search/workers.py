"""Runs jobs on several cores, in processes that can be abandoned.

Workers are fresh interpreters, so a script needs no `__main__` guard. One ends as soon as its input closes, so none
outlives its parent.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from chanceopt.certify.search.workshop import Workshop

WARM_UP_SECONDS = 1.0  # brief jobs stay in this process so long: many searches end sooner
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from chanceopt.certify.search.workers import serve; serve()"


@dataclass(frozen=True)
class Report:
    """A job's value, or None and what went wrong."""

    value: Any
    seconds: float
    fault: str | None = None


@dataclass(frozen=True)
class Job:
    function: Callable[..., Any]  # a method of Workshop
    arguments: tuple[Any, ...]
    on_report: Callable[[Report], None]
    brief: bool = True  # whether it is short, and sure to mind its deadline


class Crew:
    def __init__(self, workshop: Workshop, threads: int) -> None:
        self._workshop, self._threads, self._began = workshop, threads, time.monotonic()
        self._reports: queue.SimpleQueue[tuple[subprocess.Popen[bytes], Report | None]] = queue.SimpleQueue()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: dict[subprocess.Popen[bytes], tuple[Job, float]] = {}
        self._local: Job | None = None

    @property
    def running(self) -> int:
        return len(self._busy) + (self._local is not None)

    @property
    def has_room(self) -> bool:
        return self._local is None and len(self._busy) < self._threads

    def submit(self, job: Job) -> None:
        if job.brief and not self._busy and (self._threads == 1 or time.monotonic() < self._began + WARM_UP_SECONDS):
            self._local = job
            return
        worker = self._idle.pop() if self._idle else self._hire()
        self._busy[worker] = job, time.monotonic()
        _send(worker.stdin, (job.function, job.arguments))

    def wait(self, seconds: float) -> tuple[Job, Report] | None:
        """The next job to end. It changes nothing of the search, so it may be interrupted."""
        if self._local is not None:
            job, self._local = self._local, None
            return job, perform(self._workshop, job.function, job.arguments)
        try:
            worker, report = self._reports.get(timeout=max(seconds, 0))
        except queue.Empty:
            return None
        if report is not None:
            self._idle.append(worker)
            return self._busy.pop(worker)[0], report
        _dismiss(worker)
        if worker in self._idle:
            self._idle.remove(worker)
            return None
        job, began = self._busy.pop(worker)
        return job, Report(None, time.monotonic() - began, f"its process ended with status {worker.returncode}")

    def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            _dismiss(worker)

    def _hire(self) -> subprocess.Popen[bytes]:
        worker = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
            start_new_session=True,  # Ctrl-C is for the parent alone
        )
        threading.Thread(target=self._listen, args=(worker,), daemon=True).start()
        _send(worker.stdin, self._workshop.problem)
        return worker

    def _listen(self, worker: subprocess.Popen[bytes]) -> None:
        assert worker.stdout is not None
        with worker.stdout, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._reports.put((worker, pickle.load(worker.stdout)))
        self._reports.put((worker, None))


def serve() -> None:
    """A worker's life."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    workshop = Workshop(requests.get())
    while True:
        _send(replies, perform(workshop, *requests.get()))


def perform(workshop: Workshop, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Report:
    began = time.monotonic()
    try:
        return Report(function(workshop, *arguments), time.monotonic() - began)
    except Exception as error:  # one failed step must not cost the bracket that is already in hand
        return Report(None, time.monotonic() - began, f"{type(error).__name__}: {error}")


def _send(stream: IO[bytes] | None, message: object) -> None:
    assert stream is not None
    with suppress(BrokenPipeError):  # the other end's death is noticed where its replies are read
        pickle.dump(message, stream)
        stream.flush()


def _dismiss(worker: subprocess.Popen[bytes]) -> None:
    worker.kill()
    worker.wait()
    with suppress(OSError):
        assert worker.stdin is not None
        worker.stdin.close()
