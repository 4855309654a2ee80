"""From a decision in floats to one that meets `subject_to` exactly."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, build, indices
from chanceopt.expression.enclosure import Program
from chanceopt.expression.forms import linear_in_decisions
from chanceopt.interval.affine import CENTRE, SLOPES
from chanceopt.model.problem import decimal
from chanceopt.model.statement import Decision, Statement
from chanceopt.proof.feasibility import Point, is_allowed

_RADII = (1e-13, 1e-11, 1e-9)  # of the box around a zero of the equalities, relative to the point
_DIFFERENCE_STEP = 1e-7
_NEWTON_STEPS = 4
_ROUNDING_NOISE = 1e-14  # of a range: a few rounding errors
_SNAPPING_SHARE = Fraction(1, 100)  # of 1/denominator², the least distance between such fractions
_SNAPPED_TO_ZERO = Fraction(1, 10**9)  # of a range


def exact_points(statement: Statement, point: Floats) -> Iterator[Point]:
    """Yield allowed points next to this one: its printed decimals, and then simple fractions."""
    decisions = statement.decisions
    printed = list(map(_printed, point.tolist(), decisions))
    trials = [list(map(_zeroed_if_tiny, printed, decisions)), printed]
    for denominator in SETTINGS.snapping_denominators:
        trials.append(list(map(partial(_snapped, denominator), printed, decisions)))
    for values in dict.fromkeys(map(tuple, trials)):
        for each in _on_equalities(statement, list(values)):
            if is_allowed(statement, each):
                yield each
                break


def _printed(value: float, decision: Decision) -> Fraction:
    """The decimal that is printed for the value, or the nearest end of the decision's range."""
    exact = Fraction(round(value)) if decision.integer else decimal(value)
    return min(max(exact, decision.low), decision.high)


def _zeroed_if_tiny(value: Fraction, decision: Decision) -> Fraction:
    """Replace a local search's rounding noise by 0, since an exact 0 drops terms from an event."""
    is_tiny = abs(value) < _ROUNDING_NOISE * float(min(decision.high - decision.low, Fraction(1)))
    return Fraction(0) if is_tiny and decision.low <= 0 <= decision.high else value


def _snapped(denominator: int, value: Fraction, decision: Decision) -> Fraction:
    """The nearest fraction with at most this denominator, if it is too near for coincidence."""
    near = value.limit_denominator(denominator)
    is_near = abs(near - value) * denominator**2 < _SNAPPING_SHARE
    if not near:  # a range may be so short that all of it is near 0
        is_near &= abs(value) < _SNAPPED_TO_ZERO * (decision.high - decision.low)
    return near if is_near and decision.low <= near <= decision.high else value


def _room(value: Fraction, decision: Decision) -> float:
    """How far the decision may move either way in order to meet an equality."""
    if decision.integer:
        return 0.0
    return float(min(value - decision.low, decision.high - value, abs(value) + 1))


def _on_equalities(statement: Statement, values: list[Fraction]) -> Iterator[Point]:
    """Yield the point itself, and then points at which the equalities have been solved."""
    yield Point(tuple(values))
    equalities = list(dict.fromkeys(statement.equalities))
    if not equalities:
        return
    room = np.array(list(map(_room, values, statement.decisions)))
    rows = [_rational_row(each) for each in equalities]
    if all(row is not None for row in rows):
        yield Point(tuple(_solved([row for row in rows if row], values, room)))
        return
    yield from _solution_boxes(equalities, values, room)


def _rational_row(equality: Node) -> dict[int, Fraction] | None:
    """A linear equality's slopes by decision, and its constant under -1. None if not rational."""
    if (linear := linear_in_decisions(equality)) is None:
        return None
    nodes = {-1: linear.offset, **linear.slopes}
    if any(each.op is not Op.CONSTANT for each in nodes.values()):
        return None
    return {index: each.data for index, each in nodes.items()}


def _solved(
    rows: list[dict[int, Fraction]], values: list[Fraction], room: Floats
) -> list[Fraction]:
    """Gaussian elimination, in which each row moves the decision that has most room for it."""
    pivots: list[tuple[int, dict[int, Fraction]]] = []
    for row in rows:
        for pivot, other in pivots:
            if factor := row.get(pivot, 0) / other[pivot]:
                row = {key: row.get(key, 0) - factor * other.get(key, 0) for key in row | other}
        scores = {key: abs(float(slope)) * room[key] for key, slope in row.items() if key >= 0}
        if max(scores.values(), default=0) > 0:
            pivots.append((max(scores, key=scores.__getitem__), row))
    values = values.copy()
    for pivot, row in reversed(pivots):
        residual = sum(slope * (values[key] if key >= 0 else 1) for key, slope in row.items())
        values[pivot] -= residual / row[pivot]
    return values


def _solution_boxes(
    equalities: Sequence[Node], values: list[Fraction], room: Floats
) -> Iterator[Point]:
    """Solve by Newton's method, and yield small boxes around the result for Krawczyk's test."""
    from scipy.linalg import qr

    point = np.array(list(map(float, values)))
    program = Program(equalities, [*map(build.decision, range(len(values)))])
    sizes = np.abs(point) + np.minimum(room, 1.0) * _DIFFERENCE_STEP

    def linearised(steps: Floats) -> tuple[Floats, Floats]:
        """The equalities' values at the point, and their changes over these steps."""
        forms = program.forms(np.stack([point - steps, point + steps], axis=1)[None], len(point))[0]
        return forms[:, CENTRE], forms[:, SLOPES : SLOPES + len(point)]

    movable = [index for index in indices(build.add(*equalities).decisions) if room[index] > 0]
    movable = movable or np.flatnonzero(room > 0).tolist()
    steps = np.zeros(len(point))
    steps[movable] = _DIFFERENCE_STEP * np.minimum(room, np.maximum(sizes, room))[movable]
    slopes = np.nan_to_num(linearised(steps)[1])
    if len(movable) < len(equalities):
        return
    # Pivoted QR picks the decisions to solve for, so that their Jacobian is well conditioned.
    *_, by_independence = qr(slopes[:, movable], pivoting=True)
    free = [movable[place] for place in by_independence[: len(equalities)]]
    try:
        inverse = steps[free, None] * np.linalg.inv(slopes[:, free])
    except np.linalg.LinAlgError:
        return
    for _ in range(_NEWTON_STEPS):
        point[free] -= inverse @ linearised(0 * steps)[0]
    if not np.isfinite(point).all():
        return
    moved = tuple(decimal(point[i]) if i in free else value for i, value in enumerate(values))
    for radius in _RADII:
        radii = radius * np.maximum(sizes, steps / _DIFFERENCE_STEP)[free]
        yield Point(moved, tuple(free), tuple(radii.tolist()), inverse / radii[:, None])
