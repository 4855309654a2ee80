"""The judge of an iterate. It takes nothing on a solver's word."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, isfinite

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats
from chanceopt.sdp.program import SDP, Block, Iterate, fold

_EPSILON = float(np.finfo(float).eps)
# Operations outside any long sum. Two kinds of rows, the residual's loss and the allowance are each
# subtracted once. That is four, and four more are spare.
_FINAL_STEPS = 8


@dataclass(frozen=True)
class Judgement:
    """How good an iterate is. The duals are first projected on their cones.

    Attributes:
        objective: cost·y.
        dual_objective: -Σ⟨Z, constant⟩.
        primal_residual: the constraints' distance from their cones, over 1 + the largest constant.
        dual_residual: ‖cost - Σ adjoint(Z)‖, over 1 + ‖cost‖.
        gap: the distance between the objectives, over 1 + the sizes of both.
        safe_bound: see `safe_bound`.
    """

    objective: float
    dual_objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    safe_bound: float

    @property
    def error(self) -> float:
        """The largest of the three residuals, which a tolerance limits."""
        return max(self.primal_residual, self.dual_residual, self.gap)


def judge(sdp: SDP, iterate: Iterate) -> Judgement:
    """Recompute the residuals of an iterate.

    Args:
        sdp: the program.
        iterate: a point and duals of it, with finite entries.

    Returns:
        Both objectives, the three residuals and the safe bound.
    """
    duals = ConeDuals.of(sdp, iterate)
    objective = float(sdp.cost @ iterate.point)
    return Judgement(
        objective=objective,
        dual_objective=duals.objective,
        primal_residual=_violation(sdp, iterate.point) / (1 + _size_of_constants(sdp)),
        dual_residual=float(np.linalg.norm(duals.residual) / (1 + np.linalg.norm(sdp.cost))),
        gap=relative_gap(objective, duals.objective),
        safe_bound=duals.safe_bound(sdp),
    )


def relative_gap(objective: float, dual_objective: float) -> float:
    return abs(objective - dual_objective) / (1 + abs(objective) + abs(dual_objective))


def safe_bound(sdp: SDP, iterate: Iterate) -> float:
    """A lower bound on cost·y that holds whatever the duals are.

    For duals Z in their cones, the residual r = cost - Σ adjoint(Z) and a feasible y,

        cost·y = Σ⟨Z, constraint(y)⟩ - Σ⟨Z, constant⟩ + r·y ≥ -Σ⟨Z, constant⟩ - |r|·|y|.

    An allowance for rounding and for `sdp.data_error` is subtracted.

    Args:
        sdp: the program.
        iterate: only its duals are read.

    Returns:
        A number that cost·y is not below at any feasible y with |y| ≤ sdp.magnitudes. It is -inf
        without magnitudes, or if a dual is not finite.
    """
    if not iterate.has_finite_duals:
        return -inf
    return ConeDuals.of(sdp, iterate).safe_bound(sdp)


@dataclass(frozen=True)
class ConeDuals:
    """An iterate's duals Z, projected on their cones.

    Attributes:
        factors: F for each block. Its dual is F·Fᵀ, which is semidefinite however F was rounded.
        row_duals: those of the inequalities, and those of the equalities.
        objective: -Σ⟨Z, constant⟩.
        residual: cost - Σ adjoint(Z).
    """

    factors: list[Floats]
    row_duals: tuple[Floats, Floats]
    objective: float
    residual: Floats

    @classmethod
    def of(cls, sdp: SDP, iterate: Iterate) -> ConeDuals:
        # The allowance is for double precision, whatever precision the solver has used.
        factors = [_positive_factor(dual.astype(float)) for dual in iterate.block_duals]
        inequality_duals = np.maximum(iterate.inequality_duals.astype(float), 0)
        row_duals = (inequality_duals, iterate.equality_duals.astype(float))
        objective, residual = 0.0, sdp.cost.astype(float)
        for block, factor in zip(sdp.blocks, factors, strict=True):
            dual = factor @ factor.T
            objective -= float(fold(dual) @ block.constant)
            residual -= block.adjoint(dual)
        for rows, dual in zip((sdp.inequalities, sdp.equalities), row_duals, strict=True):
            objective -= float(dual @ rows.constant)
            residual -= rows.coefficients.T @ dual
        return cls(factors, row_duals, objective, residual)

    def safe_bound(self, sdp: SDP) -> float:
        if sdp.magnitudes is None:
            return -inf
        residual_loss = np.abs(self.residual) @ sdp.magnitudes
        bound = self.objective - residual_loss - _rounding_allowance(sdp, sdp.magnitudes, self)
        return float(bound) if isfinite(bound) else -inf


def _rounding_allowance(sdp: SDP, magnitudes: Floats, duals: ConeDuals) -> float:
    """The most by which rounding and errors in the data can have raised the computed bound.

    The bound is -Σ⟨Z, constant⟩ - |cost - Σ adjoint(Z)|·magnitudes. Multiplied out, it is a sum of
    products, and the sign inside |·| does not matter to the size of an error.

    With the unit roundoff u, a product that passes through k operations is off by a relative
    ku/(1 - ku) at most, in any order of summation (Higham, "Accuracy and Stability of Numerical
    Algorithms", chapter 3). Here each is charged k·ε, with ε = 2u. The spare factor of nearly 2
    covers the terms of second order and the rounding of the allowance itself. A product that holds
    an entry of the data is charged `data_error` too. The counts k are:

    all products         one for each block, as the blocks' parts are added up, and _FINAL_STEPS
    a block's dual       its side, to form F·Fᵀ
    a block's adjoint    the longest column of the pattern, and that of the weights
    a block's constant   its number of nonzero entries
    rows                 their number
    |r|·magnitudes       the number of variables

    Underflow is not counted. It matters only where all these products are below about 1e-290.
    """
    common = len(sdp.blocks) + _FINAL_STEPS

    def error_of_data(operations: int) -> float:
        return sdp.data_error + (common + operations) * _EPSILON

    allowance = error_of_data(0) * (np.abs(sdp.cost) @ magnitudes)
    allowance += (common + sdp.variables) * _EPSILON * (np.abs(duals.residual) @ magnitudes)
    for block, factor in zip(sdp.blocks, duals.factors, strict=True):
        dual_sizes = fold(np.abs(factor) @ np.abs(factor).T)
        operations = block.side + _longest_column(block.pattern) + _longest_column(block.weights)
        allowance += error_of_data(operations) * (dual_sizes @ _entry_sizes(block, magnitudes))
        constants = np.count_nonzero(block.constant)
        allowance += constants * _EPSILON * (dual_sizes @ np.abs(block.constant))
    for rows, dual in zip((sdp.inequalities, sdp.equalities), duals.row_duals, strict=True):
        row_sizes = np.abs(rows.constant) + abs(rows.coefficients) @ magnitudes
        allowance += error_of_data(len(rows)) * (np.abs(dual) @ row_sizes)
    return float(allowance)


def _positive_factor(matrix: Floats) -> Floats:
    """A factor F for which F·Fᵀ is near the positive part of the matrix."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors[:, values > 0] * np.sqrt(values[values > 0])


def _entry_sizes(block: Block, magnitudes: Floats) -> Floats:
    """The sum of the largest sizes of its terms, for each packed entry of the block."""
    return np.abs(block.constant) + abs(block.pattern) @ (abs(block.weights) @ magnitudes)


def _longest_column(matrix: sparse.csr_array) -> int:
    return int(np.bincount(matrix.indices).max(initial=0))


def _violation(sdp: SDP, point: Floats) -> float:
    """The Euclidean distance of the constraints from their cones."""
    parts = [np.minimum(np.linalg.eigvalsh(block.matrix(point)), 0) for block in sdp.blocks]
    parts += [np.minimum(sdp.inequalities.values(point), 0), sdp.equalities.values(point)]
    return float(np.linalg.norm(np.concatenate(parts)))


def _size_of_constants(sdp: SDP) -> float:
    """The largest constant. A norm would grow with the number of rows, and loosen the test."""
    constants = [block.constant for block in sdp.blocks]
    constants += [sdp.inequalities.constant, sdp.equalities.constant]
    return max(float(np.abs(constant).max(initial=0)) for constant in constants)
