"""`check` accepts a certificate made by hand, and none of its forgeries."""

import zlib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from chanceopt.certify.encoding import decode, encode
from chanceopt.expression import Op, build
from chanceopt.model.bounded import Uniform
from chanceopt.proof.certificate import LEAF, Certificate, Rejected, Tree, Witness, check
from chanceopt.proof.cuts import Cut, Enclosed, Integrated, Subject
from chanceopt.proof.duality import least_theta
from chanceopt.proof.feasibility import Point, is_allowed
from chanceopt.proof.probability import Refinement
from stating import CELLS, box_of, holds, q, task_of, total, x, y

# P(q ≤ x − 1) = x/2 for a uniform q on [-1, 1]. The best decision is x = 1, with 1/2.
TASK = task_of([(0, 1)], [Uniform()], holds(x, (-1, q), -1))
UNSPLIT = Refinement(CELLS, (zlib.compress(b""),))
EVIDENCE = Integrated(Subject(1, (0,)), UNSPLIT)


def tree_of(axes, cuts, uses):
    """Each leaf rests on one cut."""
    starts = np.arange(len(uses) + 1)
    return Tree(np.array(axes), np.array(cuts, float), starts, np.array(uses), np.ones(len(uses)))


HONEST = Certificate(
    least=-0.5 - 1e-9,
    tree=tree_of([0, LEAF, LEAF], [0.5, 0, 0], [(0, 0), (1, 0)]),
    evidence=(EVIDENCE, EVIDENCE),
    boxes=np.array([[[0.0, 0.5]], [[0.5, 1.0]]]),
    achieved=-0.5 + 1e-9,
    witness=Witness(Point((Fraction(1),)), (UNSPLIT,)),
)


def test_an_honest_certificate_is_accepted_also_after_encoding():
    check(TASK, HONEST)
    again = decode(*encode(HONEST))
    check(TASK, again)
    assert (again.least, again.achieved) == (HONEST.least, HONEST.achieved)
    assert again.witness.point.values == (1,)


def with_weights(*multipliers):
    return {"tree": replace(HONEST.tree, multipliers=np.array(multipliers))}


def with_point(*values, **more):
    return {"witness": Witness(Point(values, **more), (UNSPLIT,))}


def with_orders(*orders):
    packed = zlib.compress(np.array(orders, "<i2").tobytes())
    return {"evidence": (replace(EVIDENCE, refinement=Refinement(CELLS, (packed,))),) * 2}


# Each of these claims that P ≤ 0.3, which holds only on the lower half.
FALSE_BOUNDS = {
    "nothing but the claim": {},
    "a missing leaf": {"tree": tree_of([0, LEAF], [0.5, 0], [(0, 0)])},
    "no leaf": {"tree": tree_of([], [], [])},
    "another box's cut": {"tree": tree_of([0, LEAF, LEAF], [0.5, 0, 0], [(0, 0), (0, 0)])},
    "that by a negative index": {"tree": tree_of([0, LEAF, LEAF], [0.5, 0, 0], [(0, 0), (-2, 0)])},
    "a cut outside the box": {"tree": tree_of([0, LEAF, LEAF], [2, 0, 0], [(0, 0), (0, 0)])},
    "a cut at NaN": {"tree": tree_of([0, LEAF, LEAF], [np.nan, 0, 0], [(0, 0), (0, 0)])},
    "a negative axis": {"tree": tree_of([-2, LEAF, LEAF], [0.5, 0, 0], [(0, 0), (0, 0)])},
    "a negative multiplier": with_weights(1.0, -1.0),
    "an infinite multiplier": with_weights(1.0, np.inf),
    "a multiplier of NaN": with_weights(1.0, np.nan),
    "a multiplier that underflows": with_weights(1.0, 5e-324),
    "a multiplier that overflows": with_weights(1.0, 1.7e308),
    "boxes of integers, whose bytes are tiny floats": {"boxes": np.array([[[0, 1]], [[0, 1]]])},
    "boxes without decisions": {"boxes": np.zeros((2, 0, 2))},
    "boxes with a decision too many": {"boxes": np.tile([0.0, 1.0], (2, 2, 1))},
    "boxes of NaN": {"boxes": np.full((2, 1, 2), np.nan)},
    "cells that are closed at once": with_orders(-2),
    "an unknown order": with_orders(-3),
    "a missing axis": with_orders(1),
    "orders for too few cells": with_orders(0, 0),
    "no orders": {"evidence": (replace(EVIDENCE, refinement=Refinement(CELLS, ())),) * 2},
}
FALSE_CLAIMS = {
    "a bound of NaN": {"least": np.nan},
    "infeasibility": {"least": np.inf},
    "too high a probability": {"achieved": -0.5 - 1e-9},
    "a probability of NaN": {"achieved": np.nan},
    "no witness": {"witness": None},
    "a worse witness": with_point(Fraction(99, 100)),
    "a witness just outside its range": with_point(1 + Fraction(1, 10**40)),
    "a witness that strays outside": with_point(Fraction(1), free=(0,), radii=(1e-12,)),
    "a witness without values": with_point(),
    "a witness without refinements": {"witness": Witness(Point((Fraction(1),)), ())},
}


