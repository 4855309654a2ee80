"""The event of a problem, laid out for counting the points of a sample that lie in it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from chanceopt.algebra import Floats, Ints
from chanceopt.model import Inequality, Problem
from chanceopt.sampling.points import power_of_two_below, sobol_points
from chanceopt.sampling.table import Table, exact_point

_CHUNK_FLOATS = 1 << 19
_GATE_TOLERANCE = 1e-9

Sets = tuple[tuple[int, ...], ...]  # a union of intersections, each as rows of a table


@dataclass(frozen=True, eq=False)
class Section:
    """The event at one decision: the points where weights[row] @ features > 0 for every row of some set."""

    weights: Floats
    sets: Sets

    @property
    def known(self) -> float | None:
        """The probability, if it takes no sample to tell."""
        return 0.0 if not self.sets else 1.0 if () in self.sets else None

    def hits(self, features: Floats) -> int:
        if self.known is not None:
            return int(self.known) * features.shape[1]
        # Each row that is left varies with q, so its zeros have probability zero and strictness is immaterial.
        return count_inside(self.weights @ features > 0, self.sets)


def count_inside(holds: NDArray[np.bool_], sets: Sets) -> int:
    inside = (reduce(np.logical_and, (holds[row] for row in rows)) for rows in sets)
    return int(np.count_nonzero(reduce(np.logical_or, inside)))


class Event:
    """In standard units. A gate is an inequality of the event with no random variable: it opens or shuts its set."""

    def __init__(self, problem: Problem) -> None:
        standard = problem.standard
        distinct = dict.fromkeys(each for members in standard.event for each in members)
        rows = {each: row for row, each in enumerate(e for e in distinct if standard.involves_chance(e.polynomial))}
        gates = {each: row for row, each in enumerate(each for each in distinct if each not in rows)}
        self.problem = problem
        self.sets: Sets = tuple(tuple(rows[each] for each in members if each in rows) for members in standard.event)
        self.gates: Sets = tuple(tuple(gates[each] for each in members if each in gates) for members in standard.event)
        self.inequalities, self.gate_inequalities = tuple(rows), tuple(gates)
        self.table = Table([each.polynomial for each in rows], len(problem.decisions))
        self._gate_table = Table([each.polynomial for each in gates], len(problem.decisions))
        self.shapes = [standard.random[variable].distribution.shape for variable in self.table.random]
        self.width = sum(self.table.shape) + len(self.shapes)  # floats held for each point of a sample
        self.chunk = min(max(power_of_two_below(_CHUNK_FLOATS / self.width), 1 << 10), 1 << 14)

    def gates_of(self, sets: Sequence[int]) -> tuple[Inequality, ...]:
        return tuple(self.gate_inequalities[gate] for gate in sorted({g for each in sets for g in self.gates[each]}))

    def open_sets(self, point: Floats) -> tuple[int, ...]:
        """The sets whose gates hold, or nearly, at a standard point."""
        holds = self._gate_table.weights(point)[:, 0] >= -_GATE_TOLERANCE
        return tuple(index for index, gates in enumerate(self.gates) if all(holds[gate] for gate in gates))

    def rough_section(self, point: Floats) -> Section:
        """In floating point, at a standard point: good for ranking decisions."""
        return Section(self.table.weights(point), tuple(self.sets[index] for index in self.open_sets(point)))

    def section(self, values: Floats) -> Section:
        """At a decision in the user's units. Whatever no longer depends on q there is decided exactly."""
        point = exact_point(self.problem, values)
        gates = list(map(_truth, self.gate_inequalities, self._gate_table.exact_weights(point)))
        weights = self.table.exact_weights(point)
        truths = list(map(_truth, self.inequalities, weights))
        sets = tuple(
            tuple(row for row in rows if truths[row] is None)
            for rows, own_gates in zip(self.sets, self.gates, strict=True)
            if all(gates[gate] for gate in own_gates) and all(truths[row] is not False for row in rows)
        )
        return Section(np.array([normalised(row) for row in weights]).reshape(self.table.shape), sets)

    def sobol_features(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        return map(self.table.features, sobol_points(self.shapes, count, self.chunk, rng))

    def affordable(self, floats: int, least: int, most: int) -> int:
        """The size of a Sobol sample that takes about this many floats."""
        return min(max(power_of_two_below(floats / self.width), least), most)


def count_hits(sections: Sequence[Section], features: Floats) -> Ints:
    return np.array([section.hits(features) for section in sections], dtype=np.int64)


def _truth(inequality: Inequality, weights: Sequence[Fraction]) -> bool | None:
    if any(weights[1:]):
        return None
    return weights[0] > 0 if inequality.strict else weights[0] >= 0


def normalised(weights: Sequence[Fraction]) -> list[float]:
    largest = max(map(abs, weights)) or 1
    return [float(weight / largest) if weight else 0.0 for weight in weights]
