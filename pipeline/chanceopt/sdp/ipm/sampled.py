"""Schur terms from values at interpolation nodes, for few variables and an orthogonal basis.

A moment sequence z has the quadrature weights Qz on the nodes. With P holding the values of the row
polynomials there, its moment matrix is Pᵀdiag(Qz)P. So

    H = Qᵀ((PWPᵀ)∘(PWPᵀ))Q,

however many terms a product of two polynomials has (Papp and Yıldız, "Sum-of-squares optimization
without semidefinite programming").

The localizing matrix of g has the weights g∘Qz on the same nodes. So all the blocks of a measure
are summed before the costly products with Q.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.nodes import Nodes
from chanceopt.sdp.ipm.reduced import PlacedBlock
from chanceopt.sdp.ipm.terms import Footprint, Scalings
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.program import MomentStructure, unpack

_AGREEMENT = 1e-11  # the relative error with which the nodes must reproduce a block
_OUTSIDE_SHARE = 0.25  # the most variables, for each node, that a block may have beyond its host's


@dataclass(frozen=True, eq=False)
class _SampledBlock:
    """A block as Pᵀdiag(multiplier∘(Q y) + outside_quadrature @ y[outside])P.

    P is `values`, and the variables `outside` are those that the host does not have.
    """

    number: int
    values: Floats
    multiplier: Floats
    outside: Footprint
    outside_quadrature: Floats


class SampledTerm:
    """The blocks of one measure, on the nodes of the largest, which is the host.

    The host's weights carry Q from its features to the program's variables.
    """

    def __init__(
        self, nodes: Nodes, structure: MomentStructure, host: PlacedBlock, threads: Threads
    ) -> None:
        self._nodes, self._structure, self._host, self._threads = nodes, structure, host, threads
        self._footprint = Footprint(host.weights)
        self._quadrature = np.asfortranarray((self._footprint.transposed @ nodes.quadrature.T).T)
        self._parts: list[_SampledBlock] = []
        self.node_count = len(nodes.points)

    def admit(self, placed: PlacedBlock) -> bool:
        """Take a block on, if the nodes reproduce it at a random point."""
        part = self._describe(placed)
        if part is None or not self._reproduces(part, placed):
            return False
        self._parts.append(part)
        return True

    def add(self, half: Floats, scalings: Scalings) -> None:
        """Add the blocks' part, by SciPy's BLAS, which also does the factorisation that follows."""
        count, quadrature = self.node_count, self._quadrature
        total = np.zeros((count, count), order="F")
        with self._threads.for_flops(3 * count**3):
            for part in self._parts:
                kernel = blas.dsyrk(1.0, blas.dgemm(1.0, part.values, scalings[part.number].factor))
                kernel *= kernel
                if len(part.outside.variables):
                    self._add_outside(half, part, kernel)
                kernel *= part.multiplier
                kernel *= part.multiplier[:, None]
                total += kernel
            # Only one triangle is filled. With half of the diagonal, it is K for the whole.
            np.fill_diagonal(total, total.diagonal() / 2)
            image = blas.dtrmm(1.0, total, quadrature)
            self._footprint.add(half, blas.dgemm(1.0, quadrature, image, trans_a=True).T)

    def _add_outside(self, half: Floats, part: _SampledBlock, kernel: Floats) -> None:
        """Add the rows of the variables that the host does not have."""
        image = blas.dsymm(1.0, kernel, part.outside_quadrature)
        part.outside.add(half, blas.dgemm(0.5, part.outside_quadrature, image, trans_a=True))
        crossed = blas.dgemm(1.0, self._quadrature, part.multiplier[:, None] * image, trans_a=True)
        self._footprint.add(half, crossed.T, part.outside)

    def _describe(self, placed: PlacedBlock) -> _SampledBlock | None:
        """The block as a sum over the host's nodes, or None if it plainly is not one."""
        structure, nodes, weights = placed.block.structure, self._nodes, placed.weights
        if structure is None or structure.basis is not self._structure.basis:
            return None
        outside = weights.copy()
        outside.data[np.isin(outside.indices, self._footprint.variables)] = 0
        outside.eliminate_zeros()
        footprint = Footprint(outside)
        multiplier = self._multiplier(placed)
        if multiplier is None or len(footprint.variables) > _OUTSIDE_SHARE * len(nodes.points):
            return None
        try:
            places = self._structure.features.locate(structure.features.indices)
        except KeyError:
            return None
        quadrature = np.asfortranarray((footprint.transposed @ nodes.quadrature.T[places]).T)
        values = np.asfortranarray(structure.basis.values(structure.rows, nodes.points))
        return _SampledBlock(placed.number, values, multiplier, footprint, quadrature)

    def _multiplier(self, placed: PlacedBlock) -> Floats | None:
        """The values at the nodes of the polynomial g that the block localizes, if they are known.

        The block's first feature is ∫ g. If the host's features are variables, the weights of that
        feature are therefore g's coefficients.
        """
        if placed is self._host:
            return np.ones(len(self._nodes.points))
        host = self._host.weights
        if not is_selection(host):
            return None
        return self._nodes.features @ (placed.weights[[0]].toarray()[0, host.indices] / host.data)

    def _reproduces(self, part: _SampledBlock, placed: PlacedBlock) -> bool:
        point = np.random.default_rng(0).standard_normal(placed.weights.shape[1])
        expected = unpack(placed.block.pattern @ (placed.weights @ point), placed.block.side)
        weights = part.multiplier * (self._quadrature @ point[self._footprint.variables])
        weights += part.outside_quadrature @ point[part.outside.variables]
        found = (part.values.T * weights) @ part.values
        return bool(np.abs(found - expected).max() <= _AGREEMENT * np.abs(expected).max())


def is_selection(weights: sparse.csr_array) -> bool:
    """Whether each feature is a multiple of a variable of its own."""
    has_one_each = bool((np.diff(weights.indptr) == 1).all())
    return has_one_each and len(np.unique(weights.indices)) == weights.nnz
