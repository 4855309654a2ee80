"""A solver's run with the judge's verdict on it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from math import isfinite
from typing import NamedTuple

import numpy as np

from chanceopt.sdp.judge import Judgement, judge
from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.rays import shows_infeasible, shows_unbounded
from chanceopt.sdp.solver import Progress, Run, Stop
from chanceopt.sdp.trust import trust_in_words


class Status(StrEnum):
    """How good an answer is, by the judge."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Solution:
    """A solve's answer, with the judge's verdict on it.

    Attributes:
        status: how good the answer is, by the judge.
        stop: why the solver stopped, by its own account.
        iterate: the answer, or the checked ray of an infeasible or unbounded program, or None.
        judgement: the recomputed residuals and the safe bound. None if there is no answer.
        kernel_s: the part of `wall_s` spent in Cholesky factorisations or eigendecompositions.
    """

    solver: str
    status: Status
    stop: Stop
    iterate: Iterate | None
    judgement: Judgement | None
    iterations: int
    wall_s: float
    cpu_s: float
    history: tuple[Progress, ...] = ()
    message: str = ""
    kernel_s: float | None = None


class JudgedRun(NamedTuple):
    """The judge's part of a `Solution`. The `remark` says why the status is not a better one."""

    status: Status
    iterate: Iterate | None = None
    judgement: Judgement | None = None
    remark: str = ""


def verdict(sdp: SDP, run: Run, tolerance: float) -> JudgedRun:
    """Judge a run. It is optimal if no residual is above `tolerance`."""
    if run.iterate is None:
        return JudgedRun(Status.TIME_LIMIT if run.stop is Stop.TIME_LIMIT else Status.FAILED)
    if not (np.isfinite(run.iterate.point).all() and run.iterate.has_finite_duals):
        return JudgedRun(Status.FAILED, remark="the solver's iterate is not finite")
    with np.errstate(over="ignore", invalid="ignore"):
        if run.stop in (Stop.INFEASIBLE, Stop.UNBOUNDED):
            return _on_ray(sdp, run.iterate, run.stop)
        return _on_answer(sdp, run.iterate, run.stop, tolerance)


def _on_ray(sdp: SDP, ray: Iterate, stop: Stop) -> JudgedRun:
    if stop is Stop.INFEASIBLE and shows_infeasible(sdp, ray):
        return JudgedRun(Status.INFEASIBLE, ray)
    if stop is Stop.UNBOUNDED and shows_unbounded(sdp, ray.point):
        return JudgedRun(Status.UNBOUNDED, ray)
    remark = f"the solver calls the program {stop}, but its ray does not show it"
    return JudgedRun(Status.FAILED, remark=remark)


def _on_answer(sdp: SDP, iterate: Iterate, stop: Stop, tolerance: float) -> JudgedRun:
    judgement = judge(sdp, iterate)
    if not isfinite(judgement.primal_residual + judgement.dual_residual + judgement.gap):
        return JudgedRun(Status.FAILED, remark="the solver's iterate is too large to judge")
    if judgement.error <= tolerance:
        return JudgedRun(Status.OPTIMAL, iterate, judgement)
    status = Status(stop) if stop in (Stop.TIME_LIMIT, Stop.FAILED) else Status.INACCURATE
    return JudgedRun(status, iterate, judgement, trust_in_words(judgement, tolerance))
