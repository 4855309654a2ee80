"""Operation counts from the program's size: they give the estimates, and steer an iteration.

The coefficients are rough fits to profiles on one core.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from chanceopt.sdp.size import Size

_ITERATIONS = 15  # of a typical solve
_FLOPS = 4e10  # of one core, in dense linear algebra
_CALL_FLOPS = 1e6  # the overhead of a few NumPy calls
_MATRICES_PER_BLOCK = 60  # iterates, directions and their mixtures
_WORK_BYTES = 2**26  # the terms' work space
_BYTES_PER_NONZERO = 64  # for the copies of the program's data, by rows and by columns

_QR_FLOPS, _QR_ENTRIES = 3e9, 2**22  # the most that a QR factor may take
_SHARED_FLOPS = 8e6  # the least work on blocks that is worth a second thread
_SINGLE_STEPS = 8  # that a factor must cost, for single precision to gain by it
_LEAST_SEARCHES, _MOST_SEARCHES = 4, 128  # the search directions that are kept
_SEARCH_ENTRIES = 2**21  # that even a small program may keep


class Correctors(NamedTuple):
    """The most rounds of Anderson's acceleration in a step, and of Gondzio's corrector."""

    anderson: int
    gondzio: int


# The correctors that pay once a factor costs so many steps of refinement.
_CORRECTORS = {0: Correctors(3, 1), 4: Correctors(4, 1), 25: Correctors(7, 3), 60: Correctors(8, 6)}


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
        """Whether half the time of a factorisation is worth the refinement that it then needs."""
        return self.steps_per_factor > _SINGLE_STEPS

    @property
    def affords_qr(self) -> bool:
        """Whether the scaled operator is small enough to be formed and factorised densely."""
        flops = self.free * (4 * self.cubes + self.free * self.entries)
        return 0 < self.free * (self.entries + self.free) <= _QR_ENTRIES and flops <= _QR_FLOPS

    @property
    def searches(self) -> int:
        """How many search directions to keep. Each takes a vector of all the cones' entries."""
        room = max(self.free**2 // 4, _SEARCH_ENTRIES) // max(1, self.entries)
        return min(max(room, _LEAST_SEARCHES), _MOST_SEARCHES)

    @property
    def correctors(self) -> Correctors:
        return _CORRECTORS[max(cost for cost in _CORRECTORS if cost <= self.steps_per_factor)]


def ipm_bytes(size: Size) -> int:
    """Return the peak memory for a program of this `size`, beyond the program itself."""
    workload = Workload(size.variables, size.sides, size.inequalities)
    variables, entries = size.variables, workload.entries
    schur = 3 * variables**2 // 2  # with the kept searches, or a copy in single precision
    elimination = 3 * size.equalities * variables
    qr = 5 * min(variables * (entries + variables), _QR_ENTRIES)
    doubles = schur + elimination + qr + _MATRICES_PER_BLOCK * entries
    return 8 * doubles + _BYTES_PER_NONZERO * size.nonzeros + _WORK_BYTES


def ipm_seconds(size: Size) -> float:
    """Return a rough time on one core for a program of this `size`, to choose a solver by."""
    elimination = 3 * size.equalities * min(size.equalities, size.variables) * size.variables
    return _ITERATIONS * iteration_seconds(size) + elimination / _FLOPS


def iteration_seconds(size: Size) -> float:
    """A rough time for one iteration: its factor, its work on the blocks, and its calls."""
    variables, rank = size.variables, min(size.equalities, size.variables)
    free = variables - rank
    factorisation = free**3 / 4 + rank * free * variables + 250 * variables**2
    cones = sum(_block_flops(side, variables) for side in size.sides)
    calls = 5 * _CALL_FLOPS * (10 + len(size.sides))
    return (factorisation + cones + calls) / _FLOPS


def _block_flops(side: int, variables: int) -> float:
    """A block's work in one iteration: on its steps, and on its cheapest Schur term."""
    by_entries, by_products, by_nodes = 1.5 * side**4, 4 * variables * side**3, 1.5 * variables**3
    return 120 * side**3 + min(by_entries, by_products, by_nodes)
