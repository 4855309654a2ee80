"""Tensor-product bases b_α = Π b_{α_i}(t_i), and the sparse linear maps that polynomial arithmetic
is in them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from chanceopt.algebra.arrays import Floats, Ints
from chanceopt.algebra.family import Family
from chanceopt.algebra.indices import IndexSet
from chanceopt.algebra.polynomial import Polynomial

if TYPE_CHECKING:  # reading a problem must not wait for SciPy
    from scipy import sparse


class _Terms(NamedTuple):
    """Several polynomials at once: term t is coefficients[t]·b_{indices[t]}, and belongs to
    polynomial owners[t].
    """

    owners: Ints
    indices: Ints
    coefficients: Floats

    def expand(self, variable: int, table: Floats, rows: Ints) -> _Terms:
        """Replace each term's factor in one variable by the combination in its row of `table`."""
        from scipy import sparse

        entries = sparse.csr_array(table)[rows]
        source = np.repeat(np.arange(len(rows)), np.diff(entries.indptr))
        indices = self.indices[source]
        indices[:, variable] = entries.indices
        return _Terms(self.owners[source], indices, self.coefficients[source] * entries.data)

    def matrix(self, count: int, target: IndexSet) -> sparse.csr_array:
        from scipy import sparse

        entries = (self.coefficients, (self.owners, target.locate(self.indices)))
        return sparse.csr_array(entries, shape=(count, len(target)))


@dataclass(frozen=True, eq=False)
class Basis:
    """One family for each variable.

    The maps have a row for each result, holding its coefficients on `target`.
    """

    families: tuple[Family, ...]

    def values(self, members: IndexSet, points: Floats) -> Floats:
        """A row for each point and a column for each member."""
        values = np.ones((len(points), len(members)))
        for variable, family in enumerate(self.families):
            values *= family.values(points[:, variable])[:, members.indices[:, variable]]
        return values

    def support(self, polynomial: Polynomial) -> IndexSet:
        """The members that the polynomial is written in."""
        return IndexSet.of(self._rewrite(polynomial).indices)

    def coefficients(self, polynomial: Polynomial, target: IndexSet) -> Floats:
        terms = self._rewrite(polynomial)
        return np.bincount(target.locate(terms.indices), terms.coefficients, len(target)).astype(
            float
        )

    def pair_products(self, members: IndexSet, target: IndexSet) -> sparse.csr_array:
        """b_α·b_β for each pair of members, in the order of `numpy.tril_indices`."""
        left, right = np.tril_indices(len(members))
        return self._products(members.indices[left], members.indices[right]).matrix(
            len(left), target
        )

    def multiples(
        self, polynomial: Polynomial, members: IndexSet, target: IndexSet
    ) -> sparse.csr_array:
        """polynomial·b_α for each member."""
        support = self.support(polynomial)
        weights = self.coefficients(polynomial, support)
        member, term = np.divmod(np.arange(len(members) * len(support)), max(len(support), 1))
        pairs, indices, coefficients = self._products(
            members.indices[member], support.indices[term]
        )
        return _Terms(member[pairs], indices, coefficients * weights[term[pairs]]).matrix(
            len(members), target
        )

    def derivatives(self, variable: int, members: IndexSet, target: IndexSet) -> sparse.csr_array:
        """∂b_α/∂t_variable for each member."""
        terms = _Terms(np.arange(len(members)), members.indices, np.ones(len(members)))
        table = self.families[variable].derivatives
        return terms.expand(variable, table, members.indices[:, variable]).matrix(
            len(members), target
        )

    def _rewrite(self, polynomial: Polynomial) -> _Terms:
        exponents = polynomial.exponents
        terms = _Terms(np.zeros(len(exponents), dtype=int), exponents, polynomial.coefficients)
        for variable in polynomial.used_variables:
            family = self.families[variable]
            terms = terms.expand(
                variable,
                Family.monomial(family.degree).written_in(family),
                terms.indices[:, variable],
            )
        return terms

    def _products(self, left: Ints, right: Ints) -> _Terms:
        terms = _Terms(np.arange(len(left)), left + right, np.ones(len(left)))
        for variable, family in enumerate(self.families):
            adds_exponents = (
                not family.level.any() and not family.below.any() and (family.above == 1).all()
            )
            if adds_exponents or not np.minimum(left[:, variable], right[:, variable]).any():
                continue
            size = family.degree + 1
            if terms.indices[:, variable].max() >= size:
                raise ValueError("a product exceeds the degree of the basis")
            rows = left[terms.owners, variable].astype(int) * size + right[terms.owners, variable]
            terms = terms.expand(variable, family.products.reshape(size * size, size), rows)
        return terms
