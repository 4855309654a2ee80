"""A node as text, short enough for a message or a description."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from chanceopt.expression.graph import COMPARISONS, Node, Op

_MOST_LEVELS = 12
_MOST_ARGUMENTS = 6
_MOST_CHARACTERS = 240
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a text holds together

_Terms = list[tuple[Fraction, Node | str]]  # each with its weight


def number_text(number: Fraction | float) -> str:
    """The number to six digits, or as infinite if no float holds it."""
    return f"{float(number):.6g}" if -1e308 < number < 1e308 else f"{'-' * (number < 0)}inf"


class Printer:
    """Prints nodes, with the given names for some of their parts."""

    def __init__(self, names: Mapping[Node, str]) -> None:
        self.names = names
        # A sum opens a variable such as q = 3 + 2·z, and keeps only its z. So z is printed as q.
        self.scaled = {
            node.args[0]: (name, node.data[0], node.data[1][0])
            for node, name in names.items()
            if node.op is Op.SUM and len(node.args) == 1 and node.data[1][0]
        }

    def shortened(self, node: Node) -> str:
        """The node, with `...` for what does not fit."""
        text = self._text(node, _SUM, 1)
        for levels in range(2, _MOST_LEVELS):
            fuller = self._text(node, _SUM, levels)
            if "..." not in text or len(fuller) > _MOST_CHARACTERS:
                break
            text = fuller
        return text

    def _text(self, node: Node, needed: int, levels: int) -> str:
        """The node to this many levels, in brackets unless it binds as tightly as is needed."""
        text, binding = self._unbracketed(node, levels - 1)
        return text if binding >= needed else f"({text})"

    def _unbracketed(self, node: Node, levels: int) -> tuple[str, int]:
        """The node's text, and how tightly that binds."""
        if node in self.scaled:
            return self._terms(*self._named(Fraction(0), [(Fraction(1), node)]), levels)
        if node in self.names:
            return self.names[node], _ATOM
        if node.op is Op.CONSTANT:
            return number_text(node.data), _ATOM if node.data >= 0 else _SUM
        if levels < 0:
            return "...", _ATOM
        if node.op is Op.ACOS and node.args[0].data == -1:
            return "pi", _ATOM
        if node.op is Op.SUM:
            terms = list(zip(node.data[1], node.args, strict=True))
            return self._terms(*self._named(node.data[0], terms), levels)
        if node.op is Op.PRODUCT:
            return self._joined("*", node, _PRODUCT, levels).replace("*1/", "/"), _PRODUCT
        if node.op is Op.POWER:
            return self._power(node.args[0], node.data, levels)
        if node.op in COMPARISONS:
            sign = ">" if node.op is Op.POSITIVE else ">="
            return self._comparison(node.args[0], sign, levels), _SUM
        return f"{node.op}({self._joined(', ', node, _SUM, levels)})", _ATOM

    def _comparison(self, node: Node, sign: str, levels: int) -> str:
        """The node compared with 0, with its negative terms moved to the other side."""
        offset, terms = Fraction(0), [(Fraction(1), node)]
        if node.op is Op.SUM:
            offset, terms = node.data[0], list(zip(node.data[1], node.args, strict=True))
        offset, named = self._named(offset, terms)
        left = [(weight, term) for weight, term in named if weight > 0]
        right = [(-weight, term) for weight, term in named if weight <= 0]
        if not left:
            smaller = self._terms(Fraction(0), right, levels)[0]
            return f"{smaller} {sign.replace('>', '<')} {number_text(offset)}"
        larger = self._terms(Fraction(0), left, levels)[0]
        return f"{larger} {sign} {self._terms(-offset, right, levels)[0]}"

    def _joined(self, separator: str, node: Node, needed: int, levels: int) -> str:
        texts = [self._text(each, needed, levels) for each in node.args[:_MOST_ARGUMENTS]]
        return separator.join(texts + ["..."] * (len(node.args) > _MOST_ARGUMENTS))

    def _power(self, base: Node, exponent: Fraction, levels: int) -> tuple[str, int]:
        if exponent < 0:
            return f"1/{self._power(base, -exponent, levels)[0]}", _PRODUCT
        if exponent == Fraction(1, 2):
            return f"sqrt({self._text(base, _SUM, levels)})", _ATOM
        suffix = "" if exponent == 1 else f"^{number_text(exponent)}"
        return self._text(base, _ATOM, levels) + suffix, _POWER

    def _named(
        self, offset: Fraction, terms: list[tuple[Fraction, Node]]
    ) -> tuple[Fraction, _Terms]:
        """The same sum, in the named variables in place of their standard forms."""
        named: _Terms = []
        for weight, node in terms:
            if node in self.scaled:
                name, location, scale = self.scaled[node]
                named.append((weight / scale, name))
                offset -= weight * location / scale
            else:
                named.append((weight, node))
        return offset, named

    def _terms(self, offset: Fraction, terms: _Terms, levels: int) -> tuple[str, int]:
        if not terms:
            return number_text(offset), _SUM
        if not offset and len(terms) == 1 and terms[0][0] == 1:
            only = terms[0][1]
            return (only, _ATOM) if isinstance(only, str) else self._unbracketed(only, levels)
        texts = []
        for weight, term in terms[:_MOST_ARGUMENTS]:
            factor = "" if abs(weight) == 1 else f"{number_text(abs(weight))}*"
            needed = _SUM if weight == 1 else _PRODUCT
            text = term if isinstance(term, str) else self._text(term, needed, levels)
            texts.append(f"{'-' if weight < 0 else '+'} {factor}{text}".replace("*1/", "/"))
        texts += ["+ ..."] * (len(terms) > _MOST_ARGUMENTS)
        texts += [f"{'-' if offset < 0 else '+'} {number_text(abs(offset))}"] * bool(offset)
        text = " ".join(texts).replace("+ -", "- ")
        if text.startswith("-"):
            return "-" + text[2:], _SUM
        return text[2:], _SUM if len(texts) > 1 else _PRODUCT
