"""The Schur terms of large sparse patterns, by the compiled kernels on a pool of threads."""

from __future__ import annotations

from itertools import product
from threading import Event

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.kernels import LANES, Compressed, add_rows, schur_rows
from chanceopt.sdp.ipm.terms import Footprint, Pattern, Scalings
from chanceopt.sdp.ipm.threads import Threads

_TASK_ROWS = 4 * LANES
_THREADED_WORK = 3e7


class CompiledTerm:
    """All blocks of one pattern. They take turns on the same features, whose rows of the matrix then stay in cache."""

    def __init__(self, pattern: Pattern, weights: dict[int, sparse.csr_array], threads: Threads) -> None:
        self._layout = _Layout(pattern)
        self._blocks = {number: _Weights(rows[self._layout.features]) for number, rows in weights.items()}
        self._tasks = list(product(range(0, len(self._layout.features), _TASK_ROWS), self._blocks))
        self._threads = threads if pattern.values.nnz * len(pattern.rows) * len(weights) > _THREADED_WORK else Threads()

    def add(self, half: Floats, scalings: Scalings) -> None:
        done = [Event() for _ in self._tasks] if self._threads.count > 1 else []
        self._threads.map(lambda thread: self._work(half, scalings, thread, done), range(self._threads.count))

    def _work(self, half: Floats, scalings: Scalings, thread: int, done: list[Event]) -> None:
        """Tasks add their rows in order, so that the sum does not depend on the number of threads."""
        layout, own = self._layout, range(thread, len(self._tasks), self._threads.count)
        try:
            work = _aligned(layout.work_rows)
            space = np.empty(_TASK_ROWS * max(block.width for block in self._blocks.values()))
            for task in own:
                first, number = self._tasks[task]
                block = self._blocks[number]
                rows = space[: _TASK_ROWS * block.width].reshape(_TASK_ROWS, block.width)
                schur_rows(scalings[number].weight, *layout.arrays, block.by_variable, first, work, rows)
                if done and task:
                    done[task - 1].wait()
                add_rows(rows, block.by_feature, first, block.runs, half)
                if done:
                    done[task].set()
        finally:
            for event in done[thread :: self._threads.count]:
                event.set()


class _Layout:
    """Features by falling number of entries, so that those in one vector are alike; entries by their last feature."""

    def __init__(self, pattern: Pattern) -> None:
        counts = np.bincount(pattern.values.indices, minlength=pattern.values.shape[1])
        self.features = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        values = pattern.values[:, self.features]
        last = np.maximum.reduceat(values.indices, values.indptr[:-1])
        order = np.argsort(last, kind="stable")
        values = values[order]
        places = _indices(pattern.rows[order]), _indices(pattern.columns[order])
        first_entries = _indices(np.searchsorted(last[order], np.arange(len(self.features))))
        self.arrays = places, _compressed(values.tocsc()), _compressed(2 * values), first_entries
        self.work_rows = len(self.features) + 1 + 2 * int(counts.max()) * pattern.side


class _Weights:
    def __init__(self, weights: sparse.csr_array) -> None:
        footprint = Footprint(weights)
        self.width = len(footprint.variables)
        self.by_feature = _compressed(weights)
        self.by_variable = _compressed(footprint.transposed)
        starts = np.flatnonzero(np.diff(footprint.variables, prepend=-2) > 1)
        self.runs = _indices(np.append(starts, self.width)), _indices(footprint.variables[starts])


def _indices(values: Ints) -> Ints:
    return values.astype(np.uint32)


def _compressed(matrix: sparse.csr_array | sparse.csc_array) -> Compressed:
    return _indices(matrix.indptr), _indices(matrix.indices), matrix.data.astype(float)


def _aligned(rows: int) -> Floats:
    """Each row is one cache line."""
    space = np.empty((rows + 1) * LANES)
    skip = -(space.ctypes.data // 8) % LANES
    return space[skip : skip + rows * LANES].reshape(rows, LANES)
