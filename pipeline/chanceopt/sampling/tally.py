"""Counting the points in the event at one decision, without taking rounding noise for a hit."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.model.problem import decimal
from chanceopt.sampling.event import Event, Section, count_inside, normalised
from chanceopt.sampling.table import Table

_EPSILON = float(np.finfo(float).eps)


class Tally:
    """A polynomial can cancel to noise in standard units, as q¹³ does near q = 0 on the range [0, 1].

    Where a value is within its rounding error of zero it is computed again in the user's units. A point whose sign is
    still in doubt counts against a lower limit and for an upper one.
    """

    def __init__(self, event: Event, values: Floats) -> None:
        self.event, self._values = event, values
        self.section: Section = event.section(values)
        self._degree = max((each.polynomial.degree for each in event.inequalities), default=0)
        self._bounded = all(shape.bounded for shape in event.shapes)
        self._rows = sorted({row for rows in self.section.sets for row in rows})

    def count(self, points: Floats) -> Ints:
        """How many points are surely in the event, are in it as far as floats tell, and may be in it."""
        weights, sets = self.section.weights, self.section.sets
        with np.errstate(all="ignore"):
            features = self.event.table.features(points)
            values = weights @ features
            sizes = np.ones(len(features)) if self._bounded else np.maximum(features.max(1), -features.min(1))
            noise = self._roundoff(self.event.table) * np.abs(weights) @ sizes
            clear = (np.abs(values) > noise[:, None])[self._rows].all(axis=0)
            if clear.all():
                return np.full(3, count_inside(values > 0, sets))
            doubts = self._count_doubtful(points[:, ~clear], features[:, ~clear])
        return doubts + count_inside(values[:, clear] > 0, sets)

    def _count_doubtful(self, points: Floats, features: Floats) -> Ints:
        weights = self.section.weights
        values = weights @ features
        errors = self._roundoff(self.event.table) * np.abs(weights) @ np.abs(features)
        again, own_errors = self._in_user_units(points)
        better = np.abs(again) * errors > np.abs(values) * own_errors
        values, errors = np.where(better, again, values), np.where(better, own_errors, errors)
        tests = (values > errors, values > 0, ~(values < -errors))  # NaN is in doubt
        return np.array([count_inside(holds, self.section.sets) for holds in tests])

    def _in_user_units(self, points: Floats) -> tuple[Floats, Floats]:
        table, weights = self._user_table
        laws = [self.event.problem.random[variable].distribution for variable in table.random]
        location = np.array([[float(law.location)] for law in laws])
        sampled = dict(zip(self.event.table.random, points, strict=True))
        unused = np.zeros(points.shape[1])  # a decision whose range is one point can cancel a variable
        scales = np.array([[float(law.scale)] for law in laws])
        offsets = scales * np.array([sampled.get(variable, unused) for variable in table.random])
        exact_to = 8 * _EPSILON * (np.abs(location) + np.abs(offsets))  # the sample is itself rounded
        features = table.features(location + offsets)
        largest = table.features(np.abs(location + offsets) + exact_to)
        errors = np.abs(weights) @ (largest * (1 + self._roundoff(table)) - np.abs(features))
        return weights @ features, errors + np.finfo(float).tiny

    @cached_property
    def _user_table(self) -> tuple[Table, Floats]:
        problem = self.event.problem
        sets = zip(problem.standard.event, problem.event, strict=True)
        written = {standard: own for pair in sets for standard, own in zip(*pair, strict=True)}
        table = Table([written[each].polynomial for each in self.event.inequalities], len(problem.decisions))
        pairs = zip(problem.decisions, self._values, strict=True)
        weights = table.exact_weights([decimal(value) if each.radius else each.centre for each, value in pairs])
        return table, np.array([normalised(row) for row in weights])

    def _roundoff(self, table: Table) -> float:
        """Relative to the sum of the terms' sizes: for the sum, the products, and a few ulps in each point."""
        return (table.shape[1] + 8 * self._degree + 8) * _EPSILON
