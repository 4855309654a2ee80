"""`solve` on problems with known optima, and under limits, signals and faults."""

import math
import signal
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from chanceopt.certify import MethodName, SolveStatus, search, solve, solving, storage, verify
from chanceopt.certify.job import Method, with_chance
from chanceopt.errors import ChanceoptError, InputError
from chanceopt.model import parse_problem
from chanceopt.proof import planes
from chanceopt.proof.cuts import Evidence, Subject

PATIENCE = 600  # seconds, so that no search here ends by the clock

ONE = "decision: {x: [-1, 1]}\nrandom:\n  q: uniform(-1, 1)\n"
TWO = "decision: {x: [-1, 1], y: [-1, 1]}\nrandom:\n  q: normal(0, 1)\n  r: normal(0, 1)\n"
# The optimum is the same along a whole circle, so a small gap takes long.
ENDLESS = TWO + "subject_to: x^2 + y^2 == 1\nevent: x*q + y*r >= 0.5"
PEAKS = ONE + "event: q^2 + 9*(x^2 - 0.25)^2 <= 0.49"
KNOWN = {
    "two peaks": (PEAKS, 0.7),
    "needle": (
        ONE + "event: {any: [q^2 + 1e10*(x - 0.3137)^2 <= 0.64, q^2 + (x + 0.5)^2 <= 0.09]}",
        0.8,
    ),
    "empty": (ONE + "event: (x - q)^2 <= -0.01", 0.0),
    "plainly empty": (ONE + "event: x + q >= 3", 0.0),
    "certain": (ONE + "event: 3*x + q >= 1", 1.0),
    "no chance": (ONE + "event: [x^2 >= 0.5, x^4 <= 0.2]", 0.0),
    "nested union": (
        ONE + "event: {any: [(q - x)^2 <= 0.04, (q - x)^2 <= 0.25, 0 <= q - x <= 0.6]}",
        0.55,
    ),
    "gates": (ONE + "event: {any: [[x >= 0.5, q >= x], [x <= -0.5, q <= x - 0.2]]}", 0.25),
    "circle": (ENDLESS, stats.norm.sf(0.5)),
    "linear equality": (
        TWO + "subject_to: x + y == 1\nevent: x*q + y*r >= -1",
        stats.norm.cdf(2**0.5),
    ),
    "unused": (TWO + "subject_to: y >= 0.5\nevent: -1 <= q + 3*x <= 1", math.erf(2**-0.5)),
    "small": (TWO + "event: q + r >= 6 + x^2", stats.norm.sf(6 / 2**0.5)),
    "nearly certain": (TWO + "event: q + r <= 6 - x^2", stats.norm.cdf(6 / 2**0.5)),
    "no decisions": (
        "random:\n  a: exponential(1)\n  b: exponential(1)\nevent: a + b >= 2",
        3 * math.exp(-2),
    ),
    "the root of a constant": (
        ONE + "event: [(x + 1)^2 >= 2, x + 1 <= sqrt(2) + 0.01, q <= 0]",
        0.5,
    ),
    "a product of 16 sums": (
        "decision: {x: [0, 1]}\nrandom:\n  q[i] for i in 1..16: lognormal(0, 0.1)\n"
        "event: prod(x + q[i] for i in 1..16) <= 1",
        0.5,
    ),
    "ten clauses": (
        "decision: {x: [-1, 1]}\nrandom:\n  q[i] for i in 1..20: uniform(0, 1)\nevent:\n"
        + "".join(
            f"  - any:\n    - q[{i}] <= 0.8 - x^2\n    - q[{i + 10}] <= 0.7\n" for i in range(1, 11)
        ),
        0.94**10,
    ),
}

LOGNORMALS = "random:\n  a: lognormal(0, 10)\n  b: lognormal(0, 10)\n"
# Release 0.1.0 gave a wrong bound on each.
TREACHEROUS = {
    "clipped samples": (
        "random:\n  q: gamma(0.05, 1)\nevent: q >= 1e-101",
        stats.gamma(0.05).sf(1e-101),
    ),
    "lost terms": (
        "decision: {x: [0, 2]}\nrandom:\n  a: lognormal(0, 8)\n  b: normal(1, 0.00001)\n"
        "subject_to: x >= 1.9999\nevent: a + x*b >= 2.1",
        stats.norm.sf(math.log(0.1) / 8),  # the spread of b moves this by 1e-9
    ),
    "underflow in samples": (
        LOGNORMALS + "event: a^50*b^50 <= 1e-280",
        stats.norm.cdf(-5.6 * math.log(10) / 200**0.5),
    ),
    "underflow in enclosures": (
        "decision: {x: [-1, 1]}\nrandom:\n  q: lognormal(0, 10)\n"
        "subject_to: -0.0002 <= x <= 0.0002\nevent: x^90*q^9 >= 1e-280",
        stats.norm.sf((-280 * math.log(10) - 90 * math.log(0.0002)) / 90),
    ),
}


