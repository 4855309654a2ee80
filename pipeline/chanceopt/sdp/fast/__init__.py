"""The first-order method for programs whose Schur matrix does not fit."""

from chanceopt.sdp.fast.method import solve_alcc_fast
from chanceopt.sdp.fast.normal import working_bytes
from chanceopt.sdp.solver import FIRST_ORDER_TOLERANCE, Solver, first_order_seconds

SOLVER = Solver(
    solve_alcc_fast,
    default_tolerance=FIRST_ORDER_TOLERANCE,
    working_bytes=working_bytes,
    seconds=first_order_seconds,
)

__all__ = ["SOLVER", "solve_alcc_fast"]
