"""Cells, shares and convolutions, against closed forms and quadrature."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from flint import fmpq
from scipy import integrate, stats

import exactly
from chanceopt.certify.refining import Refiner
from chanceopt.expression import Node, Op, ValueColumn, build
from chanceopt.interval import arrays
from chanceopt.model.bounded import Uniform
from chanceopt.model.statement import Atoms
from chanceopt.model.tails import Laplace, Logistic
from chanceopt.model.unbounded import Gamma, Normal
from chanceopt.proof import shares, survival
from chanceopt.proof.centring import centred
from chanceopt.proof.convolution import Convolution, Resolution, Term
from chanceopt.proof.probability import replay
from chanceopt.proof.sources import Standard
from chanceopt.proof.spheres import with_spheres_joined
from stating import CELLS, CONVOLVED, box_of, calculated, holds, q, r, s, sources_of, t, total, x, y

U, N = Uniform(), Normal()
PHI = stats.norm.cdf
ROUNDING = 1e-12  # of the references, relative


def square(node):
    return build.power(node, 2)


def exp(node):
    return build.apply(Op.EXP, node)


def assert_brackets(bounds, truth, width):
    assert bounds.least <= truth * (1 + ROUNDING) and truth * (1 - ROUNDING) <= bounds.most
    assert bounds.most - bounds.least <= width


# The event, the laws, its probability, and a width that the bracket must reach.
# A convolution leaves open all the mass on which a term is undefined, so those brackets stay wide.
KNOWN = {
    "a disc": (holds(1, (-1, square(q)), (-1, square(r))), [U, U], math.pi / 4, 0.01),
    "a normal disc": (holds(2, (-1, square(q)), (-1, square(r))), [N, N], 1 - math.exp(-1), 0.05),
    "a rare half-plane": (holds((3, q), (4, r), -25), [N, N], PHI(-5), 1e-10),
    "a slab": (
        build.all_of([holds(q, r, 0.01), holds((-1, q), (-1, r), 0.01)]),
        [U, U],
        0.01 - 0.01**2 / 4,
        0.01,
    ),
    "two tails": (build.any_of([holds(q, -1), holds((-1, q), -2)]), [N], PHI(-1) + PHI(-2), 1e-9),
    "overlapping tails": (
        build.any_of([holds(q, r, 0.1), holds((-1, q), (-1, r))]),
        [U, U],
        1.0,
        0.1,
    ),
    "an empty slab": (build.all_of([holds(q, -0.1), holds((-1, q))]), [U], 0.0, 1e-9),
    "a wedge": (build.all_of([holds(q), holds(q, r)]), [N, N], 3 / 8, 0.02),
    "independent members": (build.any_of([holds(q, -0.5), holds(r)]), [U, N], 5 / 8, 1e-9),
    "a ratio": (holds(build.divide(q, r), -1), [N, N], 1 / 4, 0.3),
    "a root": (holds(r, (-1, build.sqrt(q))), [U, U], 1 / 12, 0.55),
    "not a root": (build.negate(holds(r, (-1, build.sqrt(q)))), [U, U], 11 / 12, 0.55),
    "a slab that may be undefined": (
        build.all_of([holds(r, (0, build.sqrt(q)), 0.5), holds((-1, r), (0, build.sqrt(q)), 0.5)]),
        [U, U],
        1 / 4,
        0.96,
    ),
    "a table": (holds(q, -1), [Logistic()], 1 / (1 + math.e), 0.01),
    "a sum of tables": (holds(q, r, s, -4), [Gamma(Fraction(1))] * 3, stats.gamma.sf(4, 3), 0.5),
    "a product": (
        holds(build.multiply(total(q, 2), total(r, 2)), -3),
        [U, U],
        (6 - 3 * math.log(3)) / 4,
        0.02,
    ),
    "a product whose factor may be negative": (
        holds((-1, build.multiply(total(q, 6.5), exp(r)))),
        [N, U],
        PHI(-6.5),
        1e-3,
    ),
    "a source in two sums": (
        build.all_of([holds(q, r, s), holds(q, (-1, r), (-1, s))]),
        [N] * 3,
        0.25 + math.asin(-1 / 3) / math.tau,
        0.25,
    ),
    "an undefined sum with the weight 0": (
        holds(s, (0, exp(total(build.sqrt(q), build.sqrt(r))))),
        [U] * 3,
        1 / 8,
        0.9,
    ),
    "an undefined product with the weight 0": (
        holds(s, (0, build.multiply(total(build.sqrt(q), 1), total(build.sqrt(r), 1)))),
        [U] * 3,
        1 / 8,
        0.9,
    ),
    "a tiny scale": (holds((Fraction(1, 10**250), total(q, r, -1))), [U, U], 1 / 8, 0.01),
    "a huge scale": (
        holds(build.multiply(build.constant(10**250), total(q, r, -1))),
        [U, U],
        1 / 8,
        0.01,
    ),
    "an overflow": (
        holds(exp(build.scale(2000, q)), (-1, exp(build.constant(1000)))),
        [U],
        1 / 4,
        0.4,
    ),
}


@pytest.mark.parametrize("resolution", [CELLS, CONVOLVED], ids=["cells", "convolved"])
@pytest.mark.parametrize("name", KNOWN)
def test_known_probabilities(name, resolution):
    event, laws, truth, width = KNOWN[name]
    assert_brackets(calculated(event, laws, resolution=resolution, rounds=0).bounds(), truth, 1)
    assert_brackets(
        calculated(event, laws, resolution=resolution, rounds=10).bounds(), truth, width
    )


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (holds(build.sqrt(q), build.sqrt(r)), 1 / 4),
        (holds(r, (0, build.apply(Op.LOG, q))), 1 / 4),
        (holds(build.sqrt(build.multiply(q, r))), 1 / 2),
        (holds(1, (-1, build.sqrt(q))), PHI(1) - 1 / 2),
    ],
)
def test_a_cell_that_ends_where_a_domain_does_is_halved(event, truth):
    refiner = Refiner(event, sources_of([N, N]), box_of(), CELLS)
    while refiner.gap > 0.01 and not refiner.has_stalled:
        refiner.refine(0.001)
    assert_brackets(refiner.bounds, truth, 0.01)


@pytest.mark.filterwarnings("error")
def test_a_law_that_spans_all_floats_is_bounded_without_a_warning():
    ends, masses = np.array([[-1.5e308, 0.0], [0.0, 1.5e308]]), np.full(2, 0.5)
    lattice = survival.Lattice(64, 1e-9)
    lower, upper = (lattice.of_segments(ends, masses, 0.0, side) for side in (False, True))
    assert lower.at(np.zeros(1)) <= 0.5 <= upper.at(np.zeros(1))


def test_the_mass_beyond_the_reach_is_counted():
    for bins in (0, 64):
        calculation = calculated(holds(exp(q), r, -9), [N, U], resolution=Resolution(2.0, 6, bins))
        truth = integrate.quad(lambda a: PHI(-math.log(9 - a)) / 2, -1, 1)[0]
        assert_brackets(calculation.bounds(), truth, 0.1)


def test_normal_terms_that_cancel():
    event = holds(
        build.multiply(x, total(q, r)), (-1, build.multiply(x, q)), (-1, build.multiply(x, r)), s
    )
    assert_brackets(calculated(event, [N, N, U], box_of((1, 2)), CONVOLVED).bounds(), 0.5, 0.01)


def test_replaying_gives_the_same_bounds_and_depends_on_the_box():
    event, box = holds(x, (-1, square(q)), r), box_of((0, 0.25))
    calculation = calculated(event, [U, N], box, rounds=4)
    again = replay(event, sources_of([U, N]), box, calculation.evidence)
    assert (again.least, again.most) == (calculation.bounds().least, calculation.bounds().most)
    unsplit = calculated(event, [U, N], box, rounds=0).evidence
    lower, higher = (replay(event, sources_of([U, N]), box_of((at, at)), unsplit) for at in (-3, 3))
    assert lower.most < 0.5 < higher.least


def sum_of_uniforms_above(limit, first, second):
    """P(first·q + second·r ≥ limit), by inclusion and exclusion over the corners."""
    corners = product((1, -1), repeat=2)
    return sum(a * b * max(a * first + b * second - limit, 0) ** 2 for a, b in corners) / (
        8 * first * second
    )


# The event, the laws, and its probability at the decisions (a, b), which lie between 0.5 and 2.
MOVING = {
    "shifted": (
        holds(x, (-1, y), q, (0.5, r)),
        [U, U],
        lambda a, b: sum_of_uniforms_above(b - a, 1, 0.5),
    ),
    "scaled": (
        holds(build.multiply(x, q), build.multiply(y, r), -0.5),
        [U, U],
        lambda a, b: sum_of_uniforms_above(0.5, a, b),
    ),
    "normal": (
        holds(build.multiply(x, q), r, (-1, y)),
        [N, N],
        lambda a, b: PHI(-b / math.hypot(a, 1)),
    ),
    "mixed": (
        holds(build.multiply(x, q), build.multiply(y, r), -1),
        [N, U],
        lambda a, b: integrate.quad(lambda u: PHI((b * u - 1) / a) / 2, -1, 1, epsabs=1e-14)[0],
    ),
    "both": (
        build.all_of([holds(x, q, -1), holds(r, (-1, y), 1)]),
        [N, N],
        lambda a, b: PHI(a - 1) * PHI(1 - b),
    ),
    "either": (
        build.any_of([holds(q, (-1, x)), holds(r, (-1, y))]),
        [N, N],
        lambda a, b: 1 - PHI(a) * PHI(b),
    ),
    "between": (build.all_of([holds(q, x), holds(y, (-1, q))]), [N], lambda a, b: PHI(b) - PHI(-a)),
}


@pytest.mark.parametrize("name", MOVING)
def test_sloped_bounds_hold_across_their_box(name):
    (event, laws, truth), rng = MOVING[name], np.random.default_rng(34)
    for width, rounds, resolution in product((1, 0.1, 1e-3), (0, 3, 7), (CONVOLVED, CELLS)):
        lows = rng.uniform(0.5, 1, 2)
        box = box_of(*zip(lows, lows + width, strict=True))
        bounds = calculated(event, laws, box, resolution, rounds).bounds()
        centre, radius = arrays.centres_and_radii(box.ranges)
        for u in product((-1, 0, 1), repeat=2):
            value = truth(*(centre + radius * u))
            assert max(bounds.least, bounds.lower @ (1, *u)) - ROUNDING <= value
            assert value <= min(bounds.most, bounds.upper @ (1, *u)) + ROUNDING
    assert bounds.upper[0] - bounds.lower[0] < 0.01


@pytest.mark.parametrize("bins", [0, 64])
def test_atoms_are_counted_with_their_ties(bins):
    rng, weights = np.random.default_rng(35), (1, 2, 4)
    values = ValueColumn(map(Fraction, ("-1", "0", "1/2")))
    columns, narrow = [Node(Op.COLUMN, (each,), values) for each in (q, r, s)], 0
    for _ in range(40):
        event = exactly.random_event(rng, columns, 2, ())
        rows = list(product(range(3), repeat=3))
        points = [dict(zip((q, r, s), map(fmpq, row), strict=True)) for row in rows]
        if not all(exactly.is_decided(event, each) for each in points):
            continue
        masses = [Fraction(math.prod(weights[k] for k in row), 7**3) for row in rows]
        truth = sum(
            mass for mass, each in zip(masses, points, strict=True) if exactly.evaluate(event, each)
        )
        bounds = calculated(
            event, [Atoms(weights, 7)] * 3, resolution=Resolution(7.0, 6, bins)
        ).bounds()
        assert bounds.least <= truth <= bounds.most
        narrow += bounds.most - bounds.least < 1e-12
    assert narrow > 20


@pytest.mark.parametrize("resolution", [CELLS, CONVOLVED], ids=["cells", "convolved"])
def test_missing_mass_counts_on_both_sides(resolution):
    column = Node(Op.COLUMN, (q,), ValueColumn(map(Fraction, (0, 5))))
    bounds = calculated(
        holds(column, r, -2), [Atoms((5, 3), 10), U], resolution=resolution
    ).bounds()
    assert 0.29 < bounds.least <= Fraction(3, 10) and Fraction(1, 2) <= bounds.most < 0.51


@pytest.mark.parametrize("ends", [(-1.0, 2.0), (6.0, 6.5), (-30.0, -29.0), (0.3, 0.32)])
def test_the_moments_of_a_normal_cell(ends):
    nodes, weights = np.polynomial.legendre.leggauss(80)
    masses = weights * stats.norm.pdf(np.mean(ends) + nodes * np.ptp(ends) / 2) * np.ptp(ends) / 2
    mean = masses @ nodes / masses.sum()
    moments = np.empty((3, 2))
    shares.fill_moments(shares.NORMAL, *ends, moments)
    references = masses.sum(), mean, masses @ (nodes - mean) ** 2 / masses.sum()
    for (low, high), reference in zip(moments, references, strict=True):
        assert low - 1e-11 * abs(low) <= reference <= high + 1e-11 * abs(high)
    assert np.ptp(moments[shares.MEAN]) < 1e-5


def test_the_mean_excess_holds_for_laws_on_two_points():
    rng, closest = np.random.default_rng(36), 0
    for below, above, depth in rng.uniform([0, 0, -1.2], [1, 1, 1.2], (2000, 3)):
        exact = (above * max(depth + below, 0) + below * max(depth - above, 0)) / (below + above)
        bound = shares._mean_excess(depth, max(below, above), below * above)
        assert exact <= bound + 1e-15
        closest = max(closest, exact / bound if depth < 0 < bound else 0)
    assert closest > 0.99


def irwin_hall_above(limit, count):
    """For the sum of so many uniform variables on [-1, 1], exactly."""
    reach = (count - Fraction(limit)) / 2
    terms = ((-1) ** k * math.comb(count, k) * max(reach - k, 0) ** count for k in range(count + 1))
    return sum(terms) / Fraction(math.factorial(count))


@pytest.mark.parametrize("scale", [1e-280, 1.0, 1e280])
@pytest.mark.parametrize(("count", "bins"), [(1, 40), (2, 64), (5, 50), (8, 512)])
def test_the_survival_function_of_a_sum_of_uniforms(count, bins, scale):
    term = Term(total((scale, q)), (Standard.UNIFORM,), ())
    lower, upper = Convolution((term,) * count, Resolution(7.0, 6, bins)).survival()
    points = np.sort(np.random.default_rng(37).uniform(-count - 1, count + 1, 150)) * scale
    for at, low, high in zip(
        points.tolist(), lower.at(points).tolist(), upper.at(points).tolist(), strict=True
    ):
        assert low <= irwin_hall_above(Fraction(at) / Fraction(scale), count) <= high
        assert high - low < 4 / bins


@pytest.mark.parametrize("bins", [32, 1024])
def test_the_survival_function_of_a_sum_of_normal_squares(bins):
    term = Term(square(q), (Standard.NORMAL,), ())
    lower, upper = Convolution((term,) * 6, Resolution(8.0, 6, bins)).survival()
    points = np.linspace(-1, 70, 400)
    truth = stats.chi2.sf(points, 6)
    assert (lower.at(points) <= truth * (1 + ROUNDING)).all()
    assert (truth * (1 - ROUNDING) <= upper.at(points)).all()
    assert (
        bins < 1024
        or (upper.at(points) - lower.at(points))[points > 40].max() < 0.3 * truth[points > 40][0]
    )


def test_a_raised_chord_is_not_lowered_to_the_ceiling():
    """The function starts at 1, and bulges above the second bin's chord by 1/4 until it leaves 1."""
    values, bulges = np.array([1.25, 1.0, 0.0]), np.array([0.0, 0.25])
    bound = survival._covering(0, 0, values, bulges, is_upper=True)
    assert bound.at(np.array([1.25])).item() >= 1


