"""Each kind of cut holds at feasible decisions, whatever its evidence, and checks its hypotheses."""

import inspect
import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

from chanceopt import sdp
from chanceopt.expression import Node, Op, ValueColumn, build
from chanceopt.model.bounded import Beta, Triangular, TruncatedNormal, Uniform
from chanceopt.model.law import Shape
from chanceopt.model.statement import Atoms
from chanceopt.model.tails import Gumbel, Laplace, Logistic, StudentT
from chanceopt.model.unbounded import Gamma, Lognormal, Normal, Weibull
from chanceopt.proof import planes
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import (
    Enclosed,
    Impossible,
    Integrated,
    LogConcave,
    Subject,
    Widening,
    at_point,
)
from chanceopt.proof.moments.bound import Duals, polynomial_problem
from chanceopt.proof.moments.tight import TightRelaxation
from chanceopt.proof.quantiles import Linearised, NormalPoint, SymmetricPoint
from stating import CELLS, CONVOLVED, box_of, calculated, holds, q, r, task_of, total, x, y

U, N = Uniform(), Normal()
PHI, SCORE = stats.norm.cdf, stats.norm.ppf
FIRST = Subject(1, (0,))
ROUNDING = 1e-11  # of the references


def slack(cut, decision, theta=0.0):
    return cut.plane @ (1, *decision) + cut.weight * theta


def grid_of(box, count=7):
    return list(product(*(np.linspace(*ends, count) for ends in box.ranges)))


def least_slack(cuts, box, probability):
    """For the event to be maximised, on a grid of decisions."""
    thetas = {each: -probability(*each) for each in grid_of(box)}
    pairs = product(cuts, thetas.items())
    return min(slack(cut, each, theta) for cut, (each, theta) in pairs if theta < cut.ceiling)


def test_planes_lie_below_the_cost():
    cost = total(build.apply(Op.EXP, x), build.power(total(x, y), 2))
    task = task_of([(-1, 2), (0, 1)], [N], holds(q), level=0.5, cost=cost)
    tangent = Enclosed(None, np.array([0.5, 0.5]), np.full(2, 1e-6))
    far = Enclosed(None, np.array([9.0, -4.0]), np.array([3.0, 1e-13]))
    for evidence, most in ((Enclosed(None), 3), (tangent, 1e-4), (far, math.inf)):
        (cut,) = evidence.cuts(task, task.root)
        assert (
            0
            <= min(slack(cut, (a, b), math.exp(a) + (a + b) ** 2) for a, b in grid_of(task.root))
            < most
        )


def test_a_tangent_needs_concavity_on_the_box_and_the_stencil():
    task = task_of([(0, 2)], [N], holds(q), level=0.5, cost=build.power(x, 3))
    Enclosed(None, np.ones(1), np.ones(1)).cuts(task, task.root)
    for centre, step, cause in [([1.0], [2.0], "not concave"), ([1.0], [0.0], "not positive")]:
        with pytest.raises(ValueError, match=cause):
            Enclosed(None, np.array(centre), np.array(step)).cuts(task, task.root)
    with pytest.raises(ValueError, match="does not fit"):
        Enclosed(None, np.ones(2), np.ones(2)).cuts(task, task.root)
    with pytest.raises(ValueError, match="random"):
        Enclosed(FIRST).cuts(task, task.root)


@pytest.mark.parametrize("ends", [(0, np.inf), (-np.inf, 0), (-np.inf, np.inf), (-1e300, 1e300)])
def test_a_plane_stays_above_towards_an_infinite_end(ends):
    plane = planes.plane_above(total((Fraction(1, 3), x), Fraction(1, 7)), box_of(ends))[0].tolist()
    assert (plane[0] == math.inf) == (ends == (-np.inf, np.inf))
    for at in map(Fraction, np.clip(ends, -1e308, 1e308) if plane[0] < math.inf else ()):
        assert Fraction(plane[0]) + Fraction(plane[1]) * at >= at / 3 + Fraction(1, 7)


