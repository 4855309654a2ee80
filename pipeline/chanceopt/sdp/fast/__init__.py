"""The first-order method for programs whose Schur matrix does not fit."""

from chanceopt.sdp.fast.method import solve_alcc_fast

__all__ = ["solve_alcc_fast"]
