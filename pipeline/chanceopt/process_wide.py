"""Changes to the whole process, made safe for solves that overlap in several threads.

A plain context manager saves a setting and puts it back. If two overlap, the second saves what the
first has changed, and if it ends last the change stays for good.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from typing import Any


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
    with _callers_limits, thread_pools().limit(limits=count):
        yield


def thread_pools() -> Any:
    """threadpoolctl's controller of the numerical libraries that are loaded."""
    return _thread_pools_at(len(sys.modules))


@lru_cache(maxsize=1)
def _thread_pools_at(imported_modules: int) -> Any:
    """Finding the libraries takes longer than a small solve, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# No limit changes nothing, and the caller's limits are restored at the end.
_callers_limits = SharedContext(lambda: thread_pools().limit(limits=None))
