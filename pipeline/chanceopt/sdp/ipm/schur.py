"""The Schur matrix H[a, b] = Σ ⟨A_a, W A_b W⟩ over the blocks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Scaling
from chanceopt.sdp.ipm.form import Form
from chanceopt.sdp.program import triangle


class Schur:
    def __init__(self, form: Form, threads: int) -> None:
        self.form = form

    def assemble(self, scaling: Scaling) -> Floats:
        """K with K + Kᵀ = H."""
        form = self.form
        size = len(form.elimination.kept)
        half = np.zeros((size, size))
        cones = list(scaling.cones)
        if form.linear.shape[0]:
            square = (form.linear.T @ (form.linear * cones.pop(0).weight[:, None] ** 2)).tocoo()
            half[square.row, square.col] += square.data / 2
        for stack, cone in zip(form.stacks, cones, strict=True):
            for member, weight in zip(stack, cone.weight, strict=True):
                rows, columns = triangle(member.block.side)
                pattern = sparse.csr_array(member.block.pattern.T * np.where(rows == columns, 0.5, 1.0))
                square = np.empty((pattern.shape[0],) * 2)
                for a in range(len(square)):
                    span = slice(pattern.indptr[a], pattern.indptr[a + 1])
                    at = pattern.indices[span]
                    product = (weight[rows[at]].T * pattern.data[span]) @ weight[columns[at]]
                    square[a] = pattern @ (product + product.T)[rows, columns]
                half += member.weights.T @ (member.weights.T @ square).T
        return form.elimination.reduce(half)
