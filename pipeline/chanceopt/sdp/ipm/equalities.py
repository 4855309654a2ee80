"""Equalities are eliminated once, so every iterate meets them and redundant ones do no harm."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.program import Rows

_RANK_TOLERANCE = 1e-11  # a row whose pivot is a smaller share of the largest is redundant
_CONSISTENCY = 1e-8  # a larger relative misfit is a contradiction
_ROUNDING = 1e-15  # a smaller share of the largest dependence is dropped, to keep sparsity
_BAND = 256  # rows of the Schur matrix that are reduced at once
# Eliminated variables are substituted into the blocks if they depend on so few others on average.
_SUBSTITUTED_FILL = 2


@dataclass(frozen=True, eq=False)
class _RowGroup:
    """Rows that share no variable with any other row, and their solution

    y[basic] = offset + dependence @ y[free].
    """

    rows: Ints
    basic: Ints
    free: Ints
    span: Floats  # Q and R of the basic columns
    triangle: Floats
    dependence: Floats
    offset: Floats

    @classmethod
    def solve(cls, rows: Ints, columns: Ints, matrix: Floats, constant: Floats) -> _RowGroup:
        """Solve matrix @ y[columns] + constant = 0 for the basic variables, by pivoted QR."""
        span, factor, order = linalg.qr(
            matrix, mode="economic", pivoting=True, overwrite_a=True, check_finite=False
        )
        pivots = np.abs(factor.diagonal())
        rank = int(np.count_nonzero(pivots > _RANK_TOLERANCE * pivots[0]))
        span, triangle = span[:, :rank], np.asfortranarray(factor[:rank, :rank])
        dependence = -linalg.solve_triangular(triangle, factor[:rank, rank:], check_finite=False)
        dependence[np.abs(dependence) < _ROUNDING * np.abs(dependence).max(initial=1)] = 0
        offset = -linalg.solve_triangular(triangle, constant @ span, check_finite=False)
        # Sorting by number keeps neighbours in a block together.
        by_number = np.argsort(order[rank:])
        basic, free = columns[order[:rank]], columns[order[rank:]][by_number]
        return cls(rows, basic, free, span, triangle, dependence[:, by_number], offset)

    @property
    def is_sparse(self) -> bool:
        return bool(np.count_nonzero(self.dependence) <= _SUBSTITUTED_FILL * len(self.basic))


class _Coupling(NamedTuple):
    """A group of rows that is not substituted. It says that u[basic] = dependence @ u[free]."""

    basic: slice
    free: slice
    dependence: Floats


class Elimination:
    """The solutions y = origin + lift @ u of the equalities, where u = expand(z) and z is free.

    Variables that depend on few others are substituted by `lift`. The others stay in u, after z, so
    that the blocks keep their sparsity, and `reduce` removes them from the Schur matrix with dense
    products.

    Attributes:
        free: the length of z.
        kept: the number in y of each variable of u.
        couplings: how the rest of u follows from z.
    """

    def __init__(self, equalities: Rows) -> None:
        variables = equalities.coefficients.shape[1]
        self._equalities = equalities
        self._row_scales = 1 / largest_in_rows(equalities.coefficients)
        self._row_groups = list(_row_groups(equalities, self._row_scales))
        self.origin = np.zeros(variables)
        for part in self._row_groups:
            self.origin[part.basic] = part.offset
        dense = [part for part in self._row_groups if not part.is_sparse]
        unplaced = np.ones(variables, dtype=bool)
        for taken in [part.basic for part in self._row_groups] + [part.free for part in dense]:
            unplaced[taken] = False
        free = np.concatenate([*(part.free for part in dense), np.flatnonzero(unplaced)])
        self.free = len(free)
        self.kept = np.concatenate([free, *(part.basic for part in dense)])
        self.lift = self._lift()
        self.couplings = list(_couplings(dense, self.free))

    def expand(self, free: Floats) -> Floats:
        """The kept variables u, from the free ones z."""
        basic = [part.dependence @ free[part.free] for part in self.couplings]
        return np.concatenate([free, *basic])

    def contract(self, gradient: Floats) -> Floats:
        """The adjoint of `expand`."""
        contracted = gradient[: self.free].copy()
        for part in self.couplings:
            contracted[part.free] += gradient[part.basic] @ part.dependence
        return contracted

    def contract_squares(self, squares: Floats) -> Floats:
        """The squared sizes of a gradient in z, from those in y, if no terms cancel."""
        squares = self.lift.power(2).T @ squares
        contracted = squares[: self.free].copy()
        for part in self.couplings:
            slopes = part.dependence
            contracted[part.free] += np.einsum("b,bf,bf->f", squares[part.basic], slopes, slopes)
        return contracted

    def basis(self) -> sparse.csr_array:
        """The map from z to y - origin."""
        identity = sparse.eye_array(self.free, format="csr")
        parts = [sparse.csr_array(part.dependence) @ identity[part.free] for part in self.couplings]
        return self.lift @ sparse.vstack([identity, *parts], format="csr")

    def reduce(self, half: Floats) -> Floats:
        """Reduce K, where K + Kᵀ is the Schur matrix, from u to z. K is overwritten."""
        free = self.free
        mixed = half[free:, :free]
        for rows in _bands(0, free):
            mixed[:, rows] += half[rows, free:].T
        for part in self.couplings:
            mixed[:, part.free] += half[free:, part.basic] @ part.dependence
        # The result moves to the front of the same memory, always behind what is still to be read.
        reduced = half.reshape(-1)[: free**2].reshape(free, free)
        for part in self.couplings:
            for rows in _bands(part.free.start, part.free.stop):
                own = slice(rows.start - part.free.start, rows.stop - part.free.start)
                band = part.dependence[:, own].T @ half[part.basic, :free]
                band += half[rows, :free]
                reduced[rows] = band
        for rows in _bands(self.couplings[-1].free.stop, free):
            reduced[rows] = half[rows, :free]
        return reduced

    def multipliers(self, residual: Floats) -> Floats:
        """Duals of the original rows that cancel a dual residual on the eliminated variables."""
        duals = np.zeros(len(self._equalities))
        for part in self._row_groups:
            basic = residual[part.basic]
            in_span = linalg.solve_triangular(part.triangle, basic, trans="T", check_finite=False)
            duals[part.rows] = part.span @ in_span
        return duals * self._row_scales

    def contradiction(self) -> Floats | None:
        """Duals that prove that the equalities have no solution, if they have none."""
        misfit = self._row_scales * self._equalities.values(self.origin)
        size = 1 + np.abs(self._row_scales * self._equalities.constant).max(initial=0)
        if np.linalg.norm(misfit) <= _CONSISTENCY * size:
            return None
        for part in self._row_groups:
            misfit[part.rows] -= part.span @ (misfit[part.rows] @ part.span)
        return -self._row_scales * misfit / (misfit @ misfit)

    def _lift(self) -> sparse.csr_array:
        """The map from u to y - origin: it copies the kept variables, and substitutes the rest."""
        position = np.zeros(len(self.origin), dtype=int)
        position[self.kept] = np.arange(len(self.kept))
        ones: Floats = np.ones(len(self.kept))
        entries = [(ones, self.kept, position[self.kept])]
        for part in self._row_groups:
            if part.is_sparse:
                basic, free = np.nonzero(part.dependence)
                slopes = part.dependence[basic, free]
                entries.append((slopes, part.basic[basic], position[part.free[free]]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self.origin), len(self.kept)))


def largest_in_rows(matrix: sparse.csr_array) -> Floats:
    """The size of each row's largest entry, or 1 for an empty row."""
    largest = np.zeros(matrix.shape[0])
    rows = np.repeat(np.arange(len(largest)), np.diff(matrix.indptr))
    np.maximum.at(largest, rows, np.abs(matrix.data))
    return np.where(largest > 0, largest, 1)


