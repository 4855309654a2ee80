"""The meaning of an expression: a whitelist over Python's syntax tree. No text is ever executed."""

from __future__ import annotations

import ast
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

from chanceopt.documents import suggestion
from chanceopt.errors import InputError
from chanceopt.model.expansion import Expander, Value
from chanceopt.model.limits import MAX_MAGNITUDE
from chanceopt.model.syntax import Kind, Tree, excerpt, parse_expression

_CONSTANTS: dict[str, Callable[[Any], Any]] = {"pi": lambda mp: +mp.pi, "π": lambda mp: +mp.pi, "e": lambda mp: +mp.e}
_FUNCTIONS = {name: name for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan")}
_FUNCTIONS |= {"ln": "log", "abs": "fabs"}
_LARGEST = Fraction(10) ** MAX_MAGNITUDE
_REWRITES = {
    "sqrt": "Square both sides, if their signs are known",
    "abs": "Write abs(g) <= c as -c <= g <= c, and abs(g) >= c as g^2 >= c^2",
    "max": "Write max(a, b) <= c as two inequalities, and max(a, b) >= c under any:",
    "min": "Write min(a, b) >= c as two inequalities, and min(a, b) <= c under any:",
}


class Scope:
    """The variables and definitions of one problem. The user's names come before those of constants."""

    def __init__(self, variables: Sequence[str], definitions: Iterable[str] = ()) -> None:
        self.expander = Expander(len(variables))
        self._values = {name: self.expander.variable(index) for index, name in enumerate(variables)}
        self._pending = set(definitions)

    def define(self, name: str, text: str) -> None:
        self._values[name] = self.value(parse_expression(text))
        self._pending.discard(name)

    def value(self, tree: Tree, node: ast.expr | None = None) -> Value:
        try:
            return self._evaluate(tree, node or tree.root)
        except RecursionError:
            raise InputError("the expression chains too many products, powers or signs") from None

    def number(self, tree: Tree, node: ast.expr | None = None) -> Fraction:
        value = self.value(tree, node)
        if not value.is_constant:
            raise InputError("a number is needed here, and this depends on a variable")
        return check_magnitude(self.expander.number(value), "a number")

    def _evaluate(self, tree: Tree, node: ast.expr) -> Value:
        expander = self.expander
        expander.budget.spend(5)
        match node:
            case ast.Name(id=placeholder):
                token = tree.token(placeholder)
                return expander.literal(token.text) if token.kind is Kind.NUMBER else self._named(token.text)
            case ast.Tuple(elts=terms):
                return expander.sum([self._evaluate(tree, term) for term in terms])
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                value = self._evaluate(tree, operand)
                expander.budget.spend(len(value.terms))
                return -value if isinstance(sign, ast.USub) else value
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() | ast.Pow() as sign, right=right):
                operations = {ast.Mult: expander.product, ast.Div: expander.quotient, ast.Pow: expander.power}
                return operations[type(sign)](self._evaluate(tree, left), self._evaluate(tree, right))
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                return self._call(tree.token(placeholder).text, [self._evaluate(tree, each) for each in arguments])
        raise InputError("only numbers, names, + - * / ^ and brackets can stand in an expression")

    def _named(self, name: str) -> Value:
        if name in self._values:
            return self._values[name]
        if name in self._pending:
            raise InputError(f"'{name}' is used before it is defined", fix="A definition may use only those above it")
        # Look-alikes: x₁ for x1, the micro sign for the Greek letter.
        self.expander.budget.spend(len(self._values) / 10)
        alike = [known for known in self._values if _folded(known) == _folded(name)]
        if len(alike) == 1:
            return self._values[alike[0]]
        if name in _CONSTANTS:
            return self.expander.function(name, _CONSTANTS[name], [])
        if name.lower() in ("inf", "infinity", "oo", "nan"):
            raise InputError(f"'{name}' is not a finite number", fix="Ranges and parameters must be finite")
        fix = suggestion(name, [*self._values, "pi"]) or "Declare it under decision:, random: or define:"
        raise InputError(f"unknown name {excerpt(name)}", fix=fix)

    def _call(self, name: str, arguments: list[Value]) -> Value:
        key = name.lower()
        if key not in _FUNCTIONS and (name in self._values or name in _CONSTANTS):
            raise InputError(f"an operator is missing between '{name}' and '('", fix=f"For a product, write {name}*(")
        if not all(argument.is_constant for argument in arguments):
            fix = _REWRITES.get(key, "Replace it by a polynomial approximation")
            raise InputError(f"{name}() of a variable is not polynomial", fix=fix)
        if key not in _FUNCTIONS:
            raise InputError(f"unknown function {excerpt(name)}", fix=f"Constants may use {', '.join(_FUNCTIONS)}")
        if len(arguments) != 1:
            raise InputError(f"{name}() takes one number", fix="Write decimals with a point, as in 0.5")
        check_magnitude(self.expander.number(arguments[0]), f"the argument of {name}()")
        return self.expander.function(f"{name}()", lambda mp, x: getattr(mp, _FUNCTIONS[key])(x), arguments)


def check_magnitude(number: Fraction, what: str) -> Fraction:
    if number and not 1 / _LARGEST <= abs(number) <= _LARGEST:
        cause = f"{what} is too {'large' if abs(number) > 1 else 'small'}"
        raise InputError(f"{cause}: the limits are 1e-{MAX_MAGNITUDE} and 1e{MAX_MAGNITUDE}", fix="Change the units")
    return number


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name)
