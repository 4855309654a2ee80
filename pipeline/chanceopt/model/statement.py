"""A problem as its author stated it: a graph over the decisions and independent sources."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import cached_property
from itertools import repeat
from typing import Any

from chanceopt.expression import Node, build
from chanceopt.expression.graph import Flat, flatten, unflatten
from chanceopt.expression.printing import Printer
from chanceopt.model.law import Shape


@dataclass(frozen=True)
class Decision:
    """A decision and its range.

    An end is a Fraction, or an infinite float. An integer decision has whole ends.
    """

    name: str
    low: Fraction
    high: Fraction
    integer: bool = False

    @property
    def centre(self) -> Fraction:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Fraction:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Atoms:
    """The law of a source that draws the row k with probability at least weights[k] / denominator.

    If the weights add up to the denominator, these are the exact probabilities.
    Otherwise what is missing, as in the far tail of a Poisson law, may lie on any value.
    """

    weights: tuple[int, ...]
    denominator: int

    @property
    def missing(self) -> Fraction:
        return 1 - Fraction(sum(self.weights), self.denominator)


@dataclass(frozen=True)
class Source:
    """One of the independent random variables. A source with atoms enters only through COLUMN."""

    name: str
    law: Shape | Atoms


@dataclass(frozen=True)
class Variable:
    """A random variable as the author named it, as a function of the sources and the decisions."""

    name: str
    value: Node


@dataclass(frozen=True)
class Chance:
    """A chance constraint: P(event) is at least the constant `required`, or else at most that."""

    name: str
    event: Node
    required: Node
    at_most: bool = False

    @property
    def wanted(self) -> Node:
        """The event that must have a probability of at least `level`."""
        return build.negate(self.event) if self.at_most else self.event

    @property
    def level(self) -> Node:
        """The least probability of `wanted`."""
        return build.scale(-1, self.required, 1) if self.at_most else self.required


@dataclass(frozen=True)
class Statement:
    """Maximise the probability of `event`, or else optimise `objective`. One of them is None.

    A decision is allowed if it lies in its ranges, each of the comparisons in `inequalities` holds,
    and each of `equalities` is 0. It is feasible if it also meets every chance constraint, and the
    objective is defined there. The objective, inequalities and equalities use no source.
    """

    decisions: tuple[Decision, ...]
    sources: tuple[Source, ...]
    variables: tuple[Variable, ...]
    event: Node | None
    inequalities: tuple[Node, ...] = ()
    equalities: tuple[Node, ...] = ()
    objective: Node | None = None
    maximize: bool = False
    chance: tuple[Chance, ...] = ()

    @property
    def cost(self) -> Node | None:
        """The objective as something to minimise."""
        if self.objective is None or not self.maximize:
            return self.objective
        return build.scale(-1, self.objective)

    @property
    def roots(self) -> list[Node]:
        """Every node that the statement holds."""
        nodes = [each.value for each in self.variables] + [*self.inequalities, *self.equalities]
        nodes += [node for each in self.chance for node in (each.event, each.required)]
        return nodes + [node for node in (self.event, self.objective) if node is not None]

    def text(self, node: Node) -> str:
        """The node in the author's names, shortened for a message."""
        return self._printer.shortened(node)

    @cached_property
    def _printer(self) -> Printer:
        names = {build.decision(index): each.name for index, each in enumerate(self.decisions)}
        names |= {build.source(k): f"standard({each.name})" for k, each in enumerate(self.sources)}
        return Printer(names | {each.value: each.name for each in self.variables})

    def __reduce__(self) -> tuple[Any, ...]:
        """The graph is pickled once, and not once for each root."""
        blank = self._with_roots(repeat(build.TRUE))
        members = [getattr(blank, each.name) for each in fields(self)]
        return _unpickled, (members, *flatten(self.roots))

    def _with_roots(self, roots: Iterator[Node]) -> Statement:
        """The statement with other nodes, which come in the order of `roots`."""
        return replace(
            self,
            variables=tuple(Variable(each.name, next(roots)) for each in self.variables),
            inequalities=tuple(next(roots) for _ in self.inequalities),
            equalities=tuple(next(roots) for _ in self.equalities),
            chance=tuple(
                replace(each, event=next(roots), required=next(roots)) for each in self.chance
            ),
            event=self.event and next(roots),
            objective=self.objective and next(roots),
        )


def _unpickled(members: list[Any], flat: Flat, positions: list[int]) -> Statement:
    nodes = unflatten(flat)
    return Statement(*members)._with_roots(nodes[position] for position in positions)
