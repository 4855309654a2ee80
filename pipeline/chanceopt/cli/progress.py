"""Progress on standard error, at a pace that suits both a terminal and a log."""

from __future__ import annotations

import math
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from chanceopt.display import bracket_text

if TYPE_CHECKING:
    from chanceopt import certify, sdp

_QUIET_S = 2.0  # an SDP that is solved sooner gets no lines
_LEAP = 0.7  # a bracket that has shrunk to this share of the last leap's width is shown at once

# The pause between two lines grows with the time so far.
_SHORTEST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 30.0
_PAUSE_GROWTH = 0.1


class Ticker:
    """Prints a line when one is due. Its methods serve as `on_progress`."""

    def __init__(self, started: float) -> None:
        self._started = started
        self._due = 0.0
        self._width = math.inf

    def solver(self, step: sdp.Progress) -> None:
        if time.monotonic() - self._started > _QUIET_S:
            residuals = f"primal {step.primal_residual:.1e}  dual {step.dual_residual:.1e}"
            self._tick(f"iteration {step.iteration:<6} {residuals}  gap {step.gap:.1e}")

    def bracket(self, step: certify.Progress) -> None:
        if (width := step.upper_bound - step.lower_bound) < _LEAP * self._width:
            self._width, self._due = width, 0.0
        bracket = bracket_text(step.lower_bound, step.upper_bound)
        if step.note:
            self._due = 0.0
            self._tick(f"{bracket}  {step.note}.")
        elif math.isfinite(step.lower_bound) or math.isfinite(step.upper_bound):
            self._tick(bracket)

    def _tick(self, line: str) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._due:
            self._due = elapsed + min(_SHORTEST_PAUSE_S + _PAUSE_GROWTH * elapsed, _LONGEST_PAUSE_S)
            with suppress(OSError):  # a closed log must not cost the answer
                print(f"{elapsed:7.1f} s  {line}", file=sys.stderr, flush=True)
