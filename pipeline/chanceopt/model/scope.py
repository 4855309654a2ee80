"""The declared names of a problem, with their elements, and the values of its definitions."""

from __future__ import annotations

import re
import unicodedata
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from chanceopt.documents import Item, suggestion
from chanceopt.errors import InputError
from chanceopt.expression import syntax
from chanceopt.expression.grammar import COMMA_IN_NUMBER
from chanceopt.expression.syntax import Tree
from chanceopt.expression.tokens import SIGNED_NUMBER, as_name, excerpt, listing
from chanceopt.model import limits, operations
from chanceopt.model.expressions import Bindings, Element, Expressions
from chanceopt.model.operations import Value
from chanceopt.model.sections import Located, keyed, named_entries, text_of
from chanceopt.model.spreadsheets import DataFiles
from chanceopt.model.tasks import Steps

Indices: TypeAlias = tuple[int, ...]

VARIABLES_LIMIT = limits.Limit("the number of variables", limits.MAX_VARIABLES)


class Declaration(NamedTuple):
    """A line such as `x[i] for i in 1..n: ...`."""

    section: str
    head: syntax.Name
    loops: tuple[syntax.Loop, ...]
    item: Item
    number: int  # its position among all declarations

    @property
    def where(self) -> str:
        return f"under {self.section}:" + (f" on line {self.item.line}" if self.item.line else "")


class ElementEntry(NamedTuple):
    """The declaration of one element, with its own content and the bindings of its loops."""

    declaration: Declaration
    content: Item | Fraction
    bindings: Bindings

    def located(self, element: Element) -> Located:
        item = self.content if isinstance(self.content, Item) else self.declaration.item
        return Located(item, self.declaration.section, element)