def _row_groups(equalities: Rows, scales: Floats) -> Iterator[_RowGroup]:
    """Split the rows into groups that share no variable, and solve each with its rows scaled."""
    entries = equalities.coefficients.tocoo()
    present = entries.data != 0
    rows, columns, values = entries.row[present], entries.col[present], entries.data[present]
    if not len(values):
        return
    labels = _labels(rows, columns, *entries.shape)
    order = np.argsort(labels, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        own_rows, row = np.unique(rows[group], return_inverse=True)
        own_columns, column = np.unique(columns[group], return_inverse=True)
        matrix = np.zeros((len(own_rows), len(own_columns)), order="F")
        np.add.at(matrix, (row, column), values[group] * scales[rows[group]])
        constant = equalities.constant[own_rows] * scales[own_rows]
        yield _RowGroup.solve(own_rows, own_columns, matrix, constant)


def _labels(rows: Ints, columns: Ints, height: int, width: int) -> Ints:
    """The connected component of each entry, in the graph that joins its row to its column."""
    if height == 1:
        return rows
    from scipy.sparse.csgraph import connected_components

    nodes = height + width
    graph = sparse.csr_array((np.ones(len(rows)), (rows, height + columns)), shape=(nodes, nodes))
    _, components = connected_components(graph, directed=False)
    return components[rows]


def _couplings(groups: list[_RowGroup], basic_start: int) -> Iterator[_Coupling]:
    """The groups' places in u. Their free variables begin it, and their basic ones end it."""
    free_start = 0
    for part in groups:
        basic_end, free_end = basic_start + len(part.basic), free_start + len(part.free)
        yield _Coupling(slice(basic_start, basic_end), slice(free_start, free_end), part.dependence)
        basic_start, free_start = basic_end, free_end


def _bands(start: int, stop: int) -> Iterator[slice]:
    return (slice(top, min(top + _BAND, stop)) for top in range(start, stop, _BAND))
