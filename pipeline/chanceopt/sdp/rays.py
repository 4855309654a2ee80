"""The check of a claim that a program has no solution."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats
from chanceopt.sdp.program import SDP, Iterate, fold, unpack

RAY_TOLERANCE = 1e-6


def shows_infeasible(sdp: SDP, ray: Iterate) -> bool:
    """Whether the duals rule out every point up to 1/RAY_TOLERANCE times the size that the data
    suggest.

    For Z in the cones, a feasible y has 0 ≤ ⟨Z, constant⟩ + adjoint(Z)·y, so ‖y‖ ≥ -⟨Z, constant⟩ /
    ‖adjoint(Z)‖.
    """
    gain, adjoint = 0.0, np.zeros(sdp.variables)
    for block, dual in zip(sdp.blocks, ray.block_duals, strict=True):
        values, vectors = np.linalg.eigh((dual + dual.T) / 2)
        inside = (vectors * np.maximum(values, 0)) @ vectors.T
        gain -= float(fold(inside) @ block.constant)
        adjoint += block.adjoint(inside)
    for rows, dual in (
        (sdp.inequalities, np.maximum(ray.inequality_duals, 0)),
        (sdp.equalities, ray.equality_duals),
    ):
        gain -= float(dual @ rows.constant)
        adjoint += rows.coefficients.T @ dual
    return bool(gain > 0 and np.linalg.norm(adjoint) * point_size(sdp) <= RAY_TOLERANCE * gain)


def shows_unbounded(sdp: SDP, direction: Floats) -> bool:
    """Whether the cost falls along a direction that stays in the cones, each constraint taken at
    unit scale.
    """
    parts = []
    for block in sdp.blocks:
        slopes = np.linalg.eigvalsh(unpack(block.coefficients @ direction, block.side))
        parts.append(np.minimum(slopes, 0) / (_largest(block.coefficients.data) or 1))
    parts.append(
        np.minimum(sdp.inequalities.coefficients @ direction, 0)
        / _row_sizes(sdp.inequalities.coefficients)
    )
    parts.append(sdp.equalities.coefficients @ direction / _row_sizes(sdp.equalities.coefficients))
    gain = -float(sdp.cost @ direction)
    return bool(
        gain > 0
        and np.linalg.norm(np.concatenate(parts)) * _largest(sdp.cost) <= RAY_TOLERANCE * gain
    )


def point_size(sdp: SDP) -> float:
    """The size that a solution's entries can be expected to have: constants over coefficients, and
    at least 1.
    """
    sizes = (
        [1.0]
        if sdp.magnitudes is None
        else [1.0, _largest(sdp.magnitudes[np.isfinite(sdp.magnitudes)])]
    )
    sizes += [
        _largest(block.constant) / (_largest(block.coefficients.data) or 1) for block in sdp.blocks
    ]
    sizes += [
        _largest(rows.constant / _row_sizes(rows.coefficients))
        for rows in (sdp.inequalities, sdp.equalities)
    ]
    return max(sizes)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0))


def _row_sizes(matrix: sparse.csr_array) -> Floats:
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return np.where(norms > 0, norms, 1.0)
