"""The probability that one sum of independent terms lies above a threshold, or between two.

At a fixed decision the terms are independent. So each may be replaced by a law that lies above the term's own at
every decision of the box: the envelope of the laws on its slices.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.certify.axes import DEPTH
from chanceopt.certify.convolution.lattice import Lattice, envelope, rounded_up, sum_of
from chanceopt.certify.convolution.terms import Shift, Term, random_groups, separate
from chanceopt.certify.enclosure import EPSILON
from chanceopt.certify.feasible import Halfspaces
from chanceopt.certify.method import Box
from chanceopt.model.problem import Problem

_MOST_VALUES = 2**24  # in the table of one term
_MOST_KEPT = 2**18  # points
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Effort:
    points: int  # on the lattice of a sum
    tail: float  # the mass that may be given up at each cut
    deadline: float = math.inf

    def timed(self, items: Iterable[_Item]) -> Iterator[_Item]:
        for item in items:
            if time.monotonic() > self.deadline:
                raise TimeoutError
            yield item

    def depth(self, term: Term, cells: float) -> int:
        """Enough halvings of each axis for about this many cells along it."""
        most = int(math.log2(min(4 * self.points, _MOST_VALUES / term.rows))) // len(term.group)
        return max(min(math.ceil(math.log2(max(cells, 1)) + 0.137), most, DEPTH), 3)


class Recent:
    """The values last asked for. Where no term has a decision, one law serves all boxes."""

    def __init__(self, size: int) -> None:
        self._size, self._values = size, dict[Hashable, Any]()

    def get(self, key: Hashable, compute: Callable[[], _Item]) -> _Item:
        self._values[key] = self._values.pop(key) if key in self._values else compute()
        if len(self._values) > self._size:
            del self._values[next(iter(self._values))]
        return self._values[key]


@dataclass(frozen=True)
class Tilts:
    """Any values are sound. Good ones move the terms' common drift into the shift, where the constraints hold it."""

    terms: Floats  # term × decision
    multipliers: Floats  # 1 × constraint: where the search for the shift's own starts


@dataclass(frozen=True)
class _Sum:
    law: Lattice
    origin: float
    step: float

    def survival(self, thresholds: Floats) -> Floats:
        rounding = 8 * EPSILON * (np.abs(thresholds) + abs(self.origin))
        return self.law.survival((thresholds - rounding - self.origin) / self.step)


