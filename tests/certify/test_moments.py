"""The tight relaxation against moments and probabilities found by quadrature."""

import time

import numpy as np
import pytest
from scipy import stats

from chanceopt.certify.method import Box
from chanceopt.certify.moments import Moments
from chanceopt.certify.moments.proof import evidence_of, proved_bound
from chanceopt.certify.moments.tight import TightRelaxation
from chanceopt.certify.reduction import reduce
from chanceopt.model import parse_problem
from chanceopt.sdp import Settings, solve

LAWS = {
    "uniform(-1, 1.5)": stats.uniform(-1, 2.5),
    "beta(2, 3, -1, 2)": stats.beta(2, 3, -1, 3),
    "normal(0.2, 0.5)": stats.norm(0.2, 0.5),
    "truncnormal(0.3, 0.8, -1, 1)": stats.truncnorm(-1.3 / 0.8, 0.7 / 0.8, 0.3, 0.8),
    "exponential(2)": stats.expon(scale=0.5),
    "gamma(3, 0.2)": stats.gamma(3, scale=0.2),
    "triangular(-1, 0.5, 1)": stats.triang(0.75, -1, 2),
    "lognormal(-0.5, 0.2)": stats.lognorm(0.2, scale=np.exp(-0.5)),
    "weibull(2, 0.7)": stats.weibull_min(2, scale=0.7),
}
EVENTS = [
    "{0} >= 0",
    "[{0} >= 0, {1} > 0]",
    "-0.3 <= {0} <= 0.4",
    "{{any: [{0} >= 0, {1} >= 0]}}",
    "{{any: [{{all: [{0} >= 0, {1} >= 0]}}, -0.2 <= {2} <= 0.3, {{not: {3} >= 0}}]}}",
    "{{any: [{0} >= 0.5, {1} >= 0.5, {2} >= 0.5, {3} >= 0.5]}}",
]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    law = list(LAWS)[seed % len(LAWS)]
    terms = ["1", "x", "q", "x*q", "q^2"]
    polynomials = [" + ".join(f"({rng.uniform(-1, 1):.2f})*{term}" for term in terms) for _ in range(4)]
    event = EVENTS[(seed + seed // len(LAWS)) % len(EVENTS)].format(*polynomials)
    problem = parse_problem(f"decision: {{x: [-1, 1]}}\nrandom:\n  q: {law}\nevent: {event}")
    return problem, LAWS[law], rng


def quadrature(problem, law, x):
    """Points (x, standard q), weights, and each set's indicator, from rules on intervals where no sign changes."""
    low, high = max(law.support()[0], -12), min(law.support()[1], 80)
    cuts = {*np.linspace(low, high, 41), 0.5}
    for inequality in {each for members in problem.event for each in members}:
        values = inequality.polynomial(np.array([[x, -1], [x, 0], [x, 1]]))
        cuts |= {root.real for root in np.roots(np.polyfit([-1, 0, 1], values, 2)) if low < root.real < high}
    cuts = np.array(sorted(cuts))
    half = np.diff(cuts)[:, None] / 2
    q = (cuts[:-1, None] + half * (1 + NODES)).ravel()
    units = problem.random[0].distribution
    points = np.column_stack([np.full_like(q, x), (q - float(units.location)) / float(units.scale)])
    inside = [np.all([each.polynomial(points) >= 0 for each in members], axis=0) for members in problem.standard.event]
    return points, (half * WEIGHTS).ravel() * law.pdf(q), np.array(inside)


def probability(problem, law, x):
    _, weights, inside = quadrature(problem, law, x)
    return weights @ inside.any(axis=0)


def true_moments(relaxation, points, weights, inside):
    assembly = relaxation.assembly
    if len(inside) <= 3:
        patterns = sorted(range(1, 2 ** len(inside)), key=lambda bits: (bits.bit_count(), bits))
        indicators = [2 ** np.arange(len(inside)) @ inside == bits for bits in patterns]
    else:
        indicators = [*inside, inside.any(axis=0)]
    law = assembly.frame.laws[0]
    working = np.column_stack([points[:, 0], float(law.location) + float(law.scale) * points[:, 1]])
    values = assembly.frame.basis.values(assembly.members(assembly.degrees), working)
    of_decision = assembly.frame.basis.values(assembly.members(assembly.decision_measure.degrees), working[:1])[0]
    return np.concatenate([*((weights * each) @ values for each in indicators), of_decision])


@pytest.mark.parametrize("seed", range(36))
def test_the_true_moments_satisfy_every_constraint(seed):
    problem, law, rng = random_problem(seed)
    relaxation, x = TightRelaxation(problem.standard, 4 + seed % 2, 2), rng.uniform(-1, 1)
    sdp, moments = relaxation.program, true_moments(relaxation, *quadrature(problem, law, x))
    assert sdp.variables == relaxation.size().variables
    assert (np.abs(moments) <= sdp.magnitudes + 1e-10).all()
    assert (np.abs(sdp.equalities.values(moments)) <= 1e-9 * (abs(sdp.equalities.coefficients) @ sdp.magnitudes)).all()
    assert min(np.linalg.eigvalsh(block.matrix(moments))[0] for block in sdp.blocks) >= -1e-8
    assert -sdp.cost @ moments == pytest.approx(probability(problem, law, x), abs=1e-9)


@pytest.mark.parametrize("seed", range(0, 36, 4))
def test_the_bound_holds_wherever_the_solver_stops(seed):
    problem, law, _ = random_problem(seed)
    best = max(probability(problem, law, x) for x in np.linspace(-1, 1, 21))
    relaxation = TightRelaxation(problem.standard, 4, 2)
    for solver, iterations in [("ipm", 3), ("ipm", 8), ("ipm", 40), ("alcc-fast", 100)]:
        iterate = solve(relaxation.program, solver, Settings(max_iterations=iterations)).iterate
        assert proved_bound(relaxation, evidence_of(relaxation, iterate)) >= best - 1e-9


def moments_of(text):
    return Moments(reduce(parse_problem(text).standard).problem)


def run(method, level, low=-1.0, high=1.0):
    decisions = len(method.problem.decisions)
    box = Box(np.full(decisions, low), np.full(decisions, high))
    outcome = method.run(level, box, 0, time.monotonic() + 600)
    assert method.recheck(box, outcome.evidence) == pytest.approx(outcome.bound, abs=1e-12)
    return outcome


def test_an_overlapping_union_is_not_counted_twice():
    method = moments_of("random:\n  q: uniform(0, 10)\nevent: {any: [(q - 1)*(4 - q) >= 0, (q - 3)*(6 - q) >= 0]}")
    assert 0.5 <= run(method, 8).bound <= 0.505


def test_both_peaks_are_among_the_candidates():
    method = moments_of("decision: {x: [-1, 1]}\nrandom:\n  q: uniform(-1, 1)\nevent: 0.5 - 4*(x^2 - 0.49)^2 >= q^2")
    outcome = run(method, 4)
    assert outcome.bound >= np.sqrt(0.5)
    for peak in (-0.7, 0.7):
        assert min(abs(candidate[0] - peak) for candidate in outcome.candidates) < 0.05


def test_constraints_on_the_decisions_enter_the_bound():
    method = moments_of(
        "decision: {x: [-1, 1], y: [-1, 1]}\nrandom:\n  q: uniform(-2, 2)\n"
        "subject_to: x^2 + y^2 == 0.5\nevent: q <= x + y"
    )
    assert 0.75 <= run(method, 4).bound <= 0.77
    assert run(method, 1, 0.6, 0.9).bound < 1e-6  # no feasible decision lies in this box


def test_altered_duals_prove_less_and_misshapen_ones_nothing():
    method = moments_of("random:\n  q: normal(0, 1)\nevent: q^2 >= 4")
    evidence, box = run(method, 4).evidence, Box.whole(0)
    assert 0.0455 <= method.recheck(box, evidence) < 0.05
    assert method.recheck(box, {**evidence, "dual_matrices": evidence["dual_matrices"] / 2}) > 0.1
    assert method.recheck(box, {**evidence, "dual_matrices": evidence["dual_matrices"] * np.nan}) == 1
    for orders in ([7, 1], [100, 100], [0, 0]):
        with pytest.raises(ValueError, match=r"dual|order"):
            method.recheck(box, {**evidence, "orders": np.array(orders)})
