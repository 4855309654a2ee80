"""`solve` on problems with known optima, and under limits, signals and faults."""

import json
import math
import signal
import subprocess
import sys
import time

import psutil
import pytest
from scipy import stats

from certify import soundness
from chanceopt.certify import SolveStatus, solve, verify
from chanceopt.certify.cells import Cells
from chanceopt.certify.certificate import Certificate
from chanceopt.certify.search.workshop import Workshop
from chanceopt.errors import InputError
from chanceopt.model import parse_problem
from chanceopt.sampling import Estimate

ONE = "decision: {x: [-1, 1]}\nrandom:\n  q: uniform(-1, 1)\n"
TWO = "decision: {x: [-1, 1], y: [-1, 1]}\nrandom:\n  q: normal(0, 1)\n  r: normal(0, 1)\n"
# The optimum is the same along a whole circle, so a small gap takes long.
ENDLESS = TWO + "subject_to: x^2 + y^2 == 1\nevent: x*q + y*r >= 0.5"
KNOWN = {
    "two peaks": (ONE + "event: q^2 + 9*(x^2 - 0.25)^2 <= 0.49", 0.7),
    "needle": (ONE + "event: {any: [q^2 + 1e10*(x - 0.3137)^2 <= 0.64, q^2 + (x + 0.5)^2 <= 0.09]}", 0.8),
    "empty": (ONE + "event: (x - q)^2 <= -0.01", 0.0),
    "plainly empty": (ONE + "event: x + q >= 3", 0.0),
    "certain": (ONE + "event: 3*x + q >= 1", 1.0),
    "no chance": (ONE + "event: [x^2 >= 0.5, x^4 <= 0.2]", 0.0),
    "nested union": (ONE + "event: {any: [(q - x)^2 <= 0.04, (q - x)^2 <= 0.25, 0 <= q - x <= 0.6]}", 0.55),
    "gates": (ONE + "event: {any: [[x >= 0.5, q >= x], [x <= -0.5, q <= x - 0.2]]}", 0.25),
    "circle": (ENDLESS, stats.norm.sf(0.5)),
    "linear equality": (TWO + "subject_to: x + y == 1\nevent: x*q + y*r >= -1", stats.norm.cdf(2**0.5)),
    "unused": (TWO + "subject_to: y >= 0.5\nevent: -1 <= q + 3*x <= 1", math.erf(2**-0.5)),
    "small": (TWO + "event: q + r >= 6 + x^2", stats.norm.sf(6 / 2**0.5)),
    "no decisions": ("random:\n  a: exponential(1)\n  b: exponential(1)\nevent: a + b >= 2", 3 * math.exp(-2)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", KNOWN)
def test_brackets_close_about_known_optima(name, tmp_path):
    text, optimum = KNOWN[name]
    result = solve(parse_problem(text), time_limit=200, threads=1, out=tmp_path)
    assert result.status is SolveStatus.OPTIMAL
    assert result.lower_bound <= optimum <= result.upper_bound
    assert (result.proved_lower_bound or 0) <= optimum
    assert result.gap <= min(0.005, max(0.05 * optimum, 1e-9))
    assert all(step.lower_bound <= optimum <= step.upper_bound for step in result.history)
    checked = verify(tmp_path)
    assert (checked.valid, checked.upper_bound) == (True, result.upper_bound)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7, 9, 10])
def test_searches_that_are_cut_off_hold_the_reference(seed):
    soundness.check_solve(seed, 0.3)


def test_a_subset_of_the_inequalities_settles_many_variables(tmp_path):
    names = [f"q{i}" for i in range(20)]
    laws = "".join(f"  {name}: uniform(-1, 1)\n" for name in names)
    event = f"event:\n  - -0.25 <= q0*q1*q2 <= 0.25\n  - x*{'*'.join(names[3:10])} + {'*'.join(names[10:])} <= 0.9"
    result = solve(parse_problem(f"decision: {{x: [-1, 1]}}\nrandom:\n{laws}{event}"), method="cells", threads=1)
    assert result.status is SolveStatus.OPTIMAL and result.method == "cells"
    assert result.upper_bound >= (1 + math.log(4) + math.log(4) ** 2 / 2) / 4


def test_a_jump_in_the_probability_stalls_with_a_valid_bracket():
    result = solve(parse_problem(ONE + "event: x*q > 0"), method="cells", time_limit=200, threads=1)
    assert result.status is SolveStatus.STALLED and 0.49 < result.lower_bound <= 0.5 <= result.upper_bound


