"""The decisions and random variables of a problem, and the independent sources behind them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from chanceopt.documents import Item, split_at_commas
from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, ValueColumn, build, indices, syntax, walk
from chanceopt.expression.grammar import COMMA_IN_NUMBER
from chanceopt.expression.tokens import excerpt
from chanceopt.model import dependence, limits, means, ranges
from chanceopt.model.arguments import read_law, split_name
from chanceopt.model.correlation import Copula
from chanceopt.model.discrete import Discrete
from chanceopt.model.distributions import Law
from chanceopt.model.expressions import Bindings, Element
from chanceopt.model.law import Shape
from chanceopt.model.operations import Value, as_node, as_number
from chanceopt.model.parameters import Continuous
from chanceopt.model.scenarios import Scenarios
from chanceopt.model.scope import VARIABLES_LIMIT, ElementEntry, Scope
from chanceopt.model.sections import Located, text_of
from chanceopt.model.spreadsheets import DataFiles
from chanceopt.model.stated import Stated, StatedLaw
from chanceopt.model.statement import Atoms, Decision, Source, Statement, Variable
from chanceopt.model.tasks import Steps
from chanceopt.model.unbounded import Normal

_INFINITY = re.compile(r"(?i)([-+−–]?)\s*(\.?inf|infinity|oo|∞)")


class Variables(Scope):
    """The scope of a whole problem, which gives its decisions and random variables their nodes.

    Each random variable has its own source, in the file's order. Scenarios come last.
    """

    def __init__(self, sections: Mapping[str, Item], files: DataFiles) -> None:
        super().__init__(sections, files)
        self.decisions: dict[Element, ElementEntry] = {}
        self.random: dict[Element, ElementEntry] = {}
        self.decision_positions: dict[Element, int] = {}
        self.source_positions: dict[Element, int] = {}
        self.source_laws: dict[int, Shape | Atoms] = {}
        self.laws: dict[Element, tuple[Law, StatedLaw]] = {}
        self.scenarios: Scenarios | None = None
        self.copula = Copula(sections.get("correlation"), self, self.source_positions, self.law)
        self._vectors: dict[tuple[int, tuple[int, ...]], tuple[Law, StatedLaw]] = {}

    def number_variables(self) -> None:
        """Give each variable its position. This comes first, before any variable has a value."""
        found = []
        for name, declarations in self.declarations.items():
            if any(each.section != "define" for each in declarations):
                entries = self.run(self.need(self.entries, name))
                found += [
                    (Element(name, key), entry)
                    for key, entry in entries.items()
                    if entry.declaration.section != "define"
                ]
            if len(found) > limits.MAX_VARIABLES:
                with Located(declarations[0].item, declarations[0].section):
                    raise limits.too_large(*VARIABLES_LIMIT)
        for element, entry in sorted(found, key=lambda pair: pair[1].declaration.number):
            if entry.declaration.section == "decision":
                self.decision_positions[element] = len(self.decisions)
                self.decisions[element] = entry
            elif entry.declaration.section == "random":
                self.source_positions[element] = len(self.random)
                self.random[element] = entry
        self.is_numbered = True

    def vector_length(self, entry: ElementEntry) -> Steps[int | None]:
        """Count the means of `multinormal` without evaluating them, as they may use variables."""
        assert isinstance(entry.content, Item)
        text = entry.content.value
        if not (isinstance(text, str) and text.lower().lstrip().startswith("multinormal")):
            return None
        tree = self.parse(text.strip())
        if not isinstance(tree, syntax.Call):
            return None
        named = dict(map(split_name, reversed(tree.arguments)))  # None has the first unnamed one
        vector = named.get("means") or named.get(None)
        if isinstance(vector, syntax.Name) and self.is_declared(vector.name):
            return len((yield from self.need(self.entries, vector.name))) or 1
        length = 0
        for operand in vector.operands if isinstance(vector, syntax.Vector) else ():
            length += len((yield from self.instances(operand, entry.bindings)))
        return length or 1  # reading the law will say what is wrong with it

    def variable(self, element: Element, entry: ElementEntry) -> Steps[Value]:
        """The node of a decision, or of a random variable as a function of its sources."""
        if entry.declaration.section == "decision":
            return build.decision(self.decision_positions[element])
        position = self.source_positions[element]
        law = yield from self.need(self.law, element)
        if isinstance(law, Discrete):
            self.source_laws[position] = law.atoms
            return Node(Op.COLUMN, (build.source(position),), ValueColumn(law.values))
        if isinstance(law, dependence.Multinormal):
            k = element.indices[-1] - 1
            sources = range(position - k, position - k + len(law.means))
            self.source_laws |= dict.fromkeys(sources, Normal())
            return build.add(law.means[k], dependence.combination(law.factor[k], sources))
        score = yield from self.copula.score(element)
        if score is None:
            self.source_laws[position] = law.shape
            return law.value(build.source(position))
        drawn = [each.data for each in walk([score]) if each.op is Op.SOURCE]
        self.source_laws |= dict.fromkeys([position, *drawn], Normal())
        return law.value(law.shape.from_normal(score))

    def law(self, element: Element) -> Steps[Law]:
        """The law of a declared random variable."""
        entry = self.random[element]
        assert isinstance(entry.content, Item)
        key = (entry.declaration.number, tuple(entry.bindings.values()))
        if key not in self._vectors:  # the elements of a vector share one reading
            with entry.located(element):
                self._vectors[key] = yield from read_law(entry.content, self, entry.bindings)
        self.laws[element] = self._vectors[key]
        return self._vectors[key][0]

    def undeclared(self, element: Element) -> Value | None:
        column = self.scenarios.find(str(element)) if self.scenarios else None
        if self.scenarios is None or column is None:
            return None
        self.require_numbered(element)
        self.source_laws[len(self.random)] = self.scenarios.atoms
        return self.scenarios.variable(str(element), column, len(self.random))

    def undeclared_names(self) -> list[str]:
        return self.scenarios.names if self.scenarios else []

    def mean(self, node: Node) -> Node:
        return means.expectation(node, self.source_laws)

    def check_equality(self, difference: Node) -> None:
        """Refuse `==` if a continuous source enters it outside `if`, `min` and `max`."""
        for node in walk([difference], lambda each: each.op not in (Op.IF, Op.MIN, Op.MAX)):
            if node.op is Op.SOURCE and isinstance(self.source_laws[node.data], Shape):
                raise equality_error()

    def decision(self, element: Element) -> Steps[Decision]:
        """Read a decision's range. That of an integer is narrowed to whole ends."""
        entry = self.decisions[element]
        assert isinstance(entry.content, Item)
        with entry.located(element):
            integer, ends = _written_range(element, entry.content)
            low = yield from self._end(ends[0], entry.bindings)
            high = yield from self._end(ends[1], entry.bindings)
            if low > high:
                fix = f"Write [{ends[1]}, {ends[0]}]"
                raise InputError(f"the range is reversed: {ends[0]} is above {ends[1]}", fix=fix)
            if integer:
                low = low if math.isinf(low) else Fraction(math.ceil(low))
                high = high if math.isinf(high) else Fraction(math.floor(high))
            if low > high or low == math.inf or high == -math.inf:
                raise InputError(f"the range holds no {'whole ' * integer}number")
            return Decision(str(element), low, high, integer)

    def _end(self, text: str, bindings: Bindings) -> Steps[Any]:
        """One end of a decision's range: a Fraction, or an infinite float."""
        infinity = _INFINITY.fullmatch(text)
        if infinity and not self.is_declared(infinity[2]):
            return math.inf if infinity[1] in ("", "+") else -math.inf
        tree = self.parse(re.sub(r"(?i)\.nan", "nan", text))
        return as_number((yield from self.value(tree, bindings)))

    def declared(self) -> tuple[tuple[Decision, ...], tuple[Variable, ...]]:
        """Read every declaration, used or not. Returns the decisions and the declared variables."""
        for name in self.declarations:
            for key in self.run(self.need(self.entries, name)):
                self.run(self.lookup(Element(name, key)))
        self.run(self.copula.check())
        values = ((str(each), as_node(self.run(self.lookup(each)))) for each in self.random)
        decisions = tuple(self.run(self.decision(element)) for element in self.decisions)
        return decisions, tuple(Variable(name, value) for name, value in values)

    def sources(self) -> tuple[Source, ...]:
        """The sources. Call this last, since the scenarios count only once a column is used."""
        names = [*map(str, self.random), "scenario"]
        return tuple(Source(names[k], self.source_laws[k]) for k in sorted(self.source_laws))

    def stated(self) -> Stated:
        laws = {str(element): stated for element, (_, stated) in self.laws.items()}
        return Stated(laws, self.copula.stated())

    def check_scales(self, statement: Statement) -> None:
        """Refuse a scale that uses variables, unless it is shown not to be negative."""
        signs = ranges.Ranges(statement)
        fix = "Narrow the ranges of the variables in it, or put it in abs() or max(0, ...)"
        for element, (law, _) in self.laws.items():
            for name, node in law.nonnegative if isinstance(law, Continuous) else ():
                if not signs.is_nonnegative(node):
                    with self.random[element].located(element):
                        raise InputError(f"{name} can be negative", fix=fix)

    def random_name(self, node: Node) -> str:
        """The name of a random variable on which the node depends."""
        position = indices(node.sources)[-1]
        if position < len(self.random):
            return str(list(self.random)[position])
        assert self.scenarios is not None
        inside = set(walk([node]))
        return next(each.name for each in self.scenarios.variables if each.value in inside)


