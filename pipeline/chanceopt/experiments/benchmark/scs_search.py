"""The time that SCS needs until our judge, and not its own test, is satisfied.

SCS cannot be watched while it runs, and a pause would cost it its acceleration. It is deterministic, though, so every
trial is a fresh, unbroken run, and the least number of iterations is found by bisection.
"""

from __future__ import annotations

import time

from chanceopt.sdp import SDP, Settings, Solution, Status
from chanceopt.sdp.registry import required_accuracy
from chanceopt.sdp.scs_adapter import Workspace
from chanceopt.sdp.solution import verdict

_OWN_TEST = 0.01  # times the tolerance: tight enough that it does not end a trial before the judge would
_RESOLUTION = 0.1
_UNLIMITED = 10**7


def fastest_scs(sdp: SDP, settings: Settings) -> Solution:
    """The shortest run found that the judge accepts, or else the one that used all the time."""
    best = _trial(sdp, settings, _UNLIMITED)
    failing = 0
    while best.status is Status.OPTIMAL and best.iterations - failing > max(1, _RESOLUTION * best.iterations):
        middle = (failing + best.iterations) // 2
        if (trial := _trial(sdp, settings, middle)).status is Status.OPTIMAL:
            best = trial
        else:
            failing = middle
    return best


def _trial(sdp: SDP, settings: Settings, iterations: int) -> Solution:
    tolerance = required_accuracy("scs", settings.tolerance)
    workspace = Workspace(sdp, settings)  # the translation to SCS's form is our work, so it is off SCS's clock
    wall, cpu = time.perf_counter(), time.process_time()
    run = workspace.run(_OWN_TEST * tolerance, iterations, settings.time_limit)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    status, iterate, judgement, remark = verdict(sdp, run, tolerance)
    return Solution(
        "scs", status, run.stop, iterate, judgement, run.iterations, wall, cpu, message=run.message or remark
    )
