"""Ways to add a block's part of the Schur matrix with NumPy alone.

Let P_a be the pattern's matrix for the feature a, and W the block's scaling matrix. The block's
part is weightsᵀ·H·weights, where H[a, b] = ⟨P_a, W P_b W⟩.

A term adds to `half`, a matrix K for which K + Kᵀ is the Schur matrix. So it may fill either
triangle.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.reduced import PlacedBlock
from chanceopt.sdp.program import Block, triangle

_CHUNK_ENTRIES = 2**20  # of the dense products made at once, which bounds their memory
# A matrix multiplies faster in dense form if it is this small, or has this share of nonzeros.
_SMALL_ENTRIES = 2**12
_DENSE_SHARE = 0.08


class BlockScaling(NamedTuple):
    """A block's Nesterov-Todd scaling: the `factor` G, and the `weight` W = GGᵀ."""

    factor: Floats
    weight: Floats


Scalings = dict[int, BlockScaling]  # by the blocks' numbers


class SchurTerm(Protocol):
    """The part of the Schur matrix that some blocks, or some of their features, give."""

    def add(self, half: Floats, scalings: Scalings) -> None: ...


@dataclass(frozen=True, eq=False)
class Pattern:
    """The entries of a block's lower triangle that some feature uses.

    P_a = Σ_e values[e, a]·(u vᵀ + v uᵀ), with the unit vectors u and v of rows[e] and columns[e].
    """

    side: int
    rows: Ints
    columns: Ints
    values: sparse.csr_array

    @classmethod
    def of(cls, block: Block) -> Pattern:
        side, packed = block.side, block.pattern
        rows, columns = triangle(side)
        halves = np.repeat(np.where(rows == columns, 0.5, 1.0), np.diff(packed.indptr))
        entries = (halves * packed.data, packed.indices, packed.indptr)
        return cls._trimmed(side, rows, columns, sparse.csr_array(entries, packed.shape))

    def without(self, features: Ints) -> Pattern:
        values = self.values.copy()
        values.data[np.isin(values.indices, features)] = 0
        values.eliminate_zeros()
        return self._trimmed(self.side, self.rows, self.columns, values)

    @classmethod
    def _trimmed(cls, side: int, rows: Ints, columns: Ints, values: sparse.csr_array) -> Pattern:
        used = np.flatnonzero(np.diff(values.indptr))
        if len(used) == len(rows):
            return cls(side, rows, columns, values)
        return cls(side, rows[used], columns[used], values[used])


class Footprint:
    """The variables that a matrix touches, and its transpose on those alone."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.variables = np.flatnonzero(np.bincount(matrix.indices, minlength=matrix.shape[1]))
        columns = matrix.tocsc()
        starts = np.append(columns.indptr[self.variables], columns.nnz)
        shape = len(self.variables), matrix.shape[0]
        self.transposed = sparse.csr_array((columns.data, columns.indices, starts), shape)
        self._span = _span(self.variables)

    def add(self, half: Floats, part: Floats, rows: Footprint | None = None) -> None:
        """Add `part` in these variables' columns, and in the rows of `rows` or else their own."""
        rows = rows or self
        if self._span is None:
            half[rows.variables[:, None], self.variables] += part
        else:
            half[rows._span or rows.variables, self._span] += part


class EntryTerm:
    """The term of a block with few entries, as a sum over all pairs of them."""

    def __init__(self, pattern: Pattern, placed: PlacedBlock) -> None:
        self._pattern, self._number = pattern, placed.number
        self._footprint = Footprint(pattern.values @ placed.weights)
        self._coefficients = _for_products(self._footprint.transposed)

    def add(self, half: Floats, scalings: Scalings) -> None:
        weight = scalings[self._number].weight
        pairs = _entry_pairs(weight, self._pattern.rows, self._pattern.columns)
        self._footprint.add(half, self._coefficients @ (self._coefficients @ pairs).T)


class TinyBlocksTerm:
    """The term of many tiny blocks of one side, through one sparse product."""

    def __init__(self, stack: list[PlacedBlock]) -> None:
        self._numbers = [placed.number for placed in stack]
        self._rows, self._columns = triangle(stack[0].block.side)
        halves = np.tile(np.where(self._rows == self._columns, 0.5, 1.0), len(stack))
        coefficients = sparse.vstack([placed.block.pattern @ placed.weights for placed in stack])
        self._coefficients = sparse.csr_array(coefficients * halves[:, None])

    def add(self, half: Floats, scalings: Scalings) -> None:
        weights = np.array([scalings[number].weight for number in self._numbers])
        pairs = _entry_pairs(weights, self._rows, self._columns)
        places = np.arange(len(pairs) + 1)
        diagonal = sparse.bsr_array((np.ascontiguousarray(pairs), places[:-1], places)).tocsr()
        _add_sparse(half, self._coefficients.T @ (diagonal @ self._coefficients))


