"""A partition of an event's sources into cells, and the bounds on its probability that follow.

The caller says which cells to halve. Whatever it says, the cells cover all that is undecided.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.enclosure import Program
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS, EVENTS
from chanceopt.interval import arrays
from chanceopt.model.statement import Atoms
from chanceopt.proof import shares
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.cells import Cells, Event, Scratch, bound_cells
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.rewriting import split_shift
from chanceopt.proof.shares import FIRST_SLOPE, FLAT, OFFSET
from chanceopt.proof.sources import Kind, cumulative_masses, range_of
from chanceopt.workers import each_of, poll

Orders = NDArray[np.int16]  # for each open cell: the axis across which to halve it, or one of these
KEEP, CLOSE = -1, -2
ORDER_TYPE = "<i2"

_CELLS_PER_CALL = 2048  # one thread's share at a time, after which it can be interrupted


@dataclass(frozen=True)
class Bounds:
    """Bounds on a probability, for the decisions centre + radius·u of a box, with |uᵢ| ≤ 1.

    It lies in [least, most], and between lower·(1, u) and upper·(1, u).
    """

    least: float
    most: float
    lower: Floats
    upper: Floats

    @classmethod
    def flat(cls, least: float, most: float, decisions: int) -> Bounds:
        """Bounds without slopes, for a box of so many decisions."""
        slopes = np.zeros(decisions)
        return cls(least, most, np.append(least, slopes), np.append(most, slopes))


class Partition:
    """Cells that cover the sources of an event, with its probability bounded on each.

    `cells` are the open ones, which may still be halved. Of a closed cell only its bounds are kept.
    `history` holds the orders of each call of `refine`, and is the evidence for the bounds.
    """

    def __init__(self, event: Node, kinds: Mapping[int, Kind], box: Box, resolution: Resolution):
        sources = indices(event.sources)
        self.decisions = indices(event.decisions)
        self.history: list[bytes] = []
        self._box = box
        axes = [kinds[index] for index in sources]
        event, pairs = _with_pairs(event, box)
        inputs = [*map(build.source, sources), *map(build.decision, self.decisions)]
        self._program = Program([event], inputs, resolution.grid)
        self._event = _kernel_event(event, pairs, axes, self._program)
        self.axes = len(axes)
        self.is_atoms = self._event.kinds == shares.ATOMS
        self.operations = len(self._program.tape.code) + len(self._program.tape.arguments)

        ranges = np.array([range_of(kind, resolution.reach) for kind in axes], dtype=float)
        outside = [resolution.mass_outside(kind) for kind in axes]
        # Intervals around the sums of all that is closed, as [lower or upper bound, field, end].
        self._closed: Floats = np.zeros((2, FIRST_SLOPE + len(self.decisions), 2))
        self._closed[1, :FIRST_SLOPE] = arrays.column_sums(np.array([0.0, *outside]))
        self.cells = self._bounded(ranges.reshape(1, -1, 2))

    def refine(self, orders: Orders) -> None:
        """Halve, keep or close each open cell, as its entry of the orders says."""
        cells, axes = self.cells, len(self.is_atoms)
        are_known = (orders >= CLOSE).all() and (orders < axes).all()
        if orders.shape != (len(cells.ranges),) or not are_known:
            raise ValueError("the orders do not fit the cells")
        halved, kept = np.flatnonzero(orders >= 0), np.flatnonzero(orders == KEEP)
        halves = self._bounded(self._halves(cells.ranges[halved], orders[halved]))
        closed = arrays.column_sums(cells.bounds[orders == CLOSE])
        settled = np.zeros_like(closed)
        settled[:, :FIRST_SLOPE] = arrays.column_sums(cells.settled[halved])[:, None]
        self._closed = arrays.add(self._closed, arrays.add(closed, settled))
        self.history.append(orders.astype(ORDER_TYPE).tobytes())
        pairs = zip(cells, halves, strict=True)
        self.cells = Cells(*(np.concatenate([old[kept], new]) for old, new in pairs))

    def within(self, box: Box) -> Partition:
        """The open cells, bounded again on a part of the box. Its `history` is no evidence."""
        if not self._box.holds(box):
            raise ValueError("the box is no part of the partition's")
        # The closed cells' planes are in the old box's coordinates, so only flat bounds carry over.
        closed = np.zeros_like(self._closed)
        flat = arrays.add(self._closed[:, FLAT], arrays.column_sums(self.cells.settled))
        closed[:, :FIRST_SLOPE] = flat[:, None]
        part = copy(self)
        part._box, part._closed, part.history = box, closed, []
        part.cells = part._bounded(self.cells.ranges.copy())
        return part

    def bounds(self) -> Bounds:
        """The bounds on the event's probability, summed over the closed and the open cells."""
        lower, upper = arrays.add(self._closed, arrays.column_sums(self.cells.bounds))
        rows = np.zeros((2, 1 + len(self._box.ranges), 2))
        rows[:, [0, *(1 + index for index in self.decisions)]] = lower[OFFSET:], upper[OFFSET:]
        least, most = max(lower[FLAT, 0], 0.0), min(upper[FLAT, 1], 1.0)
        return Bounds(least, most, arrays.row_below(rows[0]), arrays.row_above(rows[1]))

    def _halves(self, ranges: Floats, axes: Orders) -> Floats:
        halves, cell = np.repeat(ranges, 2, axis=0), np.arange(len(ranges))
        low, high = ranges[cell, axes].T
        middle, is_atoms = np.clip((low + high) / 2, low, high), self.is_atoms[axes]
        if (is_atoms & (low == high)).any():
            raise ValueError("an atom cannot be halved")
        halves[2 * cell, axes, 1] = np.where(is_atoms, np.floor(middle), middle)
        halves[2 * cell + 1, axes, 0] = np.where(is_atoms, np.floor(middle) + 1, middle)
        return halves

    def _bounded(self, ranges: Floats) -> Cells:
        """The cells with these ranges, bounded and trimmed."""
        count, axes, inputs = len(ranges), len(self.is_atoms), self._program.inputs
        rows, fields = len(self._program.tape.code), FIRST_SLOPE + len(self.decisions)
        cells = Cells(ranges, *map(np.empty, [(count, 2, fields), (count, 2), (count, inputs)]))

        def bound(start: int) -> None:
            poll()
            scratch = Scratch(
                inputs=np.concatenate([np.zeros((axes, 2)), self._box.ranges[self.decisions]]),
                forms=self._program.workspace(inputs, len(self.decisions)),
                moments=np.empty((axes, 3, 2)),
                shares=np.empty((rows, 2, fields)),
                rates=np.empty(rows),
                follows=np.empty((rows, 2), dtype=np.int64),
            )
            some = Cells(*(each[start : start + _CELLS_PER_CALL] for each in cells))
            bound_cells(self._event, some, scratch)

        each_of(bound, range(0, count, _CELLS_PER_CALL))
        return cells


