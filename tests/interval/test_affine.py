"""The forms of a tape hold the exact value, at every scale."""

from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

import exactly
from chanceopt.expression import Op, build
from chanceopt.expression.enclosure import Program
from chanceopt.interval import affine, functions, scalar, tape
from chanceopt.interval.affine import CENTRE, CORE, DEFINED, HIGH, LOW, REMAINDER, SLOPES
from exactly import evaluate, intervals, lies_in, pick, points_in, rational
from stating import q, r, total, x, y

INPUTS = [q, r, x]
SINGLE_OPERATIONS = [
    *(build.apply(each, q) for each in (Op.ABS, *exactly.SMOOTH)),
    *(build.power(q, each) for each in dict.fromkeys(exactly.EXPONENTS)),
    *(build.extreme(each, INPUTS) for each in (Op.MIN, Op.MAX)),
    total((Fraction(1, 3), q), (-(10**400), r), (Fraction(1, 10**400), x), Fraction(1, 10)),
    total((Fraction(1, 3), q), (0.1, r), (-3, x)),
    build.multiply(q, x),
    build.multiply(total(q, x), total(q, (-1, x), r)),
]


def form_of(node, box, parameters=0):
    program = Program([node], INPUTS)
    forms = program.workspace(len(INPUTS), parameters)
    tape.run(program.tape, np.array(box, dtype=float), forms)
    return forms[program.outputs[0]]


def affine_part(form, box, point):
    """CENTRE + Σ slopeᵢ·uᵢ, exactly."""
    value = rational(form[CENTRE])
    for slope, ends, at in zip(form[SLOPES : SLOPES + len(box)], box, point, strict=True):
        if slope:
            centre, radius = map(rational, scalar.centre_and_radius(ends))
            value += rational(slope) * (at - centre) / radius
    return value


def values_checked(rng, node, box):
    """Check the form at some points, and count those at which the node has a value."""
    form, checked = form_of(node, box, parameters=int(rng.integers(2))), 0
    for _ in range(4):
        point = [pick(rng, points_in(rng, ends)) for ends in box]
        try:
            value = evaluate(node, dict(zip(INPUTS, point, strict=True)))
        except exactly.Undecided:
            continue
        assert form[DEFINED] != (functions.EVERYWHERE if value is None else functions.NOWHERE)
        if value is not None:
            assert lies_in(value, form[[LOW, HIGH]]), (box, point)
            error = value - affine_part(form, box, point)
            assert lies_in(error, (-form[REMAINDER], form[REMAINDER])), (box, point)
            checked += 1
    return checked


def moderate_box(rng):
    lows, widths = rng.uniform(-2, 2, 3), 10 ** rng.uniform(-9, 0.5) * rng.random(3)
    return list(zip(lows.tolist(), (lows + widths).tolist(), strict=True))


@pytest.mark.parametrize("node", SINGLE_OPERATIONS, ids=lambda node: repr(node)[:20])
def test_each_operation_at_every_scale(node):
    rng = np.random.default_rng(9)
    boxes = [intervals(rng, 3) for _ in range(50)] + [moderate_box(rng) for _ in range(20)]
    assert sum(values_checked(rng, node, box) for box in boxes) > 60


@pytest.mark.parametrize("is_extreme", [False, True])
def test_random_expressions(is_extreme):
    rng, checked = np.random.default_rng(10), 0
    weights = exactly.WEIGHTS + (10**200, Fraction(-1, 10**200)) * is_extreme
    for _ in range(400):
        node = exactly.random_expression(rng, INPUTS, 3, weights=weights)
        checked += values_checked(rng, node, intervals(rng, 3) if is_extreme else moderate_box(rng))
    assert checked > 800


def test_forms_that_are_kept_between_boxes_equal_fresh_ones():
    rng = np.random.default_rng(13)
    for _ in range(100):
        program = Program([exactly.random_expression(rng, INPUTS, 3)], INPUTS)
        ends = np.sort(rng.uniform(-2, 2, 3))
        boxes = np.sort(rng.choice(ends, (12, 3, 2)))  # many ranges repeat, or share one end
        fresh = np.concatenate([program.forms([box], 3) for box in boxes])
        kept = program.forms(boxes, 3)
        kept[..., affine.IS_NEW] = fresh[..., affine.IS_NEW]
        np.testing.assert_array_equal(kept, fresh)


def test_a_root_is_enclosed_between_zero_and_the_least_float():
    assert form_of(build.sqrt(q), [(0, 2.0**-1074)] * 3)[HIGH] >= 2.0**-537


@pytest.mark.parametrize("function", exactly.SMOOTH)
def test_the_remainder_is_of_second_order(function):
    node = build.apply(function, build.multiply(q, total(r, x)))
    assert form_of(node, [(0.5, 0.5 + 1e-5)] * 3)[REMAINDER] < 1e-9


def test_tilts_depend_on_the_parameters_alone():
    """At a fixed x, the value is then within CORE of a line in q, and its mirror image cancels it."""
    rng, tilted = np.random.default_rng(11), 0
    for _ in range(150):
        node = build.multiply(total(x, 3), total(q, exactly.random_expression(rng, INPUTS, 2, ())))
        box = [(-0.25 + each, 0.25 + each) for each in rng.integers(-8, 8, 3) / 4]
        form = form_of(node, box, parameters=1)
        if form[DEFINED] != functions.EVERYWHERE or form[CORE] == np.inf:
            continue
        at = pick(rng, points_in(rng, box[2]))
        corners = [[rational(box[0][end]), rational(box[1][end]), at] for end in (0, 1)]
        try:
            values = [evaluate(node, dict(zip(INPUTS, each, strict=True))) for each in corners]
        except exactly.Undecided:
            continue
        error = (sum(values) - sum(affine_part(form, box, each) for each in corners)) / 2
        assert lies_in(error, (-form[CORE], form[CORE]))
        tilted += form[CORE] < 0.9 * form[REMAINDER]
    assert tilted > 50


def test_an_unbounded_input_gets_no_slope():
    form = Program([build.apply(Op.ATAN, total(x, y))], [x, y]).forms([[(0, np.inf), (0, 1)]], 2)[
        0, 0
    ]
    assert form[LOW] == 0 and np.pi / 2 < form[HIGH] < 1.571
    assert not form[SLOPES : SLOPES + 2].any()


def test_the_overhang_covers_the_rounding_of_centre_and_radius():
    for low, high in intervals(np.random.default_rng(12), 500):
        centre, radius = map(rational, scalar.centre_and_radius((low, high)))
        if radius:
            ends = 1 + (rational(low) - centre) / radius, 1 - (rational(high) - centre) / radius
            assert all(fmpq(0) <= each <= rational(affine.overhang((low, high))) for each in ends)
