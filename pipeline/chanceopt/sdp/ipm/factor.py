"""Factors of the Schur matrix H.

A factor only preconditions Newton's equations, so the cheapest precision that works is used.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.cones import Scaling
from chanceopt.sdp.ipm.cost import Workload
from chanceopt.sdp.ipm.reduced import ReducedProgram
from chanceopt.sdp.ipm.schur import Schur
from chanceopt.sdp.ipm.threads import BAND, Threads


class _Shift(NamedTuple):
    """What is added to H's diagonal to keep it positive definite in spite of rounding."""

    own: float  # a share of each entry
    common: float = 0.0  # a share of the entry that has grown most, whose rounding swamps the rest


# Each is used until a factorisation fails.
_SINGLE_SHIFTS = (_Shift(1e-6), _Shift(5e-6))
_DOUBLE_SHIFTS = (
    _Shift(1e-15),
    _Shift(2e-14),
    _Shift(2e-14, 2e-16),
    _Shift(1e-12, 1e-14),
    _Shift(1e-10, 1e-12),
    _Shift(1e-6, 1e-9),
)
_QR_SHIFT = 1e-15  # a share of each column's length, which is about its rounding
_SINGLE_FLOOR = 1e-12  # added to every entry, as subnormal numbers are slow
_SINGLE_RANGE = 1e15  # of the diagonal's roots, beyond which H overflows or underflows
_LEAST_PIVOT = 1e-100  # stands in for a zero column
_QR_BLOCK = 32  # the block size of LAPACK's QR

# Pivots, as shares of a column's size: from which to look for dependent variables, and to find one.
_SUSPECT_SINGLE_PIVOT, _SUSPECT_DOUBLE_PIVOT = 1e-2, 1e-5
_DEPENDENT_PIVOT = 3e-7

# Extra steps of conjugate directions in one iteration.
_STEPS_WORTH_QR = 12  # they cost as much as a QR factor
_FINEST_STEP_LIMIT = 60  # where no finer factor is to be had
_OVERRUN = 2.5  # times what a finer factor is worth, since this one is already paid for


class Precision(IntEnum):
    """The kinds of factor, from the cheapest to the finest. The first two are Cholesky's."""

    SINGLE = 0
    DOUBLE = 1
    QR = 2  # QR of the scaled operator B, where H = BᵀB: its condition number is the root of H's


