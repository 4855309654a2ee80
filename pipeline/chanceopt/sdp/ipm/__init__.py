"""A primal-dual interior-point method that uses the structure of moment matrices."""

from chanceopt.sdp.ipm.cost import ipm_bytes, ipm_seconds
from chanceopt.sdp.ipm.solver import solve_ipm

__all__ = ["ipm_bytes", "ipm_seconds", "solve_ipm"]
