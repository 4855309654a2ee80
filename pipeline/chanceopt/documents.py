"""YAML files as people save them, read into a tree that keeps each value's text and line."""

from __future__ import annotations

import codecs
import difflib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from chanceopt.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 64
_NODE_WEIGHT = 40  # what one value counts for, in characters, once aliases are written out
_LONG_TEXT = 5_000  # characters, from which the quicker parser repays its import
_MAX_WEIGHT = 4 * MAX_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LINE_END = re.compile("\r{0,2}\n|[\r\x85\u2028\u2029]")
_WIDE_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000\f]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u202a-\u202e\u2060\xad]|\x1a\\s*\\Z")
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # copied along with an example
_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_INDEXED = re.compile(r"\w+\[[^][\n]*\]")
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3}){0,30}")
_DECIMAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".inf": float("inf")}


@dataclass(frozen=True)
class Node:
    """A text, a list or a mapping.

    Scalars stay text, so that `no` can be a name and `0.1` is exact.
    """

    value: str | list[Node] | dict[str, Node]
    line: int | None = None  # of the key, for a list or mapping that has one
    quoted: bool = False
    bracketed: bool = False  # written as [a, b] or {a: b}
    written: str = field(default="", repr=False)  # a scalar or a bracketed list, as it was typed

    def plain(self) -> Any:
        """Python data, typed as in YAML 1.2: `1e-3` is a number, `no` is text.

        Keys are always text.
        """
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        if self.quoted:
            return self.value
        number = self.value.replace("−", "-")
        if _INTEGER.fullmatch(number):
            return int(number)
        return (
            float(number)
            if _DECIMAL.fullmatch(number)
            else _WORDS.get(self.value.lower(), self.value)
        )

    def line_of(self, path: Iterable[str | int]) -> int | None:
        """The line of the value that these keys (in any letter case) and positions lead to, as far
        as they exist.
        """
        node = self
        for step in path:
            if isinstance(node.value, dict):
                alike = (
                    item
                    for key, item in node.value.items()
                    if key.casefold() == str(step).casefold()
                )
                node = node.value.get(str(step)) or next(alike, node)
            elif isinstance(node.value, list) and isinstance(step, int) and step < len(node.value):
                node = node.value[step]
        return node.line


def read_yaml(path: str | PathLike[str]) -> Node:
    return parse_yaml(read_text(path), str(path))


def read_text(path: str | PathLike[str], most_bytes: int = MAX_BYTES) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark, and otherwise Windows-1252."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise InputError("no such file", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes:,} bytes", file=path)
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        raise InputError(
            "is not text in a known encoding", file=path, fix="Save it as UTF-8"
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if 4 * data.count(0) > len(data):
        return "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def parse_yaml(text: str, source: str | None = None) -> Node:
    text = _cleaned(text, source)
    documents = _read_quickly(text, source) or _read(text, source)
    if not documents:
        raise InputError("is empty", file=source)
    if len(documents) > 1:
        cause = "a second document starts here"
        raise InputError(cause, file=source, line=documents[1].line, fix="Remove the '---'")
    return documents[0]


def _read_quickly(text: str, source: str | None) -> list[Node] | None:
    """Long lists of numbers, through libyaml.

    What it refuses gets a second reading, and its message.
    """
    if len(text) < _LONG_TEXT or not text.isascii():
        return None
    import yaml

    try:
        return _Composer(
            yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)), text, source
        ).documents()
    except yaml.YAMLError:
        return None


def _read(text: str, source: str | None) -> list[Node]:
    from ruamel.yaml import YAML, YAMLError

    try:
        return _Composer(YAML(typ="safe", pure=True).parse(text), text, source).documents()
    except YAMLError as error:
        raise _syntax_error(error, text, source) from None
    except (
        AssertionError,
        ValueError,
        OverflowError,
    ) as error:  # the scanner's, on odd directives and escapes
        if isinstance(error, InputError):
            raise
        raise InputError(f"is not valid YAML: {error}", file=source) from None


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """The question to ask of a misspelt word, if a known one is close to it."""
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(word.casefold()[:100], folded, n=1)
    return f"Did you mean '{folded[close[0]]}'?" if close else None


def plain_text(text: str) -> str:
    """The text with plain line ends and spaces, and without invisible marks or a code fence."""
    text = _INVISIBLE.sub("", _WIDE_SPACE.sub(" ", _LINE_END.sub("\n", text)))
    return _CODE_FENCE.sub("", text)


def _cleaned(text: str, source: str | None) -> str:
    if len(text) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes", file=source)
    text = plain_text(text)
    if control := _CONTROL.search(text):
        cause = f"holds the control character U+{ord(control[0]):04X}, so it is not plain text"
        raise InputError(
            cause,
            file=source,
            line=text.count("\n", 0, control.start()) + 1,
            fix="Save it as UTF-8 text",
        )
    # YAML forbids tabs. They are unambiguous unless other lines are indented with spaces.
    tabbed = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tabbed and re.search(r"^ [ \t]*[^\s#]", text, re.MULTILINE):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(
            "tabs and spaces are mixed in the indentation",
            file=source,
            line=line,
            fix="Use spaces only",
        )
    return re.sub(r"^\t+", lambda tabs: "    " * len(tabs[0]), text, flags=re.MULTILINE).replace(
        "\t", " "
    )


