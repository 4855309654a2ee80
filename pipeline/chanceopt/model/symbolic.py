"""SymPy expressions as the text of a problem file. Importing this imports SymPy."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from chanceopt.errors import InputError

_CONNECTIVES = {sympy.And: "all", sympy.Or: "any", sympy.Not: "not"}


def plain(item: Any) -> Any:
    """A SymPy object as a text, or as a list or dict whose members may be SymPy's again."""
    if isinstance(item, sympy.MatrixBase):
        return list(item) if 1 in item.shape else item.tolist()
    if isinstance(item, sympy.Implies | sympy.Xor | sympy.Equivalent | sympy.ITE):
        return plain(item.to_nnf())
    if isinstance(item, sympy.Ne):
        return {"any": [item.lhs < item.rhs, item.lhs > item.rhs]}
    if type(item) in _CONNECTIVES:
        return {_CONNECTIVES[type(item)]: item.args}
    return _SympyPrinter().doprint(item.as_expr() if isinstance(item, sympy.Poly) else item)


class _SympyPrinter(StrPrinter):
    """Prints in the grammar of a problem file.

    Constants are spelt as calls, so that they cannot be taken for a variable named E or pi.
    """

    def _print_Pi(self, _: Any) -> str:
        return "acos(-1)"

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, _: Any) -> str:
        return "sqrt(-1)"

    def _print_Float(self, number: Any) -> str:
        return f"({float(number)!r})"

    def _print_Dummy(self, symbol: Any) -> str:
        return str(symbol.name)

    def _print_Relational(self, relation: Any) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_erfc(self, call: Any) -> str:
        return f"(1 - erf({self._print(call.args[0])}))"

    def _print_Heaviside(self, call: Any) -> str:
        return self._print(call.rewrite(sympy.Piecewise))

    def _print_sign(self, call: Any) -> str:
        argument = self._print(call.args[0])
        return f"if({argument} > 0, 1, if({argument} < 0, -1, 0))"

    def _print_Sum(self, total: Any) -> str:
        return self._loops("sum", total)

    def _print_Product(self, product: Any) -> str:
        return self._loops("prod", product)

    def _loops(self, name: str, repeated: Any) -> str:
        loops = (
            " for {} in ({})..({})".format(*map(self._print, each))
            for each in repeated.limits[::-1]
        )
        return f"{name}({self._print(repeated.function)}{''.join(loops)})"

    def _print_Piecewise(self, pieces: Any) -> str:
        *cases, (last, condition) = pieces.args
        if condition is not sympy.true:
            raise InputError("a Piecewise needs a last case", fix="End it with (value, True)")
        text = self._print(last)
        for value, condition in reversed(cases):
            text = self._choice(sympy.to_nnf(condition, simplify=False), self._print(value), text)
        return text

    def _choice(self, condition: Any, then: str, otherwise: str) -> str:
        if isinstance(condition, sympy.Ne):
            return self._choice(sympy.Eq(*condition.args), otherwise, then)
        if isinstance(condition, sympy.And | sympy.Or):
            # Each part counts 1 if it holds.
            count = " + ".join(self._choice(part, "1", "0") for part in condition.args)
            needed = len(condition.args) if isinstance(condition, sympy.And) else 1
            return f"if({count} >= {needed}, {then}, {otherwise})"
        return f"if({self._print(condition)}, {then}, {otherwise})"
