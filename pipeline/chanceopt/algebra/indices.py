"""Sets of multi-indices in graded reverse lexicographic (grevlex) order.

In three variables that is 1, x, y, z, x², xy, y², xz, yz, z², and so on.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from chanceopt.algebra.arrays import Ints

EXPONENT = np.int16  # wide enough for any degree, and a quarter of the memory of NumPy's default


def count_indices(variables: int, degree: int) -> int:
    """Return the number of monomials of at most this `degree` in so many `variables`."""
    return comb(variables + degree, degree) if degree >= 0 else 0


def grevlex_rank(indices: Ints) -> Ints:
    """The position of each row among all multi-indices, in grevlex order.

    With partial sums s_j and N(j, s) = count_indices(j, s), the rank is
    N(n, s_n - 1) + Σ_{j<n} N(j, s_{j+1}) - N(j, s_j).
    """
    rows, variables = indices.shape
    rank = np.zeros(rows, dtype=np.int64)
    if rows == 0 or variables == 0:
        return rank
    degrees = range(-1, int(indices.sum(axis=1).max()) + 1)
    table = [[count_indices(j, s) for s in degrees] for j in range(variables + 1)]
    counts = np.array(table, dtype=np.int64)  # N(j, s) is counts[j, s + 1]
    partial = indices[:, 0].astype(np.int64)
    for j in range(1, variables):
        following = partial + indices[:, j]
        rank += counts[j, following + 1] - counts[j, partial + 1]
        partial = following
    return rank + counts[variables, partial]


@dataclass(frozen=True, eq=False)
class IndexSet:
    """Distinct multi-indices, one to a row, in grevlex order."""

    indices: Ints

    @classmethod
    def up_to(cls, variables: int, degree: int) -> IndexSet:
        """All multi-indices of at most this total degree; none if it is negative."""
        indices: Ints = np.zeros((int(degree >= 0), variables), dtype=EXPONENT)
        layers, layer = [indices], indices
        for _ in range(degree if variables else 0):
            layer = cls._next_degree(layer)
            layers.append(layer)
        return cls(np.concatenate(layers))

    @staticmethod
    def _next_degree(layer: Ints) -> Ints:
        """All multi-indices of one degree more than those in `layer`."""
        # One whose last variable is j comes from one whose last variable is j or earlier.
        variables = layer.shape[1]
        last = np.where(layer.any(axis=1), variables - 1 - np.argmax(layer[:, ::-1] > 0, axis=1), 0)
        steps = np.eye(variables, dtype=EXPONENT)
        grown = np.concatenate([layer[last <= j] + steps[j] for j in range(variables)])
        return grown[np.argsort(grevlex_rank(grown))]

    @classmethod
    def of(cls, indices: Ints) -> IndexSet:
        """The distinct rows of `indices`."""
        _, first = np.unique(grevlex_rank(indices), return_index=True)
        return cls(indices[first].astype(EXPONENT))

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def degrees(self) -> Ints:
        return self.indices.sum(axis=1, dtype=np.int64)

    @cached_property
    def _ranks(self) -> Ints:
        return grevlex_rank(self.indices)

    def locate(self, indices: Ints) -> Ints:
        """The position of each row of `indices`, all of which must be members."""
        ranks = grevlex_rank(indices)
        positions = np.searchsorted(self._ranks, ranks)
        if (positions == len(self)).any() or (self._ranks[positions] != ranks).any():
            raise KeyError("a multi-index lies outside the set")
        return positions
