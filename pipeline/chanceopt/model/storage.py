"""Problems as JSON, exactly and with their data. Reading one back expands nothing.

`verify` trusts what is read here, so all that `Statement` and `Node` promise is checked.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, ValueColumn, build
from chanceopt.expression.graph import COMPARISONS, EVENTS, flatten
from chanceopt.model import constants, limits, released
from chanceopt.model.encoding import (
    number_data,
    of_type,
    read_number,
    read_shape,
    require,
    shape_data,
)
from chanceopt.model.problem import Problem
from chanceopt.model.statement import Atoms, Chance, Decision, Source, Statement, Variable

_VERSION = 2
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)
_INFINITE = {"inf": math.inf, "-inf": -math.inf}
_ARGUMENT_COUNTS = {Op.CONSTANT: 0, Op.DECISION: 0, Op.SOURCE: 0, Op.IF: 3}  # by default 1
_OF_MANY = (Op.SUM, Op.PRODUCT, Op.MIN, Op.MAX)  # which take one argument or more


def problem_to_json(problem: Problem) -> str:
    """Return a JSON text with the problem's statement, title and settings, in format version 2."""
    head = {"format_version": _VERSION, "title": problem.title, "settings": problem.settings}
    return json.dumps(head | _statement_data(problem.statement))


def problem_from_json(text: str, source: str | None = None) -> Problem:
    """Read a stored problem.

    Args:
        text: What `problem_to_json` gave, in this or an earlier release.
        source: The name of its file, for messages.

    Returns:
        The problem. Raises `InputError` if the text is damaged, or from a later release.
    """
    try:
        data = json.loads(text)
        version = data["format_version"]
        if version <= 1:
            return released.read_problem(data, source)
        if version == _VERSION:
            settings = {key: of_type(str, value) for key, value in data["settings"].items()}
            title = of_type(str, data["title"])
            return Problem.of(_statement(data), title, source, settings=settings)
    except _DAMAGE as error:
        raise InputError(f"is damaged or not a stored problem ({error!r})", file=source) from None
    cause = f"has format version {version}, and this release reads up to {_VERSION}"
    raise InputError(cause, file=source, fix="Upgrade chanceopt")


def fingerprint(problem: Problem) -> str:
    """Return a SHA-256 digest of the problem's statement, with its data but not its title."""
    return hashlib.sha256(json.dumps(_statement_data(problem.statement)).encode()).hexdigest()


def _statement_data(statement: Statement) -> dict[str, Any]:
    """The graph is a list of [op, earlier positions, data], and the rest refers to positions."""
    roots = statement.roots
    flat, positions = flatten(roots)
    at: dict[Node | None, int] = dict(zip(roots, positions, strict=True))
    return {
        "decisions": [
            [each.name, _end_data(each.low), _end_data(each.high), each.integer]
            for each in statement.decisions
        ],
        "sources": [_source_data(each) for each in statement.sources],
        "nodes": [[op, args, _node_data(op, data)] for op, args, data in flat],
        "variables": [[each.name, at[each.value]] for each in statement.variables],
        "event": at.get(statement.event),
        "inequalities": [at[each] for each in statement.inequalities],
        "equalities": [at[each] for each in statement.equalities],
        "objective": at.get(statement.objective),
        "maximize": statement.maximize,
        "chance": [
            [each.name, at[each.event], at[each.required], each.at_most]
            for each in statement.chance
        ],
    }


def _end_data(end: Fraction | float) -> str:
    return str(end) if end in _INFINITE.values() else number_data(Fraction(end))


def _source_data(source: Source) -> dict[str, Any]:
    if isinstance(law := source.law, Atoms):
        weights, denominator = list(map(number_data, law.weights)), number_data(law.denominator)
        return {"name": source.name, "weights": weights, "denominator": denominator}
    return {"name": source.name, **shape_data(law)}


def _node_data(op: Op, data: Any) -> Any:
    match op:
        case Op.CONSTANT | Op.POWER:
            return number_data(data)
        case Op.SUM:
            return [number_data(each) for each in (data[0], *data[1])]
        case Op.COLUMN:
            return list(map(number_data, data.values))
        case Op.QUANTILE:
            return shape_data(data)
    return data


def _statement(data: dict[str, Any]) -> Statement:
    """The inverse of `_statement_data`. Raises one of `_DAMAGE` if the data is not valid."""
    decisions = tuple(_decision(*each) for each in data["decisions"])
    sources = tuple(map(_source, data["sources"]))
    most = limits.MAX_VARIABLES + 1  # the scenarios are one more source
    require(len(decisions) + len(sources) <= most, "the size is within the limit")
    require(len({each.name for each in decisions}) == len(decisions), "the names differ")
    graph = _StoredGraph(len(decisions), sources)
    for op, args, details in data["nodes"]:
        graph.add(Op(op), args, details)
    statement = Statement(
        decisions,
        sources,
        tuple(Variable(of_type(str, name), graph.number(at)) for name, at in data["variables"]),
        None if data["event"] is None else graph.event(data["event"]),
        tuple(map(graph.event, data["inequalities"])),
        tuple(map(graph.number, data["equalities"])),
        None if data["objective"] is None else graph.number(data["objective"]),
        of_type(bool, data["maximize"]),
        tuple(_chance(graph, *each) for each in data["chance"]),
    )
    _check_roles(statement)
    return statement


