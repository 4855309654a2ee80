"""The user's problem: maximise over decisions x the probability that (x, q) lies in a union of semialgebraic sets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.expression import Node, build
from chanceopt.model.law import Distribution
from chanceopt.model.statement import Decision, Source, Statement, Variable

_ROUNDING = Fraction(1, 10**12)


def decimal(value: float) -> Fraction:
    """A decision means the decimal that is printed for it, so 0.1 + 0.9 ≤ 1 holds with no tolerance."""
    return Fraction(repr(float(value)))


@dataclass(frozen=True)
class RandomVariable:
    name: str
    distribution: Distribution


@dataclass(frozen=True)
class Inequality:
    """polynomial ≥ 0, or > 0 if strict."""

    polynomial: Polynomial
    strict: bool = False

    def negated(self) -> Inequality:
        return Inequality(-self.polynomial, not self.strict)


Intersection = tuple[Inequality, ...]


@dataclass(frozen=True)
class Problem:
    """Every polynomial is in the decisions followed by the random variables, which are independent.

    `event` is a union of intersections: it is impossible with none, and certain with an empty one.
    `inequalities` and `equalities` (polynomial = 0) restrict the decisions and use no random variable.
    """

    decisions: tuple[Decision, ...]
    random: tuple[RandomVariable, ...]
    event: tuple[Intersection, ...]
    inequalities: tuple[Inequality, ...] = ()
    equalities: tuple[Polynomial, ...] = ()
    title: str = field(default="", compare=False)
    source: str | None = field(default=None, compare=False)  # the file's name, for messages

    @property
    def variables(self) -> int:
        return len(self.decisions) + len(self.random)

    @cached_property
    def statement(self) -> Statement:
        """The problem as a graph."""
        laws = [each.distribution for each in self.random]
        random = [build.scale(law.scale, build.source(i), law.location) for i, law in enumerate(laws)]
        variables = [*map(build.decision, range(len(self.decisions))), *random]

        def graph(polynomial: Polynomial) -> Node:
            return build.weighted_sum(
                (value, build.multiply(*(build.power(variables[i], k) for i, k in enumerate(powers) if k)))
                for powers, value in polynomial.terms.items()
            )

        def comparison(inequality: Inequality) -> Node:
            return build.compare(graph(inequality.polynomial), strict=inequality.strict)

        return Statement(
            self.decisions,
            tuple(Source(each.name, each.distribution.shape) for each in self.random),
            tuple(Variable(each.name, value) for each, value in zip(self.random, random, strict=True)),
            build.any_of(build.all_of(map(comparison, members)) for members in self.event),
            tuple(map(comparison, self.inequalities)),
            tuple(map(graph, self.equalities)),
        )

    def involves_chance(self, polynomial: Polynomial) -> bool:
        return any(variable >= len(self.decisions) for variable in polynomial.used_variables)

    @cached_property
    def standard_units(self) -> dict[int, tuple[Fraction, Fraction]]:
        """For each variable, the offset and scale that take its standard form to the user's units."""
        maps = [(decision.centre, decision.radius) for decision in self.decisions]
        maps += [(variable.distribution.location, variable.distribution.scale) for variable in self.random]
        return dict(enumerate(maps))

    @cached_property
    def standard(self) -> Problem:
        """The same problem, exactly, with decisions in [-1, 1], laws in standard units and normalised polynomials."""
        known: dict[Polynomial, Polynomial] = {}

        def convert(polynomial: Polynomial) -> Polynomial:
            if polynomial not in known:
                known[polynomial] = polynomial.substitute(self.standard_units).normalised()
            return known[polynomial]

        def convert_all(inequalities: Intersection) -> Intersection:
            return tuple(Inequality(convert(each.polynomial), each.strict) for each in inequalities)

        return replace(
            self,
            decisions=tuple(Decision(decision.name, Fraction(-1), Fraction(1)) for decision in self.decisions),
            random=tuple(RandomVariable(each.name, Distribution(each.distribution.shape)) for each in self.random),
            event=tuple(map(convert_all, self.event)),
            inequalities=convert_all(self.inequalities),
            equalities=tuple(map(convert, self.equalities)),
        )

    def at(self, decision: Mapping[str, float]) -> Problem:
        """The event at a fixed decision, as a problem without decisions.

        A float stands for its shortest decimal, so 0.3 and 0.7 add up to 1. An inequality without random variables
        holds if it fails by rounding alone, unless it is strict.
        """
        values = {i: (decimal(decision[each.name]), 0) for i, each in enumerate(self.decisions)}
        random = range(len(self.decisions), self.variables)

        def fix(inequality: Inequality) -> Inequality:
            polynomial = inequality.polynomial.substitute(values).over(random)
            if not inequality.strict and not self.involves_chance(inequality.polynomial):
                polynomial += _ROUNDING * inequality.polynomial.substitute(self.standard_units).largest_coefficient
            return Inequality(polynomial, inequality.strict)

        event = tuple(tuple(map(fix, each)) for each in self.event)
        return Problem((), self.random, event, title=self.title, source=self.source)

    def named_decision(self, point: Floats) -> dict[str, float]:
        """A decision of the standard problem, in the user's names and units."""
        pairs = zip(self.decisions, point, strict=True)
        return {each.name: float(each.centre + each.radius * Fraction(float(value))) for each, value in pairs}

    def standard_decision(self, decision: Mapping[str, float]) -> Floats:
        """The inverse of `named_decision`."""
        offsets = ((Fraction(decision[each.name]) - each.centre, each.radius) for each in self.decisions)
        return np.array([float(offset / radius) if radius else 0.0 for offset, radius in offsets])
