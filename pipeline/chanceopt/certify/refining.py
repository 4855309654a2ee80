"""Choosing which cells to halve, and how finely to tabulate."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, walk
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Convolution, Resolution
from chanceopt.proof.partition import CLOSE, KEEP, Bounds, Partition
from chanceopt.proof.parts import Parts
from chanceopt.proof.probability import Calculation
from chanceopt.proof.rewriting import simplify
from chanceopt.proof.sources import in_basic_sources


def reliability_index(tail: float) -> float:
    """The score with this mass above it."""
    return -NormalDist().inv_cdf(min(max(tail, 1e-300), 1 - 1e-16))


def resolution_for(event: Node, tolerance: float, probability: float, bins: int) -> Resolution:
    """For bounds that are about `tolerance` apart, around roughly this probability."""
    sources = max(event.sources.bit_count(), 1)
    needed = reliability_index(SETTINGS.tail_share * tolerance / (2 * sources))
    reach = next((each for each in SETTINGS.reaches if each >= needed), SETTINGS.reaches[-1])
    rarer = max(min(probability, 1 - probability), tolerance, 1e-300)
    # A step of the grid moves the probability by the density there, for each of about √n sources.
    density = NormalDist().pdf(reliability_index(min(rarer, 0.5))) * math.sqrt(sources)
    step = max(SETTINGS.table_share * tolerance / density, 1e-300)
    fewest, most = SETTINGS.bits
    most -= max(math.ceil(math.log2(reach / SETTINGS.longest_fine_reach)), 0)
    bits = min(max(math.ceil(-math.log2(step)), fewest), most)
    return Resolution(reach, bits, bins)


class EventDimensions(NamedTuple):
    """How many sources an event has, before and after convolution."""

    axes: int
    convolved_axes: int
    hides_decisions: bool  # in convolved terms, whose bound is of first order in the box's width

    @property
    def favours_convolution(self) -> bool:
        return self.axes > max(
            self.convolved_axes, SETTINGS.plain_axes * (1 + self.hides_decisions)
        )


def dimensions_of(event: Node, sources: Sequence[Source], box: Box) -> EventDimensions:
    """Count the event's axes, without tabulating any sum."""
    event, kinds = in_basic_sources(event, sources)
    event, coarse = simplify(event), Resolution(SETTINGS.reaches[1], SETTINGS.bits[0])
    plain = Parts(event, kinds, box, coarse)
    convolved = Parts(event, kinds, box, replace(coarse, bins=SETTINGS.bins[0]))
    axes, convolved_axes = (each.event.sources.bit_count() for each in (plain, convolved))
    return EventDimensions(axes, convolved_axes, bool(convolved.convolved_decisions))


