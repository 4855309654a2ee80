"""Standard output belongs to the caller: what a foreign solver prints goes to standard error."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any

from chanceopt.process_wide import SharedContext

_STDOUT, _STDERR = 1, 2
_in_solver = ContextVar("in_solver", default=False)  # each thread has its own value


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Send this thread's output to standard error, and leave that of other threads alone.

    SCS and Clarabel print through `sys.stdout`. Other compiled solvers write to the file
    descriptor, which all threads share, so it is redirected only if there is no other thread.
    """
    is_alone = threading.active_count() == 1
    with _descriptor_redirected() if is_alone else nullcontext(), _stdout_by_thread:
        token = _in_solver.set(True)
        try:
            yield
        finally:
            _in_solver.reset(token)


class _StreamByThread:
    """Standard error for a thread that is in a solver, and the caller's stream for any other."""

    callers: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if _in_solver.get() else self.callers, name)


# It is never freed, since `print` in another thread may be using it as it is taken away.
_replacement = _StreamByThread()


@contextmanager
def _stdout_replaced() -> Iterator[None]:
    """Put the stream that tells threads apart in the place of `sys.stdout`."""
    if sys.stdout is not None and sys.stdout is not _replacement:
        _replacement.callers, sys.stdout = sys.stdout, _replacement
    try:
        yield
    finally:
        if sys.stdout is _replacement:  # unless another thread has set a stream of its own since
            sys.stdout = _replacement.callers


_stdout_by_thread = SharedContext(_stdout_replaced)


@contextmanager
def _descriptor_redirected() -> Iterator[None]:
    """Point the file descriptor of standard output at standard error, if both are open."""
    with suppress(AttributeError, OSError, ValueError):  # there may be no stream, or a closed one
        sys.stdout.flush()
    try:
        os.fstat(_STDERR)
        saved = os.dup(_STDOUT)
    except OSError:  # a service may run with either descriptor closed
        saved = None
    if saved is None:
        yield
        return
    try:
        os.dup2(_STDERR, _STDOUT)
        yield
    finally:
        os.dup2(saved, _STDOUT)
        os.close(saved)
