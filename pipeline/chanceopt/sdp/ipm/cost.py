"""What a solve will take, told from the program's size alone."""

from chanceopt.sdp.size import Size

_ITERATIONS = 22
_FLOPS = 5e10  # of one core, in dense linear algebra
_MATRICES_PER_BLOCK = 30
_WORK_BYTES = 2**26


def ipm_bytes(size: Size) -> int:
    """Peak memory beyond the program itself."""
    variables, rank = size.variables, min(size.equalities, size.variables)
    schur = variables**2
    elimination = 2 * size.equalities * variables + 2 * (variables - rank // 2) ** 2 * (rank > 1)
    cones = _MATRICES_PER_BLOCK * (sum(side**2 for side in size.sides) + size.inequalities)
    return 8 * (schur + elimination + cones) + 64 * size.nonzeros + _WORK_BYTES


def ipm_seconds(size: Size) -> float:
    """A rough time on one core, good for choosing between methods."""
    variables, rank = size.variables, min(size.equalities, size.variables)
    free = variables - rank
    factorisation = free**3 / 3 + 2 * rank * free * variables + 100 * variables**2
    cones = sum(150 * side**3 + min(2 * side**4, 4 * variables * side**3) for side in size.sides)
    return _ITERATIONS * ((factorisation + cones) / _FLOPS + 1e-3) + 8 * size.equalities * rank * variables / _FLOPS