class Refiner:
    """A calculation, the work spent on it, and how its gap has fallen."""

    def __init__(self, event: Node, sources: Sequence[Source], box: Box, resolution: Resolution):
        self.calculation = Calculation(event, sources, box, resolution)
        self.resolution, self.box = resolution, box
        self.bounds: Bounds = self.calculation.bounds()
        self.terms = _distinct_terms(self.calculation.parts.event)
        self.work = SETTINGS.work_per_round + convolution_work(self.terms, resolution.bins)
        self.cells = 1
        self._gaps: list[tuple[int, float]] = []  # after so many cells
        self._scores = [halving_scores(each) for each in self.partitions]

    @property
    def partitions(self) -> list[Partition]:
        return self.calculation.partitions

    @property
    def axes(self) -> int:
        """Of the largest partition."""
        return max((len(each.is_atoms) for each in self.partitions), default=0)

    @property
    def gap(self) -> float:
        """At the centre of the box."""
        return min(
            self.bounds.upper[0] - self.bounds.lower[0], self.bounds.most - self.bounds.least
        )

    @property
    def reducible(self) -> float:
        """The part of the gap that finer cells may remove."""
        return sum(float(each.sum()) for each in self._scores)

    @property
    def looseness(self) -> Floats:
        """The part of the gap that is due to each decision's range."""
        total = np.zeros(len(self.box.ranges))
        for each in self.partitions:
            total[each.decisions] += each.cells.looseness[:, len(each.is_atoms) :].sum(axis=0)
        return total

    @property
    def is_full(self) -> bool:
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
        return self.gap > SETTINGS.stall_ratio * self._earlier()[1]

    def has_outgrown(self, wanted: Resolution) -> bool:
        """Whether so many cells deserve finer tables. In many dimensions a stall shows too late."""
        is_coarse = self.resolution.bits < wanted.bits and self.cells > SETTINGS.coarse_cells
        return is_coarse and self._has_tables()

    def work_to_reach(self, gap: float) -> float:
        """The work at which the gap will be this, if it goes on falling as a power of the cells."""
        cells, earlier = self._earlier()
        if not 0 < self.gap < earlier or gap <= 0 or cells == self.cells:
            return math.inf
        power = math.log(self.cells / cells) / math.log(earlier / self.gap)
        return self.work * math.exp(min(power * math.log(max(self.gap / gap, 1.0)), 100))

    def refine(self, tolerance: float) -> None:
        """One round, which halves the loosest cells across their loosest axes."""
        self._gaps.append((self.cells, self.gap))
        try:
            self._halve(tolerance)
            # While the cells are few, a round takes less time than adding up its bounds.
            while self.cells < SETTINGS.first_cells and self.reducible > tolerance:
                self._halve(tolerance)
        finally:  # the bounds must be those of the evidence, also if the round was cancelled
            self.bounds = self.calculation.bounds()

    def _halve(self, tolerance: float) -> None:
        totals = [each.sum(axis=1) for each in self._scores]
        count = max(sum(np.count_nonzero(each) for each in totals), 1)
        share = SETTINGS.halved_above_mean * min(self.cells / SETTINGS.selective_cells, 1.0)
        if self.cells > SETTINGS.many_cells:
            share = SETTINGS.halved_among_many
        loosest = max((float(each.max(initial=0)) for each in totals), default=0.0)
        threshold = max(min(share * self.reducible / count, loosest / 2), sys.float_info.min)
        negligible = min(SETTINGS.negligible_looseness * tolerance / count, threshold / 2)
        for index, (partition, total) in enumerate(zip(self.partitions, totals, strict=True)):
            if not (total >= threshold).any() or not total.any():
                continue
            orders = np.where(total >= threshold, self._scores[index].argmax(axis=1), KEEP)
            # What is loose only through the box stays open, since it says where to split that.
            orders[partition.cells.looseness.sum(axis=1) <= negligible] = CLOSE
            partition.refine(orders.astype(np.int16))
            self._scores[index] = halving_scores(partition)
            new = 2 * int(np.count_nonzero(orders >= 0))
            each = SETTINGS.work_per_cell + SETTINGS.work_per_operation * partition.operations
            self.cells += new
            self.work += SETTINGS.work_per_round + new * each * (1 + len(partition.is_atoms) / 4)

    def finer(self, wanted: Resolution) -> Resolution | None:
        """The resolution to start again with after a stall, or None if there is none."""
        old, most_bits, most_bins = self.resolution, SETTINGS.bits[1], SETTINGS.bins[1]
        bins = min(SETTINGS.bins_growth * old.bins, most_bins) if self.terms else old.bins
        bits = min(max(old.bits, wanted.bits), old.bits + SETTINGS.most_new_bits)
        new = Resolution(max(old.reach, wanted.reach), bits, bins)
        if new == old and old.reach < SETTINGS.longest_fine_reach and self._has_tables():
            # The wanted step was only an estimate, and has proved too coarse.
            bits = min(old.bits + SETTINGS.most_new_bits - 1, most_bits)
            new = replace(old, bits=max(bits, old.bits))
        return None if new == old else new

    def _has_tables(self) -> bool:
        return any(each.op is Op.QUANTILE for each in walk([self.calculation.parts.event]))

    def _earlier(self) -> tuple[int, float]:
        earlier = [each for each in self._gaps if each[0] * SETTINGS.stall_growth <= self.cells]
        return earlier[-1] if earlier else (self.cells, math.inf)


def convolution_work(terms: int, bins: int) -> float:
    return terms * bins * (SETTINGS.work_per_bin + SETTINGS.work_per_product * bins)


def _distinct_terms(event: Node) -> int:
    """Equal terms are convolved by doubling, so n of them count as log n."""
    laws = [each.data for each in walk([event]) if isinstance(each.data, Convolution)]
    inner = sum(_distinct_terms(term.value) for law in laws for term in set(law.terms))
    return inner + sum(len(set(law.terms)) + len(law.terms).bit_length() for law in laws)


def halving_scores(partition: Partition) -> Floats:
    """Each cell's looseness across each axis that can be halved."""
    axes, ranges = len(partition.is_atoms), partition.cells.ranges
    low, high = ranges[..., 0], ranges[..., 1]
    is_wide = high - low > SETTINGS.narrowest_range * np.maximum(
        np.abs(low), SETTINGS.deepest_range
    )
    scores = np.where(is_wide, partition.cells.looseness[:, :axes], 0.0)
    return np.fmax(scores, 0.0) if axes else np.zeros((len(ranges), 1))
