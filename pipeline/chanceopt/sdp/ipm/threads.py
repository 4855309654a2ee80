"""BLAS runs on one thread, except in operations large enough to repay waking the others.

NumPy and SciPy each bring a BLAS whose idle threads spin, so small threaded calls on the two slow each other down.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache

import scipy.linalg  # noqa: F401 (a limit reaches only the libraries that are loaded)
from threadpoolctl import ThreadpoolController

_LEAST_FLOPS = 3e8


@dataclass(frozen=True)
class Threads:
    count: int

    def single(self) -> AbstractContextManager[object]:
        return _libraries().limit(limits=1)

    def for_flops(self, flops: float) -> AbstractContextManager[object]:
        return _libraries().limit(limits=self.count) if self.count > 1 and flops >= _LEAST_FLOPS else nullcontext()


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes longer than a small solve."""
    return ThreadpoolController().select(user_api="blas")