class Scope(Expressions):
    """Gives the names in expressions their meaning. A subclass gives the variables their values.

    A declared name hides a constant such as `pi`. Each element is read when it is first needed.
    """

    def __init__(self, sections: Mapping[str, Item], files: DataFiles) -> None:
        super().__init__()
        self.files = files
        self.is_numbered = False  # whether the variables have their positions yet
        self.declarations: dict[str, list[Declaration]] = defaultdict(list)
        self.overrides: dict[Element, Item] = {}  # single elements, from `--set`
        lines = [
            (section, key, item)
            for section in ("decision", "random", "define")
            for key, item in named_entries(sections.get(section, Item({})), section)
        ]
        for number, (section, key, item) in enumerate(lines):
            with Located(item, section):
                head, loops = self.head(key)
            self.declarations[head.name].append(Declaration(section, head, loops, item, number))
        self._alike: dict[str, list[str]] = defaultdict(list)
        for name in self.declarations:
            self._alike[_plain_letters(name)].append(name)

    @abstractmethod
    def variable(self, element: Element, entry: ElementEntry) -> Steps[Value]: ...

    @abstractmethod
    def vector_length(self, entry: ElementEntry) -> Steps[int | None]:
        """The length of a random vector, or None for any other variable."""

    @abstractmethod
    def undeclared(self, element: Element) -> Value | None:
        """The value of a name that is known without a declaration."""

    @abstractmethod
    def undeclared_names(self) -> list[str]: ...

    def head(self, key: str) -> tuple[syntax.Name, tuple[syntax.Loop, ...]]:
        """The name and the loops of a key such as `x[i] for i in 1..n`."""
        if "[" not in key and " for " not in key:
            return syntax.Name(as_name(key)), ()
        tree = self.parse(key)
        head, loops = tree if isinstance(tree, syntax.Repeated) else (tree, ())
        if not isinstance(head, syntax.Name) or not head.indices:
            raise InputError(f"{excerpt(key)} cannot be a name", fix="Write x[i] for i in 1..n")
        return head, loops

    def passes(
        self, clause: Item | None, bodies: list[Tree], limit: limits.Limit | None = None
    ) -> Steps[list[Bindings]]:
        """The bindings for the value of a key `for`, such as `i in 1..m for j in 1..n`."""
        if clause is None:
            return [{}]
        tree = self.parse("0 for " + text_of(clause, "a loop such as 't in 1..n'"))
        assert isinstance(tree, syntax.Repeated)
        return (yield from self.unroll(tree.loops, bodies, {}, limit))

    def require_numbered(self, variable: Element) -> None:
        """Refuse a variable that is asked for while the variables are still being counted."""
        if not self.is_numbered:
            cause = f"the size of a declaration cannot depend on the variable '{variable}'"
            raise InputError(cause)

    def is_declared(self, name: str) -> bool:
        return name in self.declarations

    def lookup(self, element: Element) -> Steps[Value]:
        """Seek the name among the declarations, then the scenarios' columns, then constants."""
        if element.name not in self.declarations:
            if (value := self.undeclared(element)) is not None:
                return value
            alike = self._alike.get(_plain_letters(element.name), [])
            if len(alike) != 1:
                return self._constant(element)
            element = Element(alike[0], element.indices)
        entries = yield from self.need(self.entries, element.name)
        if element.indices not in entries:
            return self._absent(element, list(entries))
        entry = entries[element.indices]
        if isinstance(entry.content, Fraction):
            return entry.content
        text = entry.content.value
        if entry.declaration.section != "define":
            self.require_numbered(element)
        elif isinstance(text, str) and SIGNED_NUMBER.fullmatch(text):
            with entry.located(element):  # most entries are plain numbers, and need no task
                self.known[element] = number = self.number(text)
            return number
        self.known[element] = value = yield from self.need(self._evaluate, element)
        return value

    def whole_array(self, name: str) -> Steps[Any]:
        entries = (yield from self.need(self.entries, name)) if self.is_declared(name) else {}
        if not entries or () in entries:
            return (yield from self.lookup(Element(name)))
        sizes = [max(axis) for axis in zip(*entries, strict=True)]
        if min(map(min, entries)) < 1:
            raise InputError(f"'{name}' must be counted from 1 to be used whole")
        # An index beyond the number of elements is missing, and the lookup will say so.
        values: list[Any] = []
        for indices in product(*(range(1, min(size, len(entries) + 1) + 1) for size in sizes)):
            values.append((yield from self.lookup(Element(name, indices))))
        for size in reversed(sizes[1:]):
            values = [values[start : start + size] for start in range(0, len(values), size)]
        return values

    def entries(self, name: str) -> Steps[dict[Indices, ElementEntry]]:
        """The elements of a name, from all of its declarations."""
        entries: dict[Indices, ElementEntry] = {}
        for declaration in self.declarations[name]:
            with Located(declaration.item, declaration.section):
                for indices, entry in (yield from self._declared(declaration)):
                    _check_new(Element(name, indices), entries)
                    entries[indices] = entry
        for element, item in self.overrides.items():
            if element.name == name and element.indices in entries:
                entries[element.indices] = entries[element.indices]._replace(content=item)
        return entries

    def _declared(self, declaration: Declaration) -> Steps[list[tuple[Indices, ElementEntry]]]:
        """The elements of one declaration, with its loops and lists written out."""
        section, head, loops, item, _ = declaration
        bodies: list[Tree] = [head]
        if loops and section != "decision" and isinstance(item.value, str):
            bodies.append(self.parse(item.value.strip()))
        limit = None if section == "define" else VARIABLES_LIMIT
        passes = yield from self.unroll(loops, bodies, {}, limit)
        parts = list(self._parts(item)) if section == "define" else []
        self.spend(len(parts) * len(passes))
        declared: list[tuple[Indices, ElementEntry]] = []
        for bindings in passes:
            indices = (yield from self.element(head, bindings)).indices
            if section != "define":
                length = yield from self.vector_length(ElementEntry(declaration, item, bindings))
                positions = [()] if length is None else [(k + 1,) for k in range(length)]
                parts = [(position, item) for position in positions]
            for more, part in parts:
                declared.append((indices + more, ElementEntry(declaration, part, bindings)))
            if section != "define" and len(declared) > limits.MAX_VARIABLES:
                raise limits.too_large(*VARIABLES_LIMIT)
        return declared

    def _parts(self, item: Item) -> Iterator[tuple[Indices, Item | Fraction]]:
        """The elements of a definition, which may be a list, a list of lists or a CSV file."""
        if isinstance(item.value, dict):
            options = keyed(item, ("csv", "column"))
            if "csv" not in options:
                raise InputError("the file is missing", fix="Write {csv: FILE}")
            sheet = self.files.read(text_of(options["csv"], "the name of a file"))
            column = text_of(options["column"], "a header") if "column" in options else None
            yield from sheet.array(column).items()
        elif isinstance(item.value, list):
            _check_list(item, item.value)
            for position, each in enumerate(item.value, 1):
                yield from (((position, *more), part) for more, part in self._parts(each))
        else:
            yield (), item

    def _evaluate(self, element: Element) -> Steps[Value]:
        entry = (yield from self.need(self.entries, element.name))[element.indices]
        with entry.located(element):
            if entry.declaration.section != "define":
                return (yield from self.variable(element, entry))
            assert isinstance(entry.content, Item)
            tree = self.parse(text_of(entry.content, "an expression"))
            return (yield from self.value(tree, entry.bindings))

    def _constant(self, element: Element) -> Value:
        """The value of a name that is not declared, such as `pi`. Else raises `InputError`."""
        name = element.name
        if name in operations.CONSTANTS and not element.indices:
            return operations.CONSTANTS[name]
        if name.lower() in ("inf", "infinity", "oo", "nan"):
            fix = "Only a decision's range may be infinite. "
            fix += "For one cut, write truncated(law, low=0)"
            raise InputError(f"'{name}' is not a finite number", fix=fix)
        fix = suggestion(name, [*self.declarations, *self.undeclared_names(), "pi"]) or ""
        if not fix and self.undeclared_names():
            fix = f"The scenarios' columns are {listing(self.undeclared_names())}. "
        if not fix.endswith("?"):
            fix += "Declare it under decision:, random: or define:"
        raise InputError(f"unknown name {excerpt(name)}", fix=fix)

    def _absent(self, element: Element, declared: list[Indices]) -> Value:
        """Seek an undeclared element of a declared name in the scenarios, or raise an error."""
        name = element.name
        if element.indices and (value := self.undeclared(element)) is not None:
            return value
        if not declared:
            raise InputError(f"'{name}' has no elements: its loop is empty")
        if declared == [()]:
            fix = f"For a product, write {name}*["
            raise InputError(f"'{name}' is declared without an index", fix=fix)
        first, last = (Element(name, end(declared)) for end in (min, max))
        known = f"The elements of '{name}' run from {first} to {last}"
        if len(element.indices) != len(first.indices):
            needed = "an index" if len(first.indices) == 1 else f"{len(first.indices)} indices"
            raise InputError(f"'{name}' needs {needed}", fix=known)
        cause = "is not declared" if first < element < last else "is out of range"
        raise InputError(f"the index of {element} {cause}", fix=known)