def solved(text, **settings):
    return solve(parse_problem(text), **{"time_limit": PATIENCE, "threads": 1} | settings)


def holds(bracket, optimum):
    """Up to the rounding of the reference."""
    return (
        bracket.lower_bound <= optimum * (1 + 1e-14)
        and optimum * (1 - 1e-14) <= bracket.upper_bound
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", KNOWN | TREACHEROUS)
def test_brackets_close_about_known_optima_to_the_default_gap(name, tmp_path):
    text, optimum = (KNOWN | TREACHEROUS)[name]
    result = solved(text, out=tmp_path)
    assert result.status is SolveStatus.OPTIMAL
    assert all(holds(each, optimum) for each in (result, *result.history))
    assert (result.proved_lower_bound or 0) <= result.lower_bound
    assert result.gap <= min(0.005, max(0.05 * min(optimum, 1 - optimum), 1e-9))
    checked = verify(tmp_path)
    assert (checked.valid, checked.upper_bound) == (True, result.upper_bound)


@pytest.mark.parametrize("constraint", ["1 <= 3*x <= 1", "3*x == 1"])
def test_a_decision_that_is_feasible_only_to_rounding_proves_nothing(constraint, tmp_path):
    result = solved(ONE + f"subject_to: {constraint}\nevent: [3*x < 1, q <= 0]", out=tmp_path)
    assert result.lower_bound == 0 and not result.proved_lower_bound
    assert result.decision["x"] == pytest.approx(1 / 3, rel=1e-15)
    assert verify(tmp_path).valid


def test_a_jump_in_the_probability_stalls_with_a_valid_bracket():
    result = solved(ONE + "event: x*q > 0", method="cells")
    assert (
        result.status is SolveStatus.STALLED
        and 0.49 < result.lower_bound <= 0.5 <= result.upper_bound
    )


@pytest.mark.parametrize("name", ["small", "nearly certain"])
def test_a_relative_gap_is_a_share_of_the_rarer_side(name):
    text, optimum = KNOWN[name]
    result, rarer = solved(text, relative_gap=0.002), min(optimum, 1 - optimum)
    assert holds(result, optimum) and result.gap <= 0.002 * rarer
    assert result.failure_probability[0] <= rarer <= result.failure_probability[1]
    assert result.reliability_index[0] <= 6 / 2**0.5 <= result.reliability_index[1]


def test_an_absolute_gap_is_met():
    result = solved(PEAKS, gap=1e-5)
    assert holds(result, 0.7) and result.gap <= 1e-5


def test_one_and_two_threads_give_the_same_result():
    first, second = (
        replace(solved(ENDLESS, threads=n, method="cells"), wall_s=0, history=()) for n in (1, 2)
    )
    assert first == second and first.status is SolveStatus.OPTIMAL and first.boxes > 8


def test_whole_decisions_come_back_as_ints_and_ties_count():
    text = "decision:\n  n: integer(0, 9)\n  b: binary\nrandom:\n  k: binomial(10, 0.5)\nevent: [k == n + 3*b, n <= 2]"
    result = solved(text)
    assert result.decision == {"n": 2, "b": 1} and {*map(type, result.decision.values())} == {int}
    assert holds(result, 252 / 1024)


BAND = ONE + "event: -0.25 <= q - x <= 0.75", 0.5


@pytest.mark.parametrize("method", MethodName)
def test_each_method_alone_closes_a_bracket_that_verifies(method, tmp_path):
    text, optimum = KNOWN["linear equality"] if method is MethodName.QUANTILES else BAND
    result = solved(text, method=method, gap=0.05, out=tmp_path)
    assert (
        result.status is SolveStatus.OPTIMAL and result.method is method and holds(result, optimum)
    )
    assert verify(tmp_path).valid


@dataclass(frozen=True, eq=False)
class Claimed(Evidence):
    """Takes a bound on trust."""

    subject: Subject
    most: float

    def cuts(self, task, box):
        return [self.subject.cut_on_probability(task, planes.level_plane(self.most, box))]


@dataclass
class Claiming(Method):
    most: float
    name, is_quick, rank = MethodName.CELLS, True, 0

    def subjects(self, job, requirement):
        return [with_chance(job.task, requirement)]

    def bound(self, job, subject):
        job.add(Claimed(subject, self.most), self.name)


def test_a_method_needs_one_class_and_one_registration(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "METHODS", [Claiming(0.703), *search.METHODS])
    result = solved(PEAKS, out=tmp_path)
    assert result.upper_bound == pytest.approx(0.703) and verify(tmp_path).valid
    assert Claimed in map(type, storage.read(tmp_path / "certificate.h5").certificate.evidence)


def test_a_proved_lower_bound_above_the_upper_fails_and_keeps_the_evidence(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "METHODS", [Claiming(0.3)])
    with pytest.raises(ChanceoptError, match="proofs is wrong") as raised:
        solved(PEAKS, out=tmp_path)
    kept = storage.read(tmp_path / "certificate.h5").certificate
    assert str(tmp_path) in str(raised.value) and kept.achieved < kept.least
    assert not (tmp_path / "result.json").exists() and not verify(tmp_path).valid


def test_sampling_rejects_a_wrong_bound_that_the_proof_accepts(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "METHODS", [Claiming(0.703)])
    solved(PEAKS, out=tmp_path)
    saved = storage.read(tmp_path / "certificate.h5")
    lower = tuple(replace(each, most=0.6) for each in saved.certificate.evidence)
    wrong = replace(saved.certificate, least=-0.61, achieved=-0.5, evidence=lower)
    storage.write(tmp_path / "certificate.h5", replace(saved, certificate=wrong), (0.5, 0.61))
    (tmp_path / "result.json").unlink()
    checked = verify(tmp_path)
    assert not checked.valid and "a sample" in checked.reason


def test_no_time_at_all_still_gives_a_feasible_decision():
    result = solved(ENDLESS, time_limit=0, gap=1e-9, method="cells")
    assert result.status is SolveStatus.TIME_LIMIT and holds(result, stats.norm.sf(0.5))
    assert math.hypot(*result.decision.values()) == pytest.approx(1)


def test_a_decision_whose_first_proof_is_cut_off_is_still_given(monkeypatch, tmp_path):
    monkeypatch.setattr(solving, "SETTINGS", replace(solving.SETTINGS, least_seconds=0))
    result = solved(PEAKS, time_limit=0, out=tmp_path)
    assert result.status is SolveStatus.TIME_LIMIT and result.decision and holds(result, 0.7)
    assert verify(tmp_path).valid


@pytest.mark.parametrize(
    "setting",
    [
        {"gap": -1},
        {"gap": math.nan},
        {"relative_gap": 2},
        {"time_limit": -1},
        {"method": "magic"},
        {"seed": -1},
        {"threads": 0},
    ],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting)).replace("_", " ")):
        solved(ENDLESS, **setting)


