"""From typed or pasted text to a Python syntax tree in which every name and number is a placeholder."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import islice

from chanceopt.errors import InputError
from chanceopt.model.limits import MAX_BRACKETS, MAX_TOKENS, too_large

_SPELLINGS = {
    "<=": "≤⩽≦",
    ">=": "≥⩾≧",
    "!=": "≠",
    "-": "−–—‐‑‒﹣",
    "*": "×·⋅∙•∗✕\u2062",
    "/": "÷∕⁄",
    "^": "ˆ",
    "inf": "∞",
}
_TO_ASCII = {ord(typed): meant for meant, spellings in _SPELLINGS.items() for typed in spellings}
_TO_ASCII |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_NAME = r"[^\W\d][\w\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e\u20d0-\u20ef]*"  # with combining marks
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"({_NUMBER})|({_NAME})|(\*\*|[<>=!]=|=[<>]|<>|\S)")
_COMPARISONS = ("<=", ">=", "<", ">", "==", "=")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_LOGIC = "Put each comparison in a list item of its own, under all:, any: or not:"
_ABSOLUTE = "Write |g| <= c as -c <= g <= c, and |g| >= c as g^2 >= c^2"
_ADVICE = {
    "=<": "Write <=",
    "=>": "Write >=",
    "!=": "Compare with <=, <, >= or >",
    "<>": "Compare with <=, <, >= or >",
    "%": "Write 5% as 0.05",
    "|": _ABSOLUTE,
    "±": "Write g = m ± c as m - c <= g <= m + c",
    "&": _LOGIC,
    "?": "If a symbol was lost when the file was saved, type it again and save as UTF-8",
}


class Kind(Enum):
    """In the order of the groups of `_TOKEN`."""

    NUMBER = auto()
    NAME = auto()
    SIGN = auto()


@dataclass(frozen=True)
class Token:
    kind: Kind
    text: str


@dataclass(frozen=True)
class Tree:
    """`root` uses the name `_i` for `tokens[i]`, and holds a sum as a tuple, so that long sums are not deep."""

    root: ast.expr
    tokens: list[Token]

    def token(self, placeholder: str) -> Token:
        return self.tokens[int(placeholder[1:])]


def excerpt(text: str) -> str:
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def as_name(text: str) -> str:
    """The text as a name that expressions can use."""
    name = unicodedata.normalize("NFC", text)
    if not re.fullmatch(_NAME, name) or _in_ascii(name) != name:
        fix = "A name is letters, digits and underscores, and starts with no digit"
        raise InputError(f"{excerpt(text)} cannot be a name", fix=fix)
    return name


def tokenise(text: str) -> list[Token]:
    matches = _TOKEN.finditer(_in_ascii(unicodedata.normalize("NFC", text)))
    tokens = [Token(Kind(match.lastindex), match[0]) for match in islice(matches, MAX_TOKENS + 1)]
    if len(tokens) > MAX_TOKENS:
        raise too_large("the number of names, numbers and signs", MAX_TOKENS)
    return tokens


def _in_ascii(text: str) -> str:
    text = re.sub("[⁰¹²³⁴-⁹⁺⁻]+", lambda power: f"^({power[0].translate(_SUPERSCRIPTS)})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda fraction: f"({unicodedata.normalize('NFKC', fraction[0])})", text)
    text = re.sub(rf"√\s*({_NUMBER}|{_NAME})", r" sqrt(\1)", text).replace("√", " sqrt")
    return text.translate(_TO_ASCII)


def split_comparison(text: str) -> tuple[list[Tree], list[str]]:
    """The sides of a chain such as `a <= g < b`, and the signs between them."""
    tokens = _without_outer_brackets(tokenise(text))
    cuts = [index for index, token in enumerate(tokens) if token.text in _COMPARISONS]
    if len(cuts) > 1 and any(token.text in ("and", "or", "&") for token in tokens[cuts[0] + 2 : cuts[-1] - 1]):
        raise InputError("comparisons cannot be joined within a line", fix=_LOGIC)
    ends = zip([-1, *cuts], [*cuts, len(tokens)], strict=True)
    return [_tree(tokens[start + 1 : stop]) for start, stop in ends], [tokens[cut].text for cut in cuts]


def parse_expression(text: str, *, keywords: bool = False) -> Tree:
    """With `keywords`, the arguments of the outermost call may be named."""
    return _tree(tokenise(text), keywords)


def _without_outer_brackets(tokens: list[Token]) -> list[Token]:
    depth = 0
    for token in tokens[:-1]:
        depth += (token.text == "(") - (token.text == ")")
        if depth <= 0:
            return tokens
    return tokens[1:-1] if len(tokens) > 2 and tokens[-1].text == ")" else tokens


def _tree(tokens: list[Token], keywords: bool = False) -> Tree:
    if not tokens:
        raise InputError("an expression is missing")
    source = " ".join(_python_words(tokens, keywords))
    try:
        return Tree(ast.parse(source, mode="eval").body, tokens)
    except SyntaxError:
        raise InputError(f"{excerpt(' '.join(token.text for token in tokens))} is not a valid expression") from None
    except (RecursionError, MemoryError):
        raise InputError("the expression chains too many products, powers or signs") from None


def _python_words(tokens: list[Token], keywords: bool) -> Iterator[str]:
    """Check the order of the tokens, and spell them for Python with nothing of the user's text."""
    opened: list[tuple[str, bool]] = []  # each open bracket, and whether it belongs to a call
    after_value = False
    for index, token in enumerate(tokens):
        text, previous = token.text, tokens[index - 1]
        if token.kind is not Kind.SIGN:
            if after_value:
                raise _missing_operator(previous, token)
            yield f"_{index}"
        elif text in _CLOSERS:
            if after_value and (previous.kind is not Kind.NAME or text != "("):
                raise _missing_operator(previous, token)
            opened.append((text, after_value))
            if len(opened) > MAX_BRACKETS:
                raise too_large("the depth of brackets", MAX_BRACKETS)
            yield "((" if after_value else "("
        elif text in ("+", "-"):
            yield f", {text}" if after_value else text
        elif text not in (*_CLOSERS.values(), ",", "*", "/", "^", "**") and not (keywords and text == "="):
            raise _stray(text)
        elif not after_value:
            raise InputError(f"a number or name is missing before '{text}'")
        elif text in _CLOSERS.values():
            if not opened or _CLOSERS[opened[-1][0]] != text:
                raise InputError(f"'{text}' closes no bracket")
            yield "))" if opened.pop()[1] else ")"
        elif text == ",":
            if not opened or not opened[-1][1]:
                raise _stray_comma(tokens[index - 1 : index + 2])
            yield "), ("
        else:
            yield {"^": "**", "=": ":= "}.get(text, text)
        after_value = token.kind is not Kind.SIGN or text in _CLOSERS.values()
    if opened:
        raise InputError(f"'{opened[-1][0]}' is never closed")
    if not after_value:
        raise InputError(f"a number or name is missing after '{tokens[-1].text}'")


