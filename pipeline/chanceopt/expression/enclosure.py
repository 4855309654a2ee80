"""Rigorous bounds on expressions and events over boxes, by running a tape of `interval`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from chanceopt.algebra import Floats
from chanceopt.expression import build
from chanceopt.expression.graph import FUNCTIONS, Node, Op, ValueColumn, walk
from chanceopt.interval import affine, functions, tape
from chanceopt.interval.arrays import distribution_bounds
from chanceopt.interval.monotone import Grid
from chanceopt.interval.scalar import Interval, enclosing

_CODES = {op: getattr(functions, op.name) for op in FUNCTIONS}
_CODES |= {op: getattr(tape, op.name) for op in (Op.IF, Op.NONNEGATIVE, Op.POSITIVE)}
_CODES |= {op: getattr(tape, op.name) for op in (Op.ALL, Op.ANY, Op.NOT)}

_LARGEST_WORKSPACE = 3e7  # floats in the affine forms of one run of a tape, which is 240 MB
_LARGEST_WHOLE_EXPONENT = 2**52  # it and its neighbours are floats

# The default grid of quantile tables. It resolves a normal score to 0.0004, out to a tail of 1e-15.
USUAL_GRID = Grid(13, 7.99)


def has_room_for_slopes(operations: int, slopes: int) -> bool:
    """Whether the affine forms of a tape of this length, with this many slopes, fit in memory."""
    return operations * affine.width(slopes) < _LARGEST_WORKSPACE


class TabulatedLaw(Protocol):
    """The law of a QUANTILE node, if it bounds its own quantiles. It must be hashable."""

    def table(self, grid: Grid) -> Floats: ...


class ContinuousLaw(Protocol):
    """The law of a QUANTILE node, if its quantiles are to be bounded from its CDF."""

    @property
    def support(self) -> tuple[float, float]: ...
    def cdf(self, points: Floats) -> Floats: ...
    def sf(self, points: Floats) -> Floats: ...
    def at_scores(self, scores: Floats) -> Floats: ...
    def __hash__(self) -> int: ...


class Program:
    """A tape that computes the outputs from the inputs, which are any nodes of the graph."""

    def __init__(self, outputs: Sequence[Node], inputs: Sequence[Node], grid: Grid = USUAL_GRID):
        self._grid = grid
        self._code: list[tuple[int, int, int, int]] = []
        self._arguments: list[int] = []
        self._numbers: list[Floats | list[Interval]] = [[(0.0, 0.0)]]
        self._number_count = 1
        self._tables: dict[object, tuple[int, Floats]] = {}
        self.inputs = len(inputs)
        self.rows: dict[Node, int] = {}
        places = {node: place for place, node in enumerate(inputs)}
        for node in walk(outputs, lambda each: each not in places):
            if node in places:
                self.rows[node] = self._emit(tape.INPUT, [], places[node])
            else:
                self.rows[node] = self._write(node, [self.rows[each] for each in node.args])
        self.outputs = np.array([self.rows[each] for each in outputs], dtype=np.int64)
        self.tape = tape.Tape(
            np.array(self._code, dtype=np.int64).reshape(-1, 4),
            np.array(self._arguments, dtype=np.int64),
            np.concatenate(self._numbers, dtype=float),
            np.concatenate([np.zeros(0), *(table for _, table in self._tables.values())]),
        )

    def workspace(self, slopes: int, parameters: int = 0) -> Floats:
        """Rows for `tape.run`. The last inputs among those with slopes are the parameters."""
        forms = np.empty((len(self._code), affine.width(slopes)))
        forms[:, affine.LOW] = np.nan
        forms[:, affine.FIRST_PARAMETER] = slopes - parameters
        return forms

    def forms(self, boxes: ArrayLike, slopes: int = 0) -> Floats:
        """The outputs' affine forms on each box, indexed [box, output] as in `interval.affine`.

        `boxes[box, input]` is a pair (low, high). Only the first `slopes` inputs get slopes.
        """
        boxes = np.ascontiguousarray(boxes, dtype=float)
        if boxes.shape[1:] != (self.inputs, 2):
            raise ValueError("the boxes do not fit the inputs")
        results = np.empty((len(boxes), len(self.outputs), affine.width(slopes)))
        tape.run_each(self.tape, boxes, self.workspace(slopes), self.outputs, results)
        return results

    def _write(self, node: Node, args: list[int]) -> int:
        """Append the node's operations, given its arguments' rows. Returns the result's row."""
        match node.op:
            case Op.CONSTANT:
                return self._sum([], [], node.data)
            case Op.SUM:
                return self._sum(args, node.weights, node.offset)
            case Op.PRODUCT:
                row = args[0]
                for factor in args[1:]:
                    row = self._emit(tape.PRODUCT, [row, factor])
                return row
            case Op.POWER:
                return self._power(args[0], node.data)
            case Op.MAX:
                return self._maximum(args)
            case Op.MIN:
                negated = self._maximum([self._sum([each], [-1]) for each in args])
                return self._sum([negated], [-1])
            case Op.COLUMN:
                return self._emit(tape.COLUMN, args, self._store(_intervals_of(node.data)))
            case Op.QUANTILE:
                return self._emit(tape.TABLE, args, self._table(node.data))
            case Op.DECISION | Op.SOURCE:
                raise ValueError(f"{node} is not among the inputs")
        return self._emit(_CODES[node.op], args)

    def _emit(self, operation: int, args: list[int], place: int = 0) -> int:
        start = len(self._arguments)
        self._arguments += args
        self._code.append((operation, start, len(self._arguments), place))
        return len(self._code) - 1

    def _store(self, numbers: Floats | list[Interval]) -> int:
        self._numbers.append(numbers)
        self._number_count += len(numbers)
        return self._number_count - len(numbers)

    def _sum(
        self, args: list[int], weights: Sequence[Fraction | float], offset: Fraction | int = 0
    ) -> int:
        return self._emit(tape.SUM, args, self._store([*map(enclosing, (*weights, offset))]))

    def _power(self, base: int, exponent: Fraction) -> int:
        is_whole = exponent.denominator == 1
        if is_whole and abs(exponent) > _LARGEST_WHOLE_EXPONENT:
            raise ValueError("an exponent is too large")
        function = functions.WHOLE_POWER if is_whole else functions.REAL_POWER
        return self._emit(function, [base], self._store([enclosing(exponent)]))

    def _maximum(self, args: list[int]) -> int:
        """The tape's MAX also takes (a + b + |a - b|)/2, which has slopes where a and b overlap."""
        row = args[0]
        for other in args[1:]:
            distance = self._emit(functions.ABS, [self._sum([row, other], [1, -1])])
            formula = self._sum([row, other, distance], [0.5, 0.5, 0.5])
            row = self._emit(tape.MAX, [row, other, formula])
        return row

    def _table(self, law: TabulatedLaw | ContinuousLaw) -> int:
        if law not in self._tables:
            start = sum(len(table) for _, table in self._tables.values())
            table = law.table(self._grid) if hasattr(law, "table") else _table_of(law, self._grid)
            self._tables[law] = start, table
        return self._tables[law][0]


