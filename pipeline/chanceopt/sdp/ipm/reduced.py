"""The program without its equalities: minimise cost·z subject to constant + apply(z) in the cone.

z holds the free variables of the elimination. Members of the cone are flat vectors, as in `cones`.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.equalities import Elimination, largest_in_rows
from chanceopt.sdp.program import SDP, Block, Iterate, Rows, triangle

_LONE_SIDE = 100  # from which a block is not stacked with others of its side
_CANCELLED = 1e-13  # a sum that is a smaller share of its terms is rounding


@dataclass(frozen=True, eq=False)
class PlacedBlock:
    """A block of the program, and where it belongs."""

    number: int  # in the program
    block: Block
    weights: sparse.csr_array  # on the variables that the elimination keeps
    place: slice  # in a flat vector


class _Packing(NamedTuple):
    """The maps between flat vectors and packed ones, which hold only the lower triangles."""

    to_flat: Ints  # flat = packed[to_flat]
    to_packed: Ints  # packed = flat[to_packed]
    multiplicity: Floats  # the number of flat entries that each packed one stands for


class ReducedProgram:
    """The operator, the constant and the cost, and the way back to the program's terms.

    Blocks of side 1 count as linear rows. The row 1 ≥ 0 stands in if a program has no cone at all.

    Attributes:
        linear: the coefficients of the linear rows, on the kept variables.
        row_sizes: the largest coefficient of each of those rows, before the elimination.
        placed_blocks: the other blocks, by rising side.
        stacks: the same, in groups that are worked on together.
        offset: the objective at z = 0.
        constant_size, cost_size: what the judge divides the primal and the dual residual by.
    """

    def __init__(self, sdp: SDP, elimination: Elimination) -> None:
        self.sdp, self.elimination = sdp, elimination
        self._scalars = [number for number, block in enumerate(sdp.blocks) if block.side == 1]
        rows = self._linear_rows()
        self.row_sizes = largest_in_rows(rows.coefficients)
        self.linear = sparse.csr_array(rows.coefficients @ elimination.lift)
        self.placed_blocks = self._placed_blocks(len(rows))
        self.stacks = [list(stack) for _, stack in groupby(self.placed_blocks, _stack_key)]

        # The operator is pattern @ weights, which gives a packed vector.
        blocks = [placed.block for placed in self.placed_blocks]
        identity = sparse.eye_array(len(rows), format="csr")
        self._pattern = _block_diagonal([identity, *(block.pattern for block in blocks)])
        weights = [rows.coefficients, *(block.weights for block in blocks)]
        self._weights = sparse.vstack(weights, format="csr")
        self._pattern_t, self._weights_t = self._pattern.T, self._weights.T
        self._lift_t = elimination.lift.T
        self._packing = _packing(len(rows), self.placed_blocks)

        constant = np.concatenate([rows.constant, *(block.constant for block in blocks)])
        self.constant_size = 1 + np.abs(np.append(constant, sdp.equalities.constant)).max()
        self.cost_size = 1 + float(np.linalg.norm(sdp.cost))
        self.constant = constant[self._packing.to_flat] + self._apply_original(elimination.origin)
        self.cost = self._contract(sdp.cost)

        # What is left of terms that cancel must not pass for data of a small scale.
        term_sizes = self.entry_sizes(np.abs(elimination.origin))
        self.constant[np.abs(self.constant) < _CANCELLED * term_sizes] = 0
        self.cost[self.cost**2 < _CANCELLED**2 * elimination.contract_squares(sdp.cost**2)] = 0
        self.offset = float(sdp.cost @ elimination.origin)

    def apply(self, free: Floats) -> Floats:
        return self._apply_original(self.direction(free))

    def adjoint(self, dual: Floats) -> Floats:
        return self._contract(self._adjoint_original(dual))

    def pack(self, flat: Floats) -> Floats:
        """The lower triangles of each row's blocks, weighted to keep inner products."""
        return flat.take(self._packing.to_packed, axis=1) * np.sqrt(self._packing.multiplicity)

    def entry_sizes(self, magnitudes: Floats) -> Floats:
        """The most that each entry's varying part can be."""
        return (abs(self._pattern) @ (abs(self._weights) @ magnitudes))[self._packing.to_flat]

    def column_sizes(self, entries: Floats) -> Floats:
        """The norm of each free variable's coefficients times `entries`, if no terms cancel."""
        squares = self._pattern_t.power(2) @ self._fold(entries**2)
        return np.sqrt(self.elimination.contract_squares(self._weights_t.power(2) @ squares))

    def direction(self, free: Floats) -> Floats:
        """The change in the program's variables for a change in the free ones."""
        return self.elimination.lift @ self.elimination.expand(free)

    def iterate(self, free: Floats, dual: Floats, *, ray: bool = False) -> Iterate:
        """The iterate in the program's own terms.

        A ray solves the homogeneous program, without cost and constants.
        """
        point = self.direction(free) + (0 if ray else self.elimination.origin)
        residual = (0 if ray else self.sdp.cost) - self._adjoint_original(dual)
        inequalities = len(self.sdp.inequalities)
        duals = [np.zeros((0, 0))] * len(self.sdp.blocks)
        for row, number in enumerate(self._scalars, inequalities):
            duals[number] = np.full((1, 1), dual[row])
        for placed in self.placed_blocks:
            matrix = dual[placed.place].reshape(placed.block.side, -1)
            duals[placed.number] = (matrix + matrix.T) / 2
        equality_duals = self.elimination.multipliers(residual)
        return Iterate(point, tuple(duals), dual[:inequalities].copy(), equality_duals)

    def homogeneous(self, *, without_cost: bool) -> ReducedProgram:
        """The same program without its cost, or else without its constant.

        The rays that remain are the same, and easier to find.
        """
        program = copy(self)
        program.offset = 0.0
        if without_cost:
            program.cost = np.zeros_like(self.cost)
        else:
            program.constant = np.zeros_like(self.constant)
        return program

    def primal_ray(self, free: Floats) -> Iterate:
        """The direction in the program's terms, scaled to lower the cost by 1."""
        return self.iterate(free / -(self.cost @ free), 0 * self.constant, ray=True)

    def dual_ray(self, dual: Floats) -> Iterate:
        """The duals in the program's terms, scaled to raise the dual objective by 1."""
        return self.iterate(0 * self.cost, dual / -(self.constant @ dual), ray=True)

    def _apply_original(self, point: Floats) -> Floats:
        return (self._pattern @ (self._weights @ point))[self._packing.to_flat]

    def _adjoint_original(self, dual: Floats) -> Floats:
        return self._weights_t @ (self._pattern_t @ self._fold(dual))

    def _fold(self, flat: Floats) -> Floats:
        """The packed vector in which each entry is the sum of the flat ones that it stands for."""
        return self._packing.multiplicity * flat[self._packing.to_packed]

    def _contract(self, gradient: Floats) -> Floats:
        """The adjoint of `direction`."""
        return self.elimination.contract(self._lift_t @ gradient)

    def _linear_rows(self) -> Rows:
        sdp = self.sdp
        if not len(sdp.inequalities) and not any(block.side for block in sdp.blocks):
            return Rows(sparse.csr_array((1, sdp.variables)), np.ones(1))
        scalars = (sdp.blocks[number].entries for number in self._scalars)
        return Rows.stacked(sdp.inequalities, *scalars)

    def _placed_blocks(self, start: int) -> list[PlacedBlock]:
        """The blocks of side 2 or more, laid out by rising side from the position `start` on."""
        placed_blocks = []
        for number, block in sorted(enumerate(self.sdp.blocks), key=lambda pair: pair[1].side):
            if block.side > 1:
                weights = sparse.csr_array(block.weights @ self.elimination.lift)
                place = slice(start, start + block.side**2)
                placed_blocks.append(PlacedBlock(number, block, weights, place))
                start = place.stop
        return placed_blocks


