"""Semidefinite programs, their solvers and the judge of a solution. Nothing here knows of chance."""

from chanceopt.sdp.judge import Judgement, judge, safe_bound
from chanceopt.sdp.program import SDP, Block, Iterate, MomentStructure, Rows
from chanceopt.sdp.solver import Progress, Settings, Stop

__all__ = [
    "SDP",
    "Block",
    "Iterate",
    "Judgement",
    "MomentStructure",
    "Progress",
    "Rows",
    "Settings",
    "Stop",
    "judge",
    "safe_bound",
]