def test_impossible_constraints_are_refused():
    with pytest.raises(InputError, match="subject_to"):
        solved(TWO + "subject_to: [x + y >= 1.5, x^2 + y^2 <= 1]\nevent: q >= x")


def interrupted_at(bound, **settings):
    def watch(step):
        if step.upper_bound < bound:
            signal.raise_signal(signal.SIGINT)

    return solved(ENDLESS, **{"gap": 1e-7, "method": "cells"} | settings, on_progress=watch)


def test_ctrl_c_returns_the_best_so_far_and_only_the_same_settings_resume(tmp_path):
    first = interrupted_at(0.4, out=tmp_path)
    assert (
        first.status is SolveStatus.INTERRUPTED
        and 0.3 < first.lower_bound < first.upper_bound < 0.4
    )
    assert verify(tmp_path).valid
    second = interrupted_at(first.upper_bound - first.gap / 3, out=tmp_path)
    assert second.history[: len(first.history)] == first.history and second.boxes > first.boxes
    later = [step.upper_bound for step in second.history[len(first.history) :]]
    assert np.max(later) <= first.upper_bound and verify(tmp_path).valid
    assert interrupted_at(2, out=tmp_path, seed=1).upper_bound > second.upper_bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


SCRIPT = """
import signal, sys
from chanceopt.certify import solve
from chanceopt.model import parse_problem

def watch(step):
    if step.upper_bound < 0.4:
        signal.raise_signal(signal.SIGTERM)

problem = parse_problem(sys.argv[1])
solve(problem, gap=1e-7, method="cells", out=sys.argv[2], time_limit=600, threads=2, on_progress=watch)
"""


def test_a_terminated_script_leaves_a_checkpoint(tmp_path):
    assert (
        subprocess.run([sys.executable, "-c", SCRIPT, ENDLESS, tmp_path]).returncode
        == -signal.SIGTERM
    )
    assert not storage.read(tmp_path / "certificate.h5").state["finished"]
    assert interrupted_at(2, out=tmp_path).upper_bound < 0.4
    assert verify(tmp_path).valid
