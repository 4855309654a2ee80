"""Cutting a computation short. Its effort is otherwise fixed by counts, never by the clock."""

from collections.abc import Callable

ShouldStop = Callable[[], bool] | None


class Stopped(Exception):
    """Unwinds to the function that was given `should_stop`, which returns its best so far."""


def poller(should_stop: ShouldStop) -> Callable[[], None]:
    """A function that raises `Stopped` once it is time to stop."""

    def poll() -> None:
        if should_stop is not None and should_stop():
            raise Stopped

    return poll
