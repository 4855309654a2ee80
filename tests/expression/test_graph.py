"""Making nodes changes no value, and no place where a value is undefined."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

import exactly
from chanceopt.expression import Node, Op, ValueColumn, build, indices, walk
from chanceopt.expression.forms import (
    linear_in_decisions,
    linear_in_sources,
    linked_groups,
    private_sources,
    sum_of,
    terms_of,
)
from exactly import agree, evaluate, pick, random_event, random_expression, random_point
from stating import holds, q, r, s, total, x, y

VARIABLES = [x, y, q, r]


def test_equal_nodes_are_one_object_also_after_pickling():
    column = Node(Op.COLUMN, (q,), ValueColumn([Fraction(1, 3), Fraction(2)]))
    node = build.multiply(total(x, (0.5, column)), build.sqrt(y))
    assert node is build.multiply(
        total(x, (Fraction(1, 2), column)), build.power(y, Fraction(1, 2))
    )
    assert pickle.loads(pickle.dumps(node)) is node
    assert column is not Node(Op.COLUMN, (q,), ValueColumn([Fraction(1, 3), Fraction(3)]))
    assert build.constant(-1) is not build.constant(-2)  # which have the same hash
    with pytest.raises(AttributeError):
        node.op = Op.SUM


def test_a_deep_graph_needs_no_recursion():
    node = x
    for _ in range(3000):
        node = build.apply(Op.ABS, total(node, -1))
    assert pickle.loads(pickle.dumps(node)) is node
    assert build.substitute([node], {x: build.constant(3007)}) == [build.constant(7)]


def test_a_walk_gives_each_node_once_after_its_arguments():
    rng = np.random.default_rng(22)
    for _ in range(50):
        order = list(walk([root := random_event(rng, VARIABLES, 3)]))
        assert len(set(order)) == len(order) and order[-1] is root
        assert all(set(node.args) <= set(order[:place]) for place, node in enumerate(order))
        assert indices(root.sources) == sorted(each.data for each in order if each.op is Op.SOURCE)


def as_written(rng, depth):
    """An expression in which nothing was folded, and the same one as `build` makes it."""
    if not depth:
        leaf = pick(rng, [x, y, q, *map(build.constant, (0, 1, -1, 4, Fraction(9, 4), 2))])
        return leaf, leaf
    plain, built = zip(
        as_written(rng, depth - 1), as_written(rng, int(rng.integers(depth))), strict=True
    )
    weights = tuple(Fraction(pick(rng, exactly.WEIGHTS)) for _ in range(3))
    exponent = Fraction(pick(rng, (0, 1, *exactly.EXPONENTS)))
    function, extreme = pick(rng, (Op.ABS, *exactly.SMOOTH)), pick(rng, (Op.MIN, Op.MAX))
    match rng.integers(6):
        case 0 | 1:
            terms = zip(weights[1:], built, strict=True)
            return Node(Op.SUM, plain, (weights[0], weights[1:])), build.weighted_sum(
                terms, weights[0]
            )
        case 2:
            return Node(Op.PRODUCT, plain), build.multiply(*built)
        case 3:
            return Node(Op.POWER, plain[:1], exponent), build.power(built[0], exponent)
        case 4:
            return Node(function, plain[:1]), build.apply(function, built[0])
    return Node(extreme, plain), build.extreme(extreme, built)


def test_folding_keeps_values_and_domains():
    rng, outcomes = np.random.default_rng(23), []
    for _ in range(1500):
        plain, built = as_written(rng, 3)
        point = random_point(rng, VARIABLES)
        try:
            value, folded = evaluate(plain, point), evaluate(built, point)
        except exactly.Undecided:
            continue
        assert agree(value, folded)
        assert value is not None or not (plain.total or built.total)
        outcomes.append(value is None)
    assert 100 < sum(outcomes) < len(outcomes) - 800


def test_an_undefined_term_is_never_dropped():
    root, zero = build.sqrt(q), build.constant(0)
    nodes = [
        build.scale(0, root),
        build.subtract(root, root),
        build.power(root, 0),
        build.multiply(zero, root),
    ]
    nodes += [build.power(root, 2), build.divide(total(q, 1), total(q, 1))]
    for node in nodes:
        event = holds(node, 5)
        assert evaluate(event, {q: fmpq(-1)}) is False
        assert evaluate(build.negate(event), {q: fmpq(-1)}) is True
        assert evaluate(event, {q: fmpq(1)}) is True


def test_substituting_fractions_evaluates_exactly():
    rng, decided = np.random.default_rng(24), 0
    for _ in range(300):
        event, point = random_event(rng, VARIABLES, 2, ()), random_point(rng, VARIABLES)
        constants = {node: build.constant(Fraction(str(value))) for node, value in point.items()}
        (result,) = build.substitute([event], constants)
        if result in (build.TRUE, build.FALSE) and exactly.is_decided(event, point):
            assert (result is build.TRUE) == evaluate(event, point)
            decided += 1
    assert decided > 200


def test_views_as_a_sum_and_as_a_linear_function():
    rng, linear = np.random.default_rng(25), 0
    for _ in range(600):
        node, point = random_expression(rng, VARIABLES, 3), random_point(rng, VARIABLES)
        if not exactly.is_decided(node, point):
            continue
        value, (offset, terms) = evaluate(node, point), terms_of(node)
        assert agree(value, evaluate(sum_of(terms, offset), point))
        for view, variable in (
            (linear_in_sources, build.source),
            (linear_in_decisions, build.decision),
        ):
            if value is not None and (form := view(node)) is not None:
                products = (
                    build.multiply(slope, variable(index)) for index, slope in form[1].items()
                )
                assert agree(value, evaluate(build.add(form[0], *products), point))
                parts = Node(Op.ALL, (form[0], *form[1].values()))
                assert not (parts.sources if variable is build.source else parts.decisions)
                linear += bool(form[1])
    assert linear > 100


def test_private_sources_are_out_of_reach_without_their_node():
    rng = np.random.default_rng(26)
    for _ in range(60):
        root = random_event(rng, [x, *map(build.source, range(6))], 3)
        for node, private in private_sources(root).items():
            reached = walk([root], lambda each, node=node: each is not node)
            others = sum(
                each.sources for each in reached if each.op is Op.SOURCE and each is not node
            )
            assert private == node.sources & ~others


def test_linked_groups_follow_chains():
    nodes = [q, s, x, total(r, s), build.source(7), total(q, r)]
    groups = linked_groups(nodes, lambda each: each.sources)
    assert sorted(map(len, groups)) == [1, 1, 4]
