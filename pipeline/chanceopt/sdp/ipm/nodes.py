"""Interpolation nodes for a set of polynomials in an orthogonal basis."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.linalg import lapack

from chanceopt.algebra import Family, Floats
from chanceopt.sdp.program import MomentStructure

_CANDIDATES_PER_NODE = 2.5  # more give better nodes, at a cubic cost
_LEAST_PIVOT = 1e-6  # of the Gram matrix, below which the nodes are too ill-conditioned
_LARGEST_GRID = 2**62  # its points are numbered by 64-bit integers


@dataclass(frozen=True, eq=False)
class Nodes:
    """Interpolation `points`, one for each feature, and the values of the `features` there.

    With the weights `quadrature @ z` on the points, the features have the integrals z.
    """

    points: Floats
    features: Floats
    quadrature: Floats

    @classmethod
    def find(cls, structure: MomentStructure) -> Nodes | None:
        """Nodes for a block's features, or None if no well-conditioned ones are found."""
        if (points := _candidates(structure)) is None:
            return None
        features = structure.basis.values(structure.features, points)
        sizes = np.linalg.norm(features, axis=1, keepdims=True)
        unit_rows = features / sizes
        # Pivoted Cholesky on the Gram matrix picks what pivoted QR would: nearly Fekete's points.
        gram = unit_rows @ unit_rows.T
        _, order, rank, _ = lapack.dpstrf(gram.T, tol=_LEAST_PIVOT, lower=True, overwrite_a=True)
        if rank != features.shape[1]:
            return None
        chosen = order[:rank] - 1  # LAPACK counts from 1
        quadrature = np.linalg.inv(unit_rows[chosen].T) / sizes[chosen]
        return cls(points[chosen], features[chosen], quadrature)


def _candidates(structure: MomentStructure) -> Floats | None:
    """The tensor grid of the families' Gauss nodes, or a sample of it."""
    degrees = structure.features.indices.max(axis=0)
    axes = []
    for family, degree in zip(structure.basis.families, degrees, strict=True):
        if (axis := _gauss_nodes(family, int(degree))) is None:
            return None
        axes.append(axis)
    wanted, grid = int(_CANDIDATES_PER_NODE * len(structure.features)), prod(map(len, axes))
    if grid >= _LARGEST_GRID:
        return None
    rng = np.random.default_rng(0)
    chosen = np.arange(grid) if grid <= wanted else rng.choice(grid, wanted, replace=False)
    places = np.unravel_index(chosen, [len(axis) for axis in axes])
    return np.column_stack([axis[place] for axis, place in zip(axes, places, strict=True)])


def _gauss_nodes(family: Family, degree: int) -> Floats | None:
    """The family's degree + 1 Gauss nodes, or None if it is not orthogonal.

    The recurrence is one step too short for that many, so its last coefficients are repeated.
    """
    if degree < 2:
        return np.array([-1.0, 1.0])[: degree + 1]
    couplings = family.above[: degree - 1] * family.below[1:degree]
    if not (couplings > 0).all():
        return None
    level, beside = family.level[:degree], np.sqrt(couplings)
    jacobi = np.diag(np.append(level, level[-1])) + np.diag(np.append(beside, beside[-1]), -1)
    return np.linalg.eigvalsh(jacobi)
