"""Semidefinite programs, their solvers and the judge of a solution.

Nothing here knows of chance.

A program:           program, size, and sdpa with recovery for files
Running a solver:    dispatch, solver, solution, registry and cost
Judging its answer:  judge, rays and trust
Interior point:      ipm/
First order:         alcc with box, and fast/. They share conic, projection, spectrum, loop and
                     checkpoint
Others' solvers:     scs_adapter, cvxpy_adapter and streams
"""

from chanceopt.sdp.cost import Cost, choose_solver, estimate_cost
from chanceopt.sdp.cvxpy_adapter import to_cvxpy
from chanceopt.sdp.dispatch import solve
from chanceopt.sdp.judge import Judgement, judge, safe_bound
from chanceopt.sdp.program import SDP, Block, Iterate, MomentStructure, Rows
from chanceopt.sdp.registry import check_solver
from chanceopt.sdp.size import Size
from chanceopt.sdp.solution import Solution, Status
from chanceopt.sdp.solver import Progress, Settings, Stop

__all__ = [
    "SDP",
    "Block",
    "Cost",
    "Iterate",
    "Judgement",
    "MomentStructure",
    "Progress",
    "Rows",
    "Settings",
    "Size",
    "Solution",
    "Status",
    "Stop",
    "check_solver",
    "choose_solver",
    "estimate_cost",
    "judge",
    "safe_bound",
    "solve",
    "to_cvxpy",
]
