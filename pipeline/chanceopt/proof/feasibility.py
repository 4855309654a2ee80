"""The proofs about one decision: that it is allowed exactly, and what it achieves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.enclosure import Program, enclose_constant
from chanceopt.interval import arrays, functions
from chanceopt.interval.affine import CENTRE, DEFINED, REMAINDER, SLOPES
from chanceopt.interval.scalar import add
from chanceopt.model.statement import Atoms, Chance, Statement
from chanceopt.proof.box import Box, enclose_on


@dataclass(frozen=True, eq=False)
class Point:
    """A decision in exact fractions.

    Where no fraction meets the equalities, the decisions in `free` may lie within `radii` of their
    values. `inverse` is then near the inverse of the equalities' slopes across that small box.
    """

    values: tuple[Fraction, ...]
    free: tuple[int, ...] = ()
    radii: tuple[float, ...] = ()
    inverse: Floats | None = None

    @property
    def box(self) -> Box:
        """A box that holds the values, and the radii around the free ones."""
        radii = dict(zip(self.free, map(Fraction, self.radii), strict=True))
        return Box.around(
            (x - radii.get(i, 0), x + radii.get(i, 0)) for i, x in enumerate(self.values)
        )

    def fix(self, *nodes: Node) -> list[Node]:
        """The nodes with the value of each decision that is not free."""
        fixed = ((i, x) for i, x in enumerate(self.values) if i not in self.free)
        return build.substitute(nodes, {build.decision(i): build.constant(x) for i, x in fixed})


def is_allowed(statement: Statement, point: Point) -> bool:
    """Whether the point's box holds a decision that meets the ranges and `subject_to` exactly."""
    box = point.box
    for index, (decision, value) in enumerate(zip(statement.decisions, point.values, strict=True)):
        low, high = box.ranges[index].tolist() if index in point.free else (value, value)
        if not decision.low <= low <= high <= decision.high:
            return False
        if decision.integer and (index in point.free or value.denominator != 1):
            return False
    limits, *equalities = point.fix(build.all_of(statement.inequalities), *statement.equalities)
    if limits is not build.TRUE and enclose_on([limits], box).low.item() < 1:
        return False
    unmet = [each for each in dict.fromkeys(equalities) if each is not build.constant(0)]
    return not unmet or _has_zero(unmet, point)


def _has_zero(equalities: list[Node], point: Point) -> bool:
    """Whether Krawczyk's test proves that the equalities f = 0 have a solution in the box.

    On the box |uᵢ| ≤ 1, f(u) = c + B·u + e with |e| ≤ r. If u − inverse·f(u) maps the box into its
    interior, Brouwer's theorem gives a fixed point. Then also ‖I − inverse·B‖ < 1, so `inverse` is
    regular and the fixed point is a zero of f.
    """
    count, inverse = len(equalities), point.inverse
    if inverse is None or inverse.shape != (count, count) or not np.isfinite(inverse).all():
        return False
    if len(set(point.free)) != count or any(each.op is Op.IF for each in walk(equalities)):
        return False
    # A form holds only on the box itself, which centre ± radius may exceed by rounding.
    ranges = point.box.ranges[list(point.free)]
    inner = 1 - max(arrays.overhangs(ranges))
    program = Program(equalities, [build.decision(index) for index in point.free])
    forms = program.forms([ranges], count)[0]
    if not (forms[:, DEFINED] == functions.EVERYWHERE).all():
        return False
    errors = np.stack([-forms[:, REMAINDER], forms[:, REMAINDER]], axis=1)
    offsets = arrays.add(arrays.exact(forms[:, CENTRE]), errors)
    slopes, unit = arrays.exact(forms[:, SLOPES : SLOPES + count]), np.tile([-1.0, 1.0], (count, 1))
    for row, identity in zip(arrays.exact(inverse), np.eye(count), strict=True):
        residual = arrays.add(arrays.exact(-identity), arrays.combine(row, slopes))
        image = add(arrays.dot(row, offsets), arrays.dot(residual, unit))
        if not max(-image[0], image[1]) < np.nextafter(inner, 0):
            return False
    return True


def sharpened(statement: Statement, event: Node, least: float) -> Fraction:
    """A lower bound on the event's probability, rounded up to a value that its atoms can make."""
    laws = [statement.sources[index].law for index in indices(event.sources)]
    if not all(isinstance(law, Atoms) and not law.missing for law in laws):
        return Fraction(least)
    denominator = math.prod(law.denominator for law in laws if isinstance(law, Atoms))
    return Fraction(math.ceil(Fraction(least) * denominator), denominator)


def meets(chance: Chance, least: Fraction) -> bool:
    """Whether this lower bound on the wanted event's probability reaches the level."""
    level = chance.level
    return least >= (level.data if level.op is Op.CONSTANT else enclose_constant(level)[1])


def highest_cost(cost: Node, point: Point) -> float:
    """An upper bound on the cost at the point, or inf if the cost may be undefined there."""
    found = enclose_on(point.fix(cost), point.box)
    return found.high.item() if found.always_defined.item() else math.inf
