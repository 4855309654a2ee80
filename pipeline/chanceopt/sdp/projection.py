"""Projection on the dual of a cone, with the blocks shared among threads."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.process_wide import thread_pools
from chanceopt.sdp.conic import Cone
from chanceopt.sdp.spectrum import PositivePart

_SIDE_WORTH_A_THREAD = 60  # a smaller block takes less time than handing it over
_CUBIC_FROM_SIDE = 600  # an eigendecomposition takes about side²·(side + this) units of time


class Projector:
    """Projects a vector on the dual cone, in the vector's own precision.

    `shares` lists the blocks of each thread, and the first share is the caller's.
    The result does not depend on the number of threads.
    """

    def __init__(self, cone: Cone, shares: list[list[int]], pool: ThreadPoolExecutor) -> None:
        self._cone, self._shares, self._pool = cone, shares, pool
        self._parts: list[PositivePart] = []
        self._dtype: np.dtype | None = None
        self.eigen_seconds = 0.0  # of the busiest thread

    def __call__(self, vector: Floats) -> Floats:
        cone = self._cone
        if not np.isfinite(vector.sum()):
            raise FloatingPointError("the iterates are no longer finite")
        if vector.dtype is not self._dtype:
            self._dtype = vector.dtype
            self._parts = [PositivePart(side, vector.dtype) for side in cone.sides]
        out = np.empty_like(vector)
        own_share, *other_shares = self._shares
        others = [self._pool.submit(self._project, share, vector, out) for share in other_shares]
        # The dual of an equality is free, and that of an inequality is nonnegative.
        out[: cone.equalities] = vector[: cone.equalities]
        out[cone.equalities : cone.rows] = np.maximum(vector[cone.equalities : cone.rows], 0)
        own_seconds = self._project(own_share, vector, out)
        self.eigen_seconds += max([own_seconds, *(job.result() for job in others)])
        return out

    def _project(self, share: list[int], vector: Floats, out: Floats) -> float:
        """Project these blocks, and return the seconds of their eigendecompositions."""
        spans = self._cone.spans
        return sum(self._parts[block](vector[spans[block]], out[spans[block]]) for block in share)


@contextmanager
def projecting(cone: Cone, threads: int | None) -> Iterator[Projector]:
    """A projector with its pool of threads.

    BLAS is held to one thread. More gain little on an eigendecomposition, and change the sums.
    """
    workers = max(1, min(threads or 1, sum(side >= _SIDE_WORTH_A_THREAD for side in cone.sides)))
    with ThreadPoolExecutor(max(1, workers - 1)) as pool, thread_pools().limit(limits=1):
        yield Projector(cone, _balanced(cone.sides, workers), pool)


def _balanced(sides: tuple[int, ...], workers: int) -> list[list[int]]:
    """Deal the blocks, largest first, each to the worker with the least to do."""
    shares: list[list[int]] = [[] for _ in range(workers)]
    loads = np.zeros(workers)
    for block in sorted(range(len(sides)), key=lambda block: -sides[block]):
        idlest = int(loads.argmin())
        shares[idlest].append(block)
        loads[idlest] += sides[block] ** 2 * (sides[block] + _CUBIC_FROM_SIDE)
    return shares