@pytest.mark.parametrize("name", FALSE_BOUNDS)
def test_a_false_bound_is_refused(name):
    with pytest.raises((Rejected, ValueError)):
        check(TASK, replace(HONEST, least=-0.3, **FALSE_BOUNDS[name]))


@pytest.mark.parametrize("name", FALSE_CLAIMS)
def test_a_false_claim_is_refused(name):
    with pytest.raises((Rejected, ValueError)):
        check(TASK, replace(HONEST, **FALSE_CLAIMS[name]))


@pytest.mark.parametrize("centre", [np.zeros(1, dtype=int), np.zeros((1, 1))])
def test_the_arrays_of_evidence_are_vectors_of_floats(centre):
    with pytest.raises(ValueError, match="vector of floats"):
        Enclosed(None, centre, np.ones(1))


def test_decoding_makes_nothing_but_a_certificate():
    with pytest.raises(KeyError):
        decode('{"is": "Task"}', b"")
    with pytest.raises(ValueError, match="not a certificate"):
        decode("[]", b"")


def test_multipliers_prove_the_value_of_a_linear_program():
    # The least of x + y with x + 2y ≥ 2 and 2x + y ≥ 2 is 4/3.
    cuts = [
        Cut(np.array([0.0, -1, -1]), 1.0),
        Cut(np.array([-2.0, 1, 2])),
        Cut(np.array([-2.0, 2, 1])),
    ]
    box, best = box_of((0, 9), (0, 9)), np.array([1, 1 / 3, 1 / 3])
    assert 0 <= Fraction(4, 3) - Fraction(least_theta(cuts, best, box)) < 1e-13
    for multipliers in np.random.default_rng(0).lognormal(size=(50, 3)):
        assert least_theta(cuts, multipliers, box) <= Fraction(4, 3)
    assert least_theta(cuts, np.array([1.0, 1, 1]), box_of((0, np.inf), (0, 9))) == -np.inf
    assert least_theta(cuts[1:2], np.ones(1), box_of((0, 0.5), (0, 0.5))) == np.inf


def test_a_cut_proves_nothing_beyond_its_ceiling():
    assert (
        least_theta([Cut(np.array([-1.0, 0]), ceiling=-0.25)], np.ones(1), box_of((0, 1))) == -0.25
    )


def statement_with(**more):
    return task_of([(0, 2), (0, 2)], [Uniform()], holds(q), **more).statement


def test_a_decision_is_allowed_only_if_it_is_so_exactly():
    third, one = Fraction(1, 3), Fraction(1)
    equal = statement_with(equalities=(total((3, x), -1),))
    assert is_allowed(equal, Point((third, one)))
    assert not is_allowed(equal, Point((Fraction(1 / 3), one)))
    assert not is_allowed(
        statement_with(inequalities=(holds(y, -1, strict=True),)), Point((third, one))
    )
    undefined = holds(build.power(build.sqrt(total(x, -1)), 2), 1)
    assert not is_allowed(statement_with(inequalities=(undefined,)), Point((third, one)))
    assert not is_allowed(statement_with(whole={0}), Point((third, one)))


def near(value, slope, radius=1e-9):
    return Point(
        (Fraction(value), Fraction(1)), (0,), (radius,), np.array([[1 / (slope * radius)]])
    )


def test_an_irrational_root_is_proved_only_where_it_is():
    statement = statement_with(equalities=(total(build.power(x, 2), -2),))
    root = 2**0.5
    assert is_allowed(statement, near(root, 2 * root))
    assert not is_allowed(statement, near(root + 1.1e-9, 2 * root))
    assert not is_allowed(statement, near(root, -2 * root))
    assert not is_allowed(statement, replace(near(root + 1e-3, 1), inverse=np.zeros((1, 1))))


@pytest.mark.parametrize(
    "value",
    [
        build.if_else(holds(x, -1), total(x, -1, 1e-20), total(x, -1, -1e-20)),  # jumps over 0
        total(x, -1, (0, build.apply(Op.LOG, build.power(total(x, -1), 2)))),  # has a hole there
    ],
)
def test_a_change_of_sign_without_a_root_is_refused(value):
    assert not is_allowed(statement_with(equalities=(value,)), near(1, 1))