def distance_squared(*shifts):
    return total(
        *(square(total(source, shift)) for source, shift in zip((q, r, s, t), shifts, strict=True))
    )


@pytest.mark.parametrize("shifts", [(0, 0, 0, 0), (1, -2, 0.5, 0)])
def test_joined_spheres_have_the_noncentral_chi_square_law(shifts):
    event = with_spheres_joined(holds(14, (-2, distance_squared(*shifts))), sources_of([N] * 4))
    assert event.sources.bit_count() == 1 + any(shifts)
    truth = stats.ncx2.cdf(7, 4, sum(each**2 for each in shifts))
    assert_brackets(calculated(event, [N] * 4, rounds=12).bounds(), truth, 0.02)


def test_spheres_need_normal_sources_of_their_own():
    ball = holds(7, (-1, distance_squared(1, 1, 1, 1)))
    assert with_spheres_joined(ball, sources_of([N, N, U, Laplace()])) is ball
    shared = build.all_of([ball, holds(q, r)])
    assert with_spheres_joined(shared, sources_of([N] * 4)) is shared


def test_centring_needs_a_symmetric_source_of_its_own_that_only_harms():
    near, box = holds(1, (-1, square(total(q, x)))), box_of((-2, -0.5))
    assert_brackets(
        calculated(centred(near, box, sources_of([N])), [N]).bounds(), PHI(1.5) - PHI(-0.5), 1e-9
    )
    assert centred(near, box, sources_of([Gamma(Fraction(2))])) is near
    for event in (
        holds(square(total(q, x)), -1),
        build.all_of([near, holds(q)]),
        holds(near.args[0], q),
    ):
        assert centred(event, box, sources_of([N])) is event


