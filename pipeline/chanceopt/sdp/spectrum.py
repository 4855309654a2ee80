"""The positive part of a symmetric matrix, from the smaller side of its spectrum.

LAPACK is called through SciPy's table of function pointers. Unlike SciPy's Python wrappers, that
releases the GIL and lets the steps of an eigendecomposition be taken apart, so that only the
eigenvectors in use are transformed back.
"""

from __future__ import annotations

import ctypes
import time
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import cython_blas, cython_lapack

from chanceopt.algebra import Floats
from chanceopt.sdp.conic import isometry
from chanceopt.sdp.program import triangle

_PANEL = 64  # at least LAPACK's block size


class PositivePart:
    """Projects packed matrices of one side on the semidefinite cone, in work arrays of its own."""

    def __init__(self, side: int, dtype: DTypeLike) -> None:
        self.side = side
        rows, columns = triangle(side)
        self._places = columns * side + rows  # LAPACK's lower triangle
        self._isometry = isometry(side).astype(dtype)
        self._matrix, self._vectors = np.zeros(side * side, dtype), np.zeros((side, side), dtype)
        self._values, off_diagonal, reflectors = np.zeros((3, side), dtype)
        self._count, self._info = np.zeros(1, np.intc), np.zeros(1, np.intc)
        # Enough for `stedc`, as LAPACK documents it, and for the blocked forms of the others.
        work = np.zeros(side * (side + _PANEL + 4) + (_PANEL + 1) ** 2, dtype)
        indices = np.zeros(3 + 5 * side, np.intc)
        one, zero = np.ones(1, dtype), np.zeros(1, dtype)
        self._first = ctypes.c_void_p()  # the first eigenvector in use

        # LAPACK takes a matrix with its leading dimension, and work space with its length.
        matrix, vectors, chosen = (self._matrix, side), (self._vectors, side), (self._first, side)
        space, index_space = (work, len(work)), (indices, len(indices))
        tridiagonal, info = (self._values, off_diagonal), self._info
        bind = partial(_bind, "s" if dtype == np.float32 else "d")

        # A = Q·T·Qᵀ, then the eigenvectors of T, then Q times the chosen ones, V, and last V·Vᵀ.
        self._reduce = bind("sytrd", b"L", side, *matrix, *tridiagonal, reflectors, *space, info)
        self._diagonalise = bind(
            "stedc", b"I", side, *tridiagonal, *vectors, *space, *index_space, info
        )
        self._transform = bind(
            "ormtr", b"L", b"L", b"N", side, self._count, *matrix, reflectors, *chosen, *space, info
        )
        self._square = bind("syrk", b"L", b"N", side, self._count, one, *chosen, zero, *matrix)

    def __call__(self, packed: Floats, out: Floats) -> float:
        """Write the projection to `out`, and return the seconds of the eigendecomposition."""
        self._matrix[self._places] = packed / self._isometry
        start = time.perf_counter()
        self._reduce()
        self._diagonalise()
        if self._info[0] or not np.isfinite(self._values[0] + self._values[-1]):
            raise np.linalg.LinAlgError("an eigendecomposition did not converge")
        negatives = int(np.searchsorted(self._values, 0))
        # The positive part is also the matrix plus the size of its negative part.
        from_negatives = 2 * negatives < self.side
        chosen = slice(0, negatives) if from_negatives else slice(negatives, self.side)
        self._count[0] = chosen.stop - chosen.start
        self._first.value = self._vectors[chosen].ctypes.data
        self._transform()
        eigen_seconds = time.perf_counter() - start
        self._vectors[chosen] *= np.sqrt(np.abs(self._values[chosen]))[:, None]
        self._square()
        np.multiply(self._matrix.take(self._places), self._isometry, out=out)
        if from_negatives:
            out += packed
        return eigen_seconds


def _bind(precision: str, name: str, *arguments: Any) -> partial[None]:
    return partial(_routine(precision + name), *map(_reference, arguments))


def _reference(argument: Any) -> Any:
    """The argument by reference, as Fortran takes it. The reference keeps its target alive."""
    if isinstance(argument, int):
        return ctypes.byref(ctypes.c_int(argument))
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data_as(ctypes.c_void_p)
    return argument


@cache
def _routine(name: str) -> Any:
    """The LAPACK or BLAS routine of this name, from the pointer that SciPy exports."""
    capsule = (cython_lapack.__pyx_capi__ | cython_blas.__pyx_capi__)[name]
    name_type = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_type = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_name = name_type(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = pointer_type(("PyCapsule_GetPointer", ctypes.pythonapi))
    return ctypes.CFUNCTYPE(None)(get_pointer(capsule, get_name(capsule)))
