"""Bounds from cells of the random variables, for when there are few of them.

On a cell and a box, each polynomial lies under a linear function. That bounds the event's share of the cell by a
function that is linear in the decisions. These are summed before the maximum over the box is taken, so that gains
in some cells cancel losses in others.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chanceopt.algebra import Floats, Ints, Polynomial
from chanceopt.certify import axes
from chanceopt.certify.cells.slab import MOST_EXACT, majorant
from chanceopt.certify.enclosure import EPSILON, MOST_WORK, Taylor, expansion_work
from chanceopt.certify.feasible import Feasible
from chanceopt.certify.method import Box, Evidence, Method, Outcome, level_of
from chanceopt.certify.reduction import inequalities_of
from chanceopt.model.problem import Problem

LEVELS = 26
_MOST_RANDOM = 16
_FIRST_THRESHOLD = 0.0137  # not a round number, so that no cell ties with it


@dataclass(frozen=True)
class _Batch:
    """Columns are cells: a piece of each random variable's axis, and the box that the cell belongs to."""

    pieces: Ints
    owner: Ints

    def halved(self, chosen: np.ndarray, axis: Ints) -> _Batch:
        pieces = np.repeat(self.pieces[:, chosen], 2, axis=1)
        rows, columns = np.repeat(axis[chosen], 2), np.arange(pieces.shape[1])
        pieces[rows, columns] = 2 * pieces[rows, columns] + columns % 2
        return _Batch(pieces, np.repeat(self.owner[chosen], 2))


class _Enclosed:
    """One polynomial on a batch of cells. `moves` belong to the decisions, and `widths` to the random variables."""

    def __init__(self, taylor: Taylor, decisions: int, centre: Floats, radius: Floats, skew: Floats) -> None:
        self.decisions = [index for index in taylor.variables if index < decisions]
        self.random = [index - decisions for index in taylor.variables if index >= decisions]
        split = len(self.decisions)
        expansion = taylor.expand(centre[taylor.variables], radius[taylor.variables])
        low, high = (expansion.value[0] + end[0] for end in expansion.remainder())
        self.moves, self.widths = expansion.slopes[0, :split], np.abs(expansion.slopes[0, split:])
        self.shift, self.width = np.abs(self.moves).sum(axis=0), self.widths.sum(axis=0)
        self.holds, self.fails = low - self.shift - self.width > 0, high + self.shift + self.width < 0
        skewed = self.widths * skew[self.random]
        self.offset = high + skewed.sum(axis=0)
        powers = taylor.powers[1 + len(taylor.variables) :]
        self.bends = (powers / powers.sum(axis=1, keepdims=True)).T @ np.abs(expansion.rest[0])
        self.bends[split:] += skewed


class _Totals:
    """For each box, the sums over its finished cells."""

    def __init__(self, boxes: int, decisions: int) -> None:
        self.flat, self.level, self.count = np.zeros((3, boxes))
        self.slopes, self.blame = np.zeros((2, decisions, boxes))