@pytest.mark.parametrize("exponent", [-1, -2, 3])
@pytest.mark.parametrize("weight", [3, -3])
def test_the_factors_of_a_denominator_join_those_of_the_numerator(weight, exponent):
    """With each factor lognormal, the logarithm of q·(r·s)^exponent is normal."""
    first, second, third = (
        build.apply(Op.EXP, build.scale(Fraction(1, 4), each)) for each in (q, r, s)
    )
    # (a + |a|)/2 is a, and keeps the exponentials from being joined exactly.
    factors = [
        total((0.5, each), (0.5, build.apply(Op.ABS, each))) for each in (first, second, third)
    ]
    power = build.power(build.scale(weight, build.multiply(*factors[1:])), exponent)
    value = build.scale(Fraction(weight) ** -exponent, build.multiply(factors[0], power))
    calculation = calculated(holds(value, -1.5), [N] * 3, resolution=CONVOLVED)
    assert calculation.parts.event.sources.bit_count() == 1
    truth = PHI(-math.log(1.5) / (0.25 * math.sqrt(1 + 2 * exponent**2)))
    assert_brackets(calculation.bounds(), truth, 0.01)


def test_a_denominator_of_negative_factors_stays_whole():
    first, second = (total((0.5, each), -1.5) for each in (r, s))
    value = build.divide(total(q, 2), build.multiply(first, second))
    calculation = calculated(holds(value, -1), [U] * 3, resolution=CONVOLVED, rounds=0)
    assert calculation.parts.event.sources.bit_count() == 1
