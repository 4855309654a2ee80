"""The grammar of expressions, and what to say of a text that breaks it. No text is executed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

from chanceopt.errors import InputError
from chanceopt.expression import syntax
from chanceopt.expression.syntax import Tree
from chanceopt.expression.tokens import Token, excerpt, tokenise

MAX_BRACKETS = 64  # nested in one expression
# Trees are read recursively. A bracket in a call, a power, a product and a sum adds four levels.
_MAX_LEVELS = 4 * MAX_BRACKETS + 8
_MOST_ECHOED = 30  # characters of a token that a remedy repeats

COMMA_IN_NUMBER = re.compile(r"(?<![.0-9])[0-9]+,[0-9]+(?![.0-9])")  # as in 0,5 or 1,000

_GRAMMAR = """
?item: chain | chain loop+                           -> repeated
loop: _FOR NAME _IN sum _TO sum
?chain: sum (COMPARE sum)*
?sum: product (ADD product)*
?product: factor (MULTIPLY factor)*
?factor: power | ADD factor                          -> signed
?power: atom (_POWER factor)?
?atom: NUMBER                                        -> number
     | NAME (_OPEN_SQUARE _items _CLOSE_SQUARE)?     -> name
     | NAME _OPEN _items? _CLOSE                     -> call
     | _OPEN_SQUARE _items _CLOSE_SQUARE             -> vector
     | _OPEN item _CLOSE
     | _OPEN_CURLY item _CLOSE_CURLY
_items: item (_COMMA item)*

