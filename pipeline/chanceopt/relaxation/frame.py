"""The basis of a relaxation, with what the laws say about it: means, bounds and rounding.

Decisions come first and range over [-1, 1]. Independent random variables follow, each in the units
of the `Distribution` that the frame is given.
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

# The relative error allowed for in a number that comes from a well-conditioned recurrence. Against
# exact arithmetic the error is about 1e-15 up to degree 20, and 7e-14 at degree 120.
_RECURRENCE_ERROR = 1e-12

# Tables stay below the first, and bounds on moments above the second, so that no square of either
# overflows or underflows.
_LARGEST_ENTRY = 1e100
_LEAST_MAGNITUDE = 1e-100


def well_scaled(shape: Shape, order: int) -> Distribution:
    """The law in units of order one, for a relaxation of this order.

    A law on [-1, 1] keeps its units. Any other gets its mean at 0 and the nodes of its Gauss rule
    in [-1, 1]. Centred elsewhere, a heavy-tailed law's recurrence would lose its digits.
    """
    if shape.bounded:
        return Distribution(shape)
    family = shape.orthonormal(order + 1)
    nodes = np.linalg.eigvalsh(np.diag(family.level) + np.diag(family.above[:-1], -1))
    mean = family.level[0]
    # Seven digits keep these exact numbers short, and the same on every machine.
    centre, radius = Fraction(f"{mean:.6e}"), Fraction(f"{np.abs(nodes - mean).max():.6e}")
    return Distribution(shape, -centre / radius, 1 / radius)


@dataclass(frozen=True, eq=False)
class Frame:
    """A basis in the decisions and the random variables.

    Attributes:
        basis: a family b_0, b_1, ... for each variable.
        decisions: their number.
        laws: those of the random variables.
        means: E b_k, for each random variable.
        sizes: for a decision at least max |b_k|, and for a random variable √(E b_k²).
        entry_error: the relative error allowed for in these numbers and in the basis's tables.
    """

    basis: Basis
    decisions: int
    laws: tuple[Distribution, ...]
    means: tuple[Floats, ...]
    sizes: tuple[Floats, ...]
    entry_error: float

    @classmethod
    def of(
        cls, decisions: int, laws: Sequence[Distribution], name: BasisName, degree: int
    ) -> Frame:
        """The named basis up to this degree. Raises `InputError` if a law does not allow it."""
        k = np.arange(1, degree + 1)
        legendre = Family.orthonormal(np.zeros(degree), k / np.sqrt(4 * k**2 - 1))
        decision_family = name.family(legendre)
        # On [-1, 1] a polynomial is at most the sum of the sizes of its Chebyshev coefficients.
        # That sum is the maximum itself for the monomials and Legendre's polynomials.
        peaks = np.abs(decision_family.written_in(Family.chebyshev(degree))).sum(axis=1)

        families, sizes, means = [decision_family] * decisions, [peaks] * decisions, []
        condition = 1.0
        for law in laws:
            standard = law.shape.orthonormal(degree)
            orthonormal = standard.of_variable(float(law.location), float(law.scale))
            family = name.family(orthonormal)
            expansion = _expansion(family, orthonormal)
            families.append(family)
            means.append(expansion[:, 0])
            sizes.append(_row_norms(expansion))
            condition = max(condition, _condition(law, standard, family, expansion))
        error = _RECURRENCE_ERROR * condition
        basis = Basis(tuple(families))
        return cls(basis, decisions, tuple(laws), tuple(means), tuple(sizes), error)

    @property
    def variables(self) -> int:
        return len(self.basis.families)

    @property
    def one(self) -> Polynomial:
        return Polynomial.constant(self.variables, 1)

    @property
    def decision_variables(self) -> list[Polynomial]:
        return [Polynomial.variable(self.variables, i) for i in range(self.decisions)]

    def converted(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial of the standard problem, in this frame's variables."""
        laws = enumerate(self.laws, start=self.decisions)
        maps = {index: (-law.location / law.scale, 1 / law.scale) for index, law in laws}
        return polynomial.substitute(maps)

    def decision_indices(self, degree: int) -> IndexSet:
        """The members of the basis that use decisions alone."""
        indices = IndexSet.up_to(self.decisions, degree).indices
        return IndexSet(np.pad(indices, ((0, 0), (0, len(self.laws)))))

    def magnitudes(self, members: IndexSet) -> Floats:
        """Bounds on the moments of δ_x × μ_q on any set, by the Cauchy-Schwarz inequality."""
        bounds = _tensor(self.sizes, members.indices) * (1 + self.entry_error)
        return np.maximum(bounds, _LEAST_MAGNITUDE)

    def product_moments(self, members: IndexSet, decision_members: IndexSet) -> sparse.csr_array:
        """The map from the moments of μ_x to those of μ_x × μ_q."""
        decision_part = members.indices.copy()
        decision_part[:, self.decisions :] = 0
        means = _tensor(self.means, members.indices[:, self.decisions :])
        rows = np.flatnonzero(means)
        entries = (means[rows], (rows, decision_members.locate(decision_part[rows])))
        return sparse.csr_array(entries, shape=(len(members), len(decision_members)))

    def cancellation(self, polynomial: Polynomial) -> float:
        """The factor by which errors grow as the polynomial is rewritten in the basis.

        It is the size of its monomials, taken singly, over the size of its terms in the basis.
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
    """Row k holds the coefficients of the family's b_k in the law's orthonormal polynomials."""
    if not family.above.all():
        count = np.count_nonzero(family.above) + 1
        cause = f"a law with {count} values has no orthonormal polynomial of degree {count}"
        raise InputError(cause, place="basis", fix="Use another basis")
    with np.errstate(all="ignore"):
        is_own = family is orthonormal
        expansion = np.eye(family.degree + 1) if is_own else family.written_in(orthonormal)
        largest = np.abs(family.products if is_own else expansion).max()
    if not largest < _LARGEST_ENTRY:
        cause = f"a heavy-tailed distribution's moments overflow at degree {family.degree}"
        raise InputError(cause, place="order", fix="Use a lower order")
    return expansion


def _condition(law: Distribution, standard: Family, family: Family, expansion: Floats) -> float:
    """The factor by which the rounding of the law's recurrence grows in the family's tables.

    Multiplication by t is the law's Jacobi matrix. Its diagonal, location + scale·standard.level,
    is rounded relative to those two terms. An error Δ there changes b_{k+1} by Δ·b_k/above[k].
    That is large beside b_{k+1} if the law is narrow and far from 0, or if its atoms nearly meet.
    """
    terms = abs(float(law.location)) + float(law.scale) * np.abs(standard.level)
    changes = _row_norms(expansion[:-1, :-1] * terms / family.above[:, None])
    return float(np.max(changes / _row_norms(expansion[1:]), initial=1))


def _row_norms(matrix: Floats) -> Floats:
    return np.maximum(np.hypot.reduce(matrix, axis=1, initial=0), _LEAST_MAGNITUDE)


def _tensor(factors: Sequence[Floats], indices: Ints) -> Floats:
    """The product of factors[i][α_i] over the variables i, for each multi-index α."""
    product = np.ones(len(indices))
    for factor, column in zip(factors, indices.T, strict=True):
        product *= factor[column]
    return product
