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
_LONG_TEXT = 5_000  # characters, from which the quicker parser repays its import
_MOST_QUOTED = 60  # characters of the user's text in a message

# Aliases can make a short file stand for a huge one. So its weight, which is its characters with
# the aliases written out, is limited too.
_MAX_WEIGHT = 4 * MAX_BYTES
_ITEM_WEIGHT = 40  # what each value counts for, besides its characters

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
class Item:
    """A text, a list or a mapping.

    Scalars stay text, so that `no` can be a name and `0.1` is exact.
    """

    value: str | list[Item] | dict[str, Item]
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
        if _DECIMAL.fullmatch(number):
            return float(number)
        return _WORDS.get(self.value.lower(), self.value)

    def line_of(self, path: Iterable[str | int]) -> int | None:
        """The line of the value that these keys and positions lead to, as far as they exist.

        A key may have any letter case.
        """
        here = self
        for step in path:
            if isinstance(here.value, dict):
                folded = str(step).casefold()
                alike = (item for key, item in here.value.items() if key.casefold() == folded)
                here = here.value.get(str(step)) or next(alike, here)
            elif isinstance(here.value, list) and isinstance(step, int) and step < len(here.value):
                here = here.value[step]
        return here.line


Node = Item  # its name in the first release


def read_yaml(path: str | PathLike[str]) -> Item:
    """The tree of the file at `path`. Raises `InputError` if it is not one YAML document."""
    return parse_yaml(read_text(path), str(path))


def read_text(path: str | PathLike[str], most_bytes: int = MAX_BYTES) -> str:
    """The text of the file at `path`. Raises `InputError` if it has none, or over `most_bytes`.

    It may be in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or in Windows-1252.
    """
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
        cause = "is not text in a known encoding"
        raise InputError(cause, file=path, fix="Save it as UTF-8") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if 4 * data.count(0) > len(data):  # Latin letters in UTF-16 are half zero bytes
        return "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def parse_yaml(text: str, source: str | None = None) -> Item:
    """The tree of a text with one YAML document. `source` names it in the `InputError` if not."""
    text = _cleaned(text, source)
    documents = _read_quickly(text, source) or _read(text, source)
    if not documents:
        raise InputError("is empty", file=source)
    if len(documents) > 1:
        cause = "a second document starts here"
        raise InputError(cause, file=source, line=documents[1].line, fix="Remove the '---'")
    return documents[0]


def _read_quickly(text: str, source: str | None) -> list[Item] | None:
    """The documents of a long text, such as a matrix, through libyaml.

    None for a short text, or one that libyaml refuses. Those go to the parser of YAML 1.2.
    """
    if len(text) < _LONG_TEXT or not text.isascii():
        return None
    import yaml

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        return _Composer(yaml.parse(text, loader), text, source).documents()
    except yaml.YAMLError:
        return None


def _read(text: str, source: str | None) -> list[Item]:
    from ruamel.yaml import YAML, YAMLError

    try:
        return _Composer(YAML(typ="safe", pure=True).parse(text), text, source).documents()
    except YAMLError as error:
        raise _syntax_error(error, text, source) from None
    except InputError:
        raise
    except (AssertionError, ValueError, OverflowError) as error:  # on odd directives and escapes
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
    """The text as YAML takes it: plain, without control characters, and with spaces for tabs."""
    if len(text) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes", file=source)
    text = plain_text(text)
    if control := _CONTROL.search(text):
        cause = f"holds the control character U+{ord(control[0]):04X}, so it is not plain text"
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(cause, file=source, line=line, fix="Save it as UTF-8 text")
    # YAML forbids tabs. They are unambiguous unless other lines are indented with spaces.
    tabbed = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tabbed and re.search(r"^ [ \t]*[^\s#]", text, re.MULTILINE):
        line = text.count("\n", 0, tabbed.start()) + 1
        cause = "tabs and spaces are mixed in the indentation"
        raise InputError(cause, file=source, line=line, fix="Use spaces only")
    text = re.sub(r"^\t+", lambda tabs: "    " * len(tabs[0]), text, flags=re.MULTILINE)
    return text.replace("\t", " ")


def _syntax_error(error: Exception, text: str, source: str | None) -> InputError:
    """The parser's error, with the line at fault and the likeliest remedy."""
    problem = getattr(error, "problem", None) or str(error)
    context = getattr(error, "context", None) or ""
    mark = problem_mark = getattr(error, "problem_mark", None)
    if any(word in context for word in ("flow", "quoted", "simple key")):
        mark = getattr(error, "context_mark", None)  # where the unclosed thing began
    at = getattr(problem_mark, "index", 0)
    indexed = _INDEXED.search(text, max(0, at - _MOST_QUOTED), at + _MOST_QUOTED)
    if "flow" in context and indexed and text[at : at + 1] == "[":
        mark, problem = problem_mark, "a name with an index stands inside brackets"
        fix = f'Put quotes around the item that holds it, as in [0, "{indexed[0]}"]'
    elif "flow" in context or "quoted" in context:
        fix = "Close the bracket or quote that opens on this line"
    elif "block scalar" in context or "alias" in context:
        fix = "Put quotes around a text that starts with |, > or *"
    elif "mapping values" in problem:
        fix = "Check the indentation and the ': ' after each key, "
        fix += "and put quotes around a text that contains ': '"
    else:
        fix = "Check the indentation, the ': ' after each key and the '- ' before each item"
    line = min(mark.line, text.rstrip().count("\n")) + 1 if mark else None
    return InputError(f"is not valid YAML: {problem}", file=source, line=line, fix=fix)


