"""A statement as a union of intersections of polynomial inequalities, and the way back.

This polynomial view is what the paper's relaxation and the moment bound work on.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from chanceopt.algebra import Polynomial
from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, ValueColumn, build, walk
from chanceopt.expression.forms import linear_in_sources
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model import constants, events, limits
from chanceopt.model.atomic import Atomic
from chanceopt.model.events import Event, Inequality
from chanceopt.model.expansion import Expanded, Expander
from chanceopt.model.law import Distribution
from chanceopt.model.rewriting import Rewriting
from chanceopt.model.scaling import check_scaling
from chanceopt.model.statement import Atoms, Decision, Source, Statement, Variable

_USE_SOLVE = "Use solve or evaluate, which take the problem as it is"


@dataclass(frozen=True)
class RandomVariable:
    """One of the independent random variables of the polynomials."""

    name: str
    distribution: Distribution


class Polynomials(NamedTuple):
    """The event and the constraints on the decisions, expanded."""

    event: Event
    inequalities: tuple[Inequality, ...]
    equalities: tuple[Polynomial, ...]


def random_variables(statement: Statement) -> tuple[RandomVariable, ...]:
    """A variable for each source. It is the author's own if that is an affine map of the source."""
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


def standard_units(
    decisions: Sequence[Decision], random: Sequence[RandomVariable]
) -> list[tuple[Fraction, Fraction]]:
    """Each variable's (offset, scale), such that it is offset + scale·(its standard form)."""
    laws = [each.distribution for each in random]
    ranges = [(each.centre, each.radius) for each in decisions]
    return ranges + [(law.location, law.scale) for law in laws]


def statement_of(
    decisions: tuple[Decision, ...], random: Sequence[RandomVariable], view: Polynomials
) -> Statement:
    """The graph of a problem that was given as polynomials."""
    sources, variables = [], []
    for index, each in enumerate(random):
        law, source = each.distribution, build.source(index)
        if isinstance(law.shape, Atomic):
            column = ValueColumn(law.location + law.scale * value for value in law.shape.values)
            sources.append(Source(each.name, law.shape.atoms))
            variables.append(Variable(each.name, Node(Op.COLUMN, (source,), column)))
        else:
            sources.append(Source(each.name, law.shape))
            variables.append(Variable(each.name, build.scale(law.scale, source, law.location)))
    nodes = [*map(build.decision, range(len(decisions))), *(each.value for each in variables)]

    def monomial(powers: tuple[int, ...]) -> Node:
        return build.multiply(*(build.power(nodes[i], k) for i, k in enumerate(powers) if k))

    def graph(polynomial: Polynomial) -> Node:
        return build.weighted_sum((value, monomial(key)) for key, value in polynomial.terms.items())

    def comparison(inequality: Inequality) -> Node:
        return build.compare(graph(inequality.polynomial), strict=inequality.strict)

    return Statement(
        decisions,
        tuple(sources),
        tuple(variables),
        build.any_of(build.all_of(map(comparison, members)) for members in view.event),
        tuple(map(comparison, view.inequalities)),
        tuple(map(graph, view.equalities)),
    )


def _discrete_variable(statement: Statement, index: int, atoms: Atoms) -> RandomVariable:
    """The one variable that a discrete source draws, centred on its most likely value."""
    columns = [each for each in statement.variables if each.value.args == (build.source(index),)]
    if len({each.value for each in columns}) != 1:
        names = " and ".join(each.name for each in columns[:2])
        cause = f"{names} come from the same scenarios"
        cause += ", and the relaxation takes independent variables"
        raise InputError(cause, fix=_USE_SOLVE)
    values = columns[0].value.data.values
    if len(set(values)) == 1:
        raise InputError(f"'{columns[0].name}' has only one value", fix="Put it under define:")
    centre = values[atoms.weights.index(max(atoms.weights))]
    shape = Atomic(tuple(value - centre for value in values), atoms)
    return RandomVariable(columns[0].name, Distribution(shape, centre))


