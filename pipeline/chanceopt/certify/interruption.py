"""Catching Ctrl-C and SIGTERM, so that the search stops at a point where its state is whole."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType


class Interruption:
    """Remembers the signal that has arrived, if any."""

    def __init__(self) -> None:
        self.signal: int | None = None

    @contextmanager
    def catching(self, signals: Sequence[int]) -> Iterator[None]:
        """Note these signals within the block, in place of their usual effect.

        Only the main thread can do so. A signal that the program ignores stays ignored.
        """
        is_main = threading.current_thread() is threading.main_thread()
        unhandled = (signal.SIG_IGN, None)
        handled = [each for each in signals if is_main and signal.getsignal(each) not in unhandled]
        previous = {each: signal.signal(each, self._note) for each in handled}
        try:
            yield
        finally:
            for each, handler in previous.items():
                signal.signal(each, handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.signal = number
