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


class Ticker:
    """Prints a line when one is due. The pauses grow with the run, up to half a minute."""

    def __init__(self, started: float) -> None:
        self._started = started
        self._due = 0.0
        self._width = math.inf

    def solver(self, step: sdp.Progress) -> None:
        if time.monotonic() - self._started > 2:  # a short solve needs no commentary
            residuals = f"primal {step.primal_residual:.1e}  dual {step.dual_residual:.1e}  gap {step.gap:.1e}"
            self._tick(f"iteration {step.iteration:<6} {residuals}")

    def bracket(self, step: certify.Progress) -> None:
        if (width := step.upper_bound - step.lower_bound) < 0.7 * self._width:
            self._width, self._due = width, 0.0  # a leap is always shown
        if math.isinf(step.lower_bound) and math.isinf(step.upper_bound) and not step.note:
            return  # there is no bracket to show
        if step.note:
            self._due = 0.0
        bracket = bracket_text(step.lower_bound, step.upper_bound)
        self._tick(f"{bracket}  {step.note}." if step.note else bracket)

    def _tick(self, line: str) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._due:
            self._due = elapsed + min(30.0, 0.5 + elapsed / 10)
            with suppress(OSError):  # a closed log must not cost the answer
                print(f"{elapsed:7.1f} s  {line}", file=sys.stderr, flush=True)
