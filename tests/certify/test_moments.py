"""The tight relaxation against moments and probabilities found by quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from chanceopt.certify.moment_size import estimated_size
from chanceopt.model import parse_problem
from chanceopt.proof.cuts import Subject
from chanceopt.proof.moments.bound import Duals, polynomial_problem
from chanceopt.proof.moments.tight import TightRelaxation
from chanceopt.proof.task import Task
from chanceopt.relaxation.atoms import candidates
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
    polynomials = [
        " + ".join(f"({rng.uniform(-1, 1):.2f})*{term}" for term in terms) for _ in range(4)
    ]
    event = EVENTS[(seed + seed // len(LAWS)) % len(EVENTS)].format(*polynomials)
    problem = parse_problem(f"decision: {{x: [-1, 1]}}\nrandom:\n  q: {law}\nevent: {event}")
    return problem, LAWS[law], rng


def quadrature(problem, law, x):
    """Points (x, standard q), weights, and each set's indicator, from rules on intervals where no sign changes."""
    low, high = max(law.support()[0], -12), min(law.support()[1], 80)
    cuts = {*np.linspace(low, high, 41), 0.5}
    for inequality in {each for members in problem.event for each in members}:
        values = inequality.polynomial(np.array([[x, -1], [x, 0], [x, 1]]))
        cuts |= {
            root.real
            for root in np.roots(np.polyfit([-1, 0, 1], values, 2))
            if low < root.real < high
        }
    cuts = np.array(sorted(cuts))
    half = np.diff(cuts)[:, None] / 2
    q = (cuts[:-1, None] + half * (1 + NODES)).ravel()
    units = problem.random[0].distribution
    points = np.column_stack([np.full_like(q, x), (q - float(units.location)) / float(units.scale)])
    inside = [
        np.all([each.polynomial(points) >= 0 for each in members], axis=0)
        for members in problem.standard.event
    ]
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
    of_decision = assembly.frame.basis.values(
        assembly.members(assembly.decision_measure.degrees), working[:1]
    )[0]
    return np.concatenate([*((weights * each) @ values for each in indicators), of_decision])


@pytest.mark.parametrize("seed", range(36))
def test_the_true_moments_satisfy_every_constraint(seed):
    problem, law, rng = random_problem(seed)
    relaxation, x = TightRelaxation(problem.standard, 4 + seed % 2, 2), rng.uniform(-1, 1)
    sdp, moments = relaxation.program, true_moments(relaxation, *quadrature(problem, law, x))
    assert sdp.variables == estimated_size(relaxation).variables
    assert max(estimated_size(relaxation).sides) == relaxation.largest_side
    assert (np.abs(moments) <= sdp.magnitudes + 1e-10).all()
    assert (
        np.abs(sdp.equalities.values(moments))
        <= 1e-9 * (abs(sdp.equalities.coefficients) @ sdp.magnitudes)
    ).all()
    assert min(np.linalg.eigvalsh(block.matrix(moments))[0] for block in sdp.blocks) >= -1e-8
    assert -sdp.cost @ moments == pytest.approx(probability(problem, law, x), abs=1e-9)


class Relaxed:
    """A problem's relaxation on a box, with the evidence of one solution."""

    def __init__(self, problem, order, solver="ipm", iterations=100):
        self.task, subject = Task(problem.statement), Subject(1, ())
        self.box = self.task.root
        self.relaxation = TightRelaxation(
            polynomial_problem(self.task, subject, self.box)[0], order, 2
        )
        self.iterate = solve(
            self.relaxation.program, solver, Settings(max_iterations=iterations)
        ).iterate
        matrices = np.concatenate([dual.ravel() for dual in self.iterate.block_duals])
        self.evidence = Duals(subject, order, 2, matrices, self.iterate.equality_duals)

    def bound(self, **changes):
        (cut,) = replace(self.evidence, **changes).cuts(self.task, self.box)
        return cut.plane[0]


@pytest.mark.parametrize("seed", range(0, 36, 4))
def test_the_bound_holds_wherever_the_solver_stops(seed):
    problem, law, _ = random_problem(seed)
    best = max(probability(problem, law, x) for x in np.linspace(-1, 1, 21))
    for solver, iterations in [("ipm", 3), ("ipm", 8), ("ipm", 40), ("alcc-fast", 100)]:
        assert Relaxed(problem, 4, solver=solver, iterations=iterations).bound() >= best - 1e-9


def test_an_overlapping_union_is_not_counted_twice():
    text = (
        "random:\n  q: uniform(0, 10)\nevent: {any: [(q - 1)*(4 - q) >= 0, (q - 3)*(6 - q) >= 0]}"
    )
    assert 0.5 <= Relaxed(parse_problem(text), 12).bound() <= 0.505


def test_both_peaks_are_among_the_candidates():
    text = (
        "decision: {x: [-1, 1]}\nrandom:\n  q: uniform(-1, 1)\nevent: 0.5 - 4*(x^2 - 0.49)^2 >= q^2"
    )
    relaxed = Relaxed(parse_problem(text), 5)
    assert relaxed.bound() >= np.sqrt(0.5)
    found = candidates(relaxed.relaxation.assembly, relaxed.iterate.point)
    for peak in (-0.7, 0.7):
        assert min(abs(candidate[0] - peak) for candidate in found) < 0.05


def test_constraints_on_the_decisions_enter_the_bound():
    text = (
        "decision: {x: [-1, 1], y: [-1, 1]}\nrandom:\n  q: uniform(-2, 2)\n"
        "subject_to: x^2 + y^2 == 0.5\nevent: q <= x + y"
    )
    assert 0.75 <= Relaxed(parse_problem(text), 5).bound() <= 0.77


def test_altered_duals_prove_less_and_misshapen_ones_nothing():
    relaxed = Relaxed(parse_problem("random:\n  q: normal(0, 1)\nevent: q^2 >= 4"), 6)
    assert 0.0455 <= relaxed.bound() < 0.05
    assert relaxed.bound(matrices=relaxed.evidence.matrices / 2) > 0.1
    assert relaxed.bound(matrices=relaxed.evidence.matrices * np.nan) == 1
    for order in (7, 100, 0):
        with pytest.raises(ValueError, match=r"dual|order"):
            relaxed.bound(order=order)
