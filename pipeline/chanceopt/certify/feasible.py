"""What the constraints on the decisions say about a batch of boxes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.enclosure import EPSILON, MOST_WORK, Taylor, expansion_work
from chanceopt.certify.method import Box
from chanceopt.model.problem import Problem

_STEP = 2.0**-44  # new sides are rounded outward to multiples of this
_LARGEST_MULTIPLIER = 1e12


@dataclass(frozen=True)
class Halfspaces:
    """Every feasible decision centre + radius·u of a box has offsets + normals·u ≥ 0."""

    offsets: Floats  # box × constraint
    normals: Floats  # box × constraint × decision

    def row(self, index: int) -> Halfspaces:
        return Halfspaces(self.offsets[index : index + 1], self.normals[index : index + 1])

    def maximum(self, slopes: Floats, start: Floats | None = None) -> Floats:
        """For each box, a bound on slopes·u at its feasible decisions: any multipliers ≥ 0 give one."""
        weights = self.multipliers(slopes, 0.0, start)
        tilted = slopes + np.einsum("bc,bcd->bd", weights, self.normals)
        sizes = np.abs(slopes).sum(axis=1) + (weights * (np.abs(self.offsets) + self.reach)).sum(axis=1)
        rounding = 2 * (sum(self.normals.shape[1:]) + 4) * EPSILON * sizes
        return np.abs(tilted).sum(axis=1) + (weights * self.offsets).sum(axis=1) + rounding

    def multipliers(self, slopes: Floats, blur: Floats | float, start: Floats | None = None) -> Floats:
        """Weights ≥ 0 that make Σ hypot(slopes + weights·normals, blur) + weights·offsets small, one at a time."""
        weights = np.zeros_like(self.offsets) if start is None else np.clip(start, 0, _LARGEST_MULTIPLIER)
        cutting = np.flatnonzero((self.offsets < self.reach).any(axis=0)).tolist()
        for index in cutting * min(len(cutting), 3):
            normal, previous = self.normals[:, index], weights[:, [index]]
            rest = slopes + np.einsum("bc,bcd->bd", weights, self.normals) - previous * normal
            kinks = np.divide(-rest, normal, out=np.zeros_like(rest), where=np.abs(normal) > 1e-100)
            between = -(rest * normal).sum(axis=1, keepdims=True) / ((normal**2).sum(axis=1, keepdims=True) + 1e-200)
            trials = np.clip(np.hstack([previous, 0 * previous, between, kinks]), 0, _LARGEST_MULTIPLIER)
            costs = np.hypot(rest[:, None] + trials[:, :, None] * normal[:, None], blur).sum(axis=2)
            costs += trials * self.offsets[:, [index]]
            best = trials[np.arange(len(trials)), costs.argmin(axis=1)]
            weights[:, index] = np.where(self.offsets[:, index] < self.reach[:, index], best, previous[:, 0])
        return weights

    @property
    def reach(self) -> Floats:
        return np.abs(self.normals).sum(axis=2)


class Feasible:
    """The closure of the feasible set. An equality counts as two inequalities."""

    def __init__(self, problem: Problem) -> None:
        limits = [each.polynomial for each in problem.inequalities]
        limits += [sign * each for each in problem.equalities for sign in (1, -1)]
        limits = [each for each in limits if expansion_work(each) <= MOST_WORK]
        self.count = len(limits)
        self._taylor = Taylor(limits, range(len(problem.decisions)))

    def halfspaces(self, boxes: Box) -> Halfspaces:
        expansion = self._taylor.expand(boxes.centre.T, boxes.radius.T)
        return Halfspaces((expansion.value + expansion.remainder()[1]).T, expansion.slopes.transpose(2, 0, 1))

    def tighten(self, boxes: list[Box]) -> list[Box | None]:
        """For each box a smaller one with the same feasible decisions, or None if it has none."""
        if not self.count or not boxes:
            return list(boxes)
        batch, empty = Box.stack(boxes), np.zeros(len(boxes), dtype=bool)
        for _ in range(2):
            spaces = self.halfspaces(batch)
            room = spaces.offsets + spaces.reach
            empty |= (room < 0).any(axis=1)
            # With all else at its best, u_j may fall short of its own best end by room / |normal_j|.
            shortfall = np.maximum(room, 0)[:, :, None] / np.maximum(np.abs(spaces.normals), 1e-150)
            least = 1 - np.where(spaces.normals > 1e-150, shortfall, 4).min(axis=1, initial=4)
            most = np.where(spaces.normals < -1e-150, shortfall, 4).min(axis=1, initial=4) - 1
            low = np.maximum(batch.low, np.floor((batch.centre + batch.radius * least) / _STEP - 0.3) * _STEP)
            high = np.minimum(batch.high, np.ceil((batch.centre + batch.radius * most) / _STEP + 0.3) * _STEP)
            empty |= (low > high).any(axis=1)
            batch = Box(np.where(empty[:, None], batch.low, low), np.where(empty[:, None], batch.high, high))
        return [None if none else Box(low, high) for none, low, high in zip(empty, batch.low, batch.high, strict=True)]

    def blame(self, boxes: Box) -> Floats:
        """For each box and decision, its share in the range of the constraints that may fail in the box."""
        expansion = self._taylor.expand(boxes.centre.T, boxes.radius.T)
        widths = np.einsum("ctb,td->bcd", np.abs(expansion.terms), self._taylor.powers)
        total = widths.sum(axis=2, keepdims=True)
        undecided = expansion.range()[0].T[:, :, None] < -1e-6 * total
        return (undecided * widths / (total + 1e-200)).sum(axis=1)
