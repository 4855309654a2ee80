"""The time that limits count: the wall clock, less the time spent on compiling kernels."""

from __future__ import annotations

import time
from collections.abc import Callable

from chanceopt.interval.compiled import seconds_compiling


class Clock:
    """Starts at 0 when it is made."""

    def __init__(self) -> None:
        self._origin = time.monotonic() - seconds_compiling()

    @property
    def seconds(self) -> float:
        return time.monotonic() - seconds_compiling() - self._origin

    def advance(self, seconds: float) -> None:
        self._origin -= seconds

    def without_compiling(self, function: Callable[[], None]) -> None:
        """Call the function. If it compiles anything, none of its time counts."""
        before, compiled = self.seconds, seconds_compiling()
        function()
        if seconds_compiling() > compiled:
            self.advance(before - self.seconds)


def deadline(seconds: float) -> Callable[[], bool]:
    """A function that tells whether this many seconds have passed."""
    clock = Clock()
    return lambda: clock.seconds > seconds
