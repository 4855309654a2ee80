"""Affine functions of the decisions that lie above a function on a box.

A plane is a row r of floats, which stands for r[0] + r[1:]·x. Where no plane is found, r[0] is inf.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.expression.enclosure import Program, enclose, has_room_for_slopes
from chanceopt.expression.forms import linear_in_decisions
from chanceopt.interval import arrays, functions
from chanceopt.interval.affine import CENTRE, DEFINED, HIGH, REMAINDER, SLOPES
from chanceopt.interval.scalar import add_up
from chanceopt.proof.box import Box


def level_plane(value: float, box: Box) -> Floats:
    """The plane with this value on the whole box."""
    return np.append(value, np.zeros(len(box.ranges)))


def plane_through(value: float, slopes: Floats, centre: Floats, box: Box) -> Floats:
    """A plane above value + Σ gᵢ·(xᵢ − centreᵢ), for all gᵢ in the intervals slopes[i]."""
    if not np.isfinite(slopes).all():
        return level_plane(np.inf, box)
    # Towards an infinite end, only the steepest slope keeps the plane above.
    chosen = np.where(box.low == -np.inf, slopes[:, 0], slopes[:, 0] / 2 + slopes[:, 1] / 2)
    chosen = np.where(box.high == np.inf, slopes[:, 1], chosen)
    doubts = arrays.add(slopes, arrays.exact(-chosen))
    slack = arrays.dot(doubts, arrays.add(box.ranges, arrays.exact(-centre)))[1]
    at_origin = arrays.dot(arrays.exact(chosen), arrays.exact(-centre))[1]
    return np.append(add_up(add_up(value, slack), at_origin), chosen)


def plane_of_row(row: Floats, box: Box) -> Floats:
    """A plane above row·(1, u), where the box's decisions are centre + radius·u."""
    centre, radius = arrays.centres_and_radii(box.ranges)
    is_flat = (row[1:] == 0) | (radius == 0)  # an input of radius 0 has a form's slope of 0
    slopes = arrays.divide(arrays.exact(row[1:]), arrays.exact(np.where(is_flat, 1.0, radius)))
    return plane_through(row[0], slopes, centre, box)


def plane_above(node: Node, box: Box) -> tuple[Floats, Floats]:
    """A plane above an expression in the decisions, wherever that is defined.

    With it comes advice: how much each decision's range loosens it.
    """
    used, looseness = indices(node.decisions), np.zeros(len(box.ranges))
    if (linear := _coefficients(node)) is not None:
        decisions, coefficients = linear
        slopes = np.zeros_like(box.ranges)
        slopes[list(decisions)] = coefficients[1:]
        return plane_through(coefficients[0, 1], slopes, np.zeros(len(slopes)), box), looseness
    program = program_of(node)
    count = len(used) if has_room_for_slopes(len(program.tape.code), len(used)) else 0
    form = program.forms(box.ranges[None, used], count)[0, 0]
    if form[DEFINED] == functions.NOWHERE:
        return level_plane(-1.0, box), looseness
    row = level_plane(add_up(form[CENTRE], form[REMAINDER]), box)
    row[1:][used[:count]] = form[SLOPES : SLOPES + count]
    looseness[used[:count]] = form[SLOPES + count : SLOPES + 2 * count]
    return (plane_of_row(row, box) if row[1:].any() else level_plane(form[HIGH], box)), looseness


@lru_cache(maxsize=1024)
def program_of(node: Node) -> Program:
    """The program of an expression without sources. Its inputs are the decisions that it uses."""
    return Program([node], [build.decision(index) for index in indices(node.decisions)])


@lru_cache(maxsize=1024)
def _coefficients(node: Node) -> tuple[tuple[int, ...], Floats] | None:
    """The decisions of a linear expression, and intervals around its constant and their slopes."""
    if (linear := linear_in_decisions(node)) is None:
        return None
    found = enclose([linear.offset, *linear.slopes.values()], {})
    return tuple(linear.slopes), np.stack([found.low[0], found.high[0]], axis=1)


def stencil(centre: Floats, steps: Floats, used: list[int]) -> Floats:
    """The centre, then a step down along each used decision, then a step up along each."""
    moves = np.zeros((len(used), len(centre)))
    moves[np.arange(len(used)), used] = steps[used]
    points = np.vstack([centre, centre - moves, centre + moves])
    has_moved = (points[1:] != centre).any(axis=1)
    if not (np.isfinite(points).all() and has_moved.all()) or (steps < 0).any():
        raise ValueError("the steps are not positive")
    return points


def supporting_plane(points: Floats, values: Floats, used: list[int], box: Box) -> Floats:
    """A plane above a concave function, given intervals around its values on a `stencil`.

    The function has a supergradient g at the centre, with f(x) ≤ f(centre) + g·(x − centre).
    At the two neighbours along a decision, that limits its entry of g from either side.
    """
    count, centre, top = len(used), points[0], values[0, 1]
    if len(centre) != len(box.ranges):
        raise ValueError("the centre does not fit the decisions")
    moved = [*used, *used]  # the decision in which each neighbour differs from the centre
    neighbours = points[np.arange(1, 2 * count + 1), moved]
    runs = arrays.add(arrays.exact(neighbours), arrays.exact(-centre[moved]))
    if not np.isfinite([top, *values[:, 0]]).all():
        return level_plane(np.inf, box)
    rises = arrays.add(arrays.exact(values[1:, 0]), arrays.exact(np.full(2 * count, -top)))
    quotients = arrays.divide(rises, runs)
    slopes = np.zeros_like(box.ranges)
    slopes[used, 0], slopes[used, 1] = quotients[count:, 0], quotients[:count, 1]
    if (slopes[:, 0] > slopes[:, 1]).any():
        raise ArithmeticError("the values of a concave function are not concave")
    return plane_through(top, slopes, centre, box)