class DenseTerm:
    """The rows of features with so many entries that W P_a W is best made by two dense products."""

    def __init__(self, pattern: Pattern, features: Ints, placed: PlacedBlock) -> None:
        self._pattern, self._number, weights = pattern, placed.number, placed.weights
        self._footprint = Footprint(weights)
        shares = np.full(pattern.values.shape[1], 2.0)
        shares[features] = 1  # two of these features meet twice
        self._readout = _for_products(sparse.csr_array(pattern.values.T * shares[:, None]))
        by_feature = sparse.csr_array(pattern.values.T)
        size = max(1, _CHUNK_ENTRIES // pattern.side**2)
        chunks = [features[start : start + size] for start in range(0, len(features), size)]
        self._chunks = [
            (chunk, self._matrices(by_feature[chunk]), Footprint(weights[chunk]))
            for chunk in chunks
        ]

    def add(self, half: Floats, scalings: Scalings) -> None:
        weight, pattern = scalings[self._number].weight, self._pattern
        for chunk, matrices, footprint in self._chunks:
            right_products = (matrices @ weight).reshape(-1, *weight.shape)
            congruent = (weight @ right_products).reshape(len(chunk), -1)  # a row for each W P_a W
            products = self._readout @ congruent.T[pattern.rows * pattern.side + pattern.columns]
            # Where W nearly annihilates P_a, as without an interior, only this form of H[a, a]
            # survives rounding.
            diagonal = np.einsum("aij,aji->a", right_products, right_products)
            products[chunk, np.arange(len(chunk))] = diagonal / 2
            part = footprint.transposed @ (self._footprint.transposed @ products).T
            self._footprint.add(half, part, footprint)

    def _matrices(self, by_feature: sparse.csr_array) -> sparse.csr_array | Floats:
        """The features' matrices, one below the other."""
        entries, side = by_feature.tocoo(), self._pattern.side
        rows, columns = self._pattern.rows[entries.col], self._pattern.columns[entries.col]
        places = np.append(rows, columns) + side * np.tile(entries.row, 2), np.append(columns, rows)
        shape = by_feature.shape[0] * side, side
        return _for_products(sparse.csr_array((np.tile(entries.data, 2), places), shape))


class LinearRows:
    """The linear rows' part, Σ weight²·row·rowᵀ.

    Bounds on one variable only touch the diagonal, and long rows go through a dense product.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        lengths = np.diff(rows.indptr)
        self._bounds = np.flatnonzero(lengths == 1)
        self._bounded = rows.indices[rows.indptr[self._bounds]]
        self._squares = rows.data[rows.indptr[self._bounds]] ** 2
        width = len(np.unique(rows.indices[np.repeat(lengths > 1, lengths)]))
        is_long = (lengths > 1) & (lengths >= _DENSE_SHARE * width)
        self._long, self._short = np.flatnonzero(is_long), np.flatnonzero((lengths > 1) & ~is_long)
        if len(self._long):
            self._footprint = Footprint(rows[self._long])
            self._long_rows = self._footprint.transposed.toarray()
        if len(self._short):
            self._short_rows = rows[self._short]

    def add(self, half: Floats, weight: Floats) -> None:
        """Add half of the part, as it is symmetric."""
        of_bounds = self._squares * weight[self._bounds] ** 2 / 2
        half.flat[:: len(half) + 1] += np.bincount(self._bounded, of_bounds, len(half))
        if len(self._long):
            scaled = self._long_rows * (weight[self._long] * 0.5**0.5)
            self._footprint.add(half, scaled @ scaled.T)
        if len(self._short):
            weighted = self._short_rows * (weight[self._short, None] ** 2 / 2)
            _add_sparse(half, self._short_rows.T @ weighted)


def _entry_pairs(weight: Floats, rows: Ints, columns: Ints) -> Floats:
    """W_ik W_jl + W_il W_jk for each pair of entries (i, j) and (k, l), for one W or a stack."""
    upper, lower = weight.take(rows, -1), weight.take(columns, -1)
    pairs = upper.take(rows, -2)
    pairs *= lower.take(columns, -2)
    crossed = upper.take(columns, -2)
    crossed *= lower.take(rows, -2)
    pairs += crossed
    return pairs


def _for_products(matrix: sparse.csr_array) -> sparse.csr_array | Floats:
    """The form in which the matrix multiplies faster."""
    entries = matrix.shape[0] * matrix.shape[1]
    is_dense = entries <= _SMALL_ENTRIES or matrix.nnz >= _DENSE_SHARE * entries
    return matrix.toarray() if is_dense else matrix


def _add_sparse(half: Floats, part: sparse.sparray) -> None:
    entries = part.tocoo()
    half[entries.row, entries.col] += entries.data


def _span(variables: Ints) -> slice | None:
    """The variables as a slice, which indexes faster, if they are consecutive."""
    if len(variables) and variables[-1] - variables[0] + 1 == len(variables):
        return slice(variables[0], variables[-1] + 1)
    return None
