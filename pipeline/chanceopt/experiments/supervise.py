"""Run a function in a child process, so that a crash, a hang or lack of memory ends only that."""

from __future__ import annotations

import ctypes
import mmap
import os
import pickle
import select
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import Any, Generic, NoReturn, TypeVar

import psutil

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.job import end_with_parent
from chanceopt.machine import MEMORY_VARIABLE

T = TypeVar("T")

_POLL_S = 0.05
_LISTING_S = 0.25  # listing descendants reads the whole process table, so it is done less often
_RUSAGE_BYTES = 1 if sys.platform == "darwin" else 1024  # the unit of ru_maxrss
_READ_BYTES = 1 << 20
_KILL_FIRST = "1000"  # Linux's highest oom_score_adj


class Fault(StrEnum):
    CRASHED = "crashed"
    HUNG = "hung"
    OUT_OF_MEMORY = "out_of_memory"
    GAVE_UP = "gave_up"  # it ended in order, and said that it has no answer
    LOST = "lost"  # the whole job was killed from outside


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """The function's value, or the fault that prevented it."""

    value: T | None
    fault: Fault | None = None
    message: str = ""
    peak_bytes: int = 0
    wall_s: float = 0.0


class _ProcessTree:
    """A child and the processes that it starts. One that outlives its parent stays counted."""

    def __init__(self, pid: int) -> None:
        self._child = psutil.Process(pid)
        self._members = {self._child}
        self._next_listing = 0.0
        self.peak_bytes = 0

    def has_ended(self) -> bool:
        return bool(self._child.status() == psutil.STATUS_ZOMBIE)

    def resident_bytes(self) -> int:
        """The resident memory of all the processes together, as Slurm's accounting takes it."""
        if time.monotonic() >= self._next_listing:
            self._list_members()
        total = 0
        for member in self._members:
            with suppress(psutil.Error):
                total += member.memory_info().rss
        self.peak_bytes = max(self.peak_bytes, total)
        return total

    def kill(self) -> None:
        self._list_members()
        for member in self._members:
            with suppress(psutil.Error):
                member.kill()

    def _list_members(self) -> None:
        self._members = {member for member in self._members if member.is_running()}
        with suppress(psutil.Error):
            self._members.update(self._child.children(recursive=True))
        self._next_listing = time.monotonic() + _LISTING_S


def supervise(
    function: Callable[[], T],
    *,
    memory_bytes: float | None = None,
    seconds: float = inf,
    uncounted: Callable[[], float] | None = None,
) -> Outcome[T]:
    """Call `function`, and stop it after `seconds`, or once all its processes hold `memory_bytes`.

    `uncounted` is asked in the child for the seconds so far that do not count, such as compiling.
    A ChanceoptError is raised again here.
    SIGTERM is passed on, to let the child save its state, and then obeyed.
    """
    _flush()
    reader, writer = os.pipe()
    began = time.monotonic()
    shared_memory = mmap.mmap(-1, ctypes.sizeof(ctypes.c_double))
    uncounted_s = ctypes.c_double.from_buffer(shared_memory)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # until it can be passed on
    if (child := os.fork()) == 0:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(reader)
        if memory_bytes and memory_bytes < inf:
            os.environ[MEMORY_VARIABLE] = str(int(memory_bytes))
        if uncounted:
            threading.Thread(
                target=_report_uncounted, args=(uncounted, uncounted_s), daemon=True
            ).start()
        _run_child(function, writer)
    os.close(writer)
    processes, terminated = _ProcessTree(child), False

    def pass_on(number: int, _frame: object) -> None:
        nonlocal terminated
        terminated = True
        with suppress(ProcessLookupError):
            os.kill(child, number)

    previous = signal.signal(signal.SIGTERM, pass_on)
    try:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        answer = _watch(processes, reader, memory_bytes or inf, seconds, uncounted_s)
    finally:
        processes.kill()
        signal.signal(signal.SIGTERM, previous)
        os.close(reader)
        _, status, usage = os.wait4(child, 0)
    if terminated:
        sys.exit(128 + signal.SIGTERM)  # the shells' exit code for death by a signal
    outcome = answer if isinstance(answer, Outcome) else _unpack(answer, status)
    peak = max(usage.ru_maxrss * _RUSAGE_BYTES, processes.peak_bytes)
    return Outcome(outcome.value, outcome.fault, outcome.message, peak, time.monotonic() - began)


def _report_uncounted(uncounted: Callable[[], float], uncounted_s: ctypes.c_double) -> NoReturn:
    while True:
        uncounted_s.value = uncounted()
        time.sleep(_POLL_S)


def _run_child(function: Callable[[], object], writer: int) -> NoReturn:
    """Send the function's outcome through the pipe. The exit code matters only if that fails."""
    try:
        end_with_parent()
        # Linux, when short of memory, then kills the child and spares its supervisor.
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text(_KILL_FIRST)
        answer = pickle.dumps(_call(function))
        _flush()
        with os.fdopen(writer, "wb") as pipe:
            pipe.write(answer)
    finally:
        os._exit(1)


def _call(function: Callable[[], T]) -> Outcome[T] | ChanceoptError:
    try:
        return Outcome(function())
    except ChanceoptError as error:
        return error
    except Exception as error:
        traceback.print_exc()
        fault = Fault.OUT_OF_MEMORY if isinstance(error, MemoryError) else Fault.CRASHED
        return Outcome(None, fault, f"{type(error).__name__}: {error}".removesuffix(": "))


def _watch(
    processes: _ProcessTree,
    reader: int,
    memory_bytes: float,
    seconds: float,
    uncounted_s: ctypes.c_double,
) -> bytes | Outcome[Any]:
    """Wait for the child. Returns the bytes that it sent, or the fault for which to stop it."""
    deadline, received = time.monotonic() + seconds, bytearray()
    while True:
        ended = processes.has_ended()  # asked first, so that all it wrote is still read
        if select.select([reader], [], [], _POLL_S)[0]:
            if not (chunk := os.read(reader, _READ_BYTES)):
                return bytes(received)
            received += chunk
        elif ended:  # a process that it forked holds the pipe open
            return bytes(received)
        elif processes.resident_bytes() > memory_bytes:
            message = f"stopped when its memory passed {memory_bytes / 1e6:.0f} MB"
            return Outcome(None, Fault.OUT_OF_MEMORY, message)
        elif time.monotonic() > deadline + uncounted_s.value:
            return Outcome(None, Fault.HUNG, f"stopped after {seconds:g} s without an answer")


def _unpack(answer: bytes, status: int) -> Outcome[Any]:
    """The outcome that the child sent. If it sent none, its wait `status` says how it died."""
    try:
        result = pickle.loads(answer)
    except (EOFError, pickle.UnpicklingError):
        return Outcome(None, Fault.CRASHED, _how_it_ended(os.waitstatus_to_exitcode(status)))
    if isinstance(result, ChanceoptError):
        raise result
    return result


def _how_it_ended(code: int) -> str:
    if code == -signal.SIGKILL:
        return "killed by SIGKILL, which is how the system ends a process when memory runs out"
    return f"killed by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