def test_impossible_needs_an_event_that_always_fails():
    task = task_of([(0, 2)], [U], holds(x, q, -2))
    (cut,) = Impossible(FIRST).cuts(task, box_of((0, 0.9)))
    assert slack(cut, [0.5]) < 0 and cut.ceiling == 0
    with pytest.raises(ValueError, match="may hold"):
        Impossible(FIRST).cuts(task, box_of((0, 1.1)))


@pytest.mark.parametrize(("level", "floor"), [(0, 0.0), (None, -0.1), (None, math.nan)])
def test_no_cut_follows_from_a_probability_of_zero(level, floor):
    task = task_of([(0, 1)], [U], holds(x, q, -3), level=level, cost=None if level is None else x)
    with pytest.raises(ValueError, match="probability of 0"):
        Impossible(Subject(1, (0,), floor)).cuts(task, task.root)


def test_integrated_cuts_with_a_limit_added():
    limit = holds(1, (-1, x), (-1, y))
    task = task_of(
        [(0.25, 0.75)] * 2,
        [N],
        holds(build.multiply(x, y), build.multiply(x, q)),
        inequalities=(limit,),
    )
    widening = Widening(additions=((0, 0, 0, 0.5),))
    event = widening.event(task, FIRST, task.root)
    cuts = Integrated(FIRST, calculated(event, [N], task.root).evidence, widening).cuts(
        task, task.root
    )
    assert 0 <= least_slack(cuts, task.root, lambda a, b: PHI(b) if a + b <= 1 else -1) < 0.15
    for addition in [(0, 0, 0, -0.5), (0, 0, 0, math.nan), (0, 1, 0, 0.5)]:
        with pytest.raises(ValueError, match="may be negative"):
            Widening(additions=(addition,)).event(task, FIRST, task.root)


def log_concave_cuts(task, floor, centre, step):
    event, laws = FIRST.event(task), [each.law for each in task.sources]
    subject = Subject(1, tuple(range(len(task.requirements[1].members))), floor)
    centre, steps, event = np.array([centre]), np.array([step]), subject.event(task)
    points = planes.stencil(centre, steps, [0])
    refinements = (calculated(at_point(event, each), laws, task.root).evidence for each in points)
    return LogConcave(subject, centre, steps, tuple(refinements)).cuts(task, task.root)


def test_tangents_of_a_log_concave_probability():
    task = task_of([(-3, 3)], [N], holds(1, (-1, build.apply(Op.ABS, total(x, q)))))

    def probability(a):
        return PHI(1 - a) - PHI(-1 - a)

    for floor, centre, step in product((0.01, 0.3, 0.68), (-5.0, 0.0, 1.0), (1e-4, 1.0)):
        assert least_slack(log_concave_cuts(task, floor, centre, step), task.root, probability) >= 0
    assert least_slack(log_concave_cuts(task, 0.68, 0.0, 1e-4), task.root, probability) < 0.002


COLUMN = Node(Op.COLUMN, (q,), ValueColumn(map(Fraction, (-1, 1))))


@pytest.mark.parametrize(
    ("law", "event"),
    [
        (StudentT(Fraction(3)), holds(x, q)),
        (Gamma(Fraction(1, 2)), holds(x, (-1, q))),
        (Atoms((1, 1), 2), holds(x, COLUMN)),
        (N, holds(1, build.multiply(x, q))),
        (N, holds(build.apply(Op.ABS, total(x, q)), -1)),
        (N, holds(build.power(x, 2), q)),
    ],
)
def test_prekopa_needs_a_convex_event_and_a_log_concave_law(law, event):
    with pytest.raises(ValueError, match="not known to be log-concave"):
        log_concave_cuts(task_of([(0, 2)], [law], event), 0.1, 1.0, 0.1)


def portfolio(laws, level):
    """P(x·q + y·r ≤ 1) must reach the level."""
    event = holds(1, (-1, build.multiply(x, q)), (-1, build.multiply(y, r)))
    return task_of([(-9, 9)] * 2, laws, event, level=level, cost=x)


def boundary(quantile):
    """The decisions at which the constraint is just met, given the quantile of a·q + b·r."""
    directions = [(math.cos(angle), math.sin(angle)) for angle in np.linspace(0.01, math.tau, 60)]
    return [np.array(each) / quantile(*each) for each in directions]


