"""The normal equations (D A)ᵀ(D A)·x = r of the minimisation in y, for a diagonal scaling D.

With A = pattern @ weights the matrix is weightsᵀ·F·weights. F = patternᵀ·D²·pattern is diagonal for
monomials and sparse for other bases. A sparse factor of the whole fills in, so it is either
inverted dense or never formed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from chanceopt.algebra import Floats
from chanceopt.sdp.conic import Conic
from chanceopt.sdp.size import Size

Solve = Callable[[Floats], Floats]

# The sides of the largest dense matrices that are inverted.
MAX_DENSE_VARIABLES = 6000
MAX_DENSE_EQUALITIES = 3000

_RIDGE = 1e-10  # relative to the diagonal; x is a correction to y, so this biases nothing
_REDUCTION = 0.05  # of the residual: the next step mends the rest
_MAX_STEPS = 200  # of conjugate gradients, in one solve
_EQUALITY_TRACE = 1e-5  # left on the diagonal, for variables that occur in equalities alone
_COLUMNS_AT_ONCE = 64  # bounds the memory of a solve with many right sides

# Conjugate gradients take about ten sparse products, each four times as slow for an entry as a
# dense one, and each with the overhead of this many entries.
_DENSE_ENTRIES_PER_NONZERO, _OVERHEAD_NONZEROS = 40, 20_000


def working_bytes(size: Size) -> int:
    """The memory of a first-order solve, with coefficients fitted to measured peaks."""
    inverse = size.variables**2 if size.variables <= MAX_DENSE_VARIABLES else 0
    inverse = min(inverse, 50 * size.nonzeros + 10**6)  # a larger one is not preferred
    dense_entries = inverse + min(size.equalities, MAX_DENSE_EQUALITIES) ** 2
    vectors = 380 * size.packed_entries + 20 * size.square_entries
    return vectors + 10 * size.nonzeros + 40 * dense_entries


def normal_solver(conic: Conic, scale: Floats) -> Solve:
    """The function from r to x, for the diagonal `scale` of D."""
    pattern = sparse.diags_array(scale) @ conic.pattern
    middle = sparse.csr_array(pattern.T @ pattern)
    if _prefers_dense(len(conic.cost), middle.nnz + 2 * conic.weights.nnz):
        return _inverse((conic.weights.T @ (middle @ conic.weights)).toarray(order="F"))
    return _ConjugateGradients(conic, middle)


def _prefers_dense(variables: int, nonzeros: int) -> bool:
    """Whether one product with the inverse is cheaper than conjugate gradients."""
    sparse_cost = _DENSE_ENTRIES_PER_NONZERO * (nonzeros + _OVERHEAD_NONZEROS)
    return variables <= MAX_DENSE_VARIABLES and variables**2 <= sparse_cost


def _inverse(matrix: Floats) -> Solve:
    """Invert a semidefinite matrix in place, with a ridge. Returns the product with the inverse."""
    np.fill_diagonal(matrix, matrix.diagonal() + _ridge(matrix.diagonal()))
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError("the normal equations cannot be factorised")
    inverse, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    return lambda right: blas.dsymv(1.0, inverse, right, lower=True)


def _ridge(diagonal: Floats) -> Floats:
    return np.where(diagonal > 0, _RIDGE * diagonal, 1.0)


class _ConjugateGradients:
    """A rough solver of the normal equations by preconditioned conjugate gradients.

    `middle` is F, and `back` is weightsᵀ.
    """

    def __init__(self, conic: Conic, middle: sparse.csr_array) -> None:
        weights, back = conic.weights, conic.weights_t
        is_diagonal = middle.nnz <= middle.shape[0]
        self._factors = (weights, back @ middle) if is_diagonal else (weights, middle, back)
        diagonal = back.power(2) @ middle.diagonal()
        self._ridge = _ridge(diagonal)
        self._metric = 1 / (diagonal + self._ridge)
        self._precondition = _preconditioner(conic, middle.diagonal(), self._ridge)

    def __call__(self, right: Floats) -> Floats:
        solution, direction = np.zeros((2, len(right)))
        residual, energy = right.copy(), 1.0
        goal = _REDUCTION**2 * self._squared(right)
        for _ in range(_MAX_STEPS):
            if self._squared(residual) <= goal:
                break
            preconditioned = self._precondition(residual)
            previous, energy = energy, float(residual @ preconditioned)
            if energy <= 0:  # lost in rounding
                break
            direction = preconditioned + energy / previous * direction
            image = self._product(direction)
            length = energy / (direction @ image)
            solution += length * direction
            residual -= length * image
        return solution

    def _squared(self, residual: Floats) -> float:
        """The squared length of a residual, with the matrix scaled to a unit diagonal."""
        return float(residual @ (self._metric * residual))

    def _product(self, vector: Floats) -> Floats:
        image = vector
        for factor in self._factors:
            image = factor @ image
        return image + self._ridge * vector


def _preconditioner(conic: Conic, diagonal: Floats, ridge: Floats) -> Solve:
    """The inverse of a part of the matrix, with the rest replaced by its diagonal.

    The part holds the largest blocks, which tie the measures together without fill, and the
    equalities, which have a heavy weight.
    """
    weights, back = conic.weights, conic.weights_t
    equalities = np.flatnonzero(np.diff(weights.indptr)[: conic.cone.equalities] > 1)
    if len(equalities) > MAX_DENSE_EQUALITIES:
        equalities = equalities[:0]
    in_largest = _features_of_largest_blocks(conic)
    others = np.where(in_largest, 0, diagonal)
    others[equalities] *= _EQUALITY_TRACE
    matrix = back @ sparse.diags_array(np.where(in_largest, diagonal, 0)) @ weights
    matrix = sparse.csc_array(matrix + sparse.diags_array(back.power(2) @ others + ridge))
    # SciPy has no sparse Cholesky. SuperLU comes nearest with a symmetric order and no pivoting.
    symmetric = {"SymmetricMode": True}
    factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=symmetric)
    if not len(equalities):
        return factor.solve
    rows = sparse.diags_array(np.sqrt(diagonal[equalities])) @ weights[equalities]
    return _with_rows(factor.solve, rows)


def _with_rows(solve: Solve, rows: sparse.csr_array) -> Solve:
    """A solver for P + EᵀE from one for P, however redundant the `rows` E are.

    By Woodbury's identity, (P + EᵀE)⁻¹ = P⁻¹ - P⁻¹Eᵀ(I + E P⁻¹Eᵀ)⁻¹E P⁻¹.
    """
    schur, columns = np.eye(rows.shape[0], order="F"), sparse.csr_array(rows.T)
    for first in range(0, len(schur), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        schur[:, some] += rows @ solve(rows[some].toarray().T)
    inverse = _inverse(schur)
    return lambda right: solve(right - columns @ inverse(rows @ solve(right)))


def _features_of_largest_blocks(conic: Conic) -> np.ndarray:
    chosen, cone, pattern = np.zeros(conic.pattern.shape[1], bool), conic.cone, conic.pattern
    largest = max(cone.sides, default=0)
    for side, span in zip(cone.sides, cone.spans, strict=True):
        if side == largest:
            chosen[pattern.indices[pattern.indptr[span.start] : pattern.indptr[span.stop]]] = True
    return chosen
