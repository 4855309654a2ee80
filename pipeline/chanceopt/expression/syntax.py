"""The syntax tree of an expression. Its names and loops mean nothing yet."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias


class Number(NamedTuple):
    text: str


class Name(NamedTuple):
    """`x`, or `x[i, j]`."""

    name: str
    indices: tuple[Tree, ...] = ()


class Call(NamedTuple):
    name: str
    arguments: tuple[Tree, ...]


class Sum(NamedTuple):
    signs: tuple[str, ...]  # + or -, before each operand
    operands: tuple[Tree, ...]


class Product(NamedTuple):
    signs: tuple[str, ...]  # * or /, before each operand
    operands: tuple[Tree, ...]


class Power(NamedTuple):
    base: Tree
    exponent: Tree


class Chain(NamedTuple):
    """`a <= g < b`. A named argument such as `sd=1` is a chain too."""

    signs: tuple[str, ...]  # between the operands
    operands: tuple[Tree, ...]


class Vector(NamedTuple):
    """`[a, b]`. Where a number is needed, `[a]` is only a bracket."""

    operands: tuple[Tree, ...]


class Loop(NamedTuple):
    """`for name in first..last`."""

    name: str
    first: Tree
    last: Tree


class Repeated(NamedTuple):
    """`body for i in 1..m for j in 1..n`."""

    body: Tree
    loops: tuple[Loop, ...]


Tree: TypeAlias = Number | Name | Call | Sum | Product | Power | Chain | Vector | Repeated


def without_loops(tree: Tree) -> Tree:
    return tree.body if isinstance(tree, Repeated) else tree


def branches(tree: Tree) -> tuple[Tree, ...]:
    """The trees directly inside this one."""
    match tree:
        case Number():
            return ()
        case Name():
            return tree.indices
        case Call():
            return tree.arguments
        case Power():
            return (tree.base, tree.exponent)
        case Repeated():
            return (tree.body, *(end for loop in tree.loops for end in (loop.first, loop.last)))
    return tree.operands
