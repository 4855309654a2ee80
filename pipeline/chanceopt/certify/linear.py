"""The linear program of a box's cuts. It only suggests multipliers, which `proof` then judges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import highspy
import numpy as np

from chanceopt.algebra import Floats
from chanceopt.proof.box import Box
from chanceopt.proof.cuts import Cut
from chanceopt.proof.duality import least_theta

# The program is scaled so that the box is a cube of radius 1 and each row has the size 1.
_TOLERANCE = 1e-9
_PENALTY = 1e6  # for breaking the cuts, so that an infeasible program has multipliers too
_FAR = 1e7  # stands for infinity
_TILT = 1e-8  # towards an infinite end, so that rounding cannot leave a residual of the wrong sign


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """`least` is proved by the multipliers, one for each cut.

    The point is the program's optimum.
    """

    least: float
    multipliers: Floats
    point: Floats


class LinearProgram:
    """Minimises θ over the box and the cuts.

    Its other variable is the most by which a cut fails.
    """

    def __init__(self, cuts: Sequence[Cut], box: Box) -> None:
        self._cuts, self._box = cuts, box
        self._centre, self._radius = frame_of(box)
        planes = np.array([cut.plane for cut in cuts]).reshape(len(cuts), 1 + len(box.ranges))
        self._usable = np.flatnonzero(np.isfinite(planes).all(axis=1))
        planes = planes[self._usable]
        weights = np.array([cuts[index].weight for index in self._usable.tolist()])
        offsets, slopes = planes[:, 0] + planes[:, 1:] @ self._centre, planes[:, 1:] * self._radius
        reach = np.abs(slopes).sum(axis=1)

        # θ is measured from its best bound by a single cut, in units of that cut's range.
        self._origin, self._unit = 0.0, 1.0
        if weights.any():
            singles = np.full(len(weights), -np.inf)
            np.divide(-(offsets + reach), weights, out=singles, where=weights > 0)
            best = singles.argmax()
            self._origin = singles[best]
            self._unit = max(reach[best] / weights[best], _TOLERANCE * abs(self._origin)) or 1.0
        offsets = offsets + weights * self._origin
        self._sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0), weights * self._unit)
        self._sizes = np.maximum(self._sizes, np.abs(offsets) / _FAR) + 1e-300
        rows = np.column_stack([slopes, weights * self._unit]) / self._sizes[:, None]
        self._is_weighted = weights > 0
        self._rows = np.column_stack([rows, ~self._is_weighted])
        self._offsets = offsets / self._sizes
        self._highs: highspy.Highs | None = None

    def minimise(self) -> LinearSolution:
        count = len(self._box.ranges)
        if not count or not len(self._usable):
            return self._best_single()
        objective = np.append(np.zeros(count), [1.0, _PENALTY])
        floor = -_FAR if self._is_weighted.any() else 0.0
        values, multipliers = self._solve(objective, (floor, np.inf), np.inf)
        point = np.clip(self._centre + self._radius * values[:count], self._box.low, self._box.high)
        trials = [multipliers]
        if values[-1] > 0:
            trials.insert(0, multipliers * [cut.weight == 0 for cut in self._cuts])
        return max((self.judged(each, self._box, point) for each in trials), key=lambda s: s.least)

    def extreme(self, axis: int, sign: float, target: float) -> tuple[Floats, Floats] | None:
        """The point with the least sign·x[axis] at the target θ, and its multipliers, if any."""
        objective = np.zeros(len(self._box.ranges) + 2)
        objective[axis] = sign
        theta = min((target - self._origin) / self._unit, _FAR**2)
        values, multipliers = self._solve(objective, (theta, theta), 0.0)
        if self._highs is None or self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return self._centre + self._radius * values[:-2], multipliers

    def judged(self, multipliers: Floats, box: Box, point: Floats) -> LinearSolution:
        used = np.flatnonzero(multipliers > 0)
        least = least_theta([self._cuts[index] for index in used.tolist()], multipliers[used], box)
        return LinearSolution(least, multipliers, point)

    def _best_single(self) -> LinearSolution:
        trials = [np.zeros(len(self._cuts)), *np.eye(len(self._cuts))]
        return max(
            (self.judged(each, self._box, self._centre) for each in trials), key=lambda s: s.least
        )

    def _solve(
        self, objective: Floats, theta: tuple[float, float], slack: float
    ) -> tuple[Floats, Floats]:
        count = len(self._box.ranges)
        highs = self._highs = self._highs or self._loaded()
        objective[:count] += _TILT * ((self._box.low == -np.inf) * 1.0 - (self._box.high == np.inf))
        highs.changeColsCost(
            count + 2, np.arange(count + 2, dtype=np.int32), objective.astype(np.float64)
        )
        highs.changeColBounds(count, *theta)
        highs.changeColBounds(count + 1, 0.0, slack)
        highs.run()
        multipliers = np.zeros(len(self._cuts))
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.zeros(count + 2), multipliers
        solution = highs.getSolution()
        duals = np.maximum(solution.row_dual, 0.0) * (self._sizes.min() / self._sizes)
        multipliers[self._usable] = duals / (duals.max() or 1.0)
        return np.array(solution.col_value), multipliers

    def _loaded(self) -> highspy.Highs:
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("small_matrix_value", 1e-12)
        for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            highs.setOptionValue(name, _TOLERANCE)
        ends = (self._box.ranges - self._centre[:, None]) / np.maximum(self._radius, 1e-300)[
            :, None
        ]
        ends = np.vstack([np.clip(ends, -_FAR, _FAR), np.zeros((2, 2))])
        highs.addVars(len(ends), ends[:, 0], ends[:, 1])
        rows, columns = np.nonzero(self._rows)
        starts = np.searchsorted(rows, np.arange(len(self._rows))).astype(np.int32)
        upper, entries = np.full(len(self._rows), np.inf), self._rows[rows, columns]
        highs.addRows(
            len(upper), -self._offsets, upper, len(rows), starts, columns.astype(np.int32), entries
        )
        return highs


@lru_cache(maxsize=64)
def frame_of(box: Box) -> tuple[Floats, Floats]:
    """A centre and a scale for each range.

    An infinite one is measured from its finite end, or 0.
    """
    low = np.where(np.isfinite(box.low), box.low, np.where(np.isfinite(box.high), box.high, 0.0))
    high = np.where(np.isfinite(box.high), box.high, low)
    is_finite = np.isfinite(box.ranges).all(axis=1)
    centre = low / 2 + high / 2
    radius = np.where(is_finite, high / 2 - low / 2, np.maximum(np.abs(low), 1.0))
    centre.flags.writeable = radius.flags.writeable = False
    return centre, radius
