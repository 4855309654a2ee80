"""Local ascent of a smoothed probability, which has a slope even where no point of the sample is in the event.

The margin m(x, q) = max over sets of min over their inequalities of g(x, q)/spread(g) is positive in the event.
The smoothed probability S is the sample's mean of logistic(m/h), and the climb maximises log(S/(1 - S)).
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sampling.estimates import expired
from chanceopt.sampling.event import Event, Sets
from chanceopt.sampling.region import Region

_LEAST_BLURRED = 24  # points; with fewer the slope is noise
_SPREAD_POINTS = 512
_STEPS = 30


class _OutOfTime(Exception):
    pass


def margins(values: Floats, sets: Sets) -> Floats:
    return reduce(np.maximum, (reduce(np.minimum, (values[row] for row in rows)) for rows in sets))


def spreads(values: Floats) -> Floats:
    """A scale for each inequality that heavy tails do not sway, as a column."""
    ordered = np.sort(values[:, :_SPREAD_POINTS], axis=1)
    tenth = ordered.shape[1] // 10
    low, high = ordered[:, [tenth]], ordered[:, [-1 - tenth]]
    return np.maximum(high - low, 1e-6 * np.abs(high) + 1e-30)


@dataclass(frozen=True, eq=False)
class Slope:
    """Some sets of the event on one fixed sample, and the region in which to climb."""

    event: Event
    sets: Sets
    features: Floats
    region: Region
    deadline: float | None

    def climb(self, point: Floats, blurs: Sequence[float]) -> list[Floats]:
        """The summit for each blur in turn. A blur sets h: it is the share of the hits (or misses) near the edge."""
        summits = []
        if self.sets and () not in self.sets:
            with suppress(_OutOfTime), np.errstate(all="ignore"):
                for blur in blurs:
                    point = self._ascend(point, blur)
                    summits.append(point)
        return summits or [point]

    def _ascend(self, start: Floats, blur: float) -> Floats:
        values = self.event.table.weights(start) @ self.features
        scales = spreads(values)
        margin = margins(values / scales, self.sets)
        hits = int(np.count_nonzero(margin > 0))
        rarer = max(min(hits, len(margin) - hits), len(margin) // 128)
        blurred = min(max(int(blur * rarer), _LEAST_BLURRED), len(margin) - 1)
        scales = scales * max(np.partition(np.abs(margin), blurred)[blurred] / 2, 1e-12)
        value, gradient = self._loss(start, scales)
        if not (np.isfinite(value) and np.all(np.isfinite(gradient))):
            return start
        # SLSQP's first step is the gradient itself, so keep that within the box.
        unit = max(float(np.linalg.norm(gradient)), 1.0)

        def objective(point: Floats) -> tuple[float, Floats]:
            if expired(self.deadline):
                raise _OutOfTime
            loss, slope = (value, gradient) if np.array_equal(point, start) else self._loss(point, scales)
            return loss / unit, slope / unit

        return self.region.minimise(objective, start, _STEPS, 1e-5 * blur / unit)

    def _loss(self, point: Floats, scales: Floats) -> tuple[float, Floats]:
        """-log(S/(1 - S)) and its gradient."""
        values = (self.event.table.weights(point) / scales) @ self.features
        margin = margins(values, self.sets)
        # Far from the edge the logit moves one for one with the margin, so a shift prevents underflow.
        shift = min(margin.max() + 30, 0.0) + max(margin.min() - 30, 0.0)
        odds = np.exp(np.clip(margin - shift, -200, 200))
        outside = 1 / (1 + odds)
        inside = odds * outside
        hit, missed = inside.sum(), outside.sum()
        pull = (values == margin) * (inside * outside * (1 / hit + 1 / missed))
        gradient = self.event.table.jacobian(point, pull @ self.features.T / scales).sum(axis=0)
        return float(np.log(missed / hit) - shift), -gradient