def test_normal_points_touch_the_feasible_set():
    task, score = portfolio([N, N], 0.9), SCORE(0.9)
    decisions = boundary(lambda a, b: score)
    for decision in decisions[::7]:
        (cut,) = NormalPoint(FIRST, decision * score**2 * (1 - 1e-9)).cuts(task, task.root)
        assert 0 <= min(slack(cut, each) for each in decisions) < 1e-8


@pytest.mark.parametrize(
    ("laws", "level", "noise", "cause"),
    [
        ([N, N], 0.9, [SCORE(0.9) + 1e-9, 0], "too far out"),
        ([N, N], 0.4, [0, 0], "too far out"),
        ([N, N], 0.9, [math.nan, 0], "too far out"),
        ([N, N], 0.9, [1], "argument 2 is longer"),
        ([N, Logistic()], 0.9, [0, 0], "not normal"),
    ],
)
def test_a_normal_point_checks_its_hypotheses(laws, level, noise, cause):
    task = portfolio(laws, level)
    with pytest.raises(ValueError, match=cause):
        NormalPoint(FIRST, np.array(noise, float)).cuts(task, task.root)


def test_symmetric_points_touch_the_feasible_set():
    def quantile(a, b):
        """Of a·q + b·r, for a uniform q and a normal r."""

        def integral(z):
            return z * PHI(z) + math.exp(-z * z / 2) / math.sqrt(math.tau)

        def excess(limit):
            return (integral((limit + a) / abs(b)) - integral((limit - a) / abs(b))) * abs(b) / (
                2 * a
            ) - 0.9

        return optimize.brentq(excess, 0, 9, xtol=1e-14)

    task, decisions = portfolio([U, N], 0.9), boundary(quantile)
    for direction, step in product([(1, 1), (-2, 1), (0, -1)], (1e-9, 0.05, 3)):
        evidence = SymmetricPoint(
            FIRST, np.array(direction, float), np.full(2, float(step)), Resolution(7.0, 9, 1024)
        )
        (cut,) = evidence.cuts(task, task.root)
        least = min(slack(cut, each) for each in decisions)
        assert least >= -ROUNDING and (step != 0.05 or least < 0.05)


def test_the_quantile_of_skewed_laws_is_no_norm():
    """For exponential q and r, the 60% quantile of q + r exceeds the sum of theirs."""
    assert stats.gamma.ppf(0.6, 2) > 2 * stats.expon.ppf(0.6)
    task = portfolio([Gamma(Fraction(1))] * 2, 0.6)
    with pytest.raises(ValueError, match="not symmetric and log-concave"):
        SymmetricPoint(FIRST, np.ones(2), np.full(2, 0.1), CONVOLVED).cuts(task, task.root)


@pytest.mark.parametrize(
    ("law", "level", "direction", "cause"),
    [
        (StudentT(Fraction(1)), 0.9, [1, 1], "not symmetric and log-concave"),
        (Beta(Fraction(1, 2), Fraction(1, 2)), 0.9, [1, 1], "not symmetric and log-concave"),
        (U, 0.5, [1, 1], "level"),
        (U, 1, [1, 1], "level"),
        (U, 0.9, [1], "do not fit"),
        (U, 0.9, [0, 0], "direction is 0"),
        (U, 0.9, [1, math.inf], "not finite"),
    ],
)
def test_a_symmetric_point_checks_its_hypotheses(law, level, direction, cause):
    task = portfolio([U, law], level)
    with pytest.raises(ValueError, match=cause):
        SymmetricPoint(FIRST, np.array(direction, float), np.full(2, 0.1), CONVOLVED).cuts(
            task, task.root
        )


@pytest.mark.parametrize("level", [0.1, 0.5, 0.99])
def test_the_linearised_cut_keeps_the_cheapest_feasible_decision(level):
    event = holds(x, (-1, build.apply(Op.EXP, total((0.03, q), (0.04, r)))))
    task, cheapest = (
        task_of([(0, 2)], [N, N], event, level=level, cost=x),
        math.exp(0.05 * SCORE(level)),
    )
    for reach in (2.0, 3.0, 5.0):
        resolution, outside = Resolution(reach, 6), 4 * PHI(-reach)
        (cut,) = Linearised(FIRST, resolution, SCORE(level - outside) - 1e-9).cuts(task, task.root)
        assert 0 <= slack(cut, [cheapest]) < 0.1
        for index in (SCORE(level - outside) + 1e-9, math.nan):
            with pytest.raises(ValueError, match="too high"):
                Linearised(FIRST, resolution, index).cuts(task, task.root)