def _check_new(element: Element, entries: Mapping[Indices, ElementEntry]) -> None:
    """Refuse an element that is declared twice, or with another number of indices."""
    if not entries:
        return
    first = next(iter(entries))
    if element.indices in entries:
        where = entries[element.indices].declaration.where
        raise InputError(f"'{element}' is already declared {where}", fix="Rename one of them")
    if len(first) != len(element.indices):
        other, where = Element(element.name, first), entries[first].declaration.where
        cause = f"'{element}' does not have as many indices as '{other}', declared {where}"
        raise InputError(cause, fix="Rename one of them")


def _check_list(item: Item, members: list[Item]) -> None:
    """Refuse an empty list, a ragged matrix, and a list such as [0,5, 1,5]."""
    lengths = {len(each.value) if isinstance(each.value, list) else None for each in members}
    if len(lengths) > 1:
        raise InputError("the rows of a matrix must have the same length", line=item.line)
    if not members:
        raise InputError("the list is empty", line=item.line)
    comma = COMMA_IN_NUMBER.search(item.written)
    if comma and re.search(r"[0-9][,;] +[-+0-9]", item.written) and "." not in item.written:
        cause = f"'{comma[0]}' could be a number with a decimal comma"
        fix = "Write decimals with a point, and put a space after every comma of a list or none"
        raise InputError(cause, line=item.line, fix=fix)


def _plain_letters(name: str) -> str:
    """The name with subscripts and other variants of letters made plain, as x1 for x₁."""
    return unicodedata.normalize("NFKC", name)
