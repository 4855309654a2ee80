"""The linear program of a box's cuts. Its multipliers are only suggestions to `proof`.

    minimise θ + penalty·s   over the box, with s ≥ 0,
    subject to  plane·(1, x) + weight·θ ≥ 0   for each cut with a weight,
                plane·(1, x) + s ≥ 0          for each other cut.

The slack s gives an infeasible program multipliers too. HiGHS gets the program scaled so that the
box is a cube of radius 1, and each row has the size 1. Its columns are x, θ and s.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.scales import TINY, scale_of
from chanceopt.proof.box import Box
from chanceopt.proof.cuts import Cut
from chanceopt.proof.duality import least_theta

_TOLERANCE = 1e-9
_LEAST_ENTRY = 1e-12  # HiGHS drops smaller ones, and accepts no lower threshold
_PENALTY = 1e6
_FAR = 1e7  # stands for infinity
_TILT = 1e-8  # towards an infinite end, so that rounding cannot leave a residual of the wrong sign


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """A proved bound on θ, the multiplier of each cut in its proof, and the program's optimum."""

    least: float
    multipliers: Floats
    point: Floats


class LinearProgram:
    """The program of these cuts on this box. Cuts that are not finite are left out."""

    def __init__(self, cuts: Sequence[Cut], box: Box) -> None:
        self._cuts, self._box, self._scale = cuts, box, scale_of(box)
        planes = np.array([cut.plane for cut in cuts]).reshape(len(cuts), 1 + len(box.ranges))
        self._usable = np.flatnonzero(np.isfinite(planes).all(axis=1))
        planes = planes[self._usable]
        weights = np.array([cuts[index].weight for index in self._usable.tolist()])
        offsets = planes[:, 0] + planes[:, 1:] @ self._scale.centre
        slopes = planes[:, 1:] * self._scale.radius

        self._origin, self._unit = _units_of_theta(offsets, slopes, weights)
        offsets = offsets + weights * self._origin
        sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0), weights * self._unit)
        self._sizes = np.maximum(sizes, np.abs(offsets) / _FAR) + TINY
        self._is_weighted = weights > 0
        rows = np.column_stack([slopes, weights * self._unit]) / self._sizes[:, None]
        self._rows = np.column_stack([rows, ~self._is_weighted])
        self._offsets = offsets / self._sizes

    def minimise(self) -> LinearSolution:
        """The best bound on θ that the cuts are found to prove."""
        count = len(self._box.ranges)
        centre, radius = self._scale
        if not count or not len(self._usable):
            no_cut_or_one = [np.zeros(len(self._cuts)), *np.eye(len(self._cuts))]
            return self._best_of(no_cut_or_one, centre)
        objective = np.append(np.zeros(count), [1.0, _PENALTY])
        floor = -_FAR if self._is_weighted.any() else 0.0
        failed = np.zeros(count + 2), np.zeros(len(self._cuts))
        values, multipliers = self._solve(objective, (floor, np.inf), np.inf) or failed
        point = np.clip(centre + radius * values[:count], self._box.low, self._box.high)
        trials = [multipliers]
        if values[-1] > 0:  # the cuts without θ may prove that the box has no feasible decision
            trials.insert(0, multipliers * [cut.weight == 0 for cut in self._cuts])
        return self._best_of(trials, point)

    def extreme(self, axis: int, sign: float, theta: float) -> tuple[Floats, Floats] | None:
        """The point with the least sign·x[axis] at this θ, and its multipliers. None if none."""
        objective = np.zeros(len(self._box.ranges) + 2)
        objective[axis] = sign
        scaled = min((theta - self._origin) / self._unit, _FAR**2)
        if (found := self._solve(objective, (scaled, scaled), 0.0)) is None:
            return None
        values, multipliers = found
        return self._scale.centre + self._scale.radius * values[:-2], multipliers

    def _best_of(self, trials: Sequence[Floats], point: Floats) -> LinearSolution:
        """The solution with whichever of these sets of multipliers proves most."""

        def proved_by(multipliers: Floats) -> LinearSolution:
            used = np.flatnonzero(multipliers > 0)
            cuts = [self._cuts[index] for index in used.tolist()]
            least = least_theta(cuts, multipliers[used], self._box)
            return LinearSolution(least, multipliers, point)

        return max(map(proved_by, trials), key=lambda each: each.least)

    def _solve(
        self, objective: Floats, theta: tuple[float, float], most_slack: float
    ) -> tuple[Floats, Floats] | None:
        """The scaled columns' values and the cuts' multipliers, if HiGHS finds an optimum."""
        count, highs = len(self._box.ranges), self._highs
        is_unbounded_below, is_unbounded_above = np.isinf(self._box.ranges).T
        objective[:count] += _TILT * (is_unbounded_below.astype(float) - is_unbounded_above)
        columns = np.arange(count + 2, dtype=np.int32)
        highs.changeColsCost(len(columns), columns, objective.astype(np.float64))
        highs.changeColBounds(count, *theta)
        highs.changeColBounds(count + 1, 0.0, most_slack)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution, multipliers = highs.getSolution(), np.zeros(len(self._cuts))
        duals = np.maximum(solution.row_dual, 0.0) * (self._sizes.min() / self._sizes)
        multipliers[self._usable] = duals / (duals.max() or 1.0)
        return np.array(solution.col_value), multipliers

    @cached_property
    def _highs(self) -> highspy.Highs:
        """The solver with the rows loaded. Each later solve starts from the basis of the last."""
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("small_matrix_value", _LEAST_ENTRY)
        for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            highs.setOptionValue(name, _TOLERANCE)
        ends = (self._box.ranges - self._scale.centre[:, None]) / self._scale.unit[:, None]
        ends = np.vstack([np.clip(ends, -_FAR, _FAR), np.zeros((2, 2))])
        highs.addVars(len(ends), ends[:, 0], ends[:, 1])
        count = len(self._rows)
        rows, columns = np.nonzero(self._rows)
        starts = np.searchsorted(rows, np.arange(count)).astype(np.int32)
        sparse = len(rows), starts, columns.astype(np.int32), self._rows[rows, columns]
        highs.addRows(count, -self._offsets, np.full(count, np.inf), *sparse)
        return highs


def _units_of_theta(offsets: Floats, slopes: Floats, weights: Floats) -> tuple[float, float]:
    """An origin and a unit for θ: the best bound of a single cut, and that cut's range."""
    if not weights.any():
        return 0.0, 1.0
    half_ranges = np.abs(slopes).sum(axis=1)
    bounds = np.full(len(weights), -np.inf)
    np.divide(-(offsets + half_ranges), weights, out=bounds, where=weights > 0)
    best = bounds.argmax()
    unit = max(half_ranges[best] / weights[best], _TOLERANCE * abs(bounds[best]))
    return bounds[best], unit or 1.0
