"""Triangular factors of the Schur matrix. They only precondition, so the cheapest one that works is used."""

from __future__ import annotations

import time
from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.cones import Scaling
from chanceopt.sdp.ipm.cost import Effort
from chanceopt.sdp.ipm.form import Form
from chanceopt.sdp.ipm.schur import Schur
from chanceopt.sdp.ipm.threads import BAND, Threads

# Added to the diagonal: shares of each entry, and of the entry that has grown most, whose rounding can swamp the rest.
_SHIFTS = ((1e-15, 0), (2e-14, 0), (2e-14, 2e-16), (1e-12, 1e-14), (1e-10, 1e-12), (1e-6, 1e-9))
_SINGLE_SHIFT = 2e-7
_SINGLE_FLOOR = 1e-12  # added to every entry, as subnormal numbers are slow
_ROOT_SHIFT = 1e-15
_LEAST_PIVOT = 1e-100
_SUSPECT_PIVOTS = (1e-2, 1e-5)  # in single and double precision, as shares of a column's size
_DEPENDENT_PIVOT = 3e-7


class Precision(IntEnum):
    SINGLE = 0
    DOUBLE = 1
    ROOT = 2  # QR of the scaled operator B, where H = BᵀB: its condition number is the root of H's


class Factor:
    """LLᵀ ≈ H. The `idle` variables depend on the others, and are held at zero. `seconds` counts factorisations."""

    def __init__(self, form: Form, effort: Effort, threads: Threads) -> None:
        self._form, self._threads = form, threads
        self._schur = Schur(form, threads)
        self._finest = Precision.ROOT if effort.affords_root else Precision.DOUBLE
        self._shifts = list(_SHIFTS)
        self.precision = Precision.SINGLE if effort.prefers_single else Precision.DOUBLE
        self.seconds = 0.0
        self._lower: Floats = np.zeros((0, 0))
        self._single_space = np.empty((effort.free * effort.prefers_single,) * 2, np.float32)
        self.idle: Ints = np.zeros(0, dtype=int)

    @property
    def is_finest(self) -> bool:
        return self.precision is self._finest

    def sharpen(self) -> None:
        """Use the next precision from the next update on."""
        self.precision = Precision(self.precision + 1)
        self._single_space = np.empty((0, 0), np.float32)

    def start(self, scaling: Scaling, columns: Floats) -> None:
        """The first update, at a scaling so mild that a singular H means dependent variables."""
        self._columns, is_single = columns, self.precision is Precision.SINGLE
        if (self._single if is_single else self._double)(scaling):
            pivots = self._lower.diagonal() * (self._pivots if is_single else 1)
            if (pivots > _SUSPECT_PIVOTS[self.precision] * columns).all():
                return
        self._lower = np.zeros((0, 0))
        matrix = self._add_transpose(self._assemble(scaling))
        matrix /= columns
        matrix /= columns[:, None]
        is_null = matrix.diagonal().max() <= _DEPENDENT_PIVOT**2
        _, order, rank, _ = lapack.dpstrf(matrix.T, tol=_DEPENDENT_PIVOT**2, lower=True, overwrite_a=True)
        self.idle = np.arange(len(columns)) if is_null else order[rank:] - 1
        self.update(scaling)

    def update(self, scaling: Scaling) -> None:
        self._lower = np.zeros((0, 0))
        attempts = (self._single, self._double, self._root)
        while not attempts[self.precision](scaling):
            if not self.is_finest:
                self.sharpen()
            elif len(self._shifts) > 1:
                del self._shifts[0]
            else:
                raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def solve(self, right: Floats) -> Floats:
        if not len(right):
            return right
        right = right.copy()
        right[self.idle] = 0
        if self._lower.dtype == np.float64:
            return blas.dtrsv(self._lower, blas.dtrsv(self._lower, right, lower=True), lower=True, trans=1)
        right = right / self._pivots
        size = np.abs(right).max() or 1.0
        forward = blas.strsv(self._lower, right / size, lower=True)
        return blas.strsv(self._lower, forward, lower=True, trans=1) / self._pivots * size

    def _assemble(self, scaling: Scaling) -> Floats:
        half = self._schur.assemble(scaling)
        half[self.idle] = half[:, self.idle] = 0
        diagonal = np.abs(2 * half.diagonal())
        if not np.isfinite(diagonal).all():
            raise np.linalg.LinAlgError("the Schur matrix is not finite")
        self._pivots = np.maximum(np.sqrt(diagonal), _LEAST_PIVOT)
        return half

    def _single(self, scaling: Scaling) -> bool:
        """Scaled to a unit diagonal, for the sake of single precision's range."""
        half = self._assemble(scaling)
        matrix, inverse = self._single_space, 1 / self._pivots

        def fill(rows: slice) -> None:
            for columns in _upper_tiles(rows, len(half)):
                tile = half[columns, rows] * inverse[rows]
                tile = np.add(half[rows, columns] * inverse[rows, None], tile.T)
                tile *= inverse[columns]
                np.add(tile, _SINGLE_FLOOR, out=matrix[rows, columns])

        self._threads.each_band(fill, len(half))
        matrix[self.idle] = matrix[:, self.idle] = 0
        np.fill_diagonal(matrix, 1 + _SINGLE_SHIFT)
        return self._cholesky(matrix)

    def _add_transpose(self, half: Floats) -> Floats:
        """In the upper triangle."""

        def fill(rows: slice) -> None:
            for columns in _upper_tiles(rows, len(half)):
                half[rows, columns] += half[columns, rows].copy().T

        self._threads.each_band(fill, len(half))
        return half

    def _double(self, scaling: Scaling) -> bool:
        half = self._add_transpose(self._assemble(scaling))
        own, common = self._shifts[0]
        growth = (self._pivots / self._columns).max(initial=0)
        np.fill_diagonal(half, (1 + own) * self._pivots**2 + common * (growth * self._columns) ** 2)
        return self._cholesky(half)

    def _cholesky(self, matrix: Floats) -> bool:
        """In place, from the upper triangle."""
        factorise = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
        started = time.perf_counter()
        with self._threads.for_flops(len(matrix) ** 3 / 3):
            lower, failure = factorise(matrix.T, lower=True, overwrite_a=True, clean=False)
        self.seconds += time.perf_counter() - started
        if not failure:
            self._lower = lower
        return not failure

    def _root(self, scaling: Scaling) -> bool:
        scaled = self._form.pack(scaling.scale_slacks(self._operator))
        scaled[self.idle] = 0
        norms = np.sqrt(np.einsum("ij,ij->i", scaled, scaled))
        shifted = np.hstack([scaled, np.diag(_ROOT_SHIFT * norms + _LEAST_PIVOT)])
        started = time.perf_counter()
        packed = lapack.dgeqrt(min(32, len(shifted)), shifted.T, overwrite_a=True)[0]
        self.seconds += time.perf_counter() - started
        self._lower = np.asfortranarray(packed[: len(shifted)].T)
        return bool(np.isfinite(self._lower).all())

    @cached_property
    def _operator(self) -> Floats:
        """A row for each free variable."""
        return np.ascontiguousarray(self._form.apply(np.eye(len(self._form.cost))).T)


def _upper_tiles(rows: slice, side: int) -> Iterator[slice]:
    return (slice(left, left + BAND) for left in range(rows.start, side, BAND))