class Cells(Method):
    takes_thin_boxes = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        listed = inequalities_of(problem)
        place = {each: index for index, each in enumerate(listed)}
        self._polynomials: list[Polynomial] = [each.polynomial for each in listed]
        self._sets = [[place[each] for each in members] for members in problem.event]
        self._work = sum(map(expansion_work, self._polynomials))

    def cost(self, level: int) -> float | None:
        random = len(self.problem.random)
        if level >= LEVELS or random > _MOST_RANDOM or self._work > MOST_WORK:
            return None
        cells = 8 * 2**random * 4 ** (level * (random - 0.8) / (random + 1))
        return 1e-4 + cells * (3e-7 * len(self._polynomials) + 4e-9 * self._work)

    def run(self, level: int, box: Box, target: float, deadline: float) -> Outcome | None:
        return self.run_all(level, [box], target, deadline)[0]

    def recheck(self, box: Box, evidence: Evidence) -> float:
        return self.recheck_all([box], [evidence])[0]

    def run_all(self, level: int, boxes: Sequence[Box], target: float, deadline: float) -> list[Outcome | None]:
        found = self._bound(Box.stack(boxes), np.full(len(boxes), level), deadline)
        if found is None:
            return [None] * len(boxes)
        evidence = {"level": np.array(level)}
        return [Outcome(float(bound), evidence, blame=blame) for bound, blame in zip(*found, strict=True)]

    def recheck_all(self, boxes: Sequence[Box], evidence: Sequence[Evidence]) -> list[float]:
        found = self._bound(Box.stack(boxes), np.array([level_of(each, self) for each in evidence]), math.inf)
        assert found is not None
        return found[0].tolist()

    @cached_property
    def _taylors(self) -> list[Taylor]:
        return [Taylor([each], each.used_variables) for each in self._polynomials]

    @cached_property
    def _axes(self) -> list[axes.Axis]:
        return [axes.axis(each.distribution.shape) for each in self.problem.random]

    @cached_property
    def _feasible(self) -> Feasible:
        return Feasible(self.problem)

    def _bound(self, boxes: Box, levels: Ints, deadline: float) -> tuple[Floats, Floats] | None:
        """Whether a cell is halved depends on that cell alone, so a box's bound does not depend on its batch."""
        count, decisions = boxes.low.shape
        totals = _Totals(count, decisions)
        thresholds = _FIRST_THRESHOLD * 0.25**levels
        chunk = max(64, min(4096, 2**21 // sum(taylor.size for taylor in self._taylors)))
        waiting = [_Batch(np.ones((len(self._axes), count), dtype=np.int32), np.arange(count))]
        with np.errstate(all="ignore"):
            while waiting:
                if time.monotonic() > deadline:
                    return None
                batch = waiting.pop()
                if len(batch.owner) > chunk:
                    waiting.append(_Batch(batch.pieces[:, chunk:], batch.owner[chunk:]))
                    batch = _Batch(batch.pieces[:, :chunk], batch.owner[:chunk])
                if len((halves := self._visit(batch, boxes, thresholds, totals)).owner):
                    waiting.append(halves)
            sloped = totals.level + self._feasible.halfspaces(boxes).maximum(totals.slopes.T)
        # A cell's slopes sum to at most twice its level in size, so all rounding is relative to the levels.
        rounding = 4 * (totals.count + len(self._sets) + self.problem.variables + 16) * EPSILON * totals.flat
        bound = np.fmin(totals.flat, sloped) + rounding + sum(axis.outside for axis in self._axes)
        return np.clip(np.nan_to_num(bound, nan=1.0), 0, 1), np.nan_to_num(totals.blame.T)

    def _visit(self, batch: _Batch, boxes: Box, thresholds: Floats, totals: _Totals) -> _Batch:
        """Add the cells that are fine enough to the totals, and return the halves of the others."""
        pairs = list(zip(self._axes, batch.pieces, strict=True))
        centre = np.vstack([boxes.centre.T[:, batch.owner], *(axis.centre[piece] for axis, piece in pairs)])
        radius = np.vstack([boxes.radius.T[:, batch.owner], *(axis.radius[piece] for axis, piece in pairs)])
        skew = np.array([axis.skew[piece] for axis, piece in pairs]).reshape(batch.pieces.shape)
        mass = np.prod([axis.mass[piece] for axis, piece in pairs], axis=0)
        enclosed = [_Enclosed(taylor, len(self.problem.decisions), centre, radius, skew) for taylor in self._taylors]
        live = self._undecided(enclosed)
        if not self._axes:
            self._add(totals, enclosed, live, batch.owner, mass)
            return _Batch(batch.pieces[:, :0], batch.owner[:0])
        doubts = self._doubts(enclosed, live) * (batch.pieces < 2**axes.DEPTH)
        refine = mass * np.minimum(doubts.sum(axis=0), 1) > thresholds[batch.owner]
        self._add(totals, enclosed, live & ~refine, batch.owner, mass * ~refine)
        return batch.halved(refine, (doubts * (1 + 1e-3 * np.arange(len(doubts)))[:, None]).argmax(axis=0))

    def _undecided(self, enclosed: list[_Enclosed]) -> np.ndarray:
        """For each polynomial, the cells in which its sign is open and matters."""
        holds, fails = np.array([each.holds for each in enclosed]), np.array([each.fails for each in enclosed])
        live, inside = np.zeros_like(holds), np.zeros_like(holds[0])
        for members in self._sets:
            live[members] |= ~fails[members].any(axis=0)
            inside |= holds[members].all(axis=0)
        return live & ~holds & ~inside

    def _doubts(self, enclosed: list[_Enclosed], live: np.ndarray) -> Floats:
        """For each random variable, roughly the share of the cell that halving it could clear up."""
        doubts = np.zeros((len(self._axes), live.shape[1]))
        crowded = live[[bool(each.random) for each in enclosed]].sum(axis=0) > 1
        for each, matters in zip(enclosed, live, strict=True):
            if each.random and matters.any():
                inexact = np.maximum(0.5 * crowded, 0.25 * (len(each.random) > MOST_EXACT))
                errors = each.bends[len(each.decisions) :] + inexact * each.widths
                error, drift = errors.sum(axis=0), each.shift + each.bends[: len(each.decisions)].sum(axis=0)
                span = each.width + error + drift
                # Cells much smaller than the box's effect on them gain nothing, and lose their slopes.
                useful = matters & (error > 0.25 * drift * (drift / span))
                doubts[each.random] += np.where(useful, errors / span, 0)
                doubts[each.random] += matters & ~np.isfinite(span)
        return np.nan_to_num(doubts, nan=1.0)

    def _add(self, totals: _Totals, enclosed: list[_Enclosed], live: np.ndarray, owner: Ints, mass: Floats) -> None:
        """An intersection has at most its least member's share, and a union at most the sum of its sets'."""
        decisions, boxes = totals.slopes.shape
        # Row 0 is a constant bound, row 1 the level of a linear one, and the rest are that one's slopes.
        shares = [_share(each, matters, decisions) for each, matters in zip(enclosed, live, strict=True)]
        union = np.zeros_like(shares[0])
        for first, *others in self._sets:
            least = shares[first]
            for index in others:
                flat = np.minimum(least[0], shares[index][0])
                least = np.where(shares[index][1] < least[1], shares[index], least)
                least[0] = flat
            union += least
        union[2:, union[1] >= 1] = 0
        union[:2] = np.minimum(union[:2], 1)
        for total, row in zip([totals.flat, totals.level, *totals.slopes], union * mass, strict=True):
            total += np.bincount(owner, row, boxes)
        totals.count += np.bincount(owner, minlength=boxes)
        for each, matters in zip(enclosed, live, strict=True):
            span = each.width + each.shift + each.bends.sum(axis=0)
            for decision, move, bend in zip(each.decisions, each.moves, each.bends, strict=False):
                totals.blame[decision] += np.bincount(
                    owner, np.where(matters, mass * (abs(move) + bend) / span, 0), boxes
                )


def _share(each: _Enclosed, live: np.ndarray, decisions: int) -> Floats:
    share = np.zeros((2 + decisions, len(live)))
    share[:2] = ~each.fails
    cells = np.flatnonzero(live & (np.abs(each.offset) + each.width + each.shift < 1e200))
    if each.random and len(cells):
        line = majorant(each.offset[cells], each.widths[:, cells], each.shift[cells])
        share[0, cells], share[1, cells] = line.flat, line.level
        share[2 + np.array(each.decisions, dtype=int)[:, None], cells] = line.slope * each.moves[:, cells]
    return share
