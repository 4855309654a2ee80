"""A node as text, short enough for a message or a description."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from chanceopt.expression.graph import COMPARISONS, Node, Op

_MOST_LEVELS = 6
_MOST_ARGUMENTS = 6
_MOST_CHARACTERS = 160
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a text holds together


def as_text(node: Node, names: Mapping[Node, str]) -> str:
    """The node, with the given names for some of its parts, and `...` for what does not fit."""
    printer = _Printer(names)
    texts = (printer.text(node, _SUM, levels) for levels in range(_MOST_LEVELS, 0, -1))
    return next((text for text in texts if len(text) <= _MOST_CHARACTERS), "...")


def number_text(number: Fraction | float) -> str:
    return f"{float(number):.6g}" if abs(number) < 1e308 else f"{'-' * (number < 0)}inf"


class _Printer:
    def __init__(self, names: Mapping[Node, str]) -> None:
        self.names = names
        # A sum takes in a variable such as 3 + 2·z, and keeps only its z.
        self.scaled = {
            node.args[0]: (name, node.data[0], node.data[1][0])
            for node, name in names.items()
            if node.op is Op.SUM and len(node.args) == 1 and node.data[1][0]
        }

    def text(self, node: Node, needed: int, levels: int) -> str:
        text, binding = self._unbracketed(node, levels - 1)
        return text if binding >= needed else f"({text})"

    def _unbracketed(self, node: Node, levels: int) -> tuple[str, int]:
        if node in self.scaled:
            return self._sum(Fraction(0), [(Fraction(1), node)], levels)
        if node in self.names:
            return self.names[node], _ATOM
        if node.op is Op.CONSTANT:
            return number_text(node.data), _ATOM if node.data >= 0 else _SUM
        if levels < 0:
            return "...", _ATOM
        if node.op is Op.ACOS and node.args[0].data == -1:
            return "pi", _ATOM
        if node.op is Op.SUM:
            return self._sum(node.data[0], list(zip(node.data[1], node.args, strict=True)), levels)
        if node.op is Op.PRODUCT:
            return self._joined("*", node, _PRODUCT, levels).replace("*1/", "/"), _PRODUCT
        if node.op is Op.POWER:
            return self._power(node.args[0], node.data, levels)
        if node.op in COMPARISONS:
            sign = ">" if node.op is Op.POSITIVE else ">="
            return f"{self.text(node.args[0], _SUM, levels + 1)} {sign} 0", _SUM
        return f"{node.op}({self._joined(', ', node, _SUM, levels)})", _ATOM

    def _joined(self, separator: str, node: Node, needed: int, levels: int) -> str:
        texts = [self.text(each, needed, levels) for each in node.args[:_MOST_ARGUMENTS]]
        return separator.join(texts + ["..."] * (len(node.args) > _MOST_ARGUMENTS))

    def _power(self, base: Node, exponent: Fraction, levels: int) -> tuple[str, int]:
        if exponent < 0:
            return f"1/{self._power(base, -exponent, levels)[0]}", _PRODUCT
        if exponent == Fraction(1, 2):
            return f"sqrt({self.text(base, _SUM, levels)})", _ATOM
        suffix = "" if exponent == 1 else f"^{number_text(exponent)}"
        return self.text(base, _ATOM, levels) + suffix, _POWER

    def _sum(self, offset: Fraction, terms: list[tuple[Fraction, Node]], levels: int) -> tuple[str, int]:
        texts = []
        for position, (weight, node) in enumerate(terms):
            name = None
            if node in self.scaled:
                name, location, scale = self.scaled[node]
                weight, offset = weight / scale, offset - weight * location / scale
            if position < _MOST_ARGUMENTS:
                factor = "" if abs(weight) == 1 else f"{number_text(abs(weight))}*"
                text = (factor + (name or self.text(node, _PRODUCT, levels))).replace("*1/", "/")
                texts.append(f"{'-' if weight < 0 else '+'} {text}")
        texts += ["+ ..."] * (len(terms) > _MOST_ARGUMENTS)
        texts += [f"{'-' if offset < 0 else '+'} {number_text(abs(offset))}"] * bool(offset)
        text = " ".join(texts)
        if text.startswith("-"):
            return "-" + text[2:], _SUM
        return text[2:], _SUM if len(texts) > 1 else _ATOM if name == text[2:] else _PRODUCT