class Band:
    """The event 0 ≤ polynomial, or 0 ≤ polynomial ≤ width for a width without chance."""

    def __init__(self, problem: Problem, polynomial: Polynomial, width: Polynomial | None) -> None:
        self.terms, rest = separate(problem, polynomial, random_groups(problem, [polynomial]))
        self.shift = Shift(problem, rest)
        self.width = None if width is None else Shift(problem, list(width.terms.items()))
        self._kept = Recent(6)
        self.uses = np.zeros((len(self.terms), len(problem.decisions)), dtype=bool)
        for row, term in zip(self.uses, self.terms, strict=True):
            row[term.decisions] = True

    def advise(self, box: Box, spaces: Halfspaces) -> tuple[Tilts, Floats]:
        """Tilts from the terms' mean slopes near the event's edge, and each decision's blame."""
        tilts, blur = np.zeros((2, len(self.terms), len(box.low)))
        drift = self.shift.slopes(box)
        if any(term.decisions for term in self.terms):
            samples = [term.sampled(box) for term in self.terms]
            values = sum(sample[0] for sample in samples) + self.shift.polynomial(box.centre)
            distance = np.abs(values)
            if self.width is not None:
                distance = np.minimum(distance, np.abs(values - self.width.polynomial(box.centre)))
            near = np.argpartition(distance, len(distance) // 6)[: len(distance) // 6]
            for row, (term, sample) in enumerate(zip(self.terms, samples, strict=True)):
                tilts[row, term.decisions] = sample[1:, near].mean(axis=1)
                blur[row, term.decisions] = sample[1:, near].std(axis=1)
        tilts, blur = np.nan_to_num(tilts, posinf=0, neginf=0), np.nan_to_num(blur, posinf=0)
        drift = drift + tilts.sum(axis=0)
        multipliers = spaces.multipliers(drift[None], 0.8 * blur.sum(axis=0))
        left = drift + multipliers[0] @ spaces.normals[0]
        if self.width is None:
            # What the constraints do not hold goes back to the terms, whose envelopes lose less by it.
            shares = blur / np.maximum(blur.sum(axis=0), 1e-200)
            tilts -= shares * left
        blame = blur.sum(axis=0) + 0.25 * np.abs(left) + 0.25 * self.shift.bends(box)
        if self.width is not None:
            blame += np.abs(self.width.slopes(box)) + self.width.bends(box)
        return Tilts(tilts, multipliers), blame

    def bound(self, box: Box, spaces: Halfspaces, tilts: Tilts, effort: Effort) -> float:
        drift = tilts.terms.sum(axis=0)
        slip = len(self.terms) * EPSILON * float(np.abs(tilts.terms).sum())
        highest = self.shift.maximum(box, spaces, drift, 1, tilts.multipliers) + slip
        if self.width is None:
            law = self._sum(box, tilts, 1, (-highest, -highest), effort)
            return float(law.survival(np.array([-highest]))[0])
        lowest = min(-self.shift.maximum(box, spaces, drift, -1) - slip, highest)
        width = self.width.maximum(box, spaces, 0 * drift, 1)
        if width < 0:
            return 0.0
        above = self._sum(box, tilts, 1, (-highest, -lowest), effort)
        below = self._sum(box, tilts, -1, (lowest - width, highest - width), effort)
        # With the shift s, P(0 ≤ Q + s ≤ w) = P(Q ≥ -s) + P(-Q ≥ s - w) - 1. Each is monotone between two cuts.
        steps = -above.origin - above.step * (above.law.start[0] + np.arange(len(above.law.mass), -2, -1.0) + 0.01)
        cuts = np.concatenate([[lowest], steps[(steps > lowest) & (steps < highest)], [highest]])
        shifted = cuts[:-1] - width - 2 * EPSILON * (np.abs(cuts[:-1]) + width)
        return max(float((above.survival(-cuts[1:]) + below.survival(shifted)).max()) - 1 + 4 * EPSILON, 0.0)

    def _sum(self, box: Box, tilts: Tilts, sign: int, thresholds: tuple[float, float], effort: Effort) -> _Sum:
        """A law above that of sign·Σ(term - tilt·u), which is finest where it meets the thresholds."""
        pairs = list(zip(self.terms, tilts.terms, strict=True))
        ranges = self._keep(effort.tail, lambda: np.array([t.rough_range(box, m, effort.tail) for t, m in pairs]))
        ranges = np.sort(sign * ranges)
        windows = _windows(ranges, thresholds)
        key = sign, effort.points, effort.tail, windows.tobytes()
        convolve = partial(self._convolve, box, tilts, sign, ranges, windows, effort)
        return self._keep(key, convolve) if effort.points <= _MOST_KEPT else convolve()

    def _keep(self, key: Hashable, compute: Callable[[], _Item]) -> _Item:
        return compute() if self.uses.any() else self._kept.get(key, compute)

    def _convolve(self, box: Box, tilts: Tilts, sign: int, ranges: Floats, windows: Floats, effort: Effort) -> _Sum:
        pairs, (low, high) = zip(self.terms, tilts.terms, strict=True), windows.T
        step = float((high - low).sum()) / effort.points
        laws = []
        for (term, tilt), (least, most), origin, end in zip(pairs, ranges, low, high, strict=True):
            points = int((end - origin) / step + 2.137)
            depth = effort.depth(term, (most - least) / step)
            ceilings = term.ceilings(box, tilt, sign, depth, _slices(term, box, depth, points))
            rows = (rounded_up(each, origin, step, points) for each in effort.timed(ceilings))
            laws.append(envelope(rows, *term.masses(depth), points))
        return _Sum(sum_of(laws, effort.tail), math.fsum(low), step)


def _windows(ranges: Floats, thresholds: tuple[float, float]) -> Floats:
    """Each term's range, without the values that settle the matter whatever the other terms are."""
    low, high = ranges.T
    needed = np.column_stack([thresholds[0] - (high.sum() - high), thresholds[1] - (low.sum() - low)])
    inner = np.clip(needed, low[:, None], high[:, None])
    pad = 0.05 * np.ptp(inner, axis=1).sum() + 1e-9 * np.abs(inner).sum() + 1e-100
    floor = 1e-10 * np.abs(inner).sum() + 1e-100
    return np.column_stack([np.maximum(inner[:, 0] - pad, low - floor), np.minimum(inner[:, 1] + pad, high + floor)])


def _slices(term: Term, box: Box, depth: int, points: int) -> float:
    """As fine as the cells for a term that is curved in the decisions, and a few for a linear one."""
    radius = float(box.radius[term.decisions].max(initial=0))
    work = max(2 ** (depth * len(term.group)), points)
    return min(radius * (2**depth / 2 if term.curved else 8), 2**24 / work)
