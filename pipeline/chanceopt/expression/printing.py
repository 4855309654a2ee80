"""A node as text, short enough for a message or a description."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from chanceopt.expression import build
from chanceopt.expression.graph import COMPARISONS, Node, Op

_MOST_LEVELS = 12
_MOST_ARGUMENTS = 6
_MOST_CHARACTERS = 240
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # precedences, from the loosest to the tightest

_Terms = list[tuple[Fraction, Node]]  # each with its weight


class _Printed(NamedTuple):
    text: str
    precedence: int  # of its outermost operator


def nearest_float(number: Fraction | float) -> float:
    """The number as a float, which is infinite on overflow."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def number_text(number: Fraction | float) -> str:
    return f"{nearest_float(number):.6g}"


class Printer:
    """Prints nodes, with the given names for some of their parts."""

    def __init__(self, names: Mapping[Node, str]) -> None:
        self.names = names
        # Sums absorb a variable such as q = 3 + 2·z, and keep only z. So z is printed through q.
        self.affine_variables = {
            node.args[0]: node for node in names if node.is_affine_map and node.weights[0]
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
        """The node to this many levels, in brackets if its precedence is lower than is needed."""
        text, precedence = self._unbracketed(node, levels - 1)
        return text if precedence >= needed else f"({text})"

    def _unbracketed(self, node: Node, levels: int) -> _Printed:
        if node in self.affine_variables:
            return self._sum(*self._named(Fraction(0), [(Fraction(1), node)]), levels)
        if node in self.names:
            return _Printed(self.names[node], _ATOM)
        if node.op is Op.CONSTANT:
            return _Printed(number_text(node.data), _ATOM if node.data >= 0 else _SUM)
        if node in (build.TRUE, build.FALSE):
            return _Printed("true" if node is build.TRUE else "false", _ATOM)
        if levels < 0:
            return _Printed("...", _ATOM)
        if node.op is Op.ACOS and node.args[0].data == -1:
            return _Printed("pi", _ATOM)
        if node.op is Op.SUM:
            return self._sum(*self._named(node.offset, list(node.terms)), levels)
        if node.op is Op.PRODUCT:
            return _Printed(self._joined("*", node, _PRODUCT, levels).replace("*1/", "/"), _PRODUCT)
        if node.op is Op.POWER:
            return self._power(node.args[0], node.data, levels)
        if node.op in COMPARISONS:
            sign = ">" if node.op is Op.POSITIVE else ">="
            return _Printed(self._comparison(node.args[0], sign, levels), _SUM)
        return _Printed(f"{node.op}({self._joined(', ', node, _SUM, levels)})", _ATOM)

    def _comparison(self, node: Node, sign: str, levels: int) -> str:
        """The node compared with 0, with its negative terms moved to the other side."""
        offset, terms = Fraction(0), [(Fraction(1), node)]
        if node.op is Op.SUM:
            offset, terms = node.offset, list(node.terms)
        offset, named = self._named(offset, terms)
        left = [(weight, term) for weight, term in named if weight > 0]
        right = [(-weight, term) for weight, term in named if weight <= 0]
        if not left:
            smaller = self._sum(Fraction(0), right, levels).text
            return f"{smaller} {sign.replace('>', '<')} {number_text(offset)}"
        larger = self._sum(Fraction(0), left, levels).text
        return f"{larger} {sign} {self._sum(-offset, right, levels).text}"

    def _joined(self, separator: str, node: Node, needed: int, levels: int) -> str:
        texts = [self._text(each, needed, levels) for each in node.args[:_MOST_ARGUMENTS]]
        if len(node.args) > _MOST_ARGUMENTS:
            texts.append("...")
        return separator.join(texts)

    def _power(self, base: Node, exponent: Fraction, levels: int) -> _Printed:
        if exponent < 0:
            return _Printed(f"1/{self._power(base, -exponent, levels).text}", _PRODUCT)
        if exponent == Fraction(1, 2):
            return _Printed(f"sqrt({self._text(base, _SUM, levels)})", _ATOM)
        suffix = "" if exponent == 1 else f"^{number_text(exponent)}"
        return _Printed(self._text(base, _ATOM, levels) + suffix, _POWER)

    def _named(self, offset: Fraction, terms: _Terms) -> tuple[Fraction, _Terms]:
        """The same sum, in the named variables in place of their standard forms."""
        named = []
        for weight, node in terms:
            if variable := self.affine_variables.get(node):
                weight, node = weight / variable.weights[0], variable
                offset -= weight * variable.offset
            elif node.op is Op.PRODUCT and node not in self.names:
                weight, node = self._named_factors(weight, node)
            named.append((weight, node))
        return offset, named

    def _named_factors(self, weight: Fraction, product: Node) -> tuple[Fraction, Node]:
        """The same term, with the scale of a factor such as q = 2·z moved back from its weight."""
        factors = []
        for factor in product.args:
            variable = self.affine_variables.get(factor)
            if variable and not variable.offset:
                weight, factor = weight / variable.weights[0], variable
            factors.append(factor)
        return weight, Node(Op.PRODUCT, tuple(factors))

    def _sum(self, offset: Fraction, terms: _Terms, levels: int) -> _Printed:
        if not terms:
            return _Printed(number_text(offset), _SUM)
        first_weight, first = terms[0]
        if not offset and len(terms) == 1 and first_weight == 1:
            return self._unbracketed(first, levels)
        texts = [self._signed_term(*term, levels) for term in terms[:_MOST_ARGUMENTS]]
        if len(terms) > _MOST_ARGUMENTS:
            texts.append("+ ...")
        if offset:
            texts.append(f"{'-' if offset < 0 else '+'} {number_text(abs(offset))}")
        sign, _, text = " ".join(texts).replace("+ -", "- ").partition(" ")
        if sign == "-":
            return _Printed("-" + text, _SUM)
        return _Printed(text, _SUM if len(texts) > 1 else _PRODUCT)

    def _signed_term(self, weight: Fraction, term: Node, levels: int) -> str:
        """One term of a sum, as in `- 2*x`."""
        factor = "" if abs(weight) == 1 else f"{number_text(abs(weight))}*"
        needed = _SUM if weight == 1 else _PRODUCT
        text = self._text(term, needed, levels)
        return f"{'-' if weight < 0 else '+'} {factor}{text}".replace("*1/", "/")
