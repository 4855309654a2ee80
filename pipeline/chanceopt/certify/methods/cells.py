"""`cells`: cutting the sources' ranges into cells. It applies to every event."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from chanceopt.certify.job import BoxJob, Memo
from chanceopt.certify.members import riskiest_group, sampled_outcomes
from chanceopt.certify.methods.integration import Integration
from chanceopt.certify.resolutions import EventDimensions
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, indices
from chanceopt.proof.centring import centred_range
from chanceopt.proof.cuts import Subject, Widening

_MOST_SOURCES = 8  # beyond which cells say nothing, centred or not

_RISKIEST: Memo[tuple[tuple[int, ...], float]] = Memo()
_WIDENING: Memo[Widening | None] = Memo()


class PlainCells(Integration):
    """Integration without convolutions."""

    name, rank, first_bins = MethodName.CELLS, 30, 0

    def applies(self, job: BoxJob, requirement: int) -> bool:
        return True

    def suits(self, job: BoxJob, dimensions: EventDimensions) -> bool:
        """Where convolution suits better, cells are tried only once the budget has grown twice."""
        may_convolve = MethodName.CONVOLUTION in job.context.methods
        has_budget_grown = job.budget > SETTINGS.first_budget * SETTINGS.budget_growth
        return has_budget_grown or not (may_convolve and dimensions.favours_convolution)


class ThinRange(PlainCells):
    """Cells for a value that must lie in a thin range, and is linear in some of its sources.

    Cells cannot resolve such a range until they are as thin as it is. The range that is centred on
    such a source is at least as likely, and often depends on fewer decisions.
    """

    rank = 25

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        """The two limits that fail most often at the best decision."""
        if (point := job.context.incumbent) is None:
            return []
        find = partial(riskiest_group, job.task, requirement, point)
        group, _ = _RISKIEST.cached(job, requirement, find)
        return [group] if len(group) == 2 else []

    def bound(self, job: BoxJob, subject: Subject) -> None:
        widening = _WIDENING.cached(job, subject.key, lambda: _best_widening(job, subject))
        if widening is not None:
            self.integrate(job, subject, widening, widening.event(job.task, subject, job.box))


def _best_widening(job: BoxJob, subject: Subject) -> Widening | None:
    """Centre on one source after another, while that adds little at the best decision."""
    event, point = subject.event(job.task), job.context.incumbent
    if point is None or not event.decisions or not 1 < event.sources.bit_count() <= _MOST_SOURCES:
        return None
    centred = event
    chosen: list[int] = []
    while True:
        trials: dict[int, Node] = {}
        for source in sorted(set(indices(centred.sources)) - set(chosen)):
            with suppress(ValueError):
                trials[source] = centred_range(centred, source, job.task.sources)
        if not trials:
            break
        events = [event, *trials.values()]
        outcomes = sampled_outcomes(job.task, events, point, SETTINGS.member_samples)
        plain, *widened = outcomes.mean(axis=1)
        if min(widened) - plain >= SETTINGS.centring_loss * (1 - plain):
            break
        chosen.append(list(trials)[int(np.argmin(widened))])
        centred = trials[chosen[-1]]
    return Widening(range_sources=tuple(chosen)) if chosen else None


METHODS = [PlainCells(), ThinRange()]
