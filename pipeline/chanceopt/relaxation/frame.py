"""The coordinates and the basis that a relaxation is written in, with what the laws say about that
basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse

from chanceopt.algebra import Basis, Family, Floats, IndexSet, Ints, Polynomial
from chanceopt.catalogue import BasisName
from chanceopt.errors import InputError
from chanceopt.model import Distribution, Shape

_ROUND_UP = 1 + 1e-12


def well_scaled(shape: Shape, order: int) -> Distribution:
    """The shape in units of order one: an unbounded one has its mean at 0 and the nodes of its
    Gauss rule in [-1, 1].

    Centred anywhere else, the recurrence of a heavy-tailed law would lose its digits to
    cancellation.
    """
    if shape.bounded:
        return Distribution(shape)
    family = shape.orthonormal(order + 1)
    nodes = np.linalg.eigvalsh(np.diag(family.level) + np.diag(family.above[:-1], -1))
    # Seven digits keep these exact numbers short, and the same on every machine.
    centre, radius = (
        Fraction(f"{value:.6e}")
        for value in (family.level[0], np.abs(nodes - family.level[0]).max())
    )
    return Distribution(shape, -centre / radius, 1 / radius)


@dataclass(frozen=True, eq=False)
class Frame:
    """A basis in decisions that range over [-1, 1], followed by independent random variables."""

    basis: Basis
    decisions: int
    laws: tuple[Distribution, ...]
    means: tuple[Floats, ...]  # E b_k, for each random variable
    # At least max |b_k| for a decision, and √(E b_k²) for a random variable.
    sizes: tuple[Floats, ...]

    @classmethod
    def of(
        cls, decisions: int, laws: Sequence[Distribution], name: BasisName, degree: int
    ) -> Frame:
        steps = np.arange(1, degree + 1)
        decision_family = name.family(
            Family.orthonormal(np.zeros(degree), steps / np.sqrt(4 * steps**2 - 1))
        )
        families, means = [decision_family] * decisions, []
        # On [-1, 1] a polynomial is at most the sum of the sizes of its Chebyshev coefficients.
        # That sum is the maximum itself for the monomials and Legendre's polynomials.
        peaks = np.abs(decision_family.written_in(Family.chebyshev(degree))).sum(axis=1)
        sizes = [peaks] * decisions
        for law in laws:
            orthonormal = law.shape.orthonormal(degree).of_variable(
                float(law.location), float(law.scale)
            )
            families.append(name.family(orthonormal))
            expansion = _expansion(families[-1], orthonormal)
            means.append(expansion[:, 0])
            sizes.append(np.linalg.norm(expansion, axis=1))
        return cls(Basis(tuple(families)), decisions, tuple(laws), tuple(means), tuple(sizes))

    @property
    def variables(self) -> int:
        return len(self.basis.families)

    def converted(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial of the standard problem, in this frame's variables."""
        laws = enumerate(self.laws, start=self.decisions)
        return polynomial.substitute(
            {index: (-law.location / law.scale, 1 / law.scale) for index, law in laws}
        )

    def decision_indices(self, degree: int) -> IndexSet:
        """The members of the basis that use decisions alone."""
        return IndexSet(
            np.pad(IndexSet.up_to(self.decisions, degree).indices, ((0, 0), (0, len(self.laws))))
        )

    def magnitudes(self, members: IndexSet) -> Floats:
        """Bounds on the moments of δ_x × μ_q restricted to any set, by the Cauchy-Schwarz
        inequality.
        """
        return _tensor(self.sizes, members.indices) * _ROUND_UP

    def product_moments(self, members: IndexSet, decision_members: IndexSet) -> sparse.csr_array:
        """The map from the moments of μ_x to those of μ_x × μ_q."""
        decision_part = members.indices.copy()
        decision_part[:, self.decisions :] = 0
        means = _tensor(self.means, members.indices[:, self.decisions :])
        rows = np.flatnonzero(means)
        entries = (means[rows], (rows, decision_members.locate(decision_part[rows])))
        return sparse.csr_array(entries, shape=(len(members), len(decision_members)))

    def cancellation(self, polynomial: Polynomial) -> float:
        """How many times larger the polynomial's monomials are, taken singly, than its terms in the
        basis.
        """
        monomial_sizes = [
            np.abs(Family.monomial(family.degree).written_in(family)) @ sizes
            for family, sizes in zip(self.basis.families, self.sizes, strict=True)
        ]
        support = self.basis.support(polynomial)
        combined = np.abs(self.basis.coefficients(polynomial, support)) @ self.magnitudes(support)
        singly = np.abs(polynomial.coefficients) @ _tensor(monomial_sizes, polynomial.exponents)
        return max(1.0, float(singly / combined)) if combined else 1.0


def _expansion(family: Family, orthonormal: Family) -> Floats:
    """The family in the law's orthonormal polynomials, unless the program would hold numbers too
    large to square.
    """
    with np.errstate(all="ignore"):
        expansion = (
            np.eye(family.degree + 1) if family is orthonormal else family.written_in(orthonormal)
        )
        largest = np.abs(family.products if family is orthonormal else expansion).max()
    if not largest < 1e100:
        cause = f"a heavy-tailed distribution's moments overflow at degree {family.degree}"
        raise InputError(cause, place="order", fix="Use a lower order")
    return expansion


def _tensor(factors: Sequence[Floats], indices: Ints) -> Floats:
    product = np.ones(len(indices))
    for factor, column in zip(factors, indices.T, strict=True):
        product *= factor[column]
    return product
