"""The Schur terms of moment matrices in few variables and an orthogonal basis, from values at interpolation nodes.

On as many nodes as features, a sequence z is the weights Qz of a quadrature, and its moment matrix is Pᵀdiag(Qz)P with
P the row polynomials' values. So H = Qᵀ((P W Pᵀ)∘(P W Pᵀ))Q, however many terms a product of polynomials has
(Papp and Yıldız, "Sum-of-squares optimization without semidefinite programming").
"""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from chanceopt.algebra import Family, Floats
from chanceopt.sdp.ipm.terms import Footprint
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.program import Block, MomentStructure, unpack

_CANDIDATES_PER_NODE = 2.5
_LEAST_PIVOT = 1e-6
_AGREEMENT = 1e-11


@dataclass(frozen=True, eq=False)
class Nodes:
    """P and Q."""

    values: Floats
    quadrature: Floats

    @classmethod
    def find(cls, block: Block) -> Nodes | None:
        """None unless well-conditioned nodes are found that reproduce the block's pattern."""
        structure = block.structure
        if structure is None or (points := _candidates(structure)) is None:
            return None
        features = structure.basis.values(structure.features, points)
        sizes = np.linalg.norm(features, axis=1, keepdims=True)
        features /= sizes
        # Pivoted Cholesky on the Gram matrix picks what pivoted QR would: nearly Fekete's points.
        _, order, rank, _ = lapack.dpstrf((features @ features.T).T, tol=_LEAST_PIVOT, overwrite_a=True)
        if rank != features.shape[1]:
            return None
        chosen = order[:rank] - 1
        values = structure.basis.values(structure.rows, points[chosen]) / np.sqrt(sizes[chosen])
        nodes = cls(values, np.linalg.inv(features[chosen].T))
        return nodes if nodes._reproduces(block) else None

    def _reproduces(self, block: Block) -> bool:
        sequence = np.random.default_rng(0).standard_normal(len(self.quadrature))
        expected = unpack(block.pattern @ sequence, block.side)
        found = (self.values.T * (self.quadrature @ sequence)) @ self.values
        return bool(np.abs(found - expected).max() <= _AGREEMENT * np.abs(expected).max())


class SampledTerm:
    def __init__(self, nodes: Nodes, number: int, weights: sparse.csr_array, threads: Threads) -> None:
        self._values, self._number, self._threads = nodes.values, number, threads
        self._footprint = Footprint(weights)
        self._quadrature = np.asfortranarray((self._footprint.transposed @ nodes.quadrature.T).T)

    def add(self, half: Floats, scalings: dict[int, Floats]) -> None:
        """SciPy's BLAS does all the products, as it does the factorisation that follows."""
        with self._threads.for_flops(3 * len(self._values) ** 3):
            weighted = blas.dgemm(1.0, scalings[self._number].T, self._values.T)
            kernel = blas.dgemm(1.0, weighted, self._values.T, trans_a=True)
            kernel *= kernel
            np.fill_diagonal(kernel, kernel.diagonal() / 2)
            triangular = blas.dtrmm(1.0, kernel, self._quadrature)
            self._footprint.add(half, blas.dgemm(1.0, self._quadrature, triangular, trans_a=True).T)


def _candidates(structure: MomentStructure) -> Floats | None:
    """The tensor grid of the families' Gauss nodes, or a sample of it."""
    degrees = structure.features.indices.max(axis=0)
    axes = []
    for family, degree in zip(structure.basis.families, degrees, strict=True):
        if (axis := _gauss_nodes(family, int(degree))) is None:
            return None
        axes.append(axis)
    wanted, grid = int(_CANDIDATES_PER_NODE * len(structure.features)), prod(map(len, axes))
    if grid >= 2**62:
        return None
    chosen = np.arange(grid) if grid <= wanted else np.random.default_rng(0).choice(grid, wanted, replace=False)
    places = np.unravel_index(chosen, [len(axis) for axis in axes])
    return np.column_stack([axis[place] for axis, place in zip(axes, places, strict=True)])


def _gauss_nodes(family: Family, degree: int) -> Floats | None:
    """One node more than the degree; None for a family that is not orthogonal. The last coefficients are repeated."""
    if degree < 2:
        return np.array([-1.0, 1.0])[: degree + 1]
    couplings = family.above[: degree - 1] * family.below[1:degree]
    if not (couplings > 0).all():
        return None
    level, beside = family.level[:degree], np.sqrt(couplings)
    return np.linalg.eigvalsh(np.diag(np.append(level, level[-1])) + np.diag(np.append(beside, beside[-1]), -1))