def _location_and_scale(value: Node, index: int) -> tuple[Fraction, Fraction] | None:
    """The constants with value = location + scale·source and a positive scale, if there are any."""
    if value.decisions or value.sources != 1 << index or not (form := linear_in_sources(value)):
        return None
    location, scale = constants.fold(form.offset), constants.fold(form.slopes[index])
    return (location, scale) if scale > 0 else None


def polynomials(statement: Statement) -> Polynomials:
    """The event and the constraints. Raises `InputError` for a part that is not polynomial."""
    if statement.event is None or statement.chance:
        cause = "the relaxation maximises one probability, and takes no cost or chance constraint"
        raise InputError(cause, fix=_USE_SOLVE)
    for each in statement.decisions:
        if each.integer or not isinstance(each.high - each.low, Fraction | int):
            kind = "is an integer" if each.integer else "has an infinite range"
            cause = f"the decision '{each.name}' {kind}, which the relaxation cannot take"
            raise InputError(cause, fix=_USE_SOLVE)
    try:
        return _ViewBuilder(statement).polynomials(statement.event)
    except InputError as error:
        if error.fix != _USE_SOLVE:
            error.fix = f"{error.fix}. {_USE_SOLVE}" if error.fix else _USE_SOLVE
        raise


class _ViewBuilder:
    """Expands the nodes of one statement, each once."""

    def __init__(self, statement: Statement) -> None:
        self.statement, decisions = statement, len(statement.decisions)
        if decisions + len(statement.sources) > limits.MAX_EXPANDED_VARIABLES:
            what = "the number of variables to expand"
            raise limits.too_large(what, limits.MAX_EXPANDED_VARIABLES)
        random = random_variables(statement)
        self.expander = expander = Expander(decisions + len(random))
        self.units = standard_units(statement.decisions, random)
        self.values = {build.decision(k): expander.variable(k) for k in range(decisions)}
        named = {each.name: each.value for each in statement.variables}
        for index, each in enumerate(random):
            variable, law = expander.variable(decisions + index), each.distribution
            self.values[build.source(index)] = self._standardised(variable, law.location, law.scale)
            # With an irrational scale, only the variable's own node gives it back exactly.
            value = named.get(each.name)
            if value is not None and value.is_affine_map:
                location, (scale,) = value.data
                self.values[value.args[0]] = self._standardised(variable, location, scale)
            elif value is not None:
                self.values[value] = variable
        self._expanded: dict[Node, Polynomial] = {}

    def polynomials(self, event: Node) -> Polynomials:
        statement, rewrite = self.statement, Rewriting(self.statement)
        allowed = self._event(rewrite.event(build.all_of(statement.inequalities)))
        equalities = tuple(map(self._polynomial, map(rewrite.numerator, statement.equalities)))
        if len(allowed) > 1:
            unions = (g for g in statement.inequalities if len(self._event(rewrite.event(g))) > 1)
            cause = f"the decisions with {statement.text(next(unions))} form a union of sets"
            raise InputError(cause, place="subject_to")
        if not allowed or any(each.terms and not each.used_variables for each in equalities):
            cause = "no decision meets the constraints: one is false whatever they are"
            raise InputError(cause, place="subject_to")
        equalities = tuple(each for each in equalities if each.terms)
        return Polynomials(self._event(rewrite.event(event)), allowed[0], equalities)

    def _event(self, root: Node) -> Event:
        """Comparisons that are joined by ALL and ANY, as a union of intersections."""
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
            check_scaling(self._expanded[root], self.units, self.expander.budget)
        return self._expanded[root]

    def _value(self, node: Node) -> Expanded:
        expander = self.expander
        if node.is_constant:
            return expander.constant(*constants.approximate(node))
        arguments = [self.values[each] for each in node.args]
        if node.op is Op.SUM:
            terms = map(expander.scaled, arguments, node.weights)
            return expander.sum([expander.constant(node.offset), *terms])
        if node.op is Op.PRODUCT:
            return functools.reduce(expander.product, arguments)
        return expander.power(arguments[0], int(node.data))

    def _standardised(self, variable: Expanded, location: Fraction, scale: Fraction) -> Expanded:
        """(variable - location)/scale."""
        expander = self.expander
        return expander.scaled(expander.sum([variable, expander.constant(-location)]), 1 / scale)
