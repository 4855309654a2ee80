"""Tensor-product bases b_α = Π b_{α_i}(t_i).

In such a basis, products and derivatives of polynomials are sparse linear maps.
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
    """The terms of several polynomials.

    Term t is coefficients[t]·b_{indices[t]}, and belongs to the polynomial number owners[t].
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
        """A row for each of `count` polynomials, with its coefficients on `target`."""
        from scipy import sparse

        entries = (self.coefficients, (self.owners, target.locate(self.indices)))
        return sparse.csr_array(entries, shape=(count, len(target)))


@dataclass(frozen=True, eq=False)
class Basis:
    """A family of polynomials for each variable, and all products of one from each.

    A set of `members` names basis polynomials by their multi-indices. A method that returns a
    matrix gives a row for each resulting polynomial, with its coefficients on the set `target`.
    """

    families: tuple[Family, ...]

    def values(self, members: IndexSet, points: Floats) -> Floats:
        """The members' values, with a row for each point and a column for each member."""
        values = np.ones((len(points), len(members)))
        for variable, family in enumerate(self.families):
            values *= family.values(points[:, variable])[:, members.indices[:, variable]]
        return values

    def support(self, polynomial: Polynomial) -> IndexSet:
        """The members that the polynomial is written in."""
        return IndexSet.of(self._rewrite(polynomial).indices)

    def coefficients(self, polynomial: Polynomial, target: IndexSet) -> Floats:
        """The polynomial's coefficient on each member of `target`."""
        terms = self._rewrite(polynomial)
        places = target.locate(terms.indices)
        return np.bincount(places, terms.coefficients, len(target)).astype(float)

    def pair_products(self, members: IndexSet, target: IndexSet) -> sparse.csr_array:
        """The product b_α·b_β of each pair of members, in the order of `numpy.tril_indices`."""
        left, right = np.tril_indices(len(members))
        products = self._products(members.indices[left], members.indices[right])
        return products.matrix(len(left), target)

    def multiples(
        self, polynomial: Polynomial, members: IndexSet, target: IndexSet
    ) -> sparse.csr_array:
        """The product of the polynomial with each member."""
        support = self.support(polynomial)
        weights = self.coefficients(polynomial, support)
        # Every pair of a member and a term of the polynomial.
        member, term = np.divmod(np.arange(len(members) * len(support)), max(len(support), 1))
        pair, indices, coefficients = self._products(members.indices[member], support.indices[term])
        terms = _Terms(member[pair], indices, coefficients * weights[term[pair]])
        return terms.matrix(len(members), target)

    def derivatives(self, variable: int, members: IndexSet, target: IndexSet) -> sparse.csr_array:
        """The derivative of each member in one variable."""
        terms = _Terms(np.arange(len(members)), members.indices, np.ones(len(members)))
        table = self.families[variable].derivatives
        slopes = terms.expand(variable, table, members.indices[:, variable])
        return slopes.matrix(len(members), target)

    def _rewrite(self, polynomial: Polynomial) -> _Terms:
        """The polynomial's monomials, written in the basis one variable after another."""
        exponents = polynomial.exponents
        terms = _Terms(np.zeros(len(exponents), dtype=int), exponents, polynomial.coefficients)
        for variable in polynomial.used_variables:
            family = self.families[variable]
            powers = Family.monomial(family.degree).written_in(family)
            terms = terms.expand(variable, powers, terms.indices[:, variable])
        return terms

    def _products(self, left: Ints, right: Ints) -> _Terms:
        """The product b_left·b_right for each row of the two, by each family's rule in turn."""
        terms = _Terms(np.arange(len(left)), left + right, np.ones(len(left)))
        for variable, family in enumerate(self.families):
            is_shared = np.minimum(left[:, variable], right[:, variable]).any()
            if family.is_monomial or not is_shared:
                continue  # the indices only add up
            size = family.degree + 1
            if terms.indices[:, variable].max() >= size:
                raise ValueError("a product exceeds the degree of the basis")
            rows = left[terms.owners, variable].astype(int) * size + right[terms.owners, variable]
            terms = terms.expand(variable, family.products.reshape(size * size, size), rows)
        return terms