def _chance(graph: _StoredGraph, name: str, event: int, level: int, at_most: bool) -> Chance:
    name, at_most = of_type(str, name), of_type(bool, at_most)
    return Chance(name, graph.event(event), graph.number(level), at_most)


def _check_roles(statement: Statement) -> None:
    require((statement.event is None) != (statement.objective is None), "there is one goal")
    for each in statement.inequalities:
        compares = each.op in COMPARISONS or each in (build.TRUE, build.FALSE)
        require(compares, "a constraint compares")
    for node in (*statement.inequalities, *statement.equalities, statement.objective):
        require(node is None or not node.sources, "the cost and constraints use decisions alone")
    for chance in statement.chance:
        require(0 <= constants.fold(chance.required) <= 1, "a probability lies between 0 and 1")


def _decision(name: str, low: str, high: str, integer: bool) -> Decision:
    ends: list[Any] = [_INFINITE.get(end) or read_number(end) for end in (low, high)]
    require(ends[0] <= ends[1] and low != "inf" and high != "-inf", "a range holds a number")
    finite = [end for end in ends if isinstance(end, Fraction)]
    largest = 2**limits.LARGEST_LOG2
    require(all(abs(end) < largest for end in finite), "a range is within floating point")
    if of_type(bool, integer):
        require(all(end.denominator == 1 for end in finite), "an integer's range has whole ends")
    return Decision(of_type(str, name), ends[0], ends[1], integer)


def _source(data: dict[str, Any]) -> Source:
    name = of_type(str, data["name"])
    if "shape" in data:
        return Source(name, read_shape(data))
    *weights, total = _numbers([*of_type(list, data["weights"]), data["denominator"]])
    require(all(each.denominator == 1 for each in (*weights, total)), "weights are whole")
    atoms = Atoms(tuple(each.numerator for each in weights), total.numerator)
    is_valid = min(atoms.weights) >= 0 and 0 < sum(atoms.weights) <= atoms.denominator
    require(is_valid, "the weights are probabilities")
    return Source(name, atoms)


def _numbers(texts: list[str]) -> list[Fraction]:
    known = {text: read_number(text) for text in set(of_type(list, texts))}
    return [known[text] for text in texts]


class _StoredGraph:
    """The nodes read so far, each exactly as it was stored."""

    def __init__(self, decisions: int, sources: Sequence[Source]) -> None:
        self.decisions, self.sources = decisions, sources
        self.nodes: list[Node] = []

    def event(self, position: int) -> Node:
        node = self._at(position)
        require(node.op in EVENTS, "an event stands where one is needed")
        return node

    def number(self, position: int) -> Node:
        node = self._at(position)
        is_number = node.op not in EVENTS and not self._atoms(node)
        require(is_number, "a number stands where one is needed")
        return node

    def add(self, op: Op, positions: list[int], data: Any) -> None:
        """Check the next node and append it. `build` is not used, since it would simplify."""
        args = self._arguments(op, of_type(list, positions))
        match op:
            case Op.CONSTANT | Op.POWER:
                data = read_number(data)
                require(op is Op.CONSTANT or data not in (0, 1), "an exponent is neither 0 nor 1")
            case Op.DECISION | Op.SOURCE:
                count = self.decisions if op is Op.DECISION else len(self.sources)
                require(0 <= of_type(int, data) < count, "a variable is declared")
            case Op.SUM:
                offset, *weights = _numbers(data)
                require(len(weights) == len(args) == len(set(args)), "each term has one weight")
                data = (offset, tuple(weights))
            case Op.COLUMN:
                data, atoms = ValueColumn(_numbers(data)), self._atoms(args[0])
                require(atoms and len(atoms.weights) == len(data.values), "each row has one value")
            case Op.QUANTILE:
                data = read_shape(data)
            case _:
                require(data is None, f"{op} has no data")
        self.nodes.append(Node(op, args, data))

    def _arguments(self, op: Op, positions: list[int]) -> tuple[Node, ...]:
        count = _ARGUMENT_COUNTS.get(op, 1)
        any_count = op in (Op.ALL, Op.ANY) or (op in _OF_MANY and positions)
        require(any_count or len(positions) == count, f"{op} has its number of arguments")
        if op is Op.IF:
            return (self.event(positions[0]), *map(self.number, positions[1:]))
        if op in (Op.ALL, Op.ANY, Op.NOT):
            return tuple(map(self.event, positions))
        return tuple(map(self._at if op is Op.COLUMN else self.number, positions))

    def _at(self, position: int) -> Node:
        require(0 <= of_type(int, position) < len(self.nodes), "a node refers to an earlier one")
        return self.nodes[position]

    def _atoms(self, node: Node) -> Atoms | None:
        law = self.sources[node.data].law if node.op is Op.SOURCE else None
        return law if isinstance(law, Atoms) else None
