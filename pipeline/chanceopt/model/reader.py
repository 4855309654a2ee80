"""From a problem file to a `Problem`, with the file, line and key of whatever is wrong."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Mapping
from fractions import Fraction
from os import PathLike
from pathlib import Path

from chanceopt.documents import Item, parse_yaml, read_yaml
from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build, indices, syntax, walk
from chanceopt.expression.grammar import decimal_comma
from chanceopt.expression.tokens import excerpt
from chanceopt.model import constants, limits, operations, settings
from chanceopt.model.expressions import (
    PROBABILITY_NAMES,
    Bindings,
    Element,
    probability_as_formula,
)
from chanceopt.model.operations import as_node
from chanceopt.model.parameters import collected
from chanceopt.model.problem import Problem
from chanceopt.model.scenarios import Scenarios
from chanceopt.model.sections import (
    EXAMPLES,
    Located,
    is_empty,
    keyed,
    listed,
    one_of,
    refuse_run_on_lines,
    text_of,
    unambiguous,
)
from chanceopt.model.spreadsheets import DataFiles
from chanceopt.model.statement import Chance, Statement
from chanceopt.model.variables import Variables, equality_error

_GOALS = ("event", "minimize", "maximize")
_SECTIONS = (
    *("title", "decision", "random", "define", "subject_to"),
    *(*_GOALS, "chance", "correlation", "scenarios"),
)
_CONNECTIVES = ("all", "any", "not")
_LEVELS = ("at_least", "at_most", "reliability_index")
_MOST_RELIABILITY_INDEX = 37  # the tail beyond it is below the least float


def load(path: str | PathLike[str], set: Mapping[str, object] | None = None) -> Problem:
    """Read a problem file.

    Args:
        path: The file. The CSV files that it names are sought from its directory.
        set: New values, as numbers, texts or lists, for constants under `define`.

    Returns:
        The problem. Raises `InputError`, with the line at fault, if the file is not valid.
    """
    return build_problem(read_yaml(path), str(path), DataFiles(Path(path).parent), set)


def parse_problem(
    text: str, source: str | None = None, set: Mapping[str, object] | None = None
) -> Problem:
    """Read the text of a problem file.

    Args:
        text: The file's contents.
        source: The path that names it in messages, and from whose directory CSV files are sought.
        set: New values for constants under `define`, as for `load`.

    Returns:
        The problem. Raises `InputError`, with the line at fault, if the text is not valid.
    """
    files = DataFiles(Path(source).parent if source else Path())
    return build_problem(parse_yaml(text, source), source, files, set)


def build_problem(
    document: Item,
    source: str | None,
    files: DataFiles,
    changes: Mapping[str, object] | None = None,
) -> Problem:
    """The problem that a YAML document states, with `changes` to its constants."""
    texts = {str(name): settings.as_text(value) for name, value in (changes or {}).items()}
    collecting = gc.isenabled()
    gc.disable()  # reading makes many objects that all stay, so collecting only costs time
    try:
        reader = _Reader(document, files, texts)
        statement = reader.statement()
        with Located(item := reader.sections.get("title", Item("")), "title"):
            title = " ".join(text_of(item, "a text in quotes").split())
    except InputError as error:
        error.file = error.file or source
        raise
    finally:
        if collecting:
            gc.enable()
    read, stated = tuple(files.read_so_far), reader.scope.stated()
    return Problem.of(statement, title, source, data_files=read, settings=texts, stated=stated)


class _Reader:
    """Reads the goal, the constraints and the events. `Variables` reads the declarations."""

    def __init__(self, document: Item, files: DataFiles, changes: Mapping[str, str]) -> None:
        if not isinstance(document.value, dict):
            fix = "It needs the keys random: and event:"
            raise InputError("is not a problem file", line=document.line, fix=fix)
        sections = keyed(document, _SECTIONS)
        self.sections = {key: item for key, item in sections.items() if not is_empty(item)}
        for keys in (("random", "scenarios"), _GOALS):
            if not any(key in self.sections for key in keys):
                fix = (
                    f"Start a line with '{keys[0]}:', and indent under it a line such as "
                    f"'{EXAMPLES[keys[0]]}', or give {': or '.join(keys[1:])}: instead"
                )
                line = document.line_of([keys[0]])
                raise InputError(f"'{keys[0]}' is missing or empty", line=line, fix=fix)
        self.goal = one_of(self.sections, _GOALS)
        self.scope = Variables(self.sections, files)
        self.run = self.scope.run
        self._known_in_range: set[Node] = set()
        replaced = settings.apply(self.scope, changes)
        if item := self.sections.get("scenarios"):
            with Located(item, "scenarios"):
                self.scope.scenarios = Scenarios(item, self.scope)
        self.scope.number_variables()
        settings.check(self.scope, replaced)
        self.decisions, self.variables = self.scope.declared()

    def statement(self) -> Statement:
        """Read the constraints, the goal and the chance constraints, and check the laws' scales."""
        inequalities, equalities = self._constraints(self.sections.get("subject_to", Item([])))
        event = objective = None
        with Located(item := self.sections[self.goal], self.goal):
            if self.goal == "event":
                event = self._event(item, {})
            else:
                objective = self._objective(item)
        chance = self._chance(self.sections.get("chance", Item([])))
        columns = self.scope.scenarios.variables if self.scope.scenarios else ()
        if not self.variables and not columns:
            with Located(self.sections.get("scenarios") or self.sections["random"]):
                raise InputError("the problem uses no random variable")
        statement = Statement(
            self.decisions,
            self.scope.sources(),
            self.variables + columns,
            event,
            tuple(inequalities),
            tuple(equalities),
            objective,
            self.goal == "maximize",
            chance,
        )
        self.scope.check_scales(statement)
        return statement

    def _objective(self, item: Item) -> Node:
        tree = self.scope.parse(text_of(item, "an expression"))
        objective = as_node(self.run(self.scope.value(tree, {})))
        fix = "To optimise the expected value, put it in mean(...)"
        return self._in_float_range(self._deterministic(objective, "a cost cannot be", fix))

    def _constraints(self, section: Item) -> tuple[list[Node], list[Node]]:
        """The comparisons that must hold, and the expressions that must be 0."""
        inequalities, equalities = [], []
        for item in listed(section):
            with Located(item, "subject_to"):
                for sign, node in self._constraint(item):
                    if node.is_constant:
                        _require_true(sign, constants.fold(node))
                    elif sign == "==":
                        equalities.append(self._in_float_range(node))
                    else:
                        node = self._in_float_range(node)
                        inequalities.append(build.compare(node, strict=sign == ">"))
        return inequalities, equalities

    def _constraint(self, item: Item) -> Iterator[tuple[str, Node]]:
        """Each link of one item of `subject_to`, as a sign and the node that it compares with 0."""
        fix = "Move it to event: or chance:, or put it in mean(...)"
        tree = self._parse_comparison(item)
        if _connective(tree):
            cause = "all(), any() and not() cannot stand under subject_to"
            raise InputError(cause, fix="Give each comparison a list item of its own")
        for chain, bindings in self.run(self.scope.instances(tree, {})):
            assert isinstance(chain, syntax.Chain)
            for sign, node in self.run(self.scope.comparisons(chain, bindings)):
                yield sign, self._deterministic(node, "only decisions can be constrained", fix)

    def _deterministic(self, node: Node, rule: str, fix: str) -> Node:
        """The node, which must be free of random variables once its like terms are collected."""
        node = collected(node) if node.sources else node
        if node.sources:
            raise InputError(f"'{self.scope.random_name(node)}' is random, and {rule}", fix=fix)
        return node

    def _chance(self, section: Item) -> tuple[Chance, ...]:
        constraints: dict[str, Chance] = {}
        for number, item in enumerate(listed(section), 1):
            with Located(item, "chance"):
                self._add_chance(item, f"chance {number}", constraints)
        return tuple(constraints.values())

    def _add_chance(self, item: Item, default_name: str, constraints: dict[str, Chance]) -> None:
        """Add the constraints of one item of `chance`: one for each pass of its loops."""
        example = "{event: g >= 0, at_least: 0.95}"
        entries = keyed(item, ("event", "name", "for", *_LEVELS), example)
        if "event" not in entries:
            raise InputError("'event' is missing", fix="Give each item an event and its at_least")
        kind = one_of(entries, _LEVELS)
        name = text_of(entries.get("name", Item("")), "a name") or default_name
        limit = limits.Limit("the number of chance constraints", limits.MAX_CHANCE)
        with Located(entries.get("for", item), "chance"):
            bodies = self._trees(entries["event"])
            passes = self.run(self.scope.passes(entries.get("for"), bodies, limit))
        if len(constraints) + len(passes) > limits.MAX_CHANCE:
            raise limits.too_large(*limit)
        for bindings in passes:
            label = str(Element(name, tuple(bindings.values())))
            if label in constraints:
                raise InputError(f"two constraints are named '{label}'", fix="Rename one of them")
            event = self._event(entries["event"], bindings)
            required = self._required(entries[kind], kind, bindings)
            constraints[label] = Chance(label, event, required, kind == "at_most")

    def _required(self, item: Item, kind: str, bindings: Bindings) -> Node:
        """The probability that the value of `at_least`, `at_most` or `reliability_index` means."""
        with Located(item, "chance", kind):
            tree = self.scope.parse(text_of(item, "a number"))
            level = as_node(self.run(self.scope.value(tree, bindings)))
            number = operations.as_number(level)
            if kind != "reliability_index":
                if not 0 <= number <= 1:
                    cause = f"a probability lies between 0 and 1, and this is {float(number):g}"
                    raise InputError(cause, fix="Write 95% as 0.95")
                return level
            if abs(number) > _MOST_RELIABILITY_INDEX:
                raise limits.too_large("the reliability index", _MOST_RELIABILITY_INDEX)
            # Φ(β) = (1 + erf(β/√2))/2
            score = build.multiply(level, build.sqrt(build.constant(Fraction(1, 2))))
            return build.scale(Fraction(1, 2), build.apply(Op.ERF, score), Fraction(1, 2))

    def _trees(self, item: Item) -> list[syntax.Tree]:
        """The comparisons anywhere in an event."""
        if isinstance(item.value, str):
            with Located(item):
                return [self.scope.parse(item.value.strip())] if item.value else []
        inner = item.value if isinstance(item.value, list) else item.value.values()
        return [tree for each in inner for tree in self._trees(each)]

    def _event(self, item: Item, bindings: Bindings, connective: str = "all") -> Node:
        """The event that an item states.

        A list is joined by the connective. A comparison with `for` counts as so many items of it.
        """
        with Located(item):
            if is_empty(item):
                raise InputError("an inequality is missing here")
            if isinstance(item.value, dict):
                parts = [
                    build.negate(self._event(each, bindings))
                    if key == "not"
                    else self._event(each, bindings, key)
                    for key, each in keyed(item, _CONNECTIVES).items()
                ]
            elif isinstance(item.value, list):
                parts = []
                for each in map(unambiguous, item.value):
                    own = connective if isinstance(each.value, str) else "all"
                    parts.append(self._event(each, bindings, own))
            elif item.value.lower() in ("true", "false"):
                parts = [build.TRUE if item.value.lower() == "true" else build.FALSE]
            else:
                parts = self._events_of_tree(self._parse_comparison(item), bindings)
            return _joined(connective, parts)

    def _events_of_tree(self, tree: syntax.Tree, bindings: Bindings) -> list[Node]:
        """The event of a comparison or of a call such as any(a, b), for each pass of its loops."""
        events = []
        for body, inner in self.run(self.scope.instances(tree, bindings)):
            if isinstance(body, syntax.Chain):
                events.append(self._comparison(body, inner))
            else:
                assert isinstance(body, syntax.Call)
                parts = []
                for argument in body.arguments:
                    parts += self._events_of_tree(argument, inner)
                events.append(_joined(body.name.lower(), parts))
        return events

    def _comparison(self, chain: syntax.Chain, bindings: Bindings) -> Node:
        event = self.run(self.scope.event(chain, bindings))
        is_equality_of_decisions = {"==", "="} & set(chain.signs) and not event.sources
        decisions = (self.decisions[k] for k in indices(event.decisions))
        if is_equality_of_decisions and not all(each.integer for each in decisions):
            raise equality_error()
        return self._in_float_range(event)

    def _parse_comparison(self, item: Item) -> syntax.Tree:
        """The item's tree, once it is known to hold only comparisons, connectives and loops."""
        text = text_of(item, "a comparison")
        refuse_run_on_lines(item.written)
        if text.isdecimal():
            raise decimal_comma(f"...,{text}")
        tree = self.scope.parse(text)
        _require_comparisons(tree, excerpt(text))
        return tree

    def _in_float_range(self, node: Node) -> Node:
        """Refuse a node with a sum whose largest coefficient lies outside the range of floats."""
        for each in walk([node], lambda each: each not in self._known_in_range):
            if each not in self._known_in_range and each.op in (Op.SUM, Op.CONSTANT):
                numbers = (each.offset, *each.weights) if each.op is Op.SUM else (each.data,)
                sizes = [constants.log2(number) for number in numbers if number]
                if abs(max(sizes, default=0)) > limits.LARGEST_LOG2:
                    raise limits.outside_floating_point()
            self._known_in_range.add(each)
        return node


