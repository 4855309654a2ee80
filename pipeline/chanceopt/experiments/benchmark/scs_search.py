"""The time that SCS needs until our judge, and not its own test, is satisfied.

SCS cannot be watched while it runs, and a pause would cost it its acceleration. It is
deterministic, though, so every trial is a fresh, unbroken run with a limit on its iterations. The
errors fall roughly as a power of the iterations, from which each next limit is guessed.
"""

from __future__ import annotations

import time
from math import ceil, inf, isfinite, log

from chanceopt.sdp import SDP, Settings, Solution, Status, Stop
from chanceopt.sdp.scs_adapter import SOLVER, Workspace
from chanceopt.sdp.solution import verdict

_OWN_TEST = 0.01  # times the tolerance: so tight that SCS does not stop before the judge would
_RESOLUTION = 0.1  # the answer has at most this share more iterations than a run that fails
_FIRST_ITERATIONS = 25
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 4.0  # of the limit, from one failing trial to the next
_LEAST_POWER = 1.0  # of the errors' fall, so that a plateau does not send the guess far off


def fastest_scs(sdp: SDP, settings: Settings) -> Solution:
    """The shortest run found that the judge accepts, or else the one that could go no further."""
    tolerance = SOLVER.required_accuracy(settings.tolerance)
    failing, latest = None, _trial(sdp, settings, _FIRST_ITERATIONS)
    while latest.status is not Status.OPTIMAL:
        if latest.stop is not Stop.ITERATION_LIMIT:
            return latest
        growth = _growth_to(tolerance, latest, failing)
        limit = ceil(latest.iterations * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))
        failing, latest = latest, _trial(sdp, settings, limit)

    accepted, too_few = latest, failing.iterations if failing else 0
    while too_few < (enough_below := int((1 - _RESOLUTION) * accepted.iterations)):
        guess = too_few * _growth_to(tolerance, failing, accepted) if failing else 0
        # A guess near either end of the interval would gain little.
        first_quarter = ceil(too_few + (accepted.iterations - too_few) / 4)
        limit = min(max(int(guess), first_quarter), enough_below)
        trial = _trial(sdp, settings, limit)
        if trial.status is Status.OPTIMAL:
            accepted = trial
        else:
            failing, too_few = trial, limit
    return accepted


def _growth_to(tolerance: float, failing: Solution, other: Solution | None) -> float:
    """The factor on a failing run's iterations that meets the tolerance, by a power law."""
    error, power = _error(failing), _LEAST_POWER
    if not isfinite(error):
        return _MOST_GROWTH
    if other and 0 < _error(other) < inf and other.iterations != failing.iterations:
        power = max(power, log(error / _error(other)) / log(other.iterations / failing.iterations))
    return (error / tolerance) ** (1 / power)


def _error(solution: Solution) -> float:
    return solution.judgement.error if solution.judgement else inf


def _trial(sdp: SDP, settings: Settings, iterations: int) -> Solution:
    tolerance = SOLVER.required_accuracy(settings.tolerance)
    workspace = Workspace(sdp, settings)  # translating is our work, so it is off SCS's clock
    wall, cpu = time.perf_counter(), time.process_time()
    run = workspace.run(_OWN_TEST * tolerance, iterations, settings.time_limit)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    status, iterate, judgement, remark = verdict(sdp, run, tolerance)
    effort, message = (run.iterations, wall, cpu), run.message or remark
    return Solution("scs", status, run.stop, iterate, judgement, *effort, message=message)
