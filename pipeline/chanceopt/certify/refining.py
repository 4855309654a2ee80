"""Adaptive refinement: which cells to halve, and when finer cells no longer help."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.resolutions import convolution_work
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, walk
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Convolution, Resolution
from chanceopt.proof.partition import CLOSE, KEEP, Bounds, Partition
from chanceopt.proof.probability import Calculation

_LARGEST_LOG_GROWTH = 100  # of a forecast of the work, so that it cannot overflow


class _Round(NamedTuple):
    """The gap that a refinement had with so many cells."""

    cells: int
    gap: float


class Refiner:
    """A calculation of a probability, the work spent on it, and how its gap has fallen."""

    def __init__(self, event: Node, sources: Sequence[Source], box: Box, resolution: Resolution):
        self.calculation = Calculation(event, sources, box, resolution)
        self.resolution, self.box = resolution, box
        self.bounds: Bounds = self.calculation.bounds()
        self.terms = _distinct_terms(self.calculation.parts.event)
        self.work = SETTINGS.work_per_round + convolution_work(self.terms, resolution.bins)
        self.cells = 1  # that have been bounded so far
        self._rounds: list[_Round] = []
        self._scores = [halving_scores(each) for each in self.partitions]

    @property
    def partitions(self) -> list[Partition]:
        return self.calculation.partitions

    @property
    def axes(self) -> int:
        """The number of sources in the partition that has most."""
        return max((each.axes for each in self.partitions), default=0)

    @property
    def gap(self) -> float:
        """The distance between the bounds at the centre of the box."""
        bounds = self.bounds
        return min(bounds.upper[0] - bounds.lower[0], bounds.most - bounds.least)

    @property
    def reducible(self) -> float:
        """The part of the gap that finer cells may remove."""
        return sum(float(each.sum()) for each in self._scores)

    @property
    def looseness(self) -> Floats:
        """The part of the gap that is due to each decision's range."""
        total = np.zeros(len(self.box.ranges))
        for each in self.partitions:
            total[each.decisions] += each.cells.looseness[:, each.axes :].sum(axis=0)
        return total

    @property
    def is_full(self) -> bool:
        """Whether the cells take all the memory that they may."""
        floats = sum(array.size for each in self.partitions for array in each.cells)
        return floats > SETTINGS.most_cell_floats

    @property
    def has_stalled(self) -> bool:
        """Whether the tables, the tails or the box now limit the bounds, and not the cells."""
        if not self.reducible > SETTINGS.least_reducible * self.gap:
            return True
        is_discrete = any(each.is_atoms.any() for each in self.partitions)  # it improves in leaps
        enough = SETTINGS.stall_cells * SETTINGS.stall_cells_per_axis ** (self.axes - 1)
        if is_discrete or self.cells < enough:
            return False
        return self.gap > SETTINGS.stall_ratio * self._earlier_round().gap

    def needs_finer_tables(self, wanted: Resolution) -> bool:
        """Whether the tables are coarse for so many cells. With many axes a stall shows late."""
        is_coarse = self.resolution.bits < wanted.bits and self.cells > SETTINGS.coarse_cells
        return is_coarse and self._has_tables()

    def work_to_reach(self, gap: float) -> float:
        """The work at which the gap will be this, if it goes on falling as a power of the cells."""
        earlier = self._earlier_round()
        if not 0 < self.gap < earlier.gap or gap <= 0 or earlier.cells == self.cells:
            return math.inf
        power = math.log(self.cells / earlier.cells) / math.log(earlier.gap / self.gap)
        log_growth = power * math.log(max(self.gap / gap, 1.0))
        return self.work * math.exp(min(log_growth, _LARGEST_LOG_GROWTH))

    def refine(self, tolerance: float) -> None:
        """Do one round, which halves the loosest cells across their loosest axes."""
        self._rounds.append(_Round(self.cells, self.gap))
        try:
            self._halve(tolerance)
            # While the cells are few, a round takes less time than adding up its bounds.
            while self.cells < SETTINGS.first_cells and self.reducible > tolerance:
                self._halve(tolerance)
        finally:  # the bounds must be those of the evidence, also if the round was cancelled
            self.bounds = self.calculation.bounds()

    def finer(self, wanted: Resolution) -> Resolution | None:
        """The resolution to start again with after a stall, or None if there is none."""
        old = self.resolution
        bins = min(SETTINGS.bins_growth * old.bins, SETTINGS.most_bins) if self.terms else old.bins
        bits = min(max(old.bits, wanted.bits), old.bits + SETTINGS.most_new_bits)
        new = Resolution(max(old.reach, wanted.reach), bits, bins)
        if new == old and old.reach < SETTINGS.longest_fine_reach and self._has_tables():
            # The wanted step was only an estimate, and has proved too coarse.
            bits = min(old.bits + SETTINGS.most_new_bits - 1, SETTINGS.most_bits)
            new = replace(old, bits=max(bits, old.bits))
        return None if new == old else new

    def _halve(self, tolerance: float) -> None:
        """Halve each cell whose looseness is above a threshold, and close the negligible ones."""
        totals = [each.sum(axis=1) for each in self._scores]
        loose_cells = max(sum(np.count_nonzero(each) for each in totals), 1)
        loosest = max((float(each.max(initial=0)) for each in totals), default=0.0)
        threshold = min(self._halving_share() * self.reducible / loose_cells, loosest / 2)
        threshold = max(threshold, sys.float_info.min)
        negligible = min(SETTINGS.negligible_looseness * tolerance / loose_cells, threshold / 2)
        for index, partition in enumerate(self.partitions):
            if (totals[index] >= threshold).any():
                halved = halve_cells(partition, self._scores[index], threshold, negligible)
                self._scores[index] = halving_scores(partition)
                self._count_work(partition, 2 * halved)

    def _halving_share(self) -> float:
        """The share of the cells' mean looseness from which a cell is halved."""
        if self.cells > SETTINGS.many_cells:
            return SETTINGS.halved_among_many
        return SETTINGS.halved_above_mean * min(self.cells / SETTINGS.selective_cells, 1.0)

    def _count_work(self, partition: Partition, new_cells: int) -> None:
        per_cell = SETTINGS.work_per_cell + SETTINGS.work_per_operation * partition.operations
        factor = 1 + SETTINGS.work_share_per_axis * partition.axes
        self.cells += new_cells
        self.work += SETTINGS.work_per_round + new_cells * per_cell * factor

    def _has_tables(self) -> bool:
        return any(each.op is Op.QUANTILE for each in walk([self.calculation.parts.event]))

    def _earlier_round(self) -> _Round:
        """The last round that had several times fewer cells, with which the gap is compared."""
        fewer = [each for each in self._rounds if each.cells * SETTINGS.stall_growth <= self.cells]
        return fewer[-1] if fewer else _Round(self.cells, math.inf)


