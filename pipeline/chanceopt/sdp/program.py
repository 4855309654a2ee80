"""Semidefinite programs in the form of linear matrix inequalities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from chanceopt.algebra import Basis, Floats, IndexSet, Ints


@cache
def triangle(side: int) -> tuple[Ints, Ints]:
    """Rows and columns of a packed matrix: the lower triangle, row by row, unscaled."""
    rows, columns = np.tril_indices(side)
    return rows, columns


def packed_length(side: int) -> int:
    """The number of entries in the lower triangle of a matrix of this side."""
    return side * (side + 1) // 2


def unpack(packed: Floats, side: int) -> Floats:
    """The symmetric matrix with this lower triangle."""
    rows, columns = triangle(side)
    matrix = np.empty((side, side))
    matrix[rows, columns] = matrix[columns, rows] = packed
    return matrix


def fold(matrix: Floats) -> Floats:
    """The adjoint of `unpack`: ⟨matrix, unpack(p)⟩ = fold(matrix)·p for a symmetric matrix."""
    rows, columns = triangle(len(matrix))
    return np.where(rows == columns, 1.0, 2.0) * matrix[rows, columns]


@dataclass(frozen=True, eq=False)
class MomentStructure:
    """Tells a solver that a block's pattern is `basis.pair_products(rows, features)`."""

    basis: Basis
    rows: IndexSet
    features: IndexSet


@dataclass(frozen=True, eq=False)
class Block:
    """The constraint unpack(constant + pattern @ weights @ y) ⪰ 0.

    The entries of `weights @ y` are called the block's features. For a localizing matrix they are
    the shifted moments, and `pattern` makes a plain moment matrix of them. Solvers gain from having
    the two maps apart, and from blocks of one shape sharing one `pattern` object. In a general
    block the features are just the variables that occur in it.
    """

    side: int
    constant: Floats
    pattern: sparse.csr_array
    weights: sparse.csr_array
    structure: MomentStructure | None = None

    def matrix(self, point: Floats) -> Floats:
        """The matrix that must be semidefinite, at this point."""
        return unpack(self.constant + self.pattern @ (self.weights @ point), self.side)

    def adjoint(self, dual: Floats) -> Floats:
        """The gradient of ⟨dual, matrix(y)⟩ in y."""
        return self.weights.T @ (self.pattern.T @ fold(dual))

    @cached_property
    def coefficients(self) -> sparse.csr_array:
        """The two maps multiplied out, with a row for each packed entry."""
        return sparse.csr_array(self.pattern @ self.weights)

    @property
    def entries(self) -> Rows:
        """The packed entries, as affine functions of y."""
        return Rows(self.coefficients, self.constant)


@dataclass(frozen=True, eq=False)
class Rows:
    """The affine functions constant + coefficients @ y."""

    coefficients: sparse.csr_array
    constant: Floats

    @classmethod
    def none(cls, variables: int) -> Rows:
        return cls(sparse.csr_array((0, variables)), np.zeros(0))

    @classmethod
    def stacked(cls, *parts: Rows) -> Rows:
        """The rows of all the parts, in order."""
        coefficients = sparse.vstack([part.coefficients for part in parts], format="csr")
        return cls(coefficients, np.concatenate([part.constant for part in parts]))

    def __len__(self) -> int:
        return len(self.constant)

    def values(self, point: Floats) -> Floats:
        return self.constant + self.coefficients @ point

    def some(self, chosen: Ints) -> Rows:
        """The rows with these numbers."""
        return Rows(self.coefficients[chosen], self.constant[chosen])


@dataclass(frozen=True, eq=False)
class SDP:
    """Minimise cost·y subject to blocks ⪰ 0, inequalities ≥ 0 and equalities = 0.

    The dual maximises -Σ⟨Z, constant⟩ over multipliers Z of all three kinds whose adjoints add up
    to `cost`. The last two attributes serve only the judge's safe bound.

    Attributes:
        magnitudes: a promise, not a constraint, that the points of interest have |y| ≤ magnitudes.
        data_error: at those points, the cost, each row and each entry of a block differs from its
            exact value by at most this share of the sum of its terms' largest sizes.
    """

    cost: Floats
    blocks: tuple[Block, ...]
    inequalities: Rows
    equalities: Rows
    magnitudes: Floats | None = None
    data_error: float = 0.0

    @property
    def variables(self) -> int:
        return len(self.cost)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point y, and duals for all constraints. A block's dual is a full symmetric matrix."""

    point: Floats
    block_duals: tuple[Floats, ...]
    inequality_duals: Floats
    equality_duals: Floats

    @property
    def has_finite_duals(self) -> bool:
        duals = (*self.block_duals, self.inequality_duals, self.equality_duals)
        return all(np.isfinite(dual).all() for dual in duals)
