"""Decisions worth trying, read from the moments of the relaxed decision."""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.relaxation.assembly import Assembly, Degrees
from chanceopt.relaxation.paper import first_moments
from chanceopt.sdp.program import unpack

_RANK_TOLERANCE = 1e-3
_MOST_ATOMS = 8


def candidates(assembly: Assembly, point: Floats) -> Floats:
    """Rows in [-1, 1]: the mean, a point on each side of it along the widest spread, and the atoms."""
    if not assembly.frame.decisions:
        return np.zeros((0, 0))
    mean = first_moments(assembly) @ point
    return np.clip(np.vstack([mean, _spread(assembly, point, mean), _atoms(assembly, point)]), -1, 1)


def _spread(assembly: Assembly, point: Floats, mean: Floats) -> Floats:
    """Exact for two atoms of equal weight, which second moments suffice for."""
    variables = [Polynomial.variable(assembly.frame.variables, i) for i in range(len(mean))]
    second = [[assembly.integral(a * b, assembly.decision_measure) @ point for a in variables] for b in variables]
    variances, directions = np.linalg.eigh(np.array(second) - np.outer(mean, mean))
    step = np.sqrt(max(variances[-1], 0)) * directions[:, -1]
    return np.array([mean - step, mean + step])


def _atoms(assembly: Assembly, point: Floats) -> Floats:
    """The joint eigenvalues of multiplication by each decision, in a basis that is orthonormal for the measure."""
    frame, measure = assembly.frame, assembly.decision_measure
    rows = Degrees.of_decisions(measure.degrees.total // 2 - 1)
    members, features = assembly.members(rows), assembly.members(rows.scaled(2))
    pattern, moments = frame.basis.pair_products(members, features), measure.moments @ point

    def localizing(polynomial: Polynomial) -> Floats:
        shifted = frame.basis.multiples(polynomial, features, assembly.members(measure.degrees)) @ moments
        return unpack(pattern @ shifted, len(members))

    values, vectors = np.linalg.eigh(localizing(Polynomial.constant(frame.variables, 1)))
    kept = np.flatnonzero(values > _RANK_TOLERANCE * abs(values[-1]))[-_MOST_ATOMS:]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    operators = np.array(
        [whitening.T @ localizing(Polynomial.variable(frame.variables, i)) @ whitening for i in range(frame.decisions)]
    )
    generic = np.tensordot(np.sqrt(np.arange(2.0, frame.decisions + 2)), operators, axes=1)
    common = np.linalg.eigh(generic)[1]
    return np.einsum("ia,kij,ja->ak", common, operators, common)
