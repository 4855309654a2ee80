"""The Schur terms of moment matrices in few variables and an orthogonal basis, from values at
interpolation nodes.

A sequence z has the quadrature weights Qz, and its moment matrix is Pᵀdiag(Qz)P, with P the row
polynomials' values.
So H = Qᵀ((PWPᵀ)∘(PWPᵀ))Q, however many terms a product of polynomials has (Papp and Yıldız,
"Sum-of-squares optimization without semidefinite programming"). The localizing matrix of g has the
weights g∘Qz on the same nodes, so all the blocks of a measure are summed before the costly products
with Q.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.form import Member
from chanceopt.sdp.ipm.nodes import Nodes
from chanceopt.sdp.ipm.terms import Footprint, Scalings
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.program import MomentStructure, unpack

_AGREEMENT = 1e-11
_OUTSIDE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class _Part:
    """A block as Pᵀdiag(multiplier∘(Q y) + outside_quadrature @ y[outside])P, with P its `values`."""

    number: int
    values: Floats
    multiplier: Floats
    outside: Footprint
    outside_quadrature: Floats


class SampledTerm:
    """The host's weights give Q its variables.

    Blocks are admitted only once they have been reproduced.
    """

    def __init__(
        self, nodes: Nodes, structure: MomentStructure, host: Member, threads: Threads
    ) -> None:
        self._nodes, self._structure, self._host, self._threads = nodes, structure, host, threads
        self._footprint = Footprint(host.weights)
        self._quadrature = np.asfortranarray((self._footprint.transposed @ nodes.quadrature.T).T)
        self._parts: list[_Part] = []
        self.node_count = len(nodes.points)

    def admit(self, member: Member) -> bool:
        part = self._describe(member)
        if part is None or not self._reproduces(part, member):
            return False
        self._parts.append(part)
        return True

    def add(self, half: Floats, scalings: Scalings) -> None:
        """SciPy's BLAS does all the products, as it does the factorisation that follows."""
        count, quadrature = self.node_count, self._quadrature
        total = np.zeros((count, count), order="F")
        with self._threads.for_flops(3 * count**3):
            for part in self._parts:
                kernel = blas.dsyrk(1.0, blas.dgemm(1.0, part.values, scalings[part.number].factor))
                kernel *= kernel
                if len(part.outside.variables):
                    image = blas.dsymm(1.0, kernel, part.outside_quadrature)
                    part.outside.add(
                        half, blas.dgemm(0.5, part.outside_quadrature, image, trans_a=True)
                    )
                    crossed = blas.dgemm(
                        1.0, quadrature, part.multiplier[:, None] * image, trans_a=True
                    )
                    self._footprint.add(half, crossed.T, part.outside)
                kernel *= part.multiplier
                kernel *= part.multiplier[:, None]
                total += kernel
            np.fill_diagonal(total, total.diagonal() / 2)
            self._footprint.add(
                half,
                blas.dgemm(1.0, quadrature, blas.dtrmm(1.0, total, quadrature), trans_a=True).T,
            )

    def _describe(self, member: Member) -> _Part | None:
        structure, nodes, weights = member.block.structure, self._nodes, member.weights
        if structure is None or structure.basis is not self._structure.basis:
            return None
        outside = weights.copy()
        outside.data[np.isin(outside.indices, self._footprint.variables)] = 0
        outside.eliminate_zeros()
        footprint = Footprint(outside)
        multiplier = self._multiplier(member)
        if multiplier is None or len(footprint.variables) > _OUTSIDE_SHARE * len(nodes.points):
            return None
        try:
            places = self._structure.features.locate(structure.features.indices)
        except KeyError:
            return None
        outside_quadrature = np.asfortranarray(
            (footprint.transposed @ nodes.quadrature.T[places]).T
        )
        values = np.asfortranarray(structure.basis.values(structure.rows, nodes.points))
        return _Part(member.number, values, multiplier, footprint, outside_quadrature)

    def _multiplier(self, member: Member) -> Floats | None:
        """g at the nodes. Where the host's features are variables, a block's first feature spells
        out g.
        """
        if member is self._host:
            return np.ones(len(self._nodes.points))
        host = self._host.weights
        if not is_selection(host):
            return None
        return self._nodes.features @ (member.weights[[0]].toarray()[0, host.indices] / host.data)

    def _reproduces(self, part: _Part, member: Member) -> bool:
        point = np.random.default_rng(0).standard_normal(member.weights.shape[1])
        expected = unpack(member.block.pattern @ (member.weights @ point), member.block.side)
        weights = part.multiplier * (self._quadrature @ point[self._footprint.variables])
        weights += part.outside_quadrature @ point[part.outside.variables]
        found = (part.values.T * weights) @ part.values
        return bool(np.abs(found - expected).max() <= _AGREEMENT * np.abs(expected).max())


def is_selection(weights: sparse.csr_array) -> bool:
    return (
        bool((np.diff(weights.indptr) == 1).all())
        and len(np.unique(weights.indices)) == weights.nnz
    )
