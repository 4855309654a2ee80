"""The polynomial view of a statement: a union of intersections of polynomial inequalities."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from chanceopt.algebra import Polynomial
from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.forms import linear_in_sources
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model import constants, events, limits
from chanceopt.model.atomic import Atomic
from chanceopt.model.events import Event, Inequality
from chanceopt.model.expansion import Expander, Value
from chanceopt.model.law import Distribution
from chanceopt.model.rewriting import Rewriting
from chanceopt.model.scaling import check_scaling
from chanceopt.model.statement import Atoms, Statement

_USE_SOLVE = "Use solve or evaluate, which take the problem as it is"


@dataclass(frozen=True)
class RandomVariable:
    name: str
    distribution: Distribution


class Polynomials(NamedTuple):
    event: Event
    inequalities: tuple[Inequality, ...]
    equalities: tuple[Polynomial, ...]


def random_variables(statement: Statement) -> tuple[RandomVariable, ...]:
    """One for each source: in the author's units if a variable is an affine map of it."""
    values = {each.name: each.value for each in statement.variables}
    random = []
    for index, source in enumerate(statement.sources):
        if isinstance(source.law, Atoms):
            random.append(_discrete_variable(statement, index, source.law))
            continue
        units = _location_and_scale(values.get(source.name, build.source(index)), index)
        name = source.name if units else f"{source.name} (standardised)"
        random.append(RandomVariable(name, Distribution(source.law, *(units or ()))))
    return tuple(random)


def _discrete_variable(statement: Statement, index: int, atoms: Atoms) -> RandomVariable:
    columns = [each for each in statement.variables if each.value.args == (build.source(index),)]
    if len({each.value for each in columns}) != 1:
        names = " and ".join(each.name for each in columns[:2])
        cause = (
            f"{names} come from the same scenarios, and the relaxation takes independent variables"
        )
        raise InputError(cause, fix=_USE_SOLVE)
    values = columns[0].value.data.values
    if len(set(values)) == 1:
        raise InputError(f"'{columns[0].name}' has only one value", fix="Put it under define:")
    centre = values[atoms.weights.index(max(atoms.weights))]
    shape = Atomic(tuple(value - centre for value in values), atoms)
    return RandomVariable(columns[0].name, Distribution(shape, centre))


def _location_and_scale(value: Node, index: int) -> tuple[Fraction, Fraction] | None:
    if value.decisions or value.sources != 1 << index or not (form := linear_in_sources(value)):
        return None
    location, scale = constants.fold(form[0]), constants.fold(form[1][index])
    return (location, scale) if scale > 0 else None


def polynomials(statement: Statement) -> Polynomials:
    """The event and the constraints. Raises `InputError`, naming the part that has no such form."""
    if statement.event is None or statement.chance:
        cause = "the relaxation maximises one probability, and takes no cost or chance constraint"
        raise InputError(cause, fix=_USE_SOLVE)
    for each in statement.decisions:
        if each.integer or not isinstance(each.high - each.low, Fraction | int):
            kind = "is an integer" if each.integer else "has an infinite range"
            raise InputError(
                f"the decision '{each.name}' {kind}, which the relaxation cannot take",
                fix=_USE_SOLVE,
            )
    try:
        return _Expansion(statement).polynomials(statement.event)
    except InputError as error:
        if error.fix != _USE_SOLVE:
            error.fix = f"{error.fix}. {_USE_SOLVE}" if error.fix else _USE_SOLVE
        raise


class _Expansion:
    def __init__(self, statement: Statement) -> None:
        self.statement, decisions = statement, len(statement.decisions)
        if decisions + len(statement.sources) > limits.MAX_EXPANDED_VARIABLES:
            raise limits.too_large(
                "the number of variables to expand", limits.MAX_EXPANDED_VARIABLES
            )
        random = random_variables(statement)
        self.expander = expander = Expander(decisions + len(random))
        self.maps = [(each.centre, each.radius) for each in statement.decisions]
        self.maps += [(each.distribution.location, each.distribution.scale) for each in random]
        self.values = {
            build.decision(index): expander.variable(index) for index in range(decisions)
        }
        named = {each.name: each.value for each in statement.variables}
        for index, each in enumerate(random):
            variable, law = expander.variable(decisions + index), each.distribution
            self.values[build.source(index)] = self._undone(variable, law.location, law.scale)
            # With an irrational scale, only the variable's own node gives it back exactly.
            value = named.get(each.name)
            if value is not None and value.op is Op.SUM and len(value.args) == 1:
                self.values[value.args[0]] = self._undone(variable, value.data[0], value.data[1][0])
            elif value is not None:
                self.values[value] = variable
        self._expanded: dict[Node, Polynomial] = {}

    def polynomials(self, event: Node) -> Polynomials:
        statement = self.statement
        rewrite = Rewriting(statement)
        allowed = self._event(rewrite.event(build.all_of(statement.inequalities)))
        equalities = tuple(
            self._polynomial(rewrite.numerator(each)) for each in statement.equalities
        )
        if len(allowed) > 1:
            culprit = next(
                each for each in statement.inequalities if len(self._event(rewrite.event(each))) > 1
            )
            cause = f"the decisions with {statement.text(culprit)} form a union of sets"
            raise InputError(cause, place="subject_to")
        if not allowed or any(each.terms and not each.used_variables for each in equalities):
            cause = "no decision meets the constraints: one is false whatever they are"
            raise InputError(cause, place="subject_to")
        equalities = tuple(each for each in equalities if each.terms)
        return Polynomials(self._event(rewrite.event(event)), allowed[0], equalities)

    def _event(self, root: Node) -> Event:
        """That of comparisons joined by ALL and ANY."""
        sets: dict[Node, Event] = {}
        for node in walk([root], lambda each: each.op not in COMPARISONS):
            if node.op in COMPARISONS:
                inequality = Inequality(self._polynomial(node.args[0]), node.op is Op.POSITIVE)
                sets[node] = events.event_of(inequality)
            else:
                combine = events.intersection if node.op is Op.ALL else events.union
                sets[node] = combine(sets[each] for each in node.args)
        return sets[root]

    def _polynomial(self, root: Node) -> Polynomial:
        if root not in self._expanded:
            for node in walk([root], lambda each: each not in self.values and not each.is_constant):
                if node not in self.values:
                    self.values[node] = self._value(node)
            self._expanded[root] = self.expander.polynomial(self.values[root])
            check_scaling(self._expanded[root], self.maps, self.expander.budget)
        return self._expanded[root]

    def _value(self, node: Node) -> Value:
        expander = self.expander
        if node.is_constant:
            return expander.constant(*constants.approximate(node))
        arguments = [self.values[each] for each in node.args]
        if node.op is Op.SUM:
            terms = map(expander.scaled, arguments, node.data[1])
            return expander.sum([expander.constant(node.data[0]), *terms])
        if node.op is Op.PRODUCT:
            return functools.reduce(expander.product, arguments)
        return expander.power(arguments[0], int(node.data))

    def _undone(self, variable: Value, location: Fraction, scale: Fraction) -> Value:
        """(variable - location)/scale."""
        expander = self.expander
        return expander.scaled(expander.sum([variable, expander.constant(-location)]), 1 / scale)