def _missing_operator(left: Token, right: Token) -> InputError:
    cause = f"an operator is missing between {excerpt(left.text)} and {excerpt(right.text)}"
    if {left.text, right.text} & {"and", "or", "not"}:
        return InputError(cause, fix=_LOGIC)
    if left.kind is right.kind is Kind.NUMBER:
        return InputError(cause, fix="Write a number without spaces or thousands separators")
    return InputError(cause, fix=f"For a product, write {left.text[:30]}*{right.text[:30]}")


def _stray(text: str) -> InputError:
    if text in _COMPARISONS:
        return InputError(f"the comparison '{text}' cannot stand here", fix="It belongs under event: or subject_to:")
    return InputError(f"{text!r} has no meaning in an expression", fix=_ADVICE.get(text))


def _stray_comma(around: list[Token]) -> InputError:
    if len(around) == 3 and around[0].kind is around[2].kind is Kind.NUMBER:
        return decimal_comma(f"{around[0].text},{around[2].text}")
    return InputError("a comma cannot stand here", fix="Give each inequality a list item of its own")


def decimal_comma(number: str) -> InputError:
    cause = f"{excerpt(number)} looks like a number with a decimal comma or a thousands separator"
    return InputError(cause, fix="Write decimals with a point, as in 0.5, and thousands as in 1000")
