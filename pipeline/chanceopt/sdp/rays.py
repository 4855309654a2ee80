"""The check of a claim that a program has no solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats
from chanceopt.sdp.judge import ConeDuals
from chanceopt.sdp.program import SDP, Iterate, unpack

RAY_TOLERANCE = 1e-6  # a solution would have to be a million times as large as the data suggest


def shows_infeasible(sdp: SDP, ray: Iterate) -> bool:
    """Whether the duals rule out every point up to `point_size` over RAY_TOLERANCE.

    For Z in the cones, a feasible y has 0 ≤ ⟨Z, constant⟩ + adjoint(Z)·y. So

        ‖y‖ ≥ -⟨Z, constant⟩ / ‖adjoint(Z)‖.
    """
    # Without a cost, the dual residual is -adjoint(Z).
    duals = ConeDuals.of(replace(sdp, cost=np.zeros(sdp.variables)), ray)
    gain, violation = duals.objective, np.linalg.norm(duals.residual)
    return bool(gain > 0 and violation * point_size(sdp) <= RAY_TOLERANCE * gain)


def shows_unbounded(sdp: SDP, direction: Floats) -> bool:
    """Whether the cost falls along a direction that stays in the cones.

    Each constraint is first divided by the size of its coefficients.
    """
    parts = []
    for block in sdp.blocks:
        slopes = np.linalg.eigvalsh(unpack(block.coefficients @ direction, block.side))
        parts.append(np.minimum(slopes, 0) / (_largest(block.coefficients.data) or 1))
    inequalities, equalities = sdp.inequalities.coefficients, sdp.equalities.coefficients
    parts.append(np.minimum(inequalities @ direction, 0) / _row_sizes(inequalities))
    parts.append(equalities @ direction / _row_sizes(equalities))
    violation = np.linalg.norm(np.concatenate(parts))
    gain = -float(sdp.cost @ direction)
    return bool(gain > 0 and violation * _largest(sdp.cost) <= RAY_TOLERANCE * gain)


def point_size(sdp: SDP) -> float:
    """The size that the data suggest for a solution's entries: constants over coefficients."""
    sizes = [1.0]
    if sdp.magnitudes is not None:
        sizes.append(_largest(sdp.magnitudes[np.isfinite(sdp.magnitudes)]))
    for block in sdp.blocks:
        sizes.append(_largest(block.constant) / (_largest(block.coefficients.data) or 1))
    for rows in (sdp.inequalities, sdp.equalities):
        sizes.append(_largest(rows.constant / _row_sizes(rows.coefficients)))
    return max(sizes)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0))


def _row_sizes(matrix: sparse.csr_array) -> Floats:
    """The length of each row, or 1 for an empty one."""
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return np.where(norms > 0, norms, 1.0)