def _connective(tree: syntax.Tree) -> syntax.Call | None:
    """The call of all(), any() or not() that the tree is, apart from its loops. Else None."""
    body = syntax.without_loops(tree)
    return body if isinstance(body, syntax.Call) and body.name.lower() in _CONNECTIVES else None


def _joined(connective: str, events: list[Node]) -> Node:
    """The events joined by all, any or not. `not` means that not all of them hold."""
    event = build.any_of(events) if connective == "any" else build.all_of(events)
    return build.negate(event) if connective == "not" else event


def _require_comparisons(tree: syntax.Tree, subject: str) -> None:
    """Refuse a tree that is no comparison, and no connective of them. `subject` names it."""
    if call := _connective(tree):
        if not call.arguments:
            raise InputError(f"{call.name}() needs a comparison")
        for argument in call.arguments:
            _require_comparisons(argument, f"an argument of {call.name}()")
        return
    match syntax.without_loops(tree):
        case syntax.Chain():
            return
        case syntax.Call(name=name) if name.lower() in PROBABILITY_NAMES:
            raise probability_as_formula(name)
        case syntax.Call(name=name) if name.lower() in ("and", "or"):
            fix = "Write all(a, b) for 'and', and any(a, b) for 'or'"
        case syntax.Vector():
            fix = "Leave out the square brackets, as in any(a <= 1, b <= 2)"
        case _:
            fix = "Add <=, <, >= or > and the other side"
    raise InputError(f"{subject} compares nothing", fix=fix)


def _require_true(sign: str, value: Fraction) -> None:
    if not {">": value > 0, ">=": value >= 0, "==": value == 0}[sign]:
        raise InputError("no decision meets this constraint: it is false whatever they are")
