"""From a problem file to a `Problem`, with the file, line and key of whatever is wrong."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from os import PathLike

from chanceopt.algebra import Polynomial
from chanceopt.documents import Node, parse_yaml, read_yaml, suggestion
from chanceopt.errors import InputError
from chanceopt.model import events, limits
from chanceopt.model.distributions import read_distribution
from chanceopt.model.expressions import Scope
from chanceopt.model.problem import Decision, Inequality, Problem, RandomVariable
from chanceopt.model.scaling import check_scaling
from chanceopt.model.syntax import as_name, decimal_comma, excerpt, parse_expression, split_comparison

_SECTIONS = ("title", "decision", "random", "define", "subject_to", "event")
_CONNECTIVES = ("all", "any", "not")
_EXAMPLES = {
    "decision": "x: [0, 1]",
    "random": "q: normal(0, 1)",
    "define": "gain: x*q",
    "event": "- x*q >= 1",
}
_MEANT = {"constraints": "subject_to", "and": "all", "or": "any", "name": "title", "variables": "decision"}
_CONTINUATION = re.compile(r"(?<=[-−+*/(])\n|\n(?=[+*/)])")
_COMPARISON_INSIDE = re.compile(r"[^<>≤≥=\s].*[<>≤≥=]")


def load(path: str | PathLike[str]) -> Problem:
    """Read a problem file. Raises `InputError` if it is not a valid one."""
    return build_problem(read_yaml(path), str(path))


def parse_problem(text: str, source: str | None = None) -> Problem:
    """Read the text of a problem file. `source` names it in messages."""
    return build_problem(parse_yaml(text, source), source)


def build_problem(document: Node, source: str | None) -> Problem:
    try:
        return _Reader(document).problem(source)
    except InputError as error:
        error.file = source
        raise


@contextmanager
def _at(node: Node, place: str | None) -> Iterator[None]:
    """Give this line and place to an error that has no nearer one."""
    try:
        yield
    except InputError as error:
        error.line, error.place = error.line or node.line, error.place or place
        raise


class _Reader:
    def __init__(self, document: Node) -> None:
        if not isinstance(document.value, dict):
            raise InputError("is not a problem file", line=document.line, fix="It needs the keys random: and event:")
        self.sections = {key: node for key, node in _keyed(document.value, _SECTIONS).items() if not _is_empty(node)}
        for key in ("random", "event"):
            if key not in self.sections:
                fix = f"Start a line with '{key}:', and indent under it a line such as '{_EXAMPLES[key]}'"
                raise InputError(f"'{key}' is missing or empty", line=document.line_of([key]), fix=fix)
        self.declared: dict[str, str] = {}
        decisions, random, definitions = map(self._declare, ("decision", "random", "define"))
        if len(decisions) + len(random) > limits.MAX_VARIABLES:
            with _at(self.sections["random"], None):
                raise limits.too_large("the number of variables", limits.MAX_VARIABLES)
        self.scope = Scope([*decisions, *random], definitions)
        for name, node in definitions.items():
            with _at(node, f"define.{name}"):
                self.scope.define(name, _text(node, "an expression"))
        self.decisions = tuple(self._decision(name, node) for name, node in decisions.items())
        self.random = tuple(self._random(name, node) for name, node in random.items())
        self.maps = [(each.centre, each.radius) for each in self.decisions]
        self.maps += [(each.distribution.location, each.distribution.scale) for each in self.random]

    def problem(self, source: str | None) -> Problem:
        inequalities, equalities = self._constraints(self.sections.get("subject_to", Node([])))
        event = self._event(self.sections["event"], negated=False)
        with _at(node := self.sections.get("title", Node("")), "title"):
            title = " ".join(_text(node, "a text in quotes").split())
        return Problem(self.decisions, self.random, event, tuple(inequalities), tuple(equalities), title, source)

    def _declare(self, section: str) -> dict[str, Node]:
        entries = {}
        for key, node in _entries(self.sections.get(section, Node({})), section):
            with _at(node, section):
                name = as_name(key)
                if name in self.declared:
                    raise InputError(f"'{name}' is already declared {self.declared[name]}", fix="Rename one of them")
            self.declared[name] = f"under {section}:" + (f" on line {node.line}" if node.line else "")
            entries[name] = node
        return entries

    def _decision(self, name: str, node: Node) -> Decision:
        with _at(node, f"decision.{name}"):
            ends = [_text(end, "a number") for end in node.value] if isinstance(node.value, list) else []
            if len(ends) in (3, 4) and (pair := re.search(r"(?<![0-9])[0-9]+,[0-9]+$", ",".join(ends))):
                fix = "Write [low, high], and decimals with a point, as in [0.5, 1.5]"
                raise InputError(f"has {len(ends)} numbers, or a decimal comma as in '{pair[0]}'", fix=fix)
            if len(ends) != 2:
                raise InputError("a decision needs a range of two numbers", fix=f"Write {name}: [low, high]")
            low, high = (self.scope.number(parse_expression(re.sub(r"(?i)\.(inf|nan)", r"\1", end))) for end in ends)
            if low > high:
                fix = f"Write [{ends[1]}, {ends[0]}]"
                raise InputError(f"the range is reversed: {ends[0]} is above {ends[1]}", fix=fix)
            return Decision(name, low, high)

    def _random(self, name: str, node: Node) -> RandomVariable:
        with _at(node, f"random.{name}"):
            return RandomVariable(name, read_distribution(_text(node, "a law such as uniform(0, 1)"), self.scope))

    def _constraints(self, section: Node) -> tuple[list[Inequality], list[Polynomial]]:
        inequalities, equalities = [], []
        for node in section.value if isinstance(section.value, list) else [section]:
            with _at(node, "subject_to"):
                for sign, polynomial in self._comparisons(node):
                    self._refuse_random(polynomial)
                    inequality = Inequality(polynomial, strict=sign == ">")
                    if polynomial.used_variables and sign == "==":
                        equalities.append(polynomial)
                    elif polynomial.used_variables:
                        inequalities.append(inequality)
                    elif not events.event_of(inequality) or (sign == "==" and polynomial.terms):
                        raise InputError("no decision meets this constraint: it is false whatever they are")
        return inequalities, equalities

    def _refuse_random(self, polynomial: Polynomial) -> None:
        for index in polynomial.used_variables:
            if index >= len(self.decisions):
                name = self.random[index - len(self.decisions)].name
                raise InputError(f"'{name}' is random, and only decisions can be constrained", fix="Move it to event:")

    def _event(self, node: Node, *, negated: bool, connective: str = "all") -> events.Event:
        """Negations are pushed down to the comparisons, by De Morgan's laws."""
        combine = events.intersection if (connective == "all") != negated else events.union
        with _at(node, "event"):
            if _is_empty(node):
                raise InputError("an inequality is missing here")
            if isinstance(node.value, str):
                return self._simple_event(node, negated)
            if isinstance(node.value, list):
                return combine(self._event(_unambiguous(item), negated=negated) for item in node.value)
            return combine(
                self._event(item, negated=negated != (key == "not"), connective="any" if key == "any" else "all")
                for key, item in _keyed(node.value, _CONNECTIVES).items()
            )

    def _simple_event(self, node: Node, negated: bool) -> events.Event:
        if (word := str(node.value).lower()) in ("true", "false"):
            return events.CERTAIN if (word == "true") != negated else events.IMPOSSIBLE
        parts = []
        for sign, polynomial in self._comparisons(node):
            if sign == "==":
                fix = "Give it a tolerance, as in -0.01 <= g <= 0.01, or move an equality of decisions to subject_to:"
                raise InputError("an equality cannot be part of the event", fix=fix)
            inequality = Inequality(polynomial, strict=sign == ">")
            parts.append(events.event_of(inequality.negated() if negated else inequality))
        return events.union(parts) if negated else events.intersection(parts)

    def _comparisons(self, node: Node) -> Iterator[tuple[str, Polynomial]]:
        """Each link of a chain as `polynomial >= 0`, `> 0` or `== 0`."""
        text = _text(node, "a comparison")
        _refuse_run_on_lines(node.written)
        sides, signs = split_comparison(text)
        if not signs:
            if re.fullmatch("[0-9]+", text):
                raise decimal_comma(f"...,{text}")
            raise InputError(f"{excerpt(text)} compares nothing", fix="Add <=, <, >= or > and the other side")
        expander = self.scope.expander
        for sign, (left, right) in zip(signs, pairwise(map(self.scope.value, sides)), strict=True):
            polynomial = expander.polynomial(expander.sum([right, -left] if "<" in sign else [left, -right]))
            check_scaling(polynomial, self.maps, expander.budget)
            yield {"<": ">", "<=": ">=", "=": "=="}.get(sign, sign), polynomial


