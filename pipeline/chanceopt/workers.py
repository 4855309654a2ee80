"""Threads for a long computation, and a way to give it up. The computation knows of neither."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_SHOULD_STOP: ContextVar[Callable[[], bool]] = ContextVar("should_stop", default=lambda: False)


class Cancelled(Exception):
    """The computation was given up, and has no result."""


@contextmanager
def working(threads: int, should_stop: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """Within the block, `each_of` uses this many threads, and `poll` asks whether to stop."""
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool, stopping_when(should_stop):
        token = _POOL.set(pool if threads > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


@contextmanager
def stopping_when(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Within the block, `poll` asks this function, and no outer one."""
    token = _SHOULD_STOP.set(should_stop)
    try:
        yield
    finally:
        _SHOULD_STOP.reset(token)


def uninterrupted() -> AbstractContextManager[None]:
    """A block that runs to its end, even if the caller has given up."""
    return stopping_when(lambda: False)


def should_stop() -> bool:
    """Whether the caller has given up."""
    return _SHOULD_STOP.get()()


def poll() -> None:
    """Raise `Cancelled` if the caller has given up."""
    if should_stop():
        raise Cancelled


def each_of(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """The function's result for each item, in order. Calls may be nested.

    The calling thread takes back each item that no other has started, so none waits in vain.
    """
    pool = _POOL.get()
    if pool is None or len(items) < 2:
        return [function(item) for item in items]
    futures = {
        index: pool.submit(copy_context().run, function, items[index])
        for index in reversed(range(1, len(items)))
    }
    try:
        own = {0: function(items[0])}
        for index in range(1, len(items)):
            if futures[index].cancel():
                own[index] = function(items[index])
        return [own[i] if i in own else futures[i].result() for i in range(len(items))]
    finally:
        wait([future for future in futures.values() if not future.cancel()])
