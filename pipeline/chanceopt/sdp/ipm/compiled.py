"""The Schur terms of large sparse patterns, by the compiled kernels on a pool of threads."""

from __future__ import annotations

from itertools import product
from threading import Event

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.kernels import Compressed, kernels_for
from chanceopt.sdp.ipm.lanes import LINE_BYTES
from chanceopt.sdp.ipm.reduced import PlacedBlock
from chanceopt.sdp.ipm.terms import Footprint, Pattern, Scalings
from chanceopt.sdp.ipm.threads import Threads

_PRECISIONS = np.dtype(np.float32), np.dtype(np.float64)
_TASK_ROWS = 32  # a multiple of the number of lanes in either precision
_THREADED_WORK = 3e7  # pairs of entries from which threads gain more than they cost
# Entries of W below this share of its diagonal are rounding, and their products would be subnormal.
_NEGLIGIBLE_SINGLE = 1e-10

_ByBlock = dict[int, Floats]


def load_kernels() -> None:
    """Compile or load the kernels now, which otherwise happens within the first large solve."""
    for dtype in _PRECISIONS:
        kernels_for(dtype)


class CompiledTerm:
    """The term of all blocks with one pattern, in the precision of the matrix that it is added to.

    The blocks take turns on the same features, whose rows of the matrix then stay in cache.
    """

    def __init__(self, pattern: Pattern, blocks: list[PlacedBlock], threads: Threads) -> None:
        self._layout = layout = _Layout(pattern)
        self._blocks = {each.number: _Weights(each.weights[layout.features]) for each in blocks}
        # A task is a run of features, given by its first, and the number of a block.
        self._tasks = list(product(range(0, len(layout.features), _TASK_ROWS), self._blocks))
        pairs = pattern.values.nnz * len(pattern.rows) * len(blocks)
        self._threads = threads if pairs > _THREADED_WORK else Threads()

    def add(self, half: Floats, scalings: Scalings) -> None:
        kernels_for(half.dtype)  # before the threads, so that only one of them compiles
        weights = {number: _rounded(scalings[number].weight, half.dtype) for number in self._blocks}
        count = self._threads.count
        done = [Event() for _ in self._tasks] if count > 1 else []
        self._threads.map(lambda thread: self._work(half, weights, thread, done), range(count))

    def _work(self, half: Floats, weights: _ByBlock, thread: int, done: list[Event]) -> None:
        """Do one thread's share of the tasks.

        Each waits until the one before is `done` to add its rows, so the sum does not depend on the
        number of threads.
        """
        dtype, count = half.dtype, self._threads.count
        try:
            schur_rows, add_rows = kernels_for(dtype)
            layout = self._layout.arrays[dtype]
            work = _aligned_vectors(self._layout.work_rows, dtype)
            widest = max(block.width for block in self._blocks.values())
            space = np.empty(_TASK_ROWS * widest, dtype)
            for task in range(thread, len(self._tasks), count):
                first, number = self._tasks[task]
                block = self._blocks[number]
                rows = space[: _TASK_ROWS * block.width].reshape(_TASK_ROWS, block.width)
                schur_rows(weights[number], *layout, block.by_variable[dtype], first, work, rows)
                if done and task:
                    done[task - 1].wait()
                add_rows(rows, block.by_feature[dtype], first, block.runs, half)
                if done:
                    done[task].set()
        finally:  # after a fault, no other thread may be left waiting
            for event in done[thread::count]:
                event.set()


class _Layout:
    """A pattern in the order that the kernel wants.

    Features are sorted by falling number of entries, so that those in one vector are alike.
    Entries are sorted by their last feature, so that the kernel can skip those it has done with.
    """

    def __init__(self, pattern: Pattern) -> None:
        counts = np.bincount(pattern.values.indices, minlength=pattern.values.shape[1])
        self.features = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        values = pattern.values[:, self.features]
        last = np.maximum.reduceat(values.indices, values.indptr[:-1])
        order = np.argsort(last, kind="stable")
        values = values[order]
        places = _indices(pattern.rows[order]), _indices(pattern.columns[order])
        first_entries = _indices(np.searchsorted(last[order], np.arange(len(self.features))))
        by_feature, by_entry = _compressed(values.tocsc()), _compressed(2 * values)
        self.arrays = {}  # the arguments of `schur_rows` that describe the pattern
        for dtype in _PRECISIONS:
            self.arrays[dtype] = places, by_feature[dtype], by_entry[dtype], first_entries
        self.work_rows = len(self.features) + 1 + 2 * int(counts.max()) * pattern.side


class _Weights:
    """A block's weights, by rows and by columns, and the runs of neighbours among its variables."""

    def __init__(self, weights: sparse.csr_array) -> None:
        footprint = Footprint(weights)
        self.width = len(footprint.variables)
        self.by_feature = _compressed(weights)
        self.by_variable = _compressed(footprint.transposed)
        starts = np.flatnonzero(np.diff(footprint.variables, prepend=-2) > 1)
        self.runs = _indices(np.append(starts, self.width)), _indices(footprint.variables[starts])


def _indices(values: Ints) -> Ints:
    return values.astype(np.uint32)


def _compressed(matrix: sparse.csr_array | sparse.csc_array) -> dict[np.dtype, Compressed]:
    """The matrix's three arrays, in each precision."""
    starts, indices = _indices(matrix.indptr), _indices(matrix.indices)
    return {dtype: (starts, indices, matrix.data.astype(dtype)) for dtype in _PRECISIONS}


def _rounded(weight: Floats, dtype: np.dtype) -> Floats:
    """W in this precision, without the entries that would only slow single precision down."""
    if dtype == weight.dtype:
        return weight
    roots = np.sqrt(weight.diagonal())
    is_negligible = np.abs(weight) < np.outer(_NEGLIGIBLE_SINGLE * roots, roots)
    return np.where(is_negligible, 0, weight).astype(dtype)


def _aligned_vectors(count: int, dtype: np.dtype) -> Floats:
    """Work space in which each row is one cache line."""
    space = np.empty((count + 1) * LINE_BYTES, np.uint8)
    skip = -space.ctypes.data % LINE_BYTES
    return space[skip : skip + count * LINE_BYTES].view(dtype).reshape(count, -1)
