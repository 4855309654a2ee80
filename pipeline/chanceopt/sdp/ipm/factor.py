"""The Cholesky factor of the Schur matrix, made in place."""

from __future__ import annotations

import time

import numpy as np
from scipy.linalg import blas, lapack

from chanceopt.algebra import Floats

_TILE = 128
_FIRST_SHIFT = 1e-15
_LAST_SHIFT = 1e-2
_SHIFT_GROWTH = 30
_UNUSED_PIVOT = 1e-30


class Cholesky:
    """Factors H + shift·diag(H), with the least shift that has been found to work. It only preconditions."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.shift = _FIRST_SHIFT
        self._lower: Floats = np.zeros((0, 0))

    def factor(self, half: Floats) -> None:
        """Take over K, where K + Kᵀ = H."""
        _add_transpose(half)
        diagonal = np.maximum(half.diagonal(), 0)
        diagonal[diagonal == 0] = _UNUSED_PIVOT
        if not np.isfinite(diagonal).all():
            raise np.linalg.LinAlgError("the Schur matrix is not finite")
        while not self._attempt(half, diagonal):
            self.shift *= _SHIFT_GROWTH
            if self.shift > _LAST_SHIFT:
                raise np.linalg.LinAlgError("the Schur matrix is not positive definite")
            _restore_upper(half)

    def solve(self, right: Floats) -> Floats:
        if not len(right):
            return right
        forward = blas.dtrsv(self._lower, right, lower=True)
        return blas.dtrsv(self._lower, forward, lower=True, trans=1, overwrite_x=True)

    def _attempt(self, matrix: Floats, diagonal: Floats) -> bool:
        np.fill_diagonal(matrix, diagonal * (1 + self.shift))
        started = time.perf_counter()
        self._lower, failure = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        self.seconds += time.perf_counter() - started
        return bool(failure == 0)


def _add_transpose(matrix: Floats) -> None:
    for top in range(0, len(matrix), _TILE):
        rows = slice(top, top + _TILE)
        for left in range(0, top + 1, _TILE):
            columns = slice(left, left + _TILE)
            total = matrix[rows, columns] + matrix[columns, rows].T
            matrix[rows, columns], matrix[columns, rows] = total, total.T


def _restore_upper(matrix: Floats) -> None:
    """A factorisation leaves the strict lower triangle as it was."""
    for top in range(0, len(matrix), _TILE):
        rows, later = slice(top, top + _TILE), slice(top + _TILE, None)
        corner = np.tril(matrix[rows, rows], -1)
        matrix[rows, rows] = corner + corner.T
        matrix[rows, later] = matrix[later, rows].T
