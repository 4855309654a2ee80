"""The cones, and their Nesterov-Todd scaling.

A member of the product cone is one flat vector: the linear rows, then each block as a full matrix.
Small blocks of one side lie together, and are worked on as one stack.

The scaling G of a slack S and a dual X has GᵀSG = G⁻¹XG⁻ᵀ = Λ, which is diagonal. Steps are taken
in that scaled space, where both are well conditioned however near the boundary they are, and G is
updated by a product.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.threads import Result, Threads

_BISECTED_SIDE = 28  # from which a LAPACK call for each block beats NumPy's call for the stack
_BISECTION_ERROR = 1e-4  # far less than the share of a step that is held back from the boundary
_SINGLE_RANGE = 100  # with larger entries, single precision is coarser than that error
_PANEL = 32  # the block size of LAPACK's reduction to tridiagonal form
_BY_INDEX = 2  # asks SciPy's `dstebz` for eigenvalues by their numbers, not within an interval


@dataclass(frozen=True, eq=False)
class Orthant:
    """The linear rows, with the methods of a stack of blocks of side 1. `weight` is G²."""

    weight: Floats
    spectrum: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weight.shape

    def scale_slack(self, slack: Floats) -> Floats:
        return self.weight * slack

    def unscale_dual(self, scaled: Floats) -> Floats:
        return self.weight * scaled

    def dual(self) -> Floats:
        return self.weight * self.spectrum

    def diagonal(self, values: Floats) -> Floats:
        return values

    def product(self, left: Floats, right: Floats) -> Floats:
        return left * right

    def divide(self, target: Floats) -> Floats:
        return target / self.spectrum

    def outer_spectrum(self, step: Floats) -> Floats:
        return step / self.spectrum

    def correction(self, product: Floats, low: float, high: float) -> Floats:
        return _correction(product, low, high)

    def moved(self, slack: Floats, dual: Floats) -> Orthant:
        if min(slack.min(), dual.min()) <= 0:
            raise np.linalg.LinAlgError("the step leaves the cone")
        return Orthant(self.weight * np.sqrt(dual / slack), np.sqrt(slack * dual))


@dataclass(frozen=True, eq=False)
class Stack:
    """Blocks of one side. `factor` holds each one's G, and `spectrum` the diagonal of its Λ."""

    factor: Floats
    spectrum: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.factor.shape

    @cached_property
    def weight(self) -> Floats:
        """W = GGᵀ, for which WSW = X."""
        return self.factor @ self.factor.mT

    def scale_slack(self, slack: Floats) -> Floats:
        """GᵀSG."""
        return _symmetric(self.factor.mT @ slack @ self.factor)

    def unscale_dual(self, scaled: Floats) -> Floats:
        """G·scaled·Gᵀ."""
        return self.factor @ scaled @ self.factor.mT

    def dual(self) -> Floats:
        """X = GΛGᵀ."""
        root = self.factor * np.sqrt(self.spectrum)[:, None, :]
        return root @ root.mT

    def diagonal(self, values: Floats) -> Floats:
        """The stack of diagonal matrices with these rows of `values` as their diagonals."""
        matrices = np.zeros(self.shape)
        matrices.reshape(len(values), -1)[:, :: self.shape[1] + 1] = values
        return matrices

    def product(self, left: Floats, right: Floats) -> Floats:
        """The symmetrised product, written left∘right."""
        return _symmetric(left @ right)

    def divide(self, target: Floats) -> Floats:
        """The D with product(Λ, D) = target."""
        return target * self._inverse_means

    def outer_spectrum(self, step: Floats) -> Floats:
        """Eigenvalues of Λ^(-1/2)·step·Λ^(-1/2), the extreme ones among them."""
        relative = step * self._inverse_roots
        if self.shape[1] < _BISECTED_SIDE:
            return np.linalg.eigvalsh(relative)
        return np.array([_outer_eigenvalues(matrix) for matrix in relative])

    def correction(self, product: Floats, low: float, high: float) -> Floats:
        """The change that brings the product's eigenvalues between `low` and `high`.

        It only steers a corrector, so single precision will do.
        """
        relative = (product / high).astype(np.float32)
        values, vectors = _eigenpairs(relative)
        change = (vectors * _correction(values, low / high, 1.0)[:, None, :]) @ vectors.mT
        return high * _symmetric(change).astype(float)

    def moved(self, slack: Floats, dual: Floats) -> Stack:
        """The scaling of a pair that is given in this one's scaled space.

        With dual = LLᵀ and Lᵀ·slack·L = VΛ²Vᵀ, the new G is the old one times LVΛ^(-1/2).
        """
        lower = np.linalg.cholesky(dual)
        squares, vectors = np.linalg.eigh(lower.mT @ slack @ lower)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step leaves the cone")
        update = lower @ (vectors * squares[:, None, :] ** -0.25)
        return Stack(self.factor @ update, np.sqrt(squares))

    @cached_property
    def _inverse_means(self) -> Floats:
        return 2 / (self.spectrum[:, :, None] + self.spectrum[:, None, :])

    @cached_property
    def _inverse_roots(self) -> Floats:
        roots = self.spectrum**-0.5
        return roots[:, :, None] * roots[:, None, :]


ScaledCone = Orthant | Stack