def test_no_time_at_all_still_gives_a_feasible_decision():
    result = solve(parse_problem(ENDLESS), time_limit=0, threads=1)
    assert result.status is SolveStatus.TIME_LIMIT
    assert math.hypot(*result.decision.values()) == pytest.approx(1)
    assert result.lower_bound <= stats.norm.sf(0.5) <= result.upper_bound


def test_a_failing_method_costs_only_its_own_steps(monkeypatch):
    def fail(*arguments):
        raise MemoryError("none left")

    monkeypatch.setattr(Cells, "run_all", fail)
    with pytest.warns(UserWarning, match="none left"):
        result = solve(parse_problem(KNOWN["two peaks"][0]), threads=1, time_limit=200)
    assert result.status is SolveStatus.OPTIMAL and result.method != "cells"


def test_a_lower_bound_above_the_upper_is_withdrawn(monkeypatch):
    monkeypatch.setattr(Workshop, "look", lambda *arguments: Estimate(0.9, (0.89, 1.0), 10**6, 0.999))
    with pytest.warns(UserWarning, match="withdrawn"):
        result = solve(parse_problem(KNOWN["two peaks"][0]), method="cells", gap=1e-4, threads=1)
    assert result.lower_bound <= 0.7 <= result.upper_bound


@pytest.mark.parametrize(
    "setting", [{"gap": -1}, {"gap": math.nan}, {"time_limit": -1}, {"method": "magic"}, {"seed": -1}, {"threads": 0}]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting)).replace("_", " ")):
        solve(parse_problem(ENDLESS), **setting)


def test_impossible_constraints_are_refused():
    with pytest.raises(InputError, match="subject_to"):
        solve(parse_problem(TWO + "subject_to: [x + y >= 1.5, x^2 + y^2 <= 1]\nevent: q >= x"))


def interrupted_at(bound, **settings):
    def watch(step):
        if step.upper_bound < bound:
            signal.raise_signal(signal.SIGINT)

    return solve(parse_problem(ENDLESS), **{"gap": 1e-7, "threads": 1, "method": "cells"} | settings, on_progress=watch)


def test_ctrl_c_returns_the_best_so_far_and_only_the_same_settings_resume(tmp_path):
    first = interrupted_at(0.33, out=tmp_path)
    assert first.status is SolveStatus.INTERRUPTED and 0.3 < first.lower_bound < first.upper_bound < 0.33
    second = interrupted_at(0.315, out=tmp_path)
    assert second.history[: len(first.history)] == first.history and second.boxes > first.boxes
    assert max(step.upper_bound for step in second.history[len(first.history) :]) <= first.upper_bound
    assert verify(tmp_path).valid
    assert interrupted_at(2, out=tmp_path, seed=1).upper_bound == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


SCRIPT = """
import sys
from chanceopt.certify import solve, solving
from chanceopt.certify.search import workers
from chanceopt.model import parse_problem
from chanceopt.sampling import Estimate
from chanceopt.certify.search.workshop import Workshop

solving.CHECKPOINT_SECONDS, workers.WARM_UP_SECONDS = float(sys.argv[3]), 0
report = lambda step: print(step.upper_bound, flush=True)
solve(parse_problem(sys.argv[1]), gap=1e-7, method="cells", out=sys.argv[2], threads=2, on_progress=report)
"""


@pytest.mark.parametrize(("sent", "interval"), [(signal.SIGTERM, 1000), (signal.SIGKILL, 0)])
def test_a_killed_script_leaves_a_checkpoint_and_no_worker(tmp_path, sent, interval):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py", ENDLESS, tmp_path / "out", str(interval)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        low = (float(line) for line in process.stdout if float(line) < 0.35)
        reached, _ = next(low), next(low)
        workers = psutil.Process(process.pid).children()
        process.send_signal(sent)
        assert process.wait() == -sent
    assert len(workers) == 2
    deadline = time.monotonic() + 20
    while any(map(is_alive, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    saved = Certificate.read(tmp_path / "out" / "certificate.h5")
    assert saved.upper_bound <= reached and not json.loads(saved.state)["finished"]
    assert interrupted_at(2, out=tmp_path / "out").upper_bound <= reached
    assert verify(tmp_path / "out").valid


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
