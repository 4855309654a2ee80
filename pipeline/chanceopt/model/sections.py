"""The keys and values of a problem file, and the slips that YAML would let pass in silence."""

from __future__ import annotations

import re
from collections.abc import Iterator

from chanceopt.documents import Item, suggestion
from chanceopt.errors import InputError
from chanceopt.expression.tokens import excerpt

EXAMPLES = {
    "decision": "x: [0, 1]",
    "random": "q: normal(0, 1)",
    "define": "gain: x*q",
    "event": "- x*q >= 1",
}
_MEANT = {  # keys that people try, for suggestions
    "constraints": "subject_to",
    "and": "all",
    "or": "any",
    "name": "title",
    "variables": "decision",
    "objective": "minimize",
    "cost": "minimize",
    "probability": "at_least",
    "beta": "reliability_index",
}
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}
_CONTINUATION = re.compile(r"(?<=[-−+*/(,])\n|\n(?=[+*/)])")
_COMPARISON_INSIDE = re.compile(r"[^<>≤≥=\s].*[<>≤≥=]")


class Located:
    """A context that gives this line and place to an error that has no nearer one."""

    def __init__(self, item: Item, *place: object) -> None:
        self.item, self.place = item, place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError) and error.file is None:
            error.line = error.line or self.item.line
            error.place = error.place or ".".join(map(str, self.place)) or None


def is_empty(item: Item) -> bool:
    return not item.value or (item.value in ("~", "null") and not item.quoted)


def text_of(item: Item, wanted: str) -> str:
    """The item's text. `wanted` says, in the error for a list or a mapping, what belongs here."""
    if not isinstance(item.value, str):
        is_list = isinstance(item.value, list)
        cause = f"{wanted} is needed here, not {'a list' if is_list else 'a key with a colon'}"
        fix = f"Put quotes around an expression that starts with {'[' if is_list else '{'}"
        raise InputError(cause, line=item.line, fix=fix if item.bracketed else None)
    return item.value.strip()


def listed(item: Item) -> list[Item]:
    """The items of a list. A single item needs no list."""
    return item.value if isinstance(item.value, list) else [item]


def keyed(item: Item, known: tuple[str, ...], example: str | None = None) -> dict[str, Item]:
    """The entries of a mapping under their keys' standard spelling. `example` is for messages."""
    usage = f"The keys here are {', '.join(known)}"
    if example:
        usage += f". Write each item of the list as in {example}"
    if not isinstance(item.value, dict):
        raise InputError("keys with values are needed here", line=item.line, fix=usage)
    result: dict[str, Item] = {}
    for written, entry in item.value.items():
        key = re.sub(r"[ -]+", "_", written.casefold())
        key = _SPELLINGS.get(key, key)
        if key not in known:
            fix = suggestion(_MEANT.get(key, key), known) or usage
            raise InputError(f"unknown key {excerpt(written)}", line=entry.line, fix=fix)
        if key in result:
            cause = f"'{key}' is given twice, first on line {result[key].line}"
            raise InputError(cause, line=entry.line)
        result[key] = entry
    return result


def one_of(entries: dict[str, Item], keys: tuple[str, ...]) -> str:
    """The one key of these that is given."""
    given = [key for key in entries if key in keys]
    if len(given) > 1:
        cause = f"'{given[0]}' and '{given[1]}' cannot both be given"
        raise InputError(cause, line=entries[given[1]].line)
    if not given:
        raise InputError(f"one of the keys {', '.join(keys)} is needed")
    return given[0]


def named_entries(section: Item, key: str) -> Iterator[tuple[str, Item]]:
    """The names and values of a section, whether or not its lines start with dashes."""
    for part in listed(section):
        if not isinstance(part.value, dict):
            fix = f"Write lines such as '{EXAMPLES[key]}', with a space after the colon"
            cause = "a name and its value are needed here"
            raise InputError(cause, line=part.line, place=key, fix=fix)
        yield from part.value.items()


def refuse_run_on_lines(written: str) -> None:
    """Refuse `a >= 0` above a `- b >= 0` that is indented too far. YAML joins them into one."""
    stripped = "\n".join(line.strip() for line in written.splitlines())
    lines = _CONTINUATION.sub(" ", stripped).splitlines()
    if sum(bool(_COMPARISON_INSIDE.match(line)) for line in lines) > 1:
        fix = "Start each with a dash and a space, at the same indentation, "
        fix += "or end a continued line with an operator"
        raise InputError("several lines of comparisons run together", fix=fix)


def unambiguous(item: Item) -> Item:
    """Refuse an item such as `- - x >= 1`, from which YAML would drop the minus sign."""
    inner = item.value if isinstance(item.value, list) else []
    if len(inner) == 1 and isinstance(inner[0].value, str) and item.line and not item.bracketed:
        fix = "Write a minus sign with no space after it, as in '- -x >= 1', or remove one dash"
        cause = "the second dash could be a minus sign or start a list"
        raise InputError(cause, line=item.line, fix=fix)
    return item