def _syntax_error(error: Exception, text: str, source: str | None) -> InputError:
    problem, context = (
        getattr(error, "problem", None) or str(error),
        getattr(error, "context", None) or "",
    )
    unclosed = any(word in context for word in ("flow", "quoted", "simple key"))
    mark = getattr(error, "context_mark" if unclosed else "problem_mark", None)
    at = getattr(getattr(error, "problem_mark", None), "index", 0)
    if (
        "flow" in context
        and (indexed := _INDEXED.search(text, max(0, at - 60), at + 60))
        and text[at : at + 1] == "["
    ):
        mark, problem = error.problem_mark, "a name with an index stands inside brackets"  # type: ignore[attr-defined]
        fix = f'Put quotes around the item that holds it, as in [0, "{indexed[0]}"]'
    elif "flow" in context or "quoted" in context:
        fix = "Close the bracket or quote that opens on this line"
    elif "block scalar" in context or "alias" in context:
        fix = "Put quotes around a text that starts with |, > or *"
    elif "mapping values" in problem:
        fix = "Check the indentation and the ': ' after each key, and put quotes around a text that contains ': '"
    else:
        fix = "Check the indentation, the ': ' after each key and the '- ' before each item"
    line = min(mark.line, text.rstrip().count("\n")) + 1 if mark else None
    return InputError(f"is not valid YAML: {problem}", file=source, line=line, fix=fix)


class _Composer:
    """Builds nodes from the parser's events, and counts an alias at the size and depth of what it
    stands for.
    """

    def __init__(self, events: Iterator[Any], text: str, source: str | None) -> None:
        self.events, self.text, self.source = events, text, source
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        self.weight = self.deepest = 0
        self.position = 0  # the end of the last list or mapping

    def documents(self) -> list[Node]:
        nodes = [
            self._node(next(self.events), 0)
            for event in self.events
            if _kind(event) == "DocumentStart"
        ]
        return [node for node in nodes if node.value != ""]

    def _node(self, event: Any, depth: int, key_line: int | None = None) -> Node:
        line = event.start_mark.line + 1
        if _kind(event) == "Alias":
            if event.anchor not in self.anchors:
                raise self._error(f"'*{event.anchor}' refers to no complete anchor above it", line)
            node, weight, height = self.anchors[event.anchor]
            self._count(weight, depth + height, line)
            return node
        if event.tag is not None:
            raise self._error(
                f"YAML tags such as '{event.tag}' are not read",
                line,
                "Remove it, or quote the text",
            )
        weight_before, deepest_before, self.deepest = self.weight, self.deepest, depth
        self._count(_NODE_WEIGHT + len(getattr(event, "value", "")), depth, line)
        node = self._content(event, depth, line, key_line or line)
        if event.anchor:
            self.anchors[event.anchor] = (node, self.weight - weight_before, self.deepest - depth)
        self.deepest = max(self.deepest, deepest_before)
        return node

    def _content(self, event: Any, depth: int, line: int, key_line: int) -> Node:
        if _kind(event) == "Scalar":
            if re.search("[\ud800-\udfff]", event.value):
                raise self._error(
                    "an escape names half of a character", line, "Write the character itself"
                )
            written = self.text[event.start_mark.index : event.end_mark.index]
            return Node(
                event.value,
                line if event.value else key_line,
                quoted=bool(event.style),
                written=written,
            )
        if _kind(event) != "SequenceStart":
            entries = self._entries(depth + 1)
            if event.flow_style:
                self._refuse_split_call(entries.values(), entries, line)
            return Node(entries, key_line, bracketed=bool(event.flow_style))
        items = [self._node(each, depth + 1) for each in self._until("SequenceEnd")]
        if not event.flow_style:
            return Node(items, key_line)
        self._refuse_split_call(items, (each.value for each in items), line)
        return Node(
            items,
            key_line,
            bracketed=True,
            written=self.text[event.start_mark.index : self.position],
        )

    def _refuse_split_call(self, values: Iterable[Node], ends: Iterable[object], line: int) -> None:
        """Inside brackets, YAML cuts `min(a, b)` in two at the comma."""
        texts = (each.value for each in values if isinstance(each.value, str) and not each.quoted)
        start = next((text for text in texts if text.count("(") > text.count(")")), None)
        if start and any(isinstance(end, str) and end.count(")") > end.count("(") for end in ends):
            cause = f"inside brackets, a comma ends the item '{start[:60]}'"
            raise self._error(
                cause, line, 'Put quotes around the whole item, as in [0, "min(a, b)"]'
            )

    def _entries(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for event in self._until("MappingEnd"):
            key = self._node(event, depth)
            if not isinstance(key.value, str):
                raise self._error("a key must be a plain name", key.line)
            if (name := key.value.strip()) in entries:
                raise self._error(
                    f"'{name}' is given twice, first on line {entries[name].line}", key.line
                )
            entries[name] = self._node(next(self.events), depth, key.line)
        merged = entries.pop("<<", Node([]))
        for parent in merged.value if isinstance(merged.value, list) else [merged]:
            if not isinstance(parent.value, dict):
                raise self._error("'<<' merges mappings only", merged.line)
            entries = parent.value | entries
        return entries

    def _until(self, end: str) -> Iterator[Any]:
        while _kind(event := next(self.events)) != end:
            yield event
        self.position = event.end_mark.index

    def _count(self, weight: int, depth: int, line: int) -> None:
        self.weight += weight
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(f"is nested deeper than the limit of {MAX_DEPTH} levels", line)
        if self.weight > _MAX_WEIGHT:
            limit = f"{_MAX_WEIGHT // _NODE_WEIGHT:,} values or {_MAX_WEIGHT:,} characters"
            raise self._error(f"with its aliases written out, exceeds the limit of {limit}", line)

    def _error(self, cause: str, line: int | None, fix: str | None = None) -> InputError:
        return InputError(cause, file=self.source, line=line, fix=fix)


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")
