"""The threads of one solve.

NumPy and SciPy each bring a BLAS whose idle threads spin, so small threaded calls on the two slow
each other down. BLAS therefore runs on one thread except in large operations. Other work is shared
out through a pool.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401 (a limit reaches only the libraries that are loaded)

from chanceopt.process_wide import thread_pools

BAND = 192  # the side of a tile that stays in cache while it is transposed
# The least work for which threads gain more than they cost: of a BLAS call, and of a pass.
_LEAST_FLOPS = 3e8
_LEAST_SIDE = 1500

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Threads:
    """A number of threads, and their pool. By default all work is done in the caller's thread."""

    count: int = 1
    pool: ThreadPoolExecutor | None = None

    @classmethod
    @contextmanager
    def start(cls, count: int) -> Iterator[Threads]:
        """Open the pool. Floating-point faults are silent in it: the method tests its results."""
        pool = None
        if count > 1:
            pool = ThreadPoolExecutor(count, initializer=lambda: np.seterr(all="ignore"))
        with thread_pools().limit(limits=1), np.errstate(all="ignore"), pool or nullcontext():
            yield cls(count, pool)

    def for_flops(self, flops: float) -> AbstractContextManager[object]:
        """A context in which BLAS uses all the threads, if an operation of `flops` repays that."""
        if self.count > 1 and flops >= _LEAST_FLOPS:
            return thread_pools().limit(limits=self.count)
        return nullcontext()

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return list(self.pool.map(work, items) if self.pool else map(work, items))

    def each_band(self, work: Callable[[slice], object], side: int) -> None:
        """Call `work` with each band of rows of a square matrix, on threads if it is large."""
        bands = [slice(top, top + BAND) for top in range(0, side, BAND)]
        (self if side >= _LEAST_SIDE else Threads()).map(work, bands)
