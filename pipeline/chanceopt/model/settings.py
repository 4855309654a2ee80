"""New values for constants under `define`, as `--set NAME=VALUE` gives them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from chanceopt.documents import Item, parse_yaml, suggestion
from chanceopt.errors import InputError
from chanceopt.expression import Node, syntax
from chanceopt.expression.tokens import excerpt, listing
from chanceopt.model.expressions import Element
from chanceopt.model.scope import Declaration, Scope
from chanceopt.model.sections import Located

Replaced = dict[Element, list[Declaration]]  # what was set, and how the file declares that name


def as_text(value: object) -> str:
    """A value as a problem file would have it. A float stands for its shortest decimal."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return f"[{', '.join(as_text(each) for each in value)}]"  # type: ignore[attr-defined]
    return str(value).strip()


def apply(scope: Scope, changes: Mapping[str, str]) -> Replaced:
    """Replace the declarations by the new values. Call this before any is evaluated."""
    replaced = {}
    for key, text in changes.items():
        with Located(Item(""), f"--set {key}"):
            element = _element(scope, key)
            replaced[element] = declarations = scope.declarations[element.name]
            item = _unnumbered(parse_yaml(text)) if text.startswith("[") else Item(text)
            first = declarations[0]
            is_array = not isinstance(first.item.value, str) or bool(first.head.indices)
            needs_list = is_array and not element.indices
            if isinstance(item.value, list) != needs_list:
                wanted = "a list, as in [1, 2, 3]" if needs_list else "one number"
                raise InputError(f"'{element}' needs {wanted}")
            if element.indices:
                scope.overrides[element] = item
            else:
                whole = first._replace(head=syntax.Name(element.name), loops=(), item=item)
                scope.declarations[element.name] = [whole]
    return replaced


def check(scope: Scope, replaced: Replaced) -> None:
    """Refuse a replacement unless both its old and its new value are constant."""
    for element, declarations in replaced.items():
        with Located(Item(""), f"--set {element}"):
            entries = scope.run(scope.need(scope.entries, element.name))
            for indices in [element.indices] if element.indices else entries:
                if _varies(scope.run(scope.lookup(Element(element.name, indices)))):
                    raise InputError("the value must be a constant")
            entry = entries.get(element.indices)
            old = entry.declaration.item if entry and element.indices else declarations[0].item
            if not (entry and isinstance(old.value, str) and old.value):
                continue
            if _varies(scope.run(scope.value(scope.parse(old.value), entry.bindings))):
                cause = f"'{element}' depends on a variable, and only a constant can be set"
                raise InputError(cause)


def _element(scope: Scope, key: str) -> Element:
    """The element that a key such as `price[2]` names."""
    head, _ = scope.head(key.strip())
    known = [
        name
        for name, declarations in scope.declarations.items()
        if all(each.section == "define" for each in declarations)
    ]
    if head.name not in (scope.declarations if head.indices else known):
        fix = suggestion(head.name, known) or (f"Those are {listing(known)}" if known else None)
        raise InputError(f"{excerpt(head.name)} is not a constant under define", fix=fix)
    texts = [each.text if isinstance(each, syntax.Number) else "" for each in head.indices]
    if not all(text.isdecimal() for text in texts):
        raise InputError("an index must be a whole number here")
    return Element(head.name, tuple(map(int, texts)))


def _varies(value: object) -> bool:
    return isinstance(value, Node) and not value.is_constant


def _unnumbered(item: Item) -> Item:
    """The item without its line numbers, which are not those of the problem file."""
    value = list(map(_unnumbered, item.value)) if isinstance(item.value, list) else item.value
    return replace(item, value=value, line=None)
