"""The brackets that a search reports as it goes, with a diagnosis if they stop narrowing."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from chanceopt.certify.diagnosis import diagnosis
from chanceopt.certify.result import Progress, in_user_terms
from chanceopt.certify.search import Search

# A bracket is reported if it is 1% narrower than the last. One that is narrower at all is reported
# once the time has grown by 10%, or by 5 seconds.
_NARROWER = 0.99
_LATER = 1.1
_LONGEST_WAIT = 5.0

# If the bracket has not narrowed by 10% for 8 seconds, the search says what holds it open.
# It waits four times as long before it says so again.
_REAL_PROGRESS = 0.9
_FIRST_PATIENCE = 8.0
_PATIENCE_GROWTH = 4.0


class History:
    """The brackets that have been reported. Each is passed to `on_progress` as it is added."""

    def __init__(self, search: Search, on_progress: Callable[[Progress], None] | None) -> None:
        self.entries: list[Progress] = []
        self._search, self._on_progress = search, on_progress
        self._progress_seconds, self._progress_width = 0.0, math.inf  # at the last real progress
        self._patience = _FIRST_PATIENCE

    def observe(self, seconds: float) -> None:
        """Report the present bracket, if it has narrowed enough or has long been stalled."""
        now = self._now(seconds)
        if _width(now) < _REAL_PROGRESS * self._progress_width:
            self._progress_seconds, self._progress_width = seconds, _width(now)
        if seconds > self._progress_seconds + self._patience:
            self._patience *= _PATIENCE_GROWTH
            self._report(replace(now, note=diagnosis(self._search)))
        elif not self.entries or _is_worth_reporting(now, self.entries[-1]):
            self._report(now)

    def close(self, seconds: float) -> None:
        """Report the final bracket."""
        self._report(self._now(seconds))

    def _now(self, seconds: float) -> Progress:
        search = self._search
        achieved = search.padded(search.incumbent.theta)
        bracket = in_user_terms(search.task.statement, search.least, achieved)
        return Progress(seconds, *bracket, len(search.tree))

    def _report(self, progress: Progress) -> None:
        self.entries.append(progress)
        if self._on_progress is not None:
            self._on_progress(progress)


def _width(progress: Progress) -> float:
    return progress.upper_bound - progress.lower_bound


def _is_worth_reporting(now: Progress, last: Progress) -> bool:
    is_later = now.seconds >= min(_LATER * last.seconds, last.seconds + _LONGEST_WAIT)
    is_much_narrower = _width(now) <= _NARROWER * _width(last)
    return _width(now) < _width(last) and (is_later or is_much_narrower)
