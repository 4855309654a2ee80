"""What a solve will take, told from the program's size alone."""

from __future__ import annotations

from dataclasses import dataclass

from chanceopt.sdp.size import Size

_ITERATIONS = 15
_FLOPS = 4e10  # of one core, in dense linear algebra
_CALL_FLOPS = 1e6  # the overhead of a few NumPy calls
_MATRICES_PER_BLOCK = 30
_WORK_BYTES = 2**26
_ROOT_FLOPS = 3e9
_ROOT_ENTRIES = 2**22
_SHARED_FLOPS = 8e6
_SINGLE_RATIO = 8


@dataclass(frozen=True)
class Effort:
    """The operation counts that decide how an iteration is best spent."""

    free: int
    sides: tuple[int, ...]
    rows: int

    @property
    def entries(self) -> int:
        return self.rows + sum(side**2 for side in self.sides)

    @property
    def cubes(self) -> int:
        return sum(side**3 for side in self.sides)

    @property
    def factor_flops(self) -> float:
        return self.free**3 / 3

    @property
    def refinement_flops(self) -> float:
        return 10 * self.cubes + 20 * self.free**2 + 200 * self.entries + _CALL_FLOPS * (1 + len(set(self.sides)))

    @property
    def block_flops(self) -> float:
        """Of a product in the largest block."""
        return 2 * max(self.sides, default=0) ** 3

    @property
    def shares_blocks(self) -> bool:
        """Whether enough work lies outside the largest block to give the blocks to different threads."""
        return 2 * self.cubes - self.block_flops >= max(_SHARED_FLOPS, self.block_flops / 2)

    @property
    def prefers_single(self) -> bool:
        """Single precision halves a factorisation, and needs more refinement."""
        return self.factor_flops > _SINGLE_RATIO * self.refinement_flops

    @property
    def affords_root(self) -> bool:
        flops = self.free * (4 * self.cubes + self.free * self.entries)
        return 0 < self.free * (self.entries + self.free) <= _ROOT_ENTRIES and flops <= _ROOT_FLOPS

    @property
    def correctors(self) -> int:
        """Of each of the two kinds."""
        ratio = self.factor_flops / self.refinement_flops
        return 1 + (ratio > 4) + (ratio > 40)


def ipm_bytes(size: Size) -> int:
    """Peak memory beyond the program itself."""
    variables, entries = size.variables, Effort(size.variables, size.sides, size.inequalities).entries
    schur = 3 * variables**2 // 2
    elimination = 3 * size.equalities * variables
    root = 5 * min(variables * (entries + variables), _ROOT_ENTRIES)
    return 8 * (schur + elimination + root + _MATRICES_PER_BLOCK * entries) + 64 * size.nonzeros + _WORK_BYTES


def ipm_seconds(size: Size) -> float:
    """A rough time on one core, good for choosing between methods."""
    elimination = 3 * size.equalities * min(size.equalities, size.variables) * size.variables
    return _ITERATIONS * iteration_seconds(size) + elimination / _FLOPS


def iteration_seconds(size: Size) -> float:
    variables, rank = size.variables, min(size.equalities, size.variables)
    free = variables - rank
    factorisation = free**3 / 4 + rank * free * variables + 250 * variables**2
    cones = sum(120 * side**3 + min(1.5 * side**4, 4 * variables * side**3, 1.5 * variables**3) for side in size.sides)
    return (factorisation + cones + 5 * _CALL_FLOPS * (10 + len(size.sides))) / _FLOPS
