"""The program as the iteration sees it: minimise cost·z subject to constant + apply(z) in the cone."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.equalities import Elimination, largest_in_rows
from chanceopt.sdp.program import SDP, Block, Iterate, triangle

_LONE_SIDE = 100
_CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Member:
    """A block, with its number in the program, its weights on the kept variables and its place in a
    flat vector.
    """

    number: int
    block: Block
    weights: sparse.csr_array
    place: slice


class Form:
    """Blocks of side 1 count as linear rows.

    One more row, 1 ≥ 0, stands in where a program has no cone at all.
    """

    def __init__(self, sdp: SDP, elimination: Elimination) -> None:
        self.sdp, self.elimination = sdp, elimination
        self._scalars = [number for number, block in enumerate(sdp.blocks) if block.side == 1]
        rows, row_constant = self._linear_rows()
        self.row_sizes = largest_in_rows(rows)
        self.linear = sparse.csr_array(rows @ elimination.lift)
        self.members = self._members(len(row_constant))
        self.stacks = [list(stack) for _, stack in groupby(self.members, _stack_key)]
        blocks = [member.block for member in self.members]
        self._pattern = _diagonal_of(
            [sparse.eye_array(len(row_constant), format="csr"), *(b.pattern for b in blocks)]
        )
        self._weights = sparse.vstack([rows, *(block.weights for block in blocks)], format="csr")
        self._pattern_t, self._weights_t = self._pattern.T, self._weights.T
        self._lift_t = elimination.lift.T
        self._source, self._packed, self._multiplicity = _packing(len(row_constant), self.members)
        constant = np.concatenate([row_constant, *(block.constant for block in blocks)])
        self.constant_size = 1 + max(
            np.abs(part).max(initial=0) for part in (constant, sdp.equalities.constant)
        )
        self.cost_size = 1 + float(np.linalg.norm(sdp.cost))
        self.constant = constant[self._source] + self._apply_original(elimination.origin)
        self.cost = self._contract(sdp.cost)
        # What is left of terms that cancel is rounding, and must not pass for data of a small
        # scale.
        self.constant[
            np.abs(self.constant) < _CANCELLED * self.entry_sizes(np.abs(elimination.origin))
        ] = 0
        self.cost[self.cost**2 < _CANCELLED**2 * elimination.contract_squares(sdp.cost**2)] = 0
        self.offset = float(sdp.cost @ elimination.origin)

    def apply(self, free: Floats) -> Floats:
        return self._apply_original(self.direction(free))

    def adjoint(self, dual: Floats) -> Floats:
        return self._contract(self._adjoint_original(dual))

    def pack(self, flat: Floats) -> Floats:
        """The lower triangles of each row's blocks, weighted to keep inner products."""
        return flat.take(self._packed, axis=1) * np.sqrt(self._multiplicity)

    def entry_sizes(self, magnitudes: Floats) -> Floats:
        """The most that each entry's varying part can be."""
        return (abs(self._pattern) @ (abs(self._weights) @ magnitudes))[self._source]

    def column_sizes(self, entries: Floats) -> Floats:
        """The norm of each free variable's coefficients, multiplied by `entries`, if no terms
        cancel.
        """
        squares = self._pattern_t.power(2) @ (self._multiplicity * entries[self._packed] ** 2)
        return np.sqrt(self.elimination.contract_squares(self._weights_t.power(2) @ squares))

    def direction(self, free: Floats) -> Floats:
        """The change in the program's variables for a change in the free ones."""
        return self.elimination.lift @ self.elimination.expand(free)

    def iterate(self, free: Floats, dual: Floats, *, ray: bool = False) -> Iterate:
        """Back in the program's terms.

        A ray solves the homogeneous program, without cost and constants.
        """
        point = self.direction(free) + (0 if ray else self.elimination.origin)
        residual = (0 if ray else self.sdp.cost) - self._adjoint_original(dual)
        inequalities = len(self.sdp.inequalities)
        duals = [np.zeros((0, 0))] * len(self.sdp.blocks)
        for row, number in enumerate(self._scalars, inequalities):
            duals[number] = np.full((1, 1), dual[row])
        for member in self.members:
            matrix = dual[member.place].reshape(member.block.side, -1)
            duals[member.number] = (matrix + matrix.T) / 2
        return Iterate(
            point, tuple(duals), dual[:inequalities].copy(), self.elimination.multipliers(residual)
        )

    def homogeneous(self, *, without_cost: bool) -> Form:
        """Without its cost, or else without its constant.

        The rays that remain are the same, and easier to find.
        """
        form = copy(self)
        form.offset = 0.0
        if without_cost:
            form.cost = np.zeros_like(self.cost)
        else:
            form.constant = np.zeros_like(self.constant)
        return form

    def primal_ray(self, free: Floats) -> Iterate:
        return self.iterate(free / -(self.cost @ free), 0 * self.constant, ray=True)

    def dual_ray(self, dual: Floats) -> Iterate:
        return self.iterate(0 * self.cost, dual / -(self.constant @ dual), ray=True)

    def _apply_original(self, point: Floats) -> Floats:
        return (self._pattern @ (self._weights @ point))[self._source]

    def _adjoint_original(self, dual: Floats) -> Floats:
        return self._weights_t @ (self._pattern_t @ (self._multiplicity * dual[self._packed]))

    def _contract(self, gradient: Floats) -> Floats:
        return self.elimination.contract(self._lift_t @ gradient)

    def _linear_rows(self) -> tuple[sparse.csr_array, Floats]:
        sdp = self.sdp
        if not len(sdp.inequalities) and not any(block.side for block in sdp.blocks):
            return sparse.csr_array((1, sdp.variables)), np.ones(1)
        scalars = [sdp.blocks[number] for number in self._scalars]
        rows = sparse.vstack(
            [sdp.inequalities.coefficients, *(block.coefficients for block in scalars)],
            format="csr",
        )
        return rows, np.concatenate(
            [sdp.inequalities.constant, *(block.constant for block in scalars)]
        )

    def _members(self, start: int) -> list[Member]:
        members = []
        for number, block in sorted(enumerate(self.sdp.blocks), key=lambda pair: pair[1].side):
            if block.side > 1:
                weights = sparse.csr_array(block.weights @ self.elimination.lift)
                members.append(Member(number, block, weights, slice(start, start + block.side**2)))
                start += block.side**2
        return members


def _stack_key(member: Member) -> tuple[int, int]:
    """A large block stands alone, to stay in cache and to have a thread of its own."""
    return member.block.side, member.number if member.block.side >= _LONE_SIDE else -1


def _diagonal_of(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    """As `sparse.block_diag`, whose overhead for each block would dominate a small solve."""
    lefts = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])
    columns = np.concatenate(
        [matrix.indices + left for matrix, left in zip(matrices, lefts, strict=False)]
    )
    starts = np.cumsum(np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)]))
    values = np.concatenate([matrix.data for matrix in matrices])
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, lefts[-1]))


def _packing(linear: int, members: list[Member]) -> tuple[Ints, Ints, Floats]:
    """Each flat entry's packed position, each packed entry's flat position, and how often it
    occurs.
    """
    sources, places, start = [np.arange(linear)], [np.arange(linear)], linear
    for member in members:
        side = member.block.side
        rows, columns = triangle(side)
        source = np.empty((side, side), dtype=int)
        source[rows, columns] = source[columns, rows] = start + np.arange(len(rows))
        sources.append(source.ravel())
        places.append(member.place.start + rows * side + columns)
        start += len(rows)
    every_source = np.concatenate(sources)
    return every_source, np.concatenate(places), np.bincount(every_source).astype(float)
