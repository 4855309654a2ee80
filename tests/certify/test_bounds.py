"""The pieces of the cells and convolution methods, and the methods on random problems."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import stats

from certify import soundness
from chanceopt.algebra import Polynomial
from chanceopt.certify import axes
from chanceopt.certify.cells.slab import majorant
from chanceopt.certify.convolution.lattice import Lattice
from chanceopt.certify.enclosure import Taylor
from chanceopt.certify.feasible import Feasible
from chanceopt.certify.method import Box, MethodName, make_method
from chanceopt.certify.reduction import complement, fix, reduce
from chanceopt.model import parse_problem


def reduced(event, decisions="x: [-1, 1]", random=("q: uniform(-1, 1)",), limits="[]"):
    laws = "".join(f"\n  {each}" for each in random)
    text = f"decision: {{{decisions}}}\nrandom:{laws}\nsubject_to: {limits}\nevent: {event}"
    return reduce(parse_problem(text).standard).problem


@pytest.mark.parametrize("seed", range(18))
def test_methods_hold_the_reference_on_random_problems(seed):
    soundness.check_boxes(seed)


def test_the_reference_matches_a_closed_form():
    disc = [(0.25, (0, 0)), (-1.0, (2, 0)), (-1.0, (0, 2))]
    case = soundness.Case(0, ["normal(0.1, 0.5)"] * 2, None, ("holds", disc))
    assert case.probability([]) == pytest.approx(stats.ncx2.cdf(1, 2, 0.08), abs=1e-4)


def test_enclosures_hold_exact_values_despite_cancellation():
    t, s = Polynomial.variable(2, 0), Polynomial.variable(2, 1)
    polynomial = math.prod([t - Fraction(1, 3)] * 7) + s * s * (t - Fraction(1, 3))
    rng = np.random.default_rng(0)
    radius = 10.0 ** rng.uniform(-17, -1, (2, 200))
    centre = np.array([[1 / 3], [0]]) + radius * rng.normal(size=(2, 200))
    low, high = Taylor([polynomial], [0, 1]).expand(centre, radius).range()
    for box, signs in itertools.product(range(200), [(1, 1), (-1, 1)]):
        corner = {i: (Fraction(centre[i, box]) + signs[i] * Fraction(radius[i, box]), 0) for i in range(2)}
        assert low[0, box] <= polynomial.substitute(corner).constant_term <= high[0, box]


@pytest.mark.parametrize("directions", [1, 2, 3, 5, 7])
def test_the_line_lies_over_the_exact_share_of_a_cube(directions):
    rng = np.random.default_rng(directions)
    widths, shift = 10.0 ** rng.uniform(-4, 0, (directions, 25)), 10.0 ** rng.uniform(-3, 0.5, 25)
    offset = rng.uniform(-1, 1, 25) * (widths.sum(axis=0) + shift)
    line = majorant(offset, widths, shift)
    for cube, part in itertools.product(range(25), (-1, -0.4, 0, 0.3, 0.7, 1)):
        sides, move = [Fraction(each) for each in widths[:, cube]], part * shift[cube]
        corners = (
            math.prod(signs) * max(Fraction(offset[cube] + move) + np.dot(signs, sides), 0) ** directions
            for signs in itertools.product((1, -1), repeat=directions)
        )
        exact = sum(corners) / (math.factorial(directions) * 2**directions * math.prod(sides))
        assert exact <= min(line.flat[cube], line.level[cube] + line.slope[cube] * move)
        assert part < 1 or directions > 3 or line.flat[cube] < exact + 1e-3


@pytest.mark.parametrize("law", soundness.LAWS)
def test_pieces_hold_their_mass_and_their_quantiles(law):
    distribution = parse_problem(f"random:\n  q: {law}\nevent: q >= 0").random[0].distribution
    axis, reference = axes.axis(distribution.shape), soundness.LAWS[law]
    pieces, levels = np.array([1, 2, 3, 5, 11, 12, 70, 100, 500, 700, 3000]), np.linspace(0, 1, 21)[:, None]
    location, scale = float(distribution.location), float(distribution.scale)
    centre, radius = location + scale * axis.centre[pieces], scale * axis.radius[pieces]
    start, end = reference.cdf(centre - radius), reference.cdf(centre + radius)
    assert axis.mass[pieces] == pytest.approx(end - start, abs=1e-7)
    assert 1 <= axis.mass[256:512].sum() + axis.outside < 1 + 1e-7
    heavy = (end - start > 1e-6) & (end < 1 - 1e-9)
    moved = (reference.ppf(start + levels * (end - start)) - centre) / radius - (2 * levels - 1)
    assert (np.abs(moved) <= axis.skew[pieces] + 1e-6)[:, heavy].all()


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        ("normal(0, 1)", lambda t: mpmath.ncdf(-t)),
        ("gamma(0.7, 1)", lambda t: mpmath.gammainc(mpmath.mpf(7) / 10, t, regularized=True)),
        ("beta(30, 2.5, -1, 1)", lambda t: mpmath.betainc(2.5, 30, 0, (1 - t) / 2, regularized=True)),
    ],
)
def test_masses_enclose_those_of_high_precision(law, tail):
    grid = axes.grid(parse_problem(f"random:\n  q: {law}\nevent: q >= 0").random[0].distribution.shape, 6)
    with mpmath.workdps(200):
        masses = -np.diff([tail(mpmath.mpf(edge)) for edge in grid.edges])
    assert all(least <= mass <= most for least, mass, most in zip(grid.least, masses, grid.mass, strict=True))


def test_the_spare_mass_covers_the_transforms_rounding():
    first, second = np.random.default_rng(0).integers(0, 2**20, (2, 1000)) * (np.arange(1000) % 7 == 0)
    laws = [Lattice(np.zeros(1, dtype=int), each / 2**30, 0.0) for each in (first, second)]
    result = laws[0].plus(laws[1], 0.0)
    assert 0 < np.abs(result.mass - np.convolve(first, second) / 2**60).sum() < result.spare < 1e-11


def test_tightening_keeps_the_feasible_decisions_and_drops_empty_boxes():
    feasible = Feasible(reduced("x + y >= q", "x: [-1, 1], y: [-1, 1]", limits="[x + 2*y == 2, x^2 <= 0.5]"))
    kept, dropped = feasible.tighten([Box.whole(2), Box(-np.ones(2), np.array([1, 0.4]))])
    assert dropped is None
    assert (kept.low <= [0, 1 - 0.5**1.5]).all() and (kept.high >= [0.5**0.5, 1]).all()
    assert kept.low == pytest.approx([0, 0.5], abs=0.2)


def test_a_constraint_with_minute_values_cuts_off_nothing_feasible():
    feasible = Feasible(reduced("x >= q", limits="[x^61 >= 0]"))
    (box,) = feasible.tighten([Box(np.zeros(1), np.array([2.0**-9]))])
    assert (box.low[0], box.high[0]) == (0, 2.0**-9)


NORMALS = [f"q{i}: normal(0, 1)" for i in range(12)]
TOTAL = " + ".join(f"q{i}" for i in range(12))


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (f"-2 <= 5*x + {TOTAL} <= 4", 2 * stats.norm.cdf(3 / 12**0.5) - 1),
        (f"{TOTAL} >= 14 - x", stats.norm.sf(13 / 12**0.5)),
        ("(q0 - x)^2 + q1^2 + q2^2 <= 2", stats.chi2.cdf(2, 3)),
        ("[q0 + q1 >= 0, q0 + q2 >= 0]", 1 / 3),
        ("{any: [q0 + q1 >= 0, q0 + q2 >= 0]}", 2 / 3),
        ("{any: [q0 + q1 >= 0, q2 >= 0]}", 3 / 4),
        ("{any: [0 <= q0 + q1 <= 2, 1 <= q0 + q1 <= 3]}", stats.norm.cdf(3 / 2**0.5) - 0.5),
        ("[-1 <= q0 + q1 + q2 + q3 <= 1, -2 <= q0 - q1 + q4 + q5 <= 2]", math.erf(8**-0.5) * math.erf(2**-0.5)),
        (f"(5*x + {TOTAL})^2 <= 7", math.erf((7 / 24) ** 0.5)),
        (f"3*(1 + {TOTAL})^2 >= 27", stats.norm.sf(2 / 12**0.5) + stats.norm.sf(4 / 12**0.5)),
        ("q0*q1 + q2*q3 >= 1", math.exp(-1) / 2),
    ],
)
def test_convolution_is_tight_on_the_whole_box(event, truth):
    problem = reduced(event, random=NORMALS)
    outcome = make_method(MethodName.CONVOLUTION, problem).run(9, Box.whole(len(problem.decisions)), truth, math.inf)
    assert truth <= outcome.bound <= truth * 1.12


def test_any_tilts_give_a_bound():
    problem = reduced("x*q0 + (1 - x)*q1 >= -1", random=NORMALS[:2])
    method, rng = make_method(MethodName.CONVOLUTION, problem), np.random.default_rng(0)
    box = Box(np.array([0.4]), np.array([0.7]))
    evidence = method.run(4, box, 0.9, math.inf).evidence
    for size in (1e-3, 0.1, 10, 1e20):
        tilts = size * rng.normal(size=evidence["tilts"].shape)
        assert method.recheck(box, {**evidence, "tilts": tilts, "tail": min(size, 1)}) >= stats.norm.cdf(2**0.5)


def test_reduction_drops_what_cannot_matter():
    problem = reduced(
        "{any: [[x >= 0, x^2 + q^2 <= 2, q >= x], [x >= 0, q >= x, r >= 0], [q > 1, x >= 0]]}",
        "x: [-1, 1], idle: [0, 1], fixed: [2, 2]",
        ["q: uniform(-1, 1)", "r: normal(0, 1)"],
    )
    assert [each.name for each in (*problem.decisions, *problem.random)] == ["x", "q"]
    assert [len(members) for members in problem.event] == [1] and len(problem.inequalities) == 1


@pytest.mark.parametrize("number", [2, 3, 5, 7])
def test_reduction_decides_nothing_by_the_last_digit_of_a_constant(number):
    assert reduced(f"[x^2 >= {number}, q <= 0]", f"x: [0, sqrt({number})]").event


@pytest.mark.parametrize(("event", "opposite"), [("x*q > 0", ((),)), ("x*q >= 0", ())])
def test_the_complement_minds_strictness_where_a_polynomial_vanishes(event, opposite):
    assert complement(fix(reduced(event), [0])).event == opposite
