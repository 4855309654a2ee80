"""The trees that texts give, and the messages for those that give none."""

import pytest

from chanceopt.errors import InputError
from chanceopt.expression.grammar import parse
from chanceopt.expression.syntax import Loop, Name, Number, Repeated


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("-a^b^c", "-(a^(b^c))"),
        ("a + b*c**-d", "a + (b*(c^(-d)))"),
        ("--+a", "a"),
        ("a² ≤ √b − {c}", "a^(2) <= sqrt(b) - c"),
        ("a <= b for i in 1..n - 1", "(a <= b) for i in (1) .. (n - 1)"),
    ],
)
def test_precedence(text, same):
    assert repr(parse(text)) == repr(parse(same))


def test_for_and_in_are_names_where_a_value_stands():
    loop = Loop("in", Number("1"), Name("for"))
    assert parse("for[in] for in in 1..for") == Repeated(Name("for", (Name("in"),)), (loop,))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a + * b", "missing before '*'"),
        ("a +", "missing after '+'"),
        ("(a]", "']' closes no bracket"),
        ("f(a, [b", "'[' is never closed"),
        ("A[1][2]", "A[i, j]"),
        ("a if b > 0 else c", "if(comparison, a, b)"),
        ("sum(a for i = 1..3)", "for i in 1..n"),
        ("sum(a for i in 1:3)", "for i in 1..n"),
        ("sum(a for i in range(3))", "for i in 1..n"),
        ("a for i in 1..2, j in 1..2", "a 'for' of its own"),
        ("|a|", "abs(g)"),
        ("2^" * 5000 + "2", "too many powers"),
    ],
    ids=lambda text: text[:20],
)
def test_messages(text, words):
    with pytest.raises(InputError) as caught:
        parse(text)
    assert words in str(caught.value)