def halving_scores(partition: Partition) -> Floats:
    """Each cell's looseness across each axis that can be halved."""
    ranges = partition.cells.ranges
    if not partition.axes:
        return np.zeros((len(ranges), 1))
    low, high = ranges[..., 0], ranges[..., 1]
    narrowest = SETTINGS.narrowest_range * np.maximum(np.abs(low), SETTINGS.deepest_range)
    looseness = partition.cells.looseness[:, : partition.axes]
    return np.fmax(np.where(high - low > narrowest, looseness, 0.0), 0.0)


def halve_cells(partition: Partition, scores: Floats, threshold: float, negligible: float) -> int:
    """Halve each cell whose scores add up to the threshold, and return how many were.

    Cells with a negligible looseness are closed. One that is loose only through the box stays
    open, since it says where to split that.
    """
    orders = np.where(scores.sum(axis=1) >= threshold, scores.argmax(axis=1), KEEP)
    orders[partition.cells.looseness.sum(axis=1) <= negligible] = CLOSE
    partition.refine(orders.astype(np.int16))
    return int(np.count_nonzero(orders >= 0))


def _distinct_terms(event: Node) -> int:
    """The number of convolutions in the event. By repeated squaring, n equal terms take log n."""
    laws = [each.data for each in walk([event]) if isinstance(each.data, Convolution)]
    inner = sum(_distinct_terms(term.value) for law in laws for term in set(law.terms))
    return inner + sum(len(set(law.terms)) + len(law.terms).bit_length() for law in laws)
