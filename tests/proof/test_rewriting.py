"""Rewritings keep an event at exact points, among which ties and undefined values are common."""

from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

import exactly
from chanceopt.expression import Node, Op, ValueColumn, build
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.model.bounded import Uniform
from chanceopt.model.statement import Atoms
from chanceopt.proof.box import settle
from chanceopt.proof.convexity import is_concave
from chanceopt.proof.rewriting import simplify, split_shift
from chanceopt.proof.squares import with_squares_completed
from exactly import agree, evaluate, is_decided, pick, random_event, random_expression, random_point
from stating import box_of, holds, q, r, s, sources_of, task_of, total, x, y

VARIABLES = [x, y, q, r]


def compared(event, rewritten, points):
    """Check that the events agree, and count the points at which that can be told."""
    decided = [each for each in points if is_decided(event, each) and is_decided(rewritten, each)]
    for point in decided:
        assert evaluate(event, point) == evaluate(rewritten, point), point
    return len(decided)


@pytest.mark.parametrize("functions", [(), (Op.EXP, Op.EXP, Op.LOG)])
def test_simplifying_random_events(functions):
    rng, checked = np.random.default_rng(28), 0
    for _ in range(300):
        event = random_event(rng, VARIABLES, 3, functions)
        if (rewritten := simplify(event)) is not event:
            checked += compared(event, rewritten, [random_point(rng, VARIABLES) for _ in range(6)])
    assert checked > 600


def exp(node):
    return build.apply(Op.EXP, node)


OPENED = [
    build.power(total(q, x), 2),
    build.power(build.sqrt(q), 4),
    build.multiply(build.power(q, 2), exp(x)),
    build.multiply(exp(q), exp(build.sqrt(x))),
    build.power(build.scale(2, exp(q)), -1),
    build.apply(Op.LOG, build.scale(3, exp(total(q, x)))),
    build.apply(Op.ABS, build.divide(x, q)),
    build.extreme(Op.MAX, [build.sqrt(q), x]),
    build.extreme(Op.MIN, [build.sqrt(q), x]),
    build.if_else(holds(build.sqrt(q), -1), x, build.power(x, -1)),
]


@pytest.mark.parametrize("term", OPENED, ids=lambda node: str(node.op))
def test_each_opening_on_a_grid(term):
    grid = [{x: fmpq(a), q: fmpq(b)} for a in (-1, 0, 1, 2) for b in (-1, 0, 1, 4)]
    checked = 0
    for sign, limit, strict in np.ndindex(2, 3, 2):
        event = holds(((-1) ** sign, total(term, 1 - limit)), strict=bool(strict))
        checked += compared(event, simplify(event), grid)
        checked += compared(build.negate(event), simplify(build.negate(event)), grid)
    assert checked > 300


def test_limits_between_whole_values_keep_every_tie():
    rng, checked = np.random.default_rng(29), 0
    column = Node(Op.COLUMN, (q,), ValueColumn(map(Fraction, ("-1/2", "0", "1/3", "2"))))
    for _ in range(300):
        event = random_event(rng, [x, y, column], 2, ())
        rows = rng.integers([-2, -2, 0], [3, 3, 4], (6, 3)).tolist()
        points = [{x: fmpq(a), y: fmpq(b, 2), q: fmpq(row)} for a, b, row in rows]
        checked += compared(event, simplify(event, whole={0}), points)
    assert checked > 1500
    assert simplify(holds(x, strict=True), whole={0}) is holds(x, -0.5)


def test_completing_squares_and_splitting_keep_the_value():
    rng, changed = np.random.default_rng(30), 0
    atoms = [x, y, q, build.power(x, 2), build.sqrt(q), build.apply(Op.ABS, r)]

    def line():
        return total(
            *((pick(rng, exactly.WEIGHTS), pick(rng, atoms)) for _ in range(2)),
            int(rng.integers(2)),
        )

    for _ in range(200):
        node = total(
            build.power(line(), 2),
            (2, build.power(line(), 2)),
            build.multiply(line(), line()),
            line(),
        )
        point, completed = random_point(rng, VARIABLES), with_squares_completed(node)
        weight, random, shift = split_shift(node)
        assert not shift.sources
        assert agree(evaluate(node, point), evaluate(completed, point))
        assert agree(evaluate(node, point), evaluate(total((weight, random), shift), point))
        changed += completed is not sum_as_stated(node)
    assert changed > 20


def sum_as_stated(node):
    offset, terms = terms_of(node)
    return sum_of(terms, offset)


def test_settling_keeps_the_event_on_its_box():
    rng, checked = np.random.default_rng(31), 0
    box, sources = box_of((0, 1), (-1, 0)), sources_of([Uniform()] * 2)
    for _ in range(200):
        event = random_event(rng, VARIABLES, 2)
        halves = rng.integers([0, -2, -2, -2], [3, 1, 3, 3], (5, 4)).tolist()
        points = [
            {node: fmpq(k, 2) for node, k in zip(VARIABLES, row, strict=True)} for row in halves
        ]
        if (settled := settle(event, box, sources)) is not event:
            checked += compared(event, settled, points)
    assert checked > 200


def test_missing_mass_may_lie_on_any_value():
    event = holds(Node(Op.COLUMN, (q,), ValueColumn(map(Fraction, (0, 1)))), -2)
    assert settle(event, box_of(), sources_of([Atoms((1, 1), 2)])) is build.FALSE
    assert settle(event, box_of(), sources_of([Atoms((1, 1), 3)])) is event


def test_forms_stand_for_what_they_replace():
    z = build.decision(2)
    norm = build.sqrt(total(build.power(x, 2), build.power(z, 2)))
    event = build.all_of([holds((2, x), (-4, y), (2, z), q), holds((-1, x), (2, y), (-1, z), r, 1)])
    event = build.all_of([event, holds(build.power(total(norm, s), 3), -1)])
    task = task_of([(-2, 2)] * 3, [Uniform()] * 3, event)
    assert len(task.forms) == 2
    rng, points = np.random.default_rng(32), []
    for _ in range(100):
        point = random_point(rng, [*VARIABLES, z, s])
        points.append(point | {name: evaluate(form, point) for form, name in task.forms.items()})
        for name in task.forms.values():
            assert exactly.lies_in(points[-1][name], task.root.ranges[name.data])
    assert compared(event, build.all_of(task.requirements[1].members), points) > 90


def test_what_is_called_concave_lies_above_its_chords():
    rng, curved = np.random.default_rng(33), 0
    for _ in range(700):
        node = random_expression(rng, [x, y], int(rng.integers(1, 4)), (Op.EXP, Op.LOG, Op.SIN))
        node = build.scale(pick(rng, (1, -1)), node)
        low = pick(rng, (-1, 0, 1))
        if not is_concave(node, box_of(*[(low, low + 2)] * 2)):
            continue
        for first, second in rng.integers(4 * low, 4 * low + 9, (3, 2, 2)):
            places = (2 * first, first + second, 2 * second)
            points = [{x: fmpq(int(a), 8), y: fmpq(int(b), 8)} for a, b in places]
            if all(is_decided(node, each) for each in points):
                left, middle, right = (evaluate(node, each) for each in points)
                assert not 2 * middle < left + right
                curved += 2 * middle > left + right
    assert curved > 100
