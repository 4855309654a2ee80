"""Expressions and events as one immutable graph, in which equal nodes are the same object.

An expression is a real number or undefined, as sqrt(-1) and 1/0 are. An operation on an undefined
value is undefined. The exception is IF, which looks only at the branch that it chooses.
An event is true or false. A comparison of an undefined value is false.

A recurrence makes a deep graph, so nothing here recurses.
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary


class Op(StrEnum):
    """The operation of a node. A comment says what the node's `data` holds, if anything."""

    CONSTANT = "constant"  # data is a Fraction. An irrational constant stays a formula.
    DECISION = "decision"  # data is its index
    SOURCE = "source"  # data is its index. Sources are independent random variables.
    COLUMN = "column"  # data.values[row], where the argument is a source that draws a row
    QUANTILE = "quantile"  # F⁻¹(Φ(argument)), where data is a continuous law with the CDF F
    SUM = "sum"  # data is (offset, weights), for offset + Σ weight·argument
    PRODUCT = "product"
    POWER = "power"  # data is the exponent. One that is not whole needs an argument ≥ 0.
    MIN = "min"
    MAX = "max"
    IF = "if"  # the arguments are an event, the value where it holds, and the value elsewhere
    ABS = "abs"
    EXP = "exp"
    LOG = "log"
    SIN = "sin"
    COS = "cos"
    TAN = "tan"
    ASIN = "asin"
    ACOS = "acos"
    ATAN = "atan"
    SINH = "sinh"
    COSH = "cosh"
    TANH = "tanh"
    ERF = "erf"
    NONNEGATIVE = "nonnegative"  # the event that the argument is defined and ≥ 0
    POSITIVE = "positive"  # the event that the argument is defined and > 0
    ALL = "all"
    ANY = "any"
    NOT = "not"


COMPARISONS = (Op.NONNEGATIVE, Op.POSITIVE)
EVENTS = (*COMPARISONS, Op.ALL, Op.ANY, Op.NOT)
FUNCTIONS = (  # of one real argument
    *(Op.ABS, Op.EXP, Op.LOG, Op.SIN, Op.COS, Op.TAN, Op.ASIN, Op.ACOS, Op.ATAN),
    *(Op.SINH, Op.COSH, Op.TANH, Op.ERF),
)


class ValueColumn:
    """The exact values of one discrete variable: one for each row that its source can draw."""

    def __init__(self, values: Iterable[Fraction]) -> None:
        self.values = tuple(values)

    @cached_property
    def _digest(self) -> bytes:
        text = " ".join(f"{each.numerator:x}/{each.denominator:x}" for each in self.values)
        return hashlib.sha256(text.encode()).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ValueColumn) and self._digest == other._digest


class Node:
    """One operation and its arguments. Make nodes with the functions of `expression.build`.

    `decisions` and `sources` have bit i set if the node depends on that variable.
    `total` says that the node is a total function: its form shows that it is defined everywhere.
    """

    __slots__ = ("__weakref__", "args", "data", "decisions", "op", "sources", "total")

    op: Op
    args: tuple[Node, ...]
    data: Any
    decisions: int
    sources: int
    total: bool

    def __new__(cls, op: Op, args: tuple[Node, ...] = (), data: Any = None) -> Node:
        # The ids are safe as a key, since a node keeps its arguments alive.
        key = (op, tuple(map(id, args)), _quick_key(op, data))
        with _LOCK:
            node = _NODES.get(key)
            if node is None:
                node = _NODES[key] = super().__new__(cls)
                node._fill(op, args, data)
        return node

    def _fill(self, op: Op, args: tuple[Node, ...], data: Any) -> None:
        decisions = 1 << data if op is Op.DECISION else 0
        sources = 1 << data if op is Op.SOURCE else 0
        for each in args:
            decisions |= each.decisions
            sources |= each.sources
        is_defined = all(each.total for each in args) and _is_defined_on(op, args, data)
        total = op in EVENTS or is_defined
        fields = {"op": op, "args": args, "data": data, "total": total}
        for name, value in (fields | {"decisions": decisions, "sources": sources}).items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a node is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (flatten([self])[0],)

    def __repr__(self) -> str:
        data = "" if self.data is None else f" {self.data}"
        return f"<{self.op}{data} of {len(self.args)}>"

    @property
    def is_constant(self) -> bool:
        """Whether it depends on no variable. Only a rational constant has the op CONSTANT."""
        return not (self.decisions or self.sources)

    @property
    def is_affine_map(self) -> bool:
        """Whether it is a sum of one term: offset + weights[0]·args[0]."""
        return self.op is Op.SUM and len(self.args) == 1

    @property
    def is_whole_power(self) -> bool:
        """Whether it is a power whose exponent is an integer, of either sign."""
        return self.op is Op.POWER and self.data.denominator == 1

    @property
    def offset(self) -> Fraction:
        """The constant term of a SUM."""
        return self.data[0]

    @property
    def weights(self) -> tuple[Fraction, ...]:
        """The weight of each argument of a SUM."""
        return self.data[1]

    @property
    def terms(self) -> Iterator[tuple[Fraction, Node]]:
        """The pairs (weight, argument) of a SUM."""
        return zip(self.weights, self.args, strict=True)


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_LOCK = threading.RLock()