def equality_error() -> InputError:
    """The error for an event such as q == 1, for a continuous q."""
    cause = "an equality cannot be part of the event unless its values are discrete"
    fix = "Give it a tolerance, as in -0.01 <= g <= 0.01, "
    fix += "or move an equality of decisions to subject_to:"
    return InputError(cause, fix=fix)


def _written_range(element: Element, item: Item) -> tuple[bool, list[str]]:
    """Whether a decision is an integer, and the texts of its two ends."""
    usage = f"Write {element}: [low, high], or integer(low, high), or binary"
    text = item.value if isinstance(item.value, str) else ""
    if isinstance(item.value, list):
        integer, ends = False, [text_of(end, "a number") for end in item.value]
    elif text.strip().lower() == "binary":
        return True, ["0", "1"]
    elif call := re.fullmatch(r"(?is)\s*integer\s*\((.*)\)\s*", text):
        integer, ends = True, [end.strip() for end in split_at_commas(call[1], "([{", ")]}")]
    else:
        shown = f", not {excerpt(text)}" if text else ""
        raise InputError(f"a decision needs a range{shown}", fix=usage)
    if len(ends) in (3, 4) and (pair := COMMA_IN_NUMBER.search(item.written)):
        fix = "Write [low, high], and decimals with a point, as in [0.5, 1.5]"
        raise InputError(f"has {len(ends)} numbers, or a decimal comma as in '{pair[0]}'", fix=fix)
    if len(ends) != 2:
        raise InputError("a decision needs a range of two numbers", fix=usage)
    return integer, ends
