"""A box of decisions, and the ranges of expressions and the truth of comparisons on it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.enclosure import Enclosure, enclose
from chanceopt.interval.scalar import enclosing
from chanceopt.model.statement import Atoms, Source

_LARGEST_WHOLE_CUT = 2**52  # below this, the next whole number is a float too


@dataclass(frozen=True, eq=False)
class Box:
    """The decisions x with ranges[i, 0] ≤ xᵢ ≤ ranges[i, 1]. An end may be infinite."""

    ranges: Floats

    def __post_init__(self) -> None:
        if self.ranges.dtype != float or self.ranges.shape[1:] != (2,):
            raise ValueError("a box's ranges are not pairs of floats")
        if not ((self.low <= self.high) & (self.low < np.inf) & (self.high > -np.inf)).all():
            raise ValueError("a range is empty")

    @classmethod
    def around(cls, ends: Iterable[tuple[Fraction | float, Fraction | float]]) -> Box:
        """The narrowest box that holds these exact (low, high) pairs."""
        ranges = [(enclosing(low)[0], enclosing(high)[1]) for low, high in ends]
        return cls(np.array(ranges, dtype=float).reshape(-1, 2))

    @property
    def low(self) -> Floats:
        return self.ranges[:, 0]

    @property
    def high(self) -> Floats:
        return self.ranges[:, 1]

    def holds(self, other: Box) -> bool:
        """Whether the other box lies within this one."""
        return bool((self.low <= other.low).all() and (other.high <= self.high).all())

    def halves(self, axis: int, cut: float, *, whole: bool) -> tuple[Box, Box]:
        """The parts up to the cut and from it. If the decision is whole, the cut leaves a gap."""
        is_inside = self.low[axis] <= cut <= self.high[axis]
        if not is_inside or (whole and not abs(cut) < _LARGEST_WHOLE_CUT):
            raise ValueError("a cut lies outside its box")
        below, above = self.ranges.copy(), self.ranges.copy()
        below[axis, 1] = np.floor(cut) if whole else cut
        above[axis, 0] = np.floor(cut) + 1 if whole else cut
        return Box(below), Box(above)


def enclose_on(nodes: Sequence[Node], box: Box, sources: Sequence[Source] = ()) -> Enclosure:
    """Enclose the nodes for all decisions of the box, and all values of the sources."""
    ranges: dict[Node, tuple[float, float]] = {}
    for node in walk(nodes):
        if node.op is Op.DECISION:
            ranges[node] = box.low[node.data], box.high[node.data]
        elif node.op is Op.COLUMN and _is_incomplete(sources[node.args[0].data]):
            ranges[node] = -np.inf, np.inf
        elif node.op is Op.SOURCE:
            law = sources[node.data].law
            ranges[node] = (0, len(law.weights) - 1) if isinstance(law, Atoms) else law.support
    return enclose(nodes, ranges)


def _is_incomplete(source: Source) -> bool:
    """Whether the source's listed atoms miss some mass, as those of a Poisson law do."""
    return isinstance(source.law, Atoms) and source.law.missing > 0


def settle(event: Node, box: Box, sources: Sequence[Source]) -> Node:
    """The event without the comparisons that always hold on the box, or always fail."""
    tests = [each for each in walk([event]) if each.op in (Op.NONNEGATIVE, Op.POSITIVE)]
    if not tests:
        return event
    truth = enclose_on(tests, box, sources)
    ends = zip(tests, truth.low[0], truth.high[0], strict=True)
    known = {test: build.TRUE if low else build.FALSE for test, low, high in ends if low == high}
    return build.substitute([event], known)[0]
