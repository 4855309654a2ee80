"""Certificates of format version 1. Their methods are gone, so their bound is proved again."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from chanceopt.certify.checkpoint import SearchCheckpoint
from chanceopt.certify.clock import deadline
from chanceopt.certify.gaps import Gap
from chanceopt.certify.result import MethodName
from chanceopt.certify.search import Search
from chanceopt.certify.storage import SavedVersion1
from chanceopt.machine import usable_threads
from chanceopt.proof.certificate import Certificate, Rejected
from chanceopt.proof.task import Task
from chanceopt.workers import Cancelled, working

# The new search is given this long, plus a multiple of the old one's time.
_SECONDS = 300.0
_FACTOR = 10.0


def proved_again(task: Task, saved: SavedVersion1, result: dict[str, Any] | None) -> Certificate:
    """A certificate of today's format for the saved bound. Raises `Rejected` if none is found."""
    bound, earlier = saved.upper_bound, saved.state.get("search", {})
    if not 0 <= bound <= 1:
        raise Rejected(f"the upper bound {bound} is not a probability")
    search = Search(task, Gap(), 0, tuple(MethodName), claim=-bound)
    decision = (result or earlier.get("holder") or {}).get("decision")
    names = [each.name for each in task.statement.decisions]
    starts = [np.array([decision[name] for name in names])] if decision else []

    def is_beaten() -> bool:
        return search.incumbent.theta < -bound

    seconds = _SECONDS + _FACTOR * float(earlier.get("seconds", 0))
    with working(usable_threads(), deadline(seconds)), suppress(Cancelled):
        search.start(starts)
        while not search.is_closed and not is_beaten() and search.step():
            pass
    if (best := search.incumbent.best) and is_beaten():
        verdict = "wrong" if best.theta(proved=True) < -bound else "contradicted by a sample"
        cause = f"a decision reaches {-best.theta():.6g}"
        raise Rejected(f"the upper bound {bound} is {verdict}: {cause}")
    if not search.is_closed:
        cause = f"today's methods prove only {-search.least:.6g}"
        raise Rejected(f"the upper bound {bound} could not be proved again: {cause}")
    return replace(SearchCheckpoint.of(search, 0.0, []).certificate, least=-bound)