def _stack_key(placed: PlacedBlock) -> tuple[int, int]:
    """The key that the blocks of a stack share.

    A large block stands alone, to stay in cache and to have a thread of its own.
    """
    return placed.block.side, placed.number if placed.block.side >= _LONE_SIDE else -1


def _block_diagonal(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    """The same as `sparse.block_diag`, whose cost for each block would dominate a small solve."""
    lefts = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])
    shifted = [matrix.indices + left for matrix, left in zip(matrices, lefts, strict=False)]
    columns = np.concatenate(shifted)
    starts = np.cumsum(np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)]))
    values = np.concatenate([matrix.data for matrix in matrices])
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, lefts[-1]))


def _packing(linear: int, placed_blocks: list[PlacedBlock]) -> _Packing:
    """The packing of a vector with so many `linear` rows, and then these blocks."""
    sources, places, start = [np.arange(linear)], [np.arange(linear)], linear
    for placed in placed_blocks:
        side = placed.block.side
        rows, columns = triangle(side)
        source = np.empty((side, side), dtype=int)
        source[rows, columns] = source[columns, rows] = start + np.arange(len(rows))
        sources.append(source.ravel())
        places.append(placed.place.start + rows * side + columns)
        start += len(rows)
    to_flat = np.concatenate(sources)
    return _Packing(to_flat, np.concatenate(places), np.bincount(to_flat).astype(float))