def _is_empty(node: Node) -> bool:
    return not node.value or (node.value in ("~", "null") and not node.quoted)


def _text(node: Node, wanted: str) -> str:
    if not isinstance(node.value, str):
        found = "a list" if isinstance(node.value, list) else "a key with a colon"
        raise InputError(f"{wanted} is needed here, not {found}", line=node.line)
    return node.value.strip()


def _keyed(entries: dict[str, Node], known: tuple[str, ...]) -> dict[str, Node]:
    """The entries under their keys' standard spelling."""
    result: dict[str, Node] = {}
    for written, node in entries.items():
        key = re.sub(r"[ -]+", "_", written.casefold())
        if key not in known:
            fix = suggestion(_MEANT.get(key, key), known) or f"The keys here are {', '.join(known)}"
            raise InputError(f"unknown key {excerpt(written)}", line=node.line, fix=fix)
        if key in result:
            raise InputError(f"'{key}' is given twice, first on line {result[key].line}", line=node.line)
        result[key] = node
    return result


def _entries(section: Node, key: str) -> Iterator[tuple[str, Node]]:
    """The names and values of a section, whether or not its lines start with dashes."""
    for part in section.value if isinstance(section.value, list) else [section]:
        if not isinstance(part.value, dict):
            fix = f"Write lines such as '{_EXAMPLES[key]}', with a space after the colon"
            raise InputError("a name and its value are needed here", line=part.line, place=key, fix=fix)
        yield from part.value.items()


def _refuse_run_on_lines(written: str) -> None:
    """YAML joins `a >= 0` and a next line `- b >= 0` that is indented too far into one valid chain."""
    lines = _CONTINUATION.sub(" ", "\n".join(line.strip() for line in written.splitlines())).splitlines()
    if sum(bool(_COMPARISON_INSIDE.match(line)) for line in lines) > 1:
        fix = "Start each with a dash and a space, at the same indentation, or end a continued line with an operator"
        raise InputError("several lines of comparisons run together", fix=fix)


def _unambiguous(item: Node) -> Node:
    """YAML reads `- - x >= 1` as a list in a list, which would silently drop a minus sign."""
    lone = isinstance(item.value, list) and len(item.value) == 1 and isinstance(item.value[0].value, str)
    if lone and item.line and not item.bracketed:
        fix = "Write a minus sign with no space after it, as in '- -x >= 1', or remove one dash"
        raise InputError("the second dash could be a minus sign or start a list", line=item.line, fix=fix)
    return item
