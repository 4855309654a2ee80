"""Chebyshev's polynomials of the first kind, which stay well conditioned at high orders."""

from chanceopt.algebra.family import Family


def family(orthonormal: Family) -> Family:
    return Family.chebyshev(orthonormal.degree)
