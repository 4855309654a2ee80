"""A primal-dual interior-point method that uses the structure of moment matrices."""

from chanceopt.sdp.ipm.cost import ipm_bytes, ipm_seconds
from chanceopt.sdp.ipm.solver import solve_ipm
from chanceopt.sdp.solver import Solver

_NUMBA_BYTES = 150_000_000  # while it compiles the kernels

SOLVER = Solver(solve_ipm, working_bytes=ipm_bytes, startup_bytes=_NUMBA_BYTES, seconds=ipm_seconds)

__all__ = ["SOLVER", "ipm_bytes", "ipm_seconds", "solve_ipm"]
