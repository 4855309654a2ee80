"""Operation counts from the program's size: they give the estimates, and steer an iteration.

The coefficients are rough fits to profiles on one core.
"""

from __future__ import annotations

from dataclasses import dataclass

from chanceopt.sdp.size import Size

_ITERATIONS = 15  # of a typical solve
_FLOPS = 4e10  # of one core, in dense linear algebra
_CALL_FLOPS = 1e6  # the overhead of a few NumPy calls
_MATRICES_PER_BLOCK = 60  # iterates, directions and their mixtures
_WORK_BYTES = 2**26  # the terms' work space

_QR_FLOPS, _QR_ENTRIES = 3e9, 2**22  # the most that a QR factor may take
_SHARED_FLOPS = 8e6  # the least work on blocks that is worth a second thread
_SINGLE_STEPS = 8  # that a factor must cost, for single precision to gain by it
_LEAST_SEARCHES, _MOST_SEARCHES = 4, 128  # the search directions that are kept
_SEARCH_ENTRIES = 2**21  # that even a small program may keep

# From a factor's cost, in steps of refinement, to the most correctors of each kind that pay.
_CORRECTORS = ((0, 3, 1), (4, 4, 1), (25, 7, 3), (60, 8, 6))


@dataclass(frozen=True)
class Workload:
    """The operation counts that decide how an iteration is best spent."""

    free: int  # variables
    sides: tuple[int, ...]
    rows: int  # linear inequalities

    @property
    def entries(self) -> int:
        return self.rows + sum(side**2 for side in self.sides)

    @property
    def cubes(self) -> int:
        return sum(side**3 for side in self.sides)

    @property
    def block_flops(self) -> float:
        """The flops of one matrix product in the largest block."""
        return 2 * max(self.sides, default=0) ** 3

    @property
    def shares_blocks(self) -> bool:
        """Whether enough work lies outside the largest block to share the blocks among threads."""
        return 2 * self.cubes - self.block_flops >= max(_SHARED_FLOPS, self.block_flops / 2)

    @property
    def steps_per_factor(self) -> float:
        """The steps of refinement that take as long as a factor in single precision.

        Passes over memory and calls are counted as the flops that would take as long.
        """
        congruences, triangular_solves = 10 * self.cubes, 20 * self.free**2
        passes, calls = 200 * self.entries, _CALL_FLOPS * (1 + len(set(self.sides)))
        return self.free**3 / 3 / (congruences + triangular_solves + passes + calls)

    @property
    def prefers_single(self) -> bool:
        """Single precision halves a factorisation, and needs more refinement."""
        return self.steps_per_factor > _SINGLE_STEPS

    @property
    def affords_qr(self) -> bool:
        flops = self.free * (4 * self.cubes + self.free * self.entries)
        return 0 < self.free * (self.entries + self.free) <= _QR_ENTRIES and flops <= _QR_FLOPS

    @property
    def searches(self) -> int:
        """How many search directions to keep. Each takes a vector of all the cones' entries."""
        room = max(self.free**2 // 4, _SEARCH_ENTRIES) // max(1, self.entries)
        return min(max(room, _LEAST_SEARCHES), _MOST_SEARCHES)

    @property
    def correctors(self) -> tuple[int, int]:
        """The most rounds of Anderson's acceleration in a step, and of Gondzio's corrector."""
        _, anderson, gondzio = max(row for row in _CORRECTORS if row[0] <= self.steps_per_factor)
        return anderson, gondzio


def ipm_bytes(size: Size) -> int:
    """Return the peak memory for a program of this `size`, beyond the program itself."""
    workload = Workload(size.variables, size.sides, size.inequalities)
    variables, entries = size.variables, workload.entries
    schur = 3 * variables**2 // 2  # with the kept searches, or a copy in single precision
    elimination = 3 * size.equalities * variables
    qr = 5 * min(variables * (entries + variables), _QR_ENTRIES)
    doubles = schur + elimination + qr + _MATRICES_PER_BLOCK * entries
    return 8 * doubles + 64 * size.nonzeros + _WORK_BYTES


def ipm_seconds(size: Size) -> float:
    """A rough time on one core, good for choosing between methods."""
    elimination = 3 * size.equalities * min(size.equalities, size.variables) * size.variables
    return _ITERATIONS * iteration_seconds(size) + elimination / _FLOPS


def iteration_seconds(size: Size) -> float:
    """A rough time for one iteration: its factor, its work on the blocks, and its calls."""
    variables, rank = size.variables, min(size.equalities, size.variables)
    free = variables - rank
    factorisation = free**3 / 4 + rank * free * variables + 250 * variables**2
    cones = sum(
        120 * side**3 + min(1.5 * side**4, 4 * variables * side**3, 1.5 * variables**3)
        for side in size.sides
    )
    return (factorisation + cones + 5 * _CALL_FLOPS * (10 + len(size.sides))) / _FLOPS
