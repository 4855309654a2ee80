"""Run a function in a child process, so that a crash, a hang or a hunger for memory ends only the child."""

from __future__ import annotations

import os
import pickle
import select
import signal
import sys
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

T = TypeVar("T")

_POLL_S = 0.05
_RUSAGE_BYTES = 1 if sys.platform == "darwin" else 1024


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


def supervise(function: Callable[[], T], *, memory_bytes: float | None = None, seconds: float = inf) -> Outcome[T]:
    """A ChanceoptError is raised again here. SIGTERM is passed on, to let the child save its state, and then obeyed."""
    _flush()
    reader, writer = os.pipe()
    began = time.monotonic()
    if (child := os.fork()) == 0:
        os.close(reader)
        _serve(function, writer)
    os.close(writer)
    terminated = False

    def pass_on(number: int, _frame: object) -> None:
        nonlocal terminated
        terminated = True
        with suppress(ProcessLookupError):
            os.kill(child, number)

    previous = signal.signal(signal.SIGTERM, pass_on)
    try:
        answer = _watch(psutil.Process(child), reader, memory_bytes or inf, seconds)
    finally:
        _kill(psutil.Process(child))
        signal.signal(signal.SIGTERM, previous)
        os.close(reader)
        _, status, usage = os.wait4(child, 0)
    if terminated:
        sys.exit(128 + signal.SIGTERM)
    outcome = answer if isinstance(answer, Outcome) else _unpack(answer, status)
    peak = usage.ru_maxrss * _RUSAGE_BYTES
    return Outcome(outcome.value, outcome.fault, outcome.message, peak, time.monotonic() - began)


def _serve(function: Callable[[], object], writer: int) -> NoReturn:
    try:
        end_with_parent()
        with suppress(OSError):  # Linux, when short of memory, then kills the child and spares its supervisor
            Path("/proc/self/oom_score_adj").write_text("1000")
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


def _watch(child: psutil.Process, reader: int, memory_bytes: float, seconds: float) -> bytes | Outcome[Any]:
    """All that the child sent, or why it must be stopped."""
    deadline, received = time.monotonic() + seconds, bytearray()
    while True:
        if select.select([reader], [], [], _POLL_S)[0]:
            if not (chunk := os.read(reader, 1 << 20)):
                return bytes(received)
            received += chunk
        elif _resident_bytes(child) > memory_bytes:
            return Outcome(None, Fault.OUT_OF_MEMORY, f"stopped when its memory passed {memory_bytes / 1e6:.0f} MB")
        elif time.monotonic() > deadline:
            return Outcome(None, Fault.HUNG, f"stopped after {seconds:g} s without an answer")


def _unpack(answer: bytes, status: int) -> Outcome[Any]:
    try:
        result = pickle.loads(answer)
    except (EOFError, pickle.UnpicklingError):
        code = os.waitstatus_to_exitcode(status)
        ending = f"killed by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"
        hint = ", which is how the system ends a process when memory runs out" if code == -signal.SIGKILL else ""
        return Outcome(None, Fault.CRASHED, ending + hint)
    if isinstance(result, ChanceoptError):
        raise result
    return result


def _resident_bytes(process: psutil.Process) -> int:
    try:
        return int(process.memory_info().rss)
    except psutil.Error:
        return 0


def _kill(child: psutil.Process) -> None:
    for process in [*child.children(recursive=True), child]:
        with suppress(psutil.Error):
            process.kill()


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