def _quick_key(op: Op, data: Any) -> Any:
    """The data with its fractions as pairs of whole numbers, which hash many times faster."""
    if op is Op.SUM:
        return tuple([each.as_integer_ratio() for each in (data[0], *data[1])])
    return data.as_integer_ratio() if op is Op.CONSTANT or op is Op.POWER else data


def _is_defined_on(op: Op, args: tuple[Node, ...], data: Any) -> bool:
    """Whether the operation's form shows that it is defined wherever its arguments are.

    That covers the common constants, such as sqrt(2), 1/sqrt(2), log(10) and acos(-1).
    """
    if op is Op.POWER:
        if data >= 0 and data.denominator == 1:
            return True
        return _is_positive(args[0]) or (data > 0 and _is_sum_of_squares(args[0]))
    if op is Op.LOG:
        return _is_positive(args[0])
    if op is Op.ASIN or op is Op.ACOS:
        return args[0].op is Op.CONSTANT and abs(args[0].data) <= 1
    if op is Op.QUANTILE:  # only the law of a sum of partly undefined terms has total = False
        return getattr(data, "total", True)
    return op is not Op.TAN


def _is_positive(argument: Node) -> bool:
    """Whether it is a positive rational number, an exponential, or a power of either."""
    if argument.op is Op.POWER:
        argument = argument.args[0]
    return argument.op is Op.EXP or (argument.op is Op.CONSTANT and argument.data > 0)


def _is_sum_of_squares(node: Node) -> bool:
    if node.op is not Op.SUM or min(node.offset, *node.weights) < 0:
        return False
    return all(each.op is Op.POWER and each.data % 2 == 0 for each in node.args)


def indices(bits: int) -> list[int]:
    """Return the sorted indices in the `bits` of `Node.decisions` or `Node.sources`."""
    return [index for index, digit in enumerate(reversed(bin(bits))) if digit == "1"]


def walk(roots: Iterable[Node], enter: Callable[[Node], bool] | None = None) -> Iterator[Node]:
    """Yields each node under the `roots` once, after its arguments.

    A node for which `enter` is false is given without its arguments.
    """
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, entered = stack.pop()
        if entered:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if enter is None or enter(node):
                stack.extend((each, False) for each in reversed(node.args) if each not in seen)


Flat = list[tuple[Op, tuple[int, ...], Any]]  # each node's op, arguments' positions and data


def flatten(roots: Sequence[Node]) -> tuple[Flat, list[int]]:
    """The graph as a list in which arguments are earlier positions, and the roots' positions."""
    position = {node: index for index, node in enumerate(walk(roots))}
    flat = [(node.op, tuple(position[each] for each in node.args), node.data) for node in position]
    return flat, [position[root] for root in roots]


def unflatten(flat: Flat) -> list[Node]:
    """The node at each position of a list from `flatten`."""
    nodes: list[Node] = []
    for op, args, data in flat:
        nodes.append(Node(op, tuple(nodes[index] for index in args), data))
    return nodes


def _unpickled(flat: Flat) -> Node:
    return unflatten(flat)[-1]
