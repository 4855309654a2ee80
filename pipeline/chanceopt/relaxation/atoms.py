"""What the moments say about the relaxed decision μ_x: how wide it is, and where its mass lies.

The atoms are extracted as in Henrion and Lasserre, "Detecting Global Optimality and Extracting
Solutions in GloptiPoly". Where the moment matrix is not flat they are only decisions worth trying.
"""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.relaxation.assembly import Assembly, Degrees
from chanceopt.relaxation.paper import first_moments
from chanceopt.sdp.program import unpack

_RANK_TOLERANCE = 1e-3  # a smaller share of the largest eigenvalue is taken for the solver's error
_MOST_ATOMS = 8  # each costs a sample


def candidates(assembly: Assembly, point: Floats) -> Floats:
    """The decisions that the moments at `point` suggest, as rows in [-1, 1].

    They are the mean, a point on each side of it along the widest spread, and the atoms.
    The two side points are exact for two atoms of equal weight, even at order 1.
    """
    if not assembly.frame.decisions:
        return np.zeros((0, 0))
    mean = first_moments(assembly) @ point
    step = widest_spread(assembly, point)
    return np.clip(np.vstack([mean, mean - step, mean + step, _atoms(assembly, point)]), -1, 1)


def widest_spread(assembly: Assembly, point: Floats) -> Floats:
    """The direction in which μ_x varies most, with its standard deviation there as its length."""
    frame = assembly.frame
    if not frame.decisions:
        return np.zeros(0)
    affine = Degrees.of_decisions(1)
    members = assembly.members(affine)
    in_basis = np.array([frame.basis.coefficients(x, members) for x in frame.decision_variables])
    moment_matrix = _localizing(assembly, point, affine, frame.one)
    mean = first_moments(assembly) @ point
    covariance = in_basis @ moment_matrix @ in_basis.T - np.outer(mean, mean)
    variances, directions = np.linalg.eigh(covariance)
    return np.sqrt(max(variances[-1], 0)) * directions[:, -1]


def _atoms(assembly: Assembly, point: Floats) -> Floats:
    """The atoms of μ_x, which are the joint eigenvalues of multiplication by each decision."""
    frame = assembly.frame
    rows = Degrees.of_decisions(assembly.decision_measure.degrees.total // 2 - 1)
    moment_matrix = _localizing(assembly, point, rows, frame.one)
    shifted = [_localizing(assembly, point, rows, x) for x in frame.decision_variables]

    # In a basis that is orthonormal for μ_x, the multiplications are symmetric matrices.
    values, vectors = np.linalg.eigh(moment_matrix)
    kept = np.flatnonzero(values > _RANK_TOLERANCE * abs(values[-1]))[-_MOST_ATOMS:]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    operators = np.array([whitening.T @ matrix @ whitening for matrix in shifted])

    # Irrational weights keep apart the atoms that agree in some of their coordinates.
    generic = np.tensordot(np.sqrt(np.arange(2.0, frame.decisions + 2)), operators, axes=1)
    _, common = np.linalg.eigh(generic)
    return np.einsum("ia,kij,ja->ak", common, operators, common)


def _localizing(assembly: Assembly, point: Floats, rows: Degrees, polynomial: Polynomial) -> Floats:
    """The matrix of ∫ polynomial·b_α·b_β dμ_x, over the α and β within `rows`."""
    measure = assembly.decision_measure
    pattern, structure = assembly.pattern(rows)
    known = assembly.members(measure.degrees)
    shift = structure.basis.multiples(polynomial, structure.features, known)
    return unpack(pattern @ (shift @ (measure.moments @ point)), len(structure.rows))
