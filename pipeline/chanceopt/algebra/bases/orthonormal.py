"""The law's own orthonormal polynomials, in which its moment matrix is the identity."""

from chanceopt.algebra.family import Family


def family(orthonormal: Family) -> Family:
    return orthonormal
