"""Ctrl-C and SIGTERM, taken only where the search's state is whole."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType


class Interruption:
    def __init__(self) -> None:
        self.signal: int | None = None
        self._allowed = False

    @contextmanager
    def catching(self, signals: Sequence[int]) -> Iterator[None]:
        """Only the main thread can have handlers. A signal that the program ignores stays ignored."""
        main = threading.current_thread() is threading.main_thread()
        handled = [each for each in signals if main and signal.getsignal(each) not in (signal.SIG_IGN, None)]
        previous = {each: signal.signal(each, self._note) for each in handled}
        try:
            yield
        finally:
            for each, handler in previous.items():
                signal.signal(each, handler)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """Within this block a signal, even one that came earlier, raises KeyboardInterrupt."""
        self._allowed = True
        try:
            if self.signal is not None:
                raise KeyboardInterrupt
            yield
        finally:
            self._allowed = False

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.signal = number
        if self._allowed:
            self._allowed = False
            raise KeyboardInterrupt
