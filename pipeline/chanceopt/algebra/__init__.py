"""Multi-indices in grevlex order, polynomial bases and sparse polynomials."""

from chanceopt.algebra.arrays import Floats, Ints
from chanceopt.algebra.basis import Basis
from chanceopt.algebra.family import Family
from chanceopt.algebra.indices import IndexSet, count_indices
from chanceopt.algebra.polynomial import Polynomial

__all__ = ["Basis", "Family", "Floats", "IndexSet", "Ints", "Polynomial", "count_indices"]
