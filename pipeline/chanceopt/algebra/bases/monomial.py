"""The powers of the variable, as in the paper. They give the sparsest program."""

from chanceopt.algebra.family import Family


def family(orthonormal: Family) -> Family:
    return Family.monomial(orthonormal.degree)