class _Composer:
    """Builds items from the parser's events.

    An alias counts towards the limits with the weight and the depth of what it stands for.
    """

    def __init__(self, events: Iterator[Any], text: str, source: str | None) -> None:
        self.events, self.text, self.source = events, text, source
        self.anchors: dict[str, tuple[Item, int, int]] = {}  # each with its weight and height
        self.weight = self.deepest = 0
        self.position = 0  # the end of the last list or mapping

    def documents(self) -> list[Item]:
        starts = (event for event in self.events if _kind(event) == "DocumentStart")
        items = [self._item(next(self.events), 0) for _ in starts]
        return [item for item in items if item.value != ""]

    def _item(self, event: Any, depth: int, key_line: int | None = None) -> Item:
        """The item that starts with this event. An alias counts towards the limits as a copy."""
        line = event.start_mark.line + 1
        if _kind(event) == "Alias":
            if event.anchor not in self.anchors:
                raise self._error(f"'*{event.anchor}' refers to no complete anchor above it", line)
            item, weight, height = self.anchors[event.anchor]
            self._count(weight, depth + height, line)
            return item
        if event.tag is not None:
            cause = f"YAML tags such as '{event.tag}' are not read"
            raise self._error(cause, line, "Remove it, or quote the text")
        weight_before, deepest_before, self.deepest = self.weight, self.deepest, depth
        self._count(_ITEM_WEIGHT + len(getattr(event, "value", "")), depth, line)
        item = self._content(event, depth, line, key_line or line)
        if event.anchor:
            self.anchors[event.anchor] = (item, self.weight - weight_before, self.deepest - depth)
        self.deepest = max(self.deepest, deepest_before)
        return item

    def _content(self, event: Any, depth: int, line: int, key_line: int) -> Item:
        """The text, mapping or list that starts with this event."""
        if _kind(event) == "Scalar":
            if re.search("[\ud800-\udfff]", event.value):
                cause = "an escape names half of a character"
                raise self._error(cause, line, "Write the character itself")
            written = self.text[event.start_mark.index : event.end_mark.index]
            own_line = line if event.value else key_line
            return Item(event.value, own_line, quoted=bool(event.style), written=written)
        if _kind(event) != "SequenceStart":
            entries = self._entries(depth + 1)
            if event.flow_style:
                self._refuse_split_call(entries.values(), entries, line)
            return Item(entries, key_line, bracketed=bool(event.flow_style))
        items = [self._item(each, depth + 1) for each in self._until("SequenceEnd")]
        if not event.flow_style:
            return Item(items, key_line)
        self._refuse_split_call(items, (each.value for each in items), line)
        written = self.text[event.start_mark.index : self.position]
        return Item(items, key_line, bracketed=True, written=written)

    def _refuse_split_call(self, values: Iterable[Item], ends: Iterable[object], line: int) -> None:
        """Refuse `[0, min(a, b)]`, which YAML cuts in two at the comma of the call."""
        texts = (each.value for each in values if isinstance(each.value, str) and not each.quoted)
        start = next((text for text in texts if text.count("(") > text.count(")")), None)
        if start and any(isinstance(end, str) and end.count(")") > end.count("(") for end in ends):
            cause = f"inside brackets, a comma ends the item '{start[:_MOST_QUOTED]}'"
            fix = 'Put quotes around the whole item, as in [0, "min(a, b)"]'
            raise self._error(cause, line, fix)

    def _entries(self, depth: int) -> dict[str, Item]:
        """The entries of the mapping that has just started, with those that `<<` merges in."""
        entries: dict[str, Item] = {}
        for event in self._until("MappingEnd"):
            key = self._item(event, depth)
            if not isinstance(key.value, str):
                raise self._error("a key must be a plain name", key.line)
            if (name := key.value.strip()) in entries:
                cause = f"'{name}' is given twice, first on line {entries[name].line}"
                raise self._error(cause, key.line)
            entries[name] = self._item(next(self.events), depth, key.line)
        merged = entries.pop("<<", Item([]))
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
            limit = f"{_MAX_WEIGHT // _ITEM_WEIGHT:,} values or {_MAX_WEIGHT:,} characters"
            raise self._error(f"with its aliases written out, exceeds the limit of {limit}", line)

    def _error(self, cause: str, line: int | None, fix: str | None = None) -> InputError:
        return InputError(cause, file=self.source, line=line, fix=fix)


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")


def split_at_commas(text: str, opening: str, closing: str) -> list[str]:
    """The text, split at each comma that stands outside these brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in opening) - (character in closing)
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts
