"""The three kinds of source that the methods know: uniform, standard normal, and atoms.

Every other continuous law is an increasing function of a standard normal score.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.interval.scalar import enclosing
from chanceopt.model.bounded import Uniform
from chanceopt.model.law import Shape
from chanceopt.model.statement import Atoms, Source
from chanceopt.proof import shares


class Standard(IntEnum):
    """The two continuous kinds of source. The values are the kernels' codes for them."""

    UNIFORM = shares.UNIFORM  # on [-1, 1]
    NORMAL = shares.NORMAL


Kind = Standard | Atoms


def in_basic_sources(event: Node, sources: Sequence[Source]) -> tuple[Node, dict[int, Kind]]:
    """An event with the same probability, and the kind of each source that it uses."""
    kinds: dict[int, Kind] = {}
    replacements = {}
    for index in indices(event.sources):
        law = sources[index].law
        if isinstance(law, Atoms):
            kinds[index] = law
        elif isinstance(law, Uniform):
            kinds[index] = Standard.UNIFORM
        else:
            kinds[index] = Standard.NORMAL
            replacements[build.source(index)] = law.from_normal(build.source(index))
    return build.substitute([event], replacements)[0], kinds


def range_of(kind: Kind, reach: float) -> tuple[float, float]:
    """The rows or the values of a source. A normal one is followed out to ±reach."""
    if isinstance(kind, Atoms):
        return 0, len(kind.weights) - 1
    return (-reach, reach) if kind is Standard.NORMAL else (-1, 1)


def is_symmetric_log_concave(law: Shape | Atoms) -> bool:
    return isinstance(law, Shape) and law.symmetric and law.log_concave


@lru_cache(maxsize=64)
def cumulative_masses(atoms: Atoms) -> Floats:
    """Intervals around the weight of the rows before each row, and of all rows."""
    totals = accumulate(atoms.weights, initial=0)
    return np.array([enclosing(Fraction(total, atoms.denominator)) for total in totals])
