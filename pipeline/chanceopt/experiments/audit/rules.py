"""The audit's verdicts and tolerances. docs/report.md states its rules in words."""

from __future__ import annotations

from enum import StrEnum

TOLERANCE = 0.001  # the tables give three or four decimals
OPTIMUM_TOLERANCE = 0.005  # the text gives optima to two decimals
SOLVER_SPREAD = 0.01  # these relaxations are degenerate, and solvers stop this far apart on them
HELD_TOLERANCE = 0.005  # the gap within which `solve`, too, calls a decision optimal
RELATIVE_TOLERANCE = 0.1  # for probabilities so small that the others would accept anything

_SLACK = 1 + 1e-9  # a difference of exactly the tolerance, in decimals, counts as within it


class Verdict(StrEnum):
    """How a number that the paper prints compares with ours."""

    AGREES = "agrees"
    ALSO_OPTIMAL = "also optimal"
    ERRATUM = "erratum"
    SOLVER = "depends on the solver"
    DIFFERS = "differs"
    NOT_RUN = "not run"


def within(first: float, second: float, tolerance: float) -> bool:
    return abs(first - second) <= tolerance * _SLACK


def close(first: float, second: float, tolerance: float) -> bool:
    """Whether two probabilities agree within the tolerance, and within a tenth of the larger."""
    relative = RELATIVE_TOLERANCE * max(abs(first), abs(second))
    return within(first, second, min(tolerance, relative))
