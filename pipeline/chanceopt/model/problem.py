"""The user's problem: its statement as a graph, and its view as expanded polynomials."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.errors import InputError
from chanceopt.model import view
from chanceopt.model.events import Inequality, Intersection
from chanceopt.model.law import Distribution
from chanceopt.model.spreadsheets import DataFile
from chanceopt.model.stated import Stated
from chanceopt.model.statement import Decision, Statement
from chanceopt.model.view import RandomVariable

_ROUNDING = Fraction(1, 10**12)  # relative tolerance of a deterministic inequality in `Problem.at`


def decimal(value: float) -> Fraction:
    """The decimal that is printed for a float.

    That is what a decision means, so that 0.1 + 0.9 ≤ 1 holds with no tolerance.
    """
    return Fraction(repr(float(value)))


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A problem, as `load` and `make_problem` give it. `statement` is what it says, as a graph.

    The fields `random`, `event`, `inequalities` and `equalities` are its polynomial view.
    They are expanded when first asked for, and raise `InputError` if there is no such view.
    Every polynomial is in the decisions followed by the random variables, which are independent.
    `event` is a union of intersections: it is impossible with none, and certain with an empty one.
    `inequalities` and `equalities` (polynomial = 0) restrict the decisions alone.

    The constructor takes that view, and derives the statement from it. `of` goes the other way.
    """

    decisions: tuple[Decision, ...]
    random: tuple[RandomVariable, ...]
    event: tuple[Intersection, ...]
    # A plain default would be a class attribute, and would hide `__getattr__`.
    inequalities: tuple[Inequality, ...] = field(default_factory=tuple)
    equalities: tuple[Polynomial, ...] = field(default_factory=tuple)
    title: str = ""
    source: str | None = None  # the file's name, for messages

    @classmethod
    def of(
        cls,
        statement: Statement,
        title: str = "",
        source: str | None = None,
        *,
        data_files: tuple[DataFile, ...] = (),
        settings: Mapping[str, str] | None = None,
        stated: Stated | None = None,
    ) -> Problem:
        """The problem with this statement. The other arguments become its members."""
        problem = object.__new__(cls)
        vars(problem).update(statement=statement, decisions=statement.decisions, title=title)
        vars(problem).update(source=source, data_files=data_files, settings=dict(settings or {}))
        vars(problem).update(stated=stated or Stated())
        return problem

    @cached_property
    def data_files(self) -> tuple[DataFile, ...]:
        """The CSV files that were read, each with its name as `written` and its resolved `path`."""
        return ()

    @cached_property
    def settings(self) -> dict[str, str]:
        """The constants that `--set` replaced, with their new values as texts."""
        return {}

    @cached_property
    def stated(self) -> Stated:
        """The laws and correlations as they were given, for `describe`."""
        return Stated()

    if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any name

        def __getattr__(self, name: str) -> Any:
            if name not in ("random", *view.Polynomials._fields):
                raise AttributeError(f"a problem has no attribute {name!r}")
            try:
                if name == "random":
                    vars(self)[name] = view.random_variables(self.statement)
                else:
                    vars(self).update(view.polynomials(self.statement)._asdict())
            except InputError as error:
                error.file = self.source
                raise
            return vars(self)[name]

    def __eq__(self, other: object) -> bool:
        """Problems are equal if their statements are, or else their polynomial views."""
        if not isinstance(other, Problem):
            return NotImplemented
        if self.decisions != other.decisions:
            return False
        if self.statement == other.statement:
            return True
        names = ("random", *view.Polynomials._fields)
        try:
            return all(getattr(self, name) == getattr(other, name) for name in names)
        except InputError:
            return False

    def __hash__(self) -> int:
        return hash((self.decisions, self.variables))

    def __repr__(self) -> str:
        random = self.variables - len(self.decisions)
        name = self.title or self.source or "Problem"
        return f"<{name}: {len(self.decisions)} decisions, {random} sources of chance>"

    @property
    def variables(self) -> int:
        """The number of decisions and independent random variables."""
        random = vars(self).get("random")
        return len(self.decisions) + len(self.statement.sources if random is None else random)

    @cached_property
    def statement(self) -> Statement:
        """The problem as a graph."""
        polynomials = view.Polynomials(self.event, self.inequalities, self.equalities)
        return view.statement_of(self.decisions, self.random, polynomials)

    def involves_chance(self, polynomial: Polynomial) -> bool:
        """Whether a polynomial of this problem uses a random variable."""
        return any(variable >= len(self.decisions) for variable in polynomial.used_variables)

    @cached_property
    def standard_units(self) -> dict[int, tuple[Fraction, Fraction]]:
        """Each variable's (offset, scale), such that it is offset + scale·(its standard form)."""
        return dict(enumerate(view.standard_units(self.decisions, self.random)))

    @cached_property
    def standard(self) -> Problem:
        """Exactly the same problem, in standard units.

        Its decisions lie in [-1, 1], its laws have location 0 and scale 1, and the largest
        coefficient of each polynomial is ±1.
        """
        known: dict[Polynomial, Polynomial] = {}

        def convert(polynomial: Polynomial) -> Polynomial:
            if polynomial not in known:
                known[polynomial] = polynomial.substitute(self.standard_units).normalised()
            return known[polynomial]

        def convert_all(inequalities: Intersection) -> Intersection:
            return tuple(Inequality(convert(each.polynomial), each.strict) for each in inequalities)

        decisions = [Decision(each.name, Fraction(-1), Fraction(1)) for each in self.decisions]
        shapes = [(each.name, each.distribution.shape) for each in self.random]
        return replace(
            self,
            decisions=tuple(decisions),
            random=tuple(RandomVariable(name, Distribution(shape)) for name, shape in shapes),
            event=tuple(map(convert_all, self.event)),
            inequalities=convert_all(self.inequalities),
            equalities=tuple(map(convert, self.equalities)),
        )

    def at(self, decision: Mapping[str, float]) -> Problem:
        """The event at a decision, which is given by name, as a problem without decisions.

        A float stands for its shortest decimal, so 0.3 and 0.7 add up to 1. An inequality without
        random variables holds if it fails by rounding alone, unless it is strict.
        """
        values = {i: (decimal(decision[each.name]), 0) for i, each in enumerate(self.decisions)}
        random = range(len(self.decisions), self.variables)

        def fix(inequality: Inequality) -> Inequality:
            polynomial = inequality.polynomial.substitute(values).over(random)
            if not inequality.strict and not self.involves_chance(inequality.polynomial):
                standard = inequality.polynomial.substitute(self.standard_units)
                polynomial += _ROUNDING * standard.largest_coefficient
            return Inequality(polynomial, inequality.strict)

        event = tuple(tuple(map(fix, each)) for each in self.event)
        return Problem((), self.random, event, title=self.title, source=self.source)

    def named_decision(self, point: Floats) -> dict[str, float]:
        """A decision of the standard problem, in the user's names and units."""
        pairs = zip(self.decisions, point, strict=True)
        return {
            each.name: float(each.centre + each.radius * Fraction(float(value)))
            for each, value in pairs
        }

    def standard_decision(self, decision: Mapping[str, float]) -> Floats:
        """The inverse of `named_decision`."""
        offsets = (
            (Fraction(decision[each.name]) - each.centre, each.radius) for each in self.decisions
        )
        return np.array([float(offset / radius) if radius else 0.0 for offset, radius in offsets])