class Factor:
    """A triangular L with LLᵀ ≈ H.

    The `dependent` variables change no constraint that the others cannot, and are held at zero.
    `seconds` is the time spent in factorisations.
    """

    def __init__(self, program: ReducedProgram, workload: Workload, threads: Threads) -> None:
        self._program, self._workload, self._threads = program, workload, threads
        self._schur = Schur(program, threads)
        self._finest = Precision.QR if workload.affords_qr else Precision.DOUBLE
        self._single_shifts, self._double_shifts = list(_SINGLE_SHIFTS), list(_DOUBLE_SHIFTS)
        self.precision = Precision.SINGLE if workload.prefers_single else Precision.DOUBLE
        self.seconds = 0.0
        self._lower: Floats = np.zeros((0, 0))
        self.dependent: Ints = np.zeros(0, dtype=int)
        self._column_sizes: Floats  # of the free variables, from `start`
        self._roots: Floats  # of H's diagonal, from `_assemble`

    @property
    def is_finest(self) -> bool:
        return self.precision is self._finest

    @property
    def steps_worth_finer_factor(self) -> float:
        """The number of extra steps that cost as much as the next precision would."""
        if self.precision is Precision.SINGLE:
            return self._workload.steps_per_factor
        return _STEPS_WORTH_QR

    @property
    def step_limit(self) -> float:
        """The most extra steps that one iteration may take with this factor."""
        return _FINEST_STEP_LIMIT if self.is_finest else _OVERRUN * self.steps_worth_finer_factor

    def raise_precision(self) -> None:
        """Use the next precision from the next update on."""
        self.precision = Precision(self.precision + 1)

    def start(self, scaling: Scaling, column_sizes: Floats) -> None:
        """The first update, at a scaling so mild that a singular H means dependent variables."""
        self._column_sizes = column_sizes
        if self.precision is Precision.SINGLE:
            is_regular = self._single(scaling)
            is_regular = is_regular and self._has_pivots(_SUSPECT_SINGLE_PIVOT / self._roots)
        else:
            is_regular = self._double(scaling) and self._has_pivots(_SUSPECT_DOUBLE_PIVOT)
        if not is_regular:
            self.dependent = self._dependent_variables(scaling)
            self.update(scaling)

    def update(self, scaling: Scaling) -> None:
        """Factorise H at this scaling, with a larger shift or a finer precision if need be."""
        attempts = (self._single, self._double, self._qr)
        while not attempts[self.precision](scaling):
            if self.precision is Precision.SINGLE and len(self._single_shifts) > 1:
                del self._single_shifts[0]
            elif not self.is_finest:
                self.raise_precision()
            elif len(self._double_shifts) > 1:
                del self._double_shifts[0]
            else:
                raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def solve(self, right: Floats) -> Floats:
        """Return (LLᵀ)⁻¹·right, with zeros for the dependent variables."""
        if not len(right):
            return right
        right, lower = right.copy(), self._lower
        right[self.dependent] = 0
        if lower.dtype == np.float64:
            return blas.dtrsv(lower, blas.dtrsv(lower, right, lower=True), lower=True, trans=1)
        # The factor in single precision is that of H scaled to a unit diagonal.
        right /= self._roots
        size = np.abs(right).max() or 1.0
        forward = blas.strsv(lower, right / size, lower=True)
        return blas.strsv(lower, forward, lower=True, trans=1) / self._roots * size

    def _has_pivots(self, least_share: float | Floats) -> bool:
        return bool((self._lower.diagonal() > least_share * self._column_sizes).all())

    def _dependent_variables(self, scaling: Scaling) -> Ints:
        """The variables that a Cholesky factorisation with pivoting leaves over."""
        matrix = self._add_transpose(self._assemble(scaling, np.float64))
        matrix /= self._column_sizes
        matrix /= self._column_sizes[:, None]
        least = _DEPENDENT_PIVOT**2
        if matrix.diagonal().max() <= least:
            return np.arange(len(matrix))
        _, order, rank, _ = lapack.dpstrf(matrix.T, tol=least, lower=True, overwrite_a=True)
        return order[rank:] - 1

    def _assemble(self, scaling: Scaling, dtype: type[np.floating]) -> Floats:
        """Return a K with K + Kᵀ = H, and note the roots of H's diagonal."""
        self._lower = np.zeros((0, 0))  # its memory is used again
        half = self._schur.assemble(scaling, dtype)
        half[self.dependent] = half[:, self.dependent] = 0
        diagonal = np.abs(2 * half.diagonal().astype(float))
        if dtype is np.float64 and not np.isfinite(diagonal).all():
            raise np.linalg.LinAlgError("the Schur matrix is not finite")
        self._roots = np.maximum(np.sqrt(diagonal), _LEAST_PIVOT)
        return half

    # The three factorisations return whether they succeeded.

    def _single(self, scaling: Scaling) -> bool:
        """Factorise in single precision, with H scaled to a unit diagonal to stay in range."""
        matrix = self._assemble(scaling, np.float32)
        self._roots[self.dependent] = 1
        if not (np.abs(np.log(self._roots)) < np.log(_SINGLE_RANGE)).all():
            return False
        inverse_roots = (1 / self._roots).astype(np.float32)

        def fill(rows: slice) -> None:
            for columns in _upper_tiles(rows, len(matrix)):
                tile = matrix[columns, rows].T.copy()
                tile += matrix[rows, columns]
                tile *= inverse_roots[columns]
                tile *= inverse_roots[rows, None]
                np.add(tile, _SINGLE_FLOOR, out=matrix[rows, columns])

        self._threads.each_band(fill, len(matrix))
        matrix[self.dependent] = matrix[:, self.dependent] = 0
        np.fill_diagonal(matrix, 1 + self._single_shifts[0].own)
        return self._cholesky(matrix)

    def _double(self, scaling: Scaling) -> bool:
        """Factorise in double precision."""
        matrix = self._add_transpose(self._assemble(scaling, np.float64))
        shift = self._double_shifts[0]
        grown_sizes = (self._roots / self._column_sizes).max(initial=0) * self._column_sizes
        np.fill_diagonal(matrix, (1 + shift.own) * self._roots**2 + shift.common * grown_sizes**2)
        return self._cholesky(matrix)

    def _qr(self, scaling: Scaling) -> bool:
        """Factorise the scaled operator itself, with the shift as extra rows."""
        scaled = self._program.pack(scaling.scale_slacks(self._operator))
        scaled[self.dependent] = 0
        norms = np.sqrt(np.einsum("ij,ij->i", scaled, scaled))
        shifted = np.hstack([scaled, np.diag(_QR_SHIFT * norms + _LEAST_PIVOT)])
        started = time.perf_counter()
        packed = lapack.dgeqrt(min(_QR_BLOCK, len(shifted)), shifted.T, overwrite_a=True)[0]
        self.seconds += time.perf_counter() - started
        self._lower = np.asfortranarray(packed[: len(shifted)].T)
        return bool(np.isfinite(self._lower).all())

    def _add_transpose(self, half: Floats) -> Floats:
        """Turn K into H, in the upper triangle."""

        def fill(rows: slice) -> None:
            for columns in _upper_tiles(rows, len(half)):
                half[rows, columns] += half[columns, rows].copy().T

        self._threads.each_band(fill, len(half))
        return half

    def _cholesky(self, matrix: Floats) -> bool:
        """Factorise in place, from the upper triangle."""
        factorise = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
        started = time.perf_counter()
        with self._threads.for_flops(len(matrix) ** 3 / 3):
            lower, failure = factorise(matrix.T, lower=True, overwrite_a=True, clean=False)
        self.seconds += time.perf_counter() - started
        if not failure:
            self._lower = lower
        return not failure

    @cached_property
    def _operator(self) -> Floats:
        """The operator as a dense matrix, with a row for each free variable."""
        return np.ascontiguousarray(self._program.apply(np.eye(len(self._program.cost))).T)


def _upper_tiles(rows: slice, side: int) -> Iterator[slice]:
    """The columns of each square tile in a band of rows, from the diagonal to the right."""
    return (slice(left, left + BAND) for left in range(rows.start, side, BAND))
