"""Scenarios: one row of a table is drawn, and each column that is used is a random variable."""

from __future__ import annotations

from functools import cached_property

from chanceopt.documents import Item
from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, ValueColumn, build
from chanceopt.model.scope import Scope
from chanceopt.model.sections import Located, keyed, text_of
from chanceopt.model.spreadsheets import Sheet
from chanceopt.model.statement import Atoms, Variable


class Scenarios:
    """The table that the key `scenarios` names, and those of its columns that have been used."""

    def __init__(self, item: Item, scope: Scope) -> None:
        is_bare = isinstance(item.value, str)
        options = {"file": item} if is_bare else keyed(item, ("file", "columns"))
        if "file" not in options:
            raise InputError("the file is missing", fix="Write {file: FILE.csv, columns: {...}}")
        self.sheet: Sheet = scope.files.read(text_of(options["file"], "the name of a file"))
        if not self.sheet.header:
            fix = "Name the columns in a row above the numbers"
            raise InputError("has no header", file=self.sheet.name, fix=fix)
        self._renamed: dict[str, int] = {}
        self._used: dict[str, tuple[int, Node]] = {}
        headers = options.get("columns", Item({})).value
        if not isinstance(headers, dict):
            fix = "Write {wind: Wind (MW)}"
            raise InputError("columns: needs names with their headers", fix=fix)
        for key, header in headers.items():
            with Located(header, "scenarios"):
                head, _ = scope.head(key)
                name = str(scope.run(scope.element(head, {})))
                if scope.is_declared(name):
                    cause = f"'{name}' is already declared {scope.declarations[name][0].where}"
                    raise InputError(cause, fix="Rename one of them")
                self._renamed[name] = self.sheet.require(text_of(header, "a header"))

    @cached_property
    def atoms(self) -> Atoms:
        """The uniform law on the rows. Find a column first, which settles where they start."""
        return Atoms((1,) * len(self.sheet.rows), len(self.sheet.rows))

    @property
    def names(self) -> list[str]:
        renamed = self._renamed.values()
        others = (name for column, name in enumerate(self.sheet.header) if column not in renamed)
        return [*self._renamed, *filter(None, others)]

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The columns that were used, from left to right."""
        used = sorted(self._used.items(), key=lambda pair: pair[1][0])
        return tuple(Variable(name, node) for name, (_, node) in used)

    def find(self, name: str) -> int | None:
        """The column of a name. A constant such as `e` is hidden only by that very header."""
        if name in self._used:
            return self._used[name][0]
        if name in self._renamed:
            return self._renamed[name]
        if name in ("e", "pi") and name not in self.sheet.header:
            return None
        return self.sheet.find(name)

    def variable(self, name: str, column: int, source: int) -> Node:
        if name not in self._used:
            values = ValueColumn(self.sheet.column(column))
            self._used[name] = column, Node(Op.COLUMN, (build.source(source),), values)
        return self._used[name][1]
