"""Progress on standard error, at a pace that suits both a terminal and a log."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from chanceopt.display import bracket_text

if TYPE_CHECKING:
    from chanceopt import certify, sdp

_QUIET_S = 2.0  # an SDP that is solved sooner gets no lines
_NOTABLE_SHRINKAGE = 0.7  # a bracket is shown at once each time its width falls by this factor

# The pause between two lines grows with the time so far.
_SHORTEST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 30.0
_PAUSE_GROWTH = 0.1


class Ticker:
    """Prints a line of progress when one is due. `solver` and `bracket` serve as `on_progress`.

    `started` is a reading of `time.monotonic`. `uncounted` returns a running total of seconds that
    do not count, such as those that the process has spent on compiling.
    """

    def __init__(self, started: float, uncounted: Callable[[], float] = lambda: 0.0) -> None:
        self._uncounted = uncounted
        self._origin = started - uncounted()
        self._due = 0.0
        self._width = math.inf

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._uncounted() - self._origin

    def solver(self, step: sdp.Progress) -> None:
        if self.elapsed > _QUIET_S:
            residuals = f"primal {step.primal_residual:.1e}  dual {step.dual_residual:.1e}"
            self._tick(f"iteration {step.iteration:<6} {residuals}  gap {step.gap:.1e}")

    def bracket(self, step: certify.Progress) -> None:
        if (width := step.upper_bound - step.lower_bound) < _NOTABLE_SHRINKAGE * self._width:
            self._width, self._due = width, 0.0
        bracket = bracket_text(step.lower_bound, step.upper_bound)
        if step.note:
            self._due = 0.0
            self._tick(f"{bracket}  {step.note}.")
        elif math.isfinite(step.lower_bound) or math.isfinite(step.upper_bound):
            self._tick(bracket)

    def _tick(self, line: str) -> None:
        elapsed = self.elapsed
        if elapsed >= self._due:
            self._due = elapsed + min(_SHORTEST_PAUSE_S + _PAUSE_GROWTH * elapsed, _LONGEST_PAUSE_S)
            with suppress(OSError):  # a closed log must not cost the answer
                print(f"{elapsed:7.1f} s  {line}", file=sys.stderr, flush=True)