class _PlacedCone(NamedTuple):
    """A cone, with its slice of a flat vector and the shape that this part has in the cone."""

    cone: ScaledCone
    span: slice
    shape: tuple[int, ...]


class Scaling:
    """The scaling of the whole product cone, which acts on flat vectors.

    `centre` is Λ, `degree` the sum of the cones' sides, and `mu` is ⟨X, S⟩ over that degree.
    The `threads` share out the cones.
    """

    def __init__(self, cones: Iterable[ScaledCone], threads: Threads) -> None:
        self.cones, self._threads = tuple(cones), threads
        ends = accumulate((prod(cone.shape) for cone in self.cones), initial=0)
        self._places = [
            _PlacedCone(cone, slice(*span), cone.shape)
            for cone, span in zip(self.cones, pairwise(ends), strict=True)
        ]
        self.degree = sum(cone.spectrum.size for cone in self.cones)
        self.centre = _flat([cone.diagonal(cone.spectrum) for cone in self.cones])
        self.mu = float(self.centre @ self.centre) / self.degree

    @cached_property
    def inverse_centre(self) -> Floats:
        return _flat([cone.diagonal(1 / cone.spectrum) for cone in self.cones])

    def scale_slack(self, slack: Floats) -> Floats:
        return _flat(self._each(lambda cone, part: cone.scale_slack(part), slack))

    def scale_slacks(self, slacks: Floats) -> Floats:
        """`scale_slack` for each row of a matrix."""
        parts = []
        for cone, span, shape in self._places:
            parts.append(cone.scale_slack(slacks[:, span].reshape(-1, *shape)))
        return np.hstack([part.reshape(len(slacks), -1) for part in parts])

    def unscale_dual(self, scaled: Floats) -> Floats:
        return _flat(self._each(lambda cone, part: cone.unscale_dual(part), scaled))

    def dual(self) -> Floats:
        """The unscaled dual X."""
        return _flat(self._each(lambda cone: cone.dual()))

    def second_order(self, slack: Floats, dual: Floats) -> Floats:
        """The D with Λ∘D = slack∘dual, where ∘ is the symmetrised product."""
        return _flat(self._each(lambda cone, *pair: cone.divide(cone.product(*pair)), slack, dual))

    def recentring(self, slack: Floats, dual: Floats, low: float, high: float) -> Floats:
        """The D for which slack∘dual + Λ∘D has its eigenvalues between `low` and `high`."""

        def change(cone: ScaledCone, slack: Floats, dual: Floats) -> Floats:
            return cone.divide(cone.correction(cone.product(slack, dual), low, high))

        return _flat(self._each(change, slack, dual))

    def extremes(self, step: Floats) -> tuple[float, float]:
        """The least and the greatest eigenvalue of a scaled step, relative to Λ."""
        values = _flat(self._each(lambda cone, part: cone.outer_spectrum(part), step))
        return float(values.min()), float(values.max())

    def moved(self, slack: Floats, dual: Floats) -> Scaling:
        """The scaling of a pair that is given in this one's scaled space."""
        cones = self._each(lambda cone, *pair: cone.moved(*pair), slack, dual)
        return Scaling(cones, self._threads)

    def _each(self, work: Callable[..., Result], *vectors: Floats) -> list[Result]:
        """Call `work` with each cone and that cone's parts of the vectors."""

        def on_cone(placed: _PlacedCone) -> Result:
            cone, span, shape = placed
            return work(cone, *[vector[span].reshape(shape) for vector in vectors])

        return self._threads.map(on_cone, self._places)


def _flat(parts: list[Floats]) -> Floats:
    return np.concatenate(parts, axis=None)


def _outer_eigenvalues(matrix: Floats) -> tuple[float, float]:
    """The least and the greatest eigenvalue, by bisection on the tridiagonal form."""
    side, is_small = len(matrix), np.abs(matrix).max() < _SINGLE_RANGE
    reduce = lapack.ssytrd if is_small else lapack.dsytrd
    _, diagonal, beside, _, _ = reduce(matrix.T, lower=True, lwork=_PANEL * side, overwrite_a=True)
    if not np.isfinite(diagonal).all():
        raise np.linalg.LinAlgError("the step is not finite")

    def eigenvalue(k: int) -> float:
        _, values, *_ = lapack.dstebz(
            diagonal, beside, _BY_INDEX, 0, 0, k, k, _BISECTION_ERROR, "E"
        )
        return values[0]

    return eigenvalue(1), eigenvalue(side)


def _eigenpairs(matrices: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors in single precision, which NumPy would raise to double."""
    if matrices.shape[1] < _BISECTED_SIDE:
        return np.linalg.eigh(matrices)
    values, vectors, failures = zip(*(lapack.ssyevd(each.T) for each in matrices), strict=True)
    if any(failures):
        raise np.linalg.LinAlgError("the eigenvalues do not converge")
    return np.array(values), np.array(vectors)


def _symmetric(matrices: Floats) -> Floats:
    total = matrices + matrices.mT
    total *= 0.5
    return total


def _correction(values: Floats, low: float, high: float) -> Floats:
    """The change that brings values into [low, high].

    After Gondzio, large ones are lowered by `high` at most, lest they take over the correction.
    """
    return np.maximum(np.clip(values, low, high) - values, -high)
