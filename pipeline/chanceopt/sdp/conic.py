"""A program's constraints as one vector in one cone, which is how first-order methods see them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise
from math import sqrt

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats
from chanceopt.sdp.program import SDP, Iterate, packed_length, triangle, unpack


@cache
def isometry(side: int) -> Floats:
    """The factors that give a packed matrix the Frobenius norm of the full one."""
    rows, columns = triangle(side)
    return np.where(rows == columns, 1.0, sqrt(2))


@dataclass(frozen=True)
class Cone:
    """A product of zeros, nonnegative numbers and semidefinite matrices, in that order.

    Each matrix is packed, and multiplied by `isometry`.
    """

    equalities: int
    inequalities: int
    sides: tuple[int, ...]

    @property
    def rows(self) -> int:
        return self.equalities + self.inequalities

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        """The slice of the vector that each block takes."""
        ends = accumulate(map(packed_length, self.sides), initial=self.rows)
        return tuple(slice(start, end) for start, end in pairwise(ends))

    def iterate(self, point: Floats, duals: Floats) -> Iterate:
        """The program's iterate, from its duals as one vector."""
        blocks = (
            unpack(duals[span] / isometry(side), side)
            for side, span in zip(self.sides, self.spans, strict=True)
        )
        equality_duals, inequality_duals = np.split(duals[: self.rows], [self.equalities])
        return Iterate(point, tuple(blocks), inequality_duals, equality_duals)


@dataclass(frozen=True, eq=False)
class Conic:
    """Minimise cost·y subject to constant + A y in the cone.

    A = pattern @ weights is cheaper left as a product.
    """

    cost: Floats
    constant: Floats
    pattern: sparse.csr_array
    weights: sparse.csr_array
    cone: Cone

    @classmethod
    def of(cls, sdp: SDP) -> Conic:
        """Stack the program's constraints in the cone's order. A row's pattern is the identity."""
        sides = tuple(block.side for block in sdp.blocks)
        cone = Cone(len(sdp.equalities), len(sdp.inequalities), sides)
        constants = [sdp.equalities.constant, sdp.inequalities.constant]
        patterns = [sparse.eye_array(cone.rows, format="csr")]
        weights = [sdp.equalities.coefficients, sdp.inequalities.coefficients]
        for block in sdp.blocks:
            constants.append(isometry(block.side) * block.constant)
            patterns.append(sparse.diags_array(isometry(block.side)) @ block.pattern)
            weights.append(block.weights)
        return cls(
            cost=sdp.cost.astype(float),
            constant=np.concatenate(constants, dtype=float),
            pattern=_compact(sparse.block_diag(patterns, format="csr", dtype=float)),
            weights=_compact(sparse.vstack(weights, format="csr", dtype=float)),
            cone=cone,
        )

    def apply(self, point: Floats) -> Floats:
        """A y."""
        return self.pattern @ (self.weights @ point)

    def adjoint(self, duals: Floats) -> Floats:
        """Aᵀ·duals."""
        return self.weights_t @ (self._pattern_t @ duals)

    @cached_property
    def constant_size(self) -> float:
        """What the judge divides the primal residual by."""
        factors = np.concatenate([np.ones(self.cone.rows), *map(isometry, self.cone.sides)])
        return 1 + float(np.abs(self.constant / factors).max(initial=0))

    @cached_property
    def cost_size(self) -> float:
        """What the judge divides the dual residual by."""
        return 1 + float(np.linalg.norm(self.cost))

    @cached_property
    def weights_t(self) -> sparse.csr_array:
        return sparse.csr_array(self.weights.T)

    @cached_property
    def _pattern_t(self) -> sparse.csc_array:
        return self.pattern.T


def _compact(matrix: sparse.csr_array) -> sparse.csr_array:
    """Sort the entries, so that sums are repeatable, and shorten the indices, for speed."""
    matrix.sum_duplicates()
    index = sparse.get_index_dtype(maxval=max(matrix.nnz, *matrix.shape))
    arrays = matrix.data, matrix.indices.astype(index), matrix.indptr.astype(index)
    return sparse.csr_array(arrays, matrix.shape)