@lru_cache(maxsize=64)
def _intervals_of(column: ValueColumn) -> Floats:
    return np.array([enclosing(value) for value in column.values])


@lru_cache(maxsize=16)
def _table_of(law: ContinuousLaw, grid: Grid) -> Floats:
    """Bounds on the law's quantiles at the grid's normal scores, proved from its CDF alone.

    The inverse of the CDF only suggests where to evaluate it: half-way between those scores.
    """
    scores = grid.scores[np.abs(grid.scores) <= grid.reach + 1] + 0.5 / (1 << grid.bits)
    with np.errstate(all="ignore"):
        points = law.at_scores(scores)
        points = np.unique(points[np.isfinite(points)])
        where, cdf, sf = distribution_bounds(points, law.cdf(points), law.sf(points))
    high = grid.quantiles_above(where[:, 1], cdf[:, 0], sf[:, 1])
    low = -grid.quantiles_above(-where[::-1, 0], sf[::-1, 0], cdf[::-1, 1])[::-1]
    return grid.table(low, high, law.support)


@dataclass(frozen=True)
class Enclosure:
    """Arrays over [box, node]. Wherever a node is defined in a box, it lies in [low, high].

    An event surely holds where low is 1, and surely fails where high is 0.
    """

    low: Floats
    high: Floats
    always_defined: Floats
    never_defined: Floats


def enclose(
    nodes: Sequence[Node], ranges: Mapping[Node, tuple[Floats | float, Floats | float]]
) -> Enclosure:
    """Enclose the nodes on one box, or on many at once.

    `ranges` gives (low, high) for each decision and source node that they use, as floats or as
    arrays with an entry for each box. A source is in its law's standard units, or is a range of
    rows. Use `interval.scalar.enclosing` for a number that is not a float.
    """
    count = max((np.size(end) for ends in ranges.values() for end in ends), default=1)
    boxes = np.empty((count, len(ranges), 2))
    for place, (low, high) in enumerate(ranges.values()):
        boxes[:, place, 0], boxes[:, place, 1] = low, high
    forms = Program(nodes, list(ranges)).forms(boxes)
    defined = forms[..., affine.DEFINED]
    return Enclosure(
        forms[..., affine.LOW],
        forms[..., affine.HIGH],
        defined == functions.EVERYWHERE,
        defined == functions.NOWHERE,
    )


def enclose_constant(node: Node) -> Interval:
    """Enclose a node without variables. The result is the whole line if it may be undefined."""
    if node.op is Op.CONSTANT:
        return enclosing(node.data)
    if node is build.TRUE or node is build.FALSE:
        return (float(node is build.TRUE),) * 2
    found = enclose([node], {})
    if not found.always_defined.item():
        return -np.inf, np.inf
    return found.low.item(), found.high.item()
