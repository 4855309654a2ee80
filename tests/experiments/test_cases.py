from statistics import NormalDist

import pytest
import yaml

from chanceopt import load
from chanceopt.experiments.benchmark import families
from chanceopt.experiments.benchmark.openturns_peer import MODELS, PeerRun, runs
from chanceopt.experiments.benchmark.sample_average import sample_average
from chanceopt.experiments.benchmark.solve_config import SolveBenchmark
from chanceopt.experiments.benchmark.solve_suite import SolveBench, judged
from chanceopt.experiments.brackets import locate_published
from chanceopt.sampling import estimate
from workflows import ROOT

CONFIG = yaml.safe_load((ROOT / "config/config.yaml").read_text(encoding="utf-8"))
CASES = CONFIG["cases"]["problems"]


@pytest.mark.parametrize("name", CASES)
def test_each_case_is_the_problem_that_its_value_belongs_to(name):
    problem = load(ROOT / CASES[name]["file"])
    assert problem.title
    if problem.decisions:
        decision, _ = sample_average(problem.statement, 1 << 14, 0)
        found = SolveBench(SolveBenchmark(), {}, 0, False)._checked(problem, decision)["objective"]
    else:
        found = estimate(problem, {}, samples=1 << 16).probability
    tolerance = 0.03 if problem.decisions else 0.15
    assert found == pytest.approx(float(CASES[name]["published"]), rel=tolerance)


@pytest.mark.parametrize(
    ("published", "lower", "upper", "expected"),
    [
        (0.0456, 0.0448, 0.0449, "outside: above"),
        (0.0081, 0.00806, 0.00807, "outside: above, but within its own rounding"),
        (2.87e-7, 2.876e-7, 2.88e-7, "outside: below"),
        (396.0, 396.4, 397, "outside: below, but within its own rounding"),
        (9.52, 9.51, 9.53, "inside"),
        (9.52, 9.51, None, "no verified bracket"),
    ],
)
def test_verdicts(published, lower, upper, expected):
    record = {"status": "optimal", "verified": True, "lower_bound": lower, "upper_bound": upper}
    assert locate_published(published, record) == expected
    assert locate_published(published, record | {"verified": False}) == "no verified bracket"


def test_a_short_run_is_scaled_by_its_variance_and_a_wrong_one_does_not_count():
    # A 99.9% interval is 6.581 deviations wide, so one of 2% must shrink by 13.16 to reach 1%.
    run = PeerRun("subset", 1e-3, 2e-5, 1000, sampling_s=2.0, fixed_s=1.0)
    assert judged(run, (1e-3, 1e-3), 0.01)["seconds"] == pytest.approx(1 + 2 * 13.162**2, rel=1e-3)
    assert judged(run, (1.2e-3, 1.3e-3), 0.01)["status"] == "off"
    no_hits = PeerRun("crude", 0.0, 0.0, 10**6, sampling_s=1.0)
    assert judged(no_hits, (1e-8, 1e-8), 0.01)["seconds"] == pytest.approx(100 * 658.1**2, rel=1e-3)


def test_the_suite_lists_an_absent_peer_and_checks_both_decisions():
    suite = SolveBenchmark(probabilities=["rp22"], costs=["cattle_feed"], time_limit=600)
    problems = {name: load(ROOT / CASES[name]["file"]) for name in ("rp22", "cattle_feed")}
    bench = SolveBench(suite, problems, 0, has_openturns=False)
    ours, *peers = bench.probabilities()
    assert ours["relative_width"] <= 0.01
    assert {peer["status"] for peer in peers} == {"absent"}
    ours, theirs = bench.costs()
    assert ours["check"] == "proved"
    assert theirs["objective"] == pytest.approx(ours["objective"], rel=0.003)
    assert theirs["worst_risk_ratio"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("family", ["sum", "product"])
def test_a_growing_problem_stays_two_deviations_out(family):
    found = estimate(families.member(family, 50), {}, samples=1 << 14).probability
    assert found == pytest.approx(NormalDist().cdf(-2), rel=0.2)


@pytest.mark.parametrize("name", MODELS)
def test_openturns_is_given_the_same_problems(name):
    pytest.importorskip("openturns")
    *_, subset = runs(MODELS[name], 0.01, 0)
    assert subset.estimate == pytest.approx(float(CASES[name]["published"]), rel=0.3)