def test_the_linearised_cut_refuses_atoms():
    task = task_of([(0, 2)], [Atoms((1, 1), 2)], holds(x, COLUMN), level=0.9, cost=x)
    with pytest.raises(ValueError, match="atoms"):
        Linearised(FIRST, CELLS, 0.0).cuts(task, task.root)


def test_any_dual_matrices_give_a_valid_bound():
    task = task_of([(0, 1)], [U], holds(build.multiply(x, q), -0.5))  # the best is 1/4, at x = 1
    relaxation = TightRelaxation(polynomial_problem(task, FIRST, task.root)[0], 3, 3)
    iterate = sdp.solve(relaxation.program, "ipm").iterate
    matrices = np.concatenate([each.ravel() for each in iterate.block_duals])
    rng, bounds = np.random.default_rng(38), []
    for noise, factor in product((0, 1e-6, 1e-2, 1e300), (1, 1.5, 0.5, -1)):
        changed = (
            factor * each + noise * rng.normal(size=len(each))
            for each in (matrices, iterate.equality_duals)
        )
        bounds.append(
            Duals(FIRST, 3, 3, *changed).cuts_with(task, task.root, relaxation)[0].plane[0]
        )
    assert 0.25 <= min(bounds) < 0.4
    with pytest.raises(ValueError, match="do not fit"):
        Duals(FIRST, 3, 3, matrices[1:], iterate.equality_duals).cuts(task, task.root)


def test_moments_take_no_constant_that_would_be_rounded():
    """The gain is 1 to 120 digits, so P is 1/2 at x = 1. With its cosine rounded, P would be 0."""
    cosine = build.apply(Op.COS, build.constant(Fraction(1, 10**60)))
    gain = total((-2 * 10**120, total(cosine, -1)))
    task = task_of([(0, 1)], [U], holds(build.multiply(gain, x), q, -1))
    with pytest.raises(ValueError, match="not a fraction"):
        polynomial_problem(task, FIRST, task.root)


def test_moments_take_no_atoms():
    """The relaxation does not count the mass that listed atoms miss."""
    task = task_of([(0, 2)], [Atoms((1, 1), 3)], holds(x, COLUMN))
    with pytest.raises(ValueError):
        polynomial_problem(task, FIRST, task.root)


SHAPES = [Fraction(each) for each in ("1/2", "99/100", "1", "3/2", "7")]
LAWS = [U, N, Gumbel(), Laplace(), Logistic(), StudentT(Fraction(5)), Lognormal(Fraction(1))]
LAWS += [kind(shape) for kind in (Gamma, Weibull) for shape in SHAPES]
LAWS += [Beta(a, b) for a, b in product(SHAPES, repeat=2)]
LAWS += [Triangular(mode) for mode in (Fraction(0), Fraction(1, 100), Fraction(-9, 10))]
LAWS += [TruncatedNormal(Fraction(mean), Fraction(1, 2)) for mean in (0, "1/100", 2)]


def test_every_law_that_claims_a_shape_is_tested():
    claims = ("log_concave", "symmetric")
    claiming = {
        kind
        for kind in Shape.by_name.values()
        if not inspect.isabstract(kind)
        and any(getattr(kind, each) is not getattr(Shape, each) for each in claims)
    }
    assert claiming <= {type(law) for law in LAWS}


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_law_has_the_shape_that_it_claims(law):
    """The masses of equal bins of a log-concave density are a log-concave sequence."""
    edges = np.linspace(*law.quantile(np.array([1e-4, 1 - 1e-4])), 200)
    is_log_concave = (np.diff(np.log(np.diff(law.cdf(edges))), 2) < 1e-8).all()
    is_symmetric = np.allclose(law.cdf(-edges), law.sf(edges), rtol=1e-9, atol=0)
    assert law.log_concave == is_log_concave
    assert is_symmetric or not law.symmetric