def _kernel_event(event: Node, pairs: set[Node], axes: list[Kind], program: Program) -> Event:
    """The event and its sources as plain arrays, which is all that a kernel can read."""
    nodes = walk([event], lambda each: each.op not in COMPARISONS)
    is_pair = np.zeros(len(program.tape.code), dtype=np.int64)
    is_pair[[program.rows[each] for each in pairs if each in program.rows]] = 1
    kinds = [shares.ATOMS if isinstance(kind, Atoms) else kind for kind in axes]
    nothing = np.zeros((0, 2))
    totals = [cumulative_masses(kind) if isinstance(kind, Atoms) else nothing for kind in axes]
    return Event(
        tape=program.tape,
        rows=np.array([program.rows[each] for each in nodes], dtype=np.int64),
        is_pair=is_pair,
        kinds=np.array(kinds, dtype=np.int64),
        first_atom=np.cumsum([0, *map(len, totals)], dtype=np.int64),
        cumulative=np.concatenate([nothing, *totals]),
    )


def _with_pairs(event: Node, box: Box) -> tuple[Node, set[Node]]:
    """The same event with its pairs in nodes of their own, and the set of those nodes.

    A pair is the ALL of the two limits of a range a ≤ g ≤ b, or the ANY of the range's two tails.
    """
    pairs: set[Node] = set()
    results: dict[Node, Node] = {}
    for node in walk([event], lambda each: each.op not in COMPARISONS):
        members: list[Node | None] = [results.get(each, each) for each in node.args]
        if node.op in (Op.ALL, Op.ANY):
            # The place and shift of each limit without a partner, by its value and its side.
            waiting: dict[tuple[Node, bool], tuple[int, Node]] = {}
            for place, member in enumerate(node.args):
                if member.op not in COMPARISONS:
                    continue
                weight, random, shift = split_shift(member.args[0])
                shift = build.scale(1 / abs(weight), shift)
                other, other_shift = waiting.pop((random, weight < 0), (None, shift))
                if other is not None and _is_pair(node.op, build.add(shift, other_shift), box):
                    pair = Node(node.op, (node.args[other], member))
                    members[other], members[place] = pair, None
                    pairs.add(pair)
                else:
                    waiting[random, weight > 0] = place, shift
        if node.op in EVENTS:
            results[node] = Node(node.op, tuple(each for each in members if each is not None))
    return results[event], pairs


def _is_pair(op: Op, total: Node, box: Box) -> bool:
    """Whether two values with this sum cannot both be ≤ 0 (for ALL), or both ≥ 0 (for ANY)."""
    offset, terms = terms_of(total)
    found = enclose_on([sum_of(terms, offset)], box)
    return bool(found.low.item() > 0 if op is Op.ALL else found.high.item() < 0)
