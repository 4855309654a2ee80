"""The probability of an event on a box of decisions, from cells and convolutions.

Members of an intersection or a union that share no source are bounded apart.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce

import numpy as np

from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.enclosure import enclose_constant, has_room_for_slopes
from chanceopt.expression.forms import linked_groups
from chanceopt.expression.graph import COMPARISONS
from chanceopt.interval import arrays
from chanceopt.interval.scalar import add_down, add_up, multiply_down, multiply_up, point, scale
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box, settle
from chanceopt.proof.convolution import Convolution, Resolution
from chanceopt.proof.partition import ORDER_TYPE, Bounds, Partition
from chanceopt.proof.parts import Parts
from chanceopt.proof.rewriting import simplify, split_shift
from chanceopt.proof.sources import in_basic_sources

_simplified = lru_cache(maxsize=64)(simplify)  # most boxes have the same event


@dataclass(frozen=True)
class Refinement:
    """The evidence for a `Calculation`: its resolution, and each partition's compressed orders."""

    resolution: Resolution
    orders: tuple[bytes, ...]


class Calculation:
    """The probability of an event on a box, as a plan of partitions and convolutions.

    `bounds()` is valid at any time. Refining the `partitions` narrows it.
    """

    def __init__(self, event: Node, sources: Sequence[Source], box: Box, resolution: Resolution):
        self.box, self.resolution = box, resolution
        self.partitions: list[Partition] = []
        event, kinds = in_basic_sources(settle(event, box, sources), sources)
        self.parts = Parts(_simplified(event), kinds, box, resolution)
        self.bounds = self._plan(self.parts.event)

    @property
    def evidence(self) -> Refinement:
        histories = (b"".join(each.history) for each in self.partitions)
        orders = tuple(zlib.compress(each, level=1) for each in histories)
        return Refinement(self.resolution, orders)

    def _plan(self, event: Node) -> Callable[[], Bounds]:
        """A function that gives the event's current bounds. Its partitions join `partitions`."""
        if event.op is Op.NOT:
            opposite = self._plan(event.args[0])
            return lambda: _complement(opposite())
        if event.op in (Op.ALL, Op.ANY):
            groups = linked_groups(dict.fromkeys(event.args), lambda each: each.sources)
            if len(groups) > 1:
                connect = build.all_of if event.op is Op.ALL else build.any_of
                return partial(_joined, event.op, [self._plan(connect(each)) for each in groups])
        if (bounds := self._read_off(event)) is not None:
            return lambda: bounds
        inputs = event.sources.bit_count() + event.decisions.bit_count()
        if not has_room_for_slopes(sum(1 + len(each.args) for each in walk([event])), inputs):
            return lambda: Bounds.flat(0.0, 1.0, len(self.box.ranges))
        self.partitions.append(Partition(event, self.parts.kinds, self.box, self.resolution))
        return self.partitions[-1].bounds

    def _read_off(self, event: Node) -> Bounds | None:
        """The bounds for a constant limit on one convolved sum, or None for any other event.

        They come straight from the survival function, which is more accurate than a table.
        """
        if event.op not in COMPARISONS or event.decisions:
            return None
        weight, random, shift = split_shift(event.args[0])
        law = random.data
        if not isinstance(law, Convolution) or law.exponentiated or not shift.total:
            return None
        if weight < 0:
            law = law.negated()
        low, high = enclose_constant(build.scale(-1 / abs(weight), shift))
        lower, upper = law.survival()
        # The bounds are continuous, so they hold for P(X > t) as they do for P(X ≥ t).
        least, most = lower.at(np.array([high])).item(), upper.at(np.array([low])).item()
        return Bounds.flat(max(least, 0.0), min(most, 1.0), len(self.box.ranges))


def replay(event: Node, sources: Sequence[Source], box: Box, evidence: Refinement) -> Bounds:
    """The bounds on the event's probability on the box, after the refinement of the evidence."""
    ranges = box.ranges.copy()
    ranges[np.setdiff1d(np.arange(len(ranges)), indices(event.decisions))] = 0  # they do not matter
    return _replay(event, tuple(sources), ranges.tobytes(), evidence)


@lru_cache(maxsize=1024)
def _replay(
    event: Node, sources: tuple[Source, ...], ranges: bytes, evidence: Refinement
) -> Bounds:
    box = Box(np.frombuffer(ranges).reshape(-1, 2).copy())
    calculation = Calculation(event, sources, box, evidence.resolution)
    for partition, packed in zip(calculation.partitions, evidence.orders, strict=True):
        orders = np.frombuffer(zlib.decompress(packed), ORDER_TYPE)
        while len(orders):
            count = max(len(partition.cells.ranges), 1)
            partition.refine(orders[:count])
            orders = orders[count:]
    return calculation.bounds()


def _joined(op: Op, members: list[Callable[[], Bounds]]) -> Bounds:
    """The bounds for the ALL or the ANY of independent members."""
    bounds = [member() if op is Op.ALL else _complement(member()) for member in members]
    product = reduce(_product, sorted(bounds, key=lambda each: -each.least))
    return product if op is Op.ALL else _complement(product)


def _complement(p: Bounds) -> Bounds:
    """The bounds on 1 − p."""
    lower, upper = -p.upper, -p.lower
    lower[0], upper[0] = add_down(1.0, lower[0]), add_up(1.0, upper[0])
    return Bounds(add_down(1.0, -p.most), add_up(1.0, -p.least), lower, upper)


def _product(p: Bounds, q: Bounds) -> Bounds:
    """The bounds on p·q, by McCormick's inequalities.

    (p − p.least)(q − q.least) ≥ 0 ≥ (p − p.least)(q − q.most)
    """

    def plane(p_row: np.ndarray, q_row: np.ndarray, q_end: float) -> np.ndarray:
        rows = arrays.exact(np.array([p_row, q_row, np.zeros(len(p_row))]))
        rows[2, 0] = scale(-p.least, point(q_end))
        return arrays.combine(arrays.exact(np.array([q_end, p.least, 1.0])), rows)

    lower = arrays.row_below(plane(p.lower, q.lower, q.least))
    upper = arrays.row_above(plane(p.upper, q.upper, q.most))
    return Bounds(multiply_down(p.least, q.least), multiply_up(p.most, q.most), lower, upper)