%declare NUMBER NAME COMPARE ADD MULTIPLY _POWER _COMMA _FOR _IN _TO
%declare _OPEN _CLOSE _OPEN_SQUARE _CLOSE_SQUARE _OPEN_CURLY _CLOSE_CURLY
"""

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_LOGIC = "Write all(a, b), any(a, b) or not(a), or list the comparisons under all:, any: or not:"
_LOOP = "A loop is written as in 'for i in 1..n'"
_ADVICE = {
    "=<": "Write <=",
    "=>": "Write >=",
    "!=": "Compare with <=, <, >= or >",
    "<>": "Compare with <=, <, >= or >",
    "%": "Write 5% as 0.05",
    "|": "Write |g| as abs(g)",
    "±": "Write g = m ± c as m - c <= g <= m + c",
    "&": _LOGIC,
    "||": _LOGIC,
    ";": "Set arguments apart by commas, and give each comparison a list item of its own",
    ".": "Write a function or a law without a module's name, as in sqrt(x) or normal(0, 1)",
    "?": "If a symbol was lost when the file was saved, type it again and save as UTF-8",
}


def parse(text: str) -> Tree:
    """The syntax tree of an expression, a comparison or a law. Raises `InputError` on a fault."""
    from lark import Token as Terminal
    from lark import UnexpectedToken

    tokens = tokenise(text)
    if not tokens:
        raise InputError("an expression is missing")
    parser = _parser().parse_interactive("")
    opened: list[str] = []
    for position, token in enumerate(tokens):
        try:
            parser.feed_token(Terminal(*token))
        except UnexpectedToken:
            raise _unexpected(text, tokens, position) from None
        if token.text in _CLOSERS:
            opened.append(token.text)
        elif token.text in _CLOSERS.values():
            opened.pop()
        if len(opened) > MAX_BRACKETS:
            raise InputError(f"the depth of brackets exceeds the limit of {MAX_BRACKETS}")
    try:
        tree = parser.feed_token(Terminal("$END", ""))
    except UnexpectedToken:
        raise _unfinished(tokens, opened) from None
    _check_levels(tree)
    return tree


@cache
def _parser() -> Any:
    """An LALR parser that builds syntax trees. It is fed the tokens of `tokenise`."""
    from lark import Lark

    rules = SimpleNamespace(
        number=lambda parts: syntax.Number(str(parts[0])),
        name=lambda parts: syntax.Name(str(parts[0]), tuple(parts[1:])),
        call=lambda parts: syntax.Call(str(parts[0]), tuple(parts[1:])),
        vector=lambda parts: syntax.Vector(tuple(parts)),
        power=lambda parts: syntax.Power(*parts),
        signed=lambda parts: _signed(*parts),
        product=lambda parts: syntax.Product(("*", *map(str, parts[1::2])), tuple(parts[::2])),
        sum=lambda parts: syntax.Sum(("+", *map(str, parts[1::2])), tuple(parts[::2])),
        chain=lambda parts: syntax.Chain(tuple(map(str, parts[1::2])), tuple(parts[::2])),
        loop=lambda parts: syntax.Loop(str(parts[0]), *parts[1:]),
        repeated=lambda parts: syntax.Repeated(parts[0], tuple(parts[1:])),
    )
    return Lark(_GRAMMAR, start="item", parser="lalr", lexer="basic", transformer=rules)


def _signed(sign: str, operand: Tree) -> Tree:
    if sign == "+":
        return operand
    if isinstance(operand, syntax.Sum) and operand.signs == ("-",):
        return operand.operands[0]
    return syntax.Sum(("-",), (operand,))


def _check_levels(tree: Tree) -> None:
    level = [tree]
    for _ in range(_MAX_LEVELS):
        level = [branch for each in level for branch in syntax.branches(each)]
        if not level:
            return
    raise InputError("the expression chains too many powers or brackets")


def _unexpected(text: str, tokens: Sequence[Token], position: int) -> InputError:
    """The error for the token at this position, with the likeliest remedy."""
    token = tokens[position]
    if _is_in_loop_header(tokens[: position + 1]):
        return InputError(f"{excerpt(token.text)} cannot stand here", fix=_LOOP)
    if token.kind == "STRAY":
        cause = f"{token.text!r} has no meaning in an expression"
        return InputError(cause, fix=_ADVICE.get(token.text))
    if position == 0 or not tokens[position - 1].ends_value:
        return InputError(f"a number or name is missing before '{token.text}'")
    if token.kind.startswith("_CLOSE"):
        return InputError(f"'{token.text}' closes no bracket")
    if token.kind == "_COMMA":
        return _stray_comma(text, tokens[position - 1 : position + 2])
    if token.kind == "_IN":
        return InputError("'in' cannot stand here", fix=f"Write low <= g <= high. {_LOOP}")
    if token.kind in ("_TO", "COMPARE"):
        return InputError(f"'{token.text}' cannot stand here", fix=_LOOP)
    return _missing_operator(tokens[position - 1], token)


def _is_in_loop_header(tokens: Sequence[Token]) -> bool:
    """Whether the last token comes after a `for` whose `..` has not come yet."""
    marks = [each.kind for each in tokens[:-1] if each.kind in ("_FOR", "_TO")]
    return marks[-1:] == ["_FOR"]


def _unfinished(tokens: Sequence[Token], opened: Sequence[str]) -> InputError:
    if opened:
        return InputError(f"'{opened[-1]}' is never closed")
    if tokens[-1].ends_value:
        return InputError("the loop is unfinished", fix=_LOOP)
    if tokens[-1].kind == "COMPARE":
        return InputError(f"an expression is missing after '{tokens[-1].text}'")
    return InputError(f"a number or name is missing after '{tokens[-1].text}'")


def _missing_operator(left: Token, right: Token) -> InputError:
    cause = f"an operator is missing between {excerpt(left.text)} and {excerpt(right.text)}"
    if {left.text, right.text} & {"and", "or", "not"}:
        return InputError(cause, fix=_LOGIC)
    if right.text == "if":
        return InputError(cause, fix="Write if(comparison, a, b)")
    if left.kind == right.kind == "NUMBER":
        fix = "Write thousands as in 1000 or 1_000, and put a comma between arguments"
        return InputError(cause, fix=fix)
    if left.text == "]" and right.text == "[":
        return InputError(cause, fix="Write two indices as in A[i, j], and a product with *")
    first, second = left.text[:_MOST_ECHOED], right.text[:_MOST_ECHOED]
    fix = f"For a product, write {first}*{second}"
    if left.kind == "NAME":
        fix += f", and for a function or a law, {first}(...)"
    elif left.kind == "NUMBER" and right.kind == "NAME":
        fix += ". Leave out any unit"
    return InputError(cause, fix=fix)


def _stray_comma(text: str, around: Sequence[Token]) -> InputError:
    """The error for a comma outside a list or a call. `around` is it and its neighbours."""
    joined = "".join(each.text for each in around)
    if [each.kind for each in around] == ["NUMBER", "_COMMA", "NUMBER"] and joined in text:
        return decimal_comma(joined)
    fix = "Put a list in square brackets, give each inequality a list item of its own, "
    fix += "and each index a 'for' of its own"
    return InputError("a comma cannot stand here", fix=fix)


def decimal_comma(number: str) -> InputError:
    """The error for a number such as 0,5."""
    cause = f"{excerpt(number)} looks like a number with a decimal comma or a thousands separator"
    return InputError(cause, fix="Write decimals with a point, as in 0.5, and thousands as in 1000")
