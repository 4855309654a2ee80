"""Changes to the whole process, made safe for solves that overlap in several threads.

A plain context manager saves a setting and puts it back. If two overlap, the second saves what the
first has changed, and if it ends last the change stays for good.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


class SharedContext:
    """One context for all threads: the first to come enters it, and the last to go leaves it."""

    def __init__(self, make: Callable[[], AbstractContextManager[object]]) -> None:
        self._make = make
        self._lock = threading.Lock()
        self._users = 0
        self._entered = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._entered.enter_context(self._make())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._entered.close()


@contextmanager
def blas_threads(count: int | None) -> Iterator[None]:
    """Limit the numerical libraries' threads.

    The last solve to end restores the caller's limits.
    """
    from threadpoolctl import threadpool_limits

    with _callers_limits, threadpool_limits(count):
        yield


def _saved_limits() -> AbstractContextManager[object]:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(None)  # changes nothing, and restores at its end


_callers_limits = SharedContext(_saved_limits)
