"""From a syntax tree to the graph: loops are written out, and names are looked up."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from chanceopt.documents import suggestion
from chanceopt.errors import InputError
from chanceopt.expression import Node, build, grammar, syntax
from chanceopt.expression.syntax import Tree
from chanceopt.expression.tokens import SIGNED_NUMBER, excerpt
from chanceopt.model import constants, limits, operations
from chanceopt.model.distributions import LAWS
from chanceopt.model.operations import AGGREGATES, FUNCTIONS, Value, as_node
from chanceopt.model.tasks import Steps, Tasks

Bindings: TypeAlias = Mapping[str, int]  # the value of each index of the loops around

_STANDARD_SIGNS = {"<": ">", "<=": ">=", "=": "=="}  # after the sides of < and <= are swapped

# Names that people try as functions, in lower case, with what to write in their place.
PROBABILITY_NAMES = ("p", "pr", "prob", "probability")
_IN_PLACE_OF = {
    **dict.fromkeys(("e", "expectation", "expected"), "Write an expectation as mean(...)"),
    **dict.fromkeys(("var", "variance", "sd", "std"), "Write a variance as mean((g - mean(g))^2)"),
    **dict.fromkeys(("pow", "power"), "Write a power as a^b"),
    **dict.fromkeys(("all", "any", "not"), "It only joins comparisons, in an event"),
}


class Element(NamedTuple):
    """A name with the values of its indices, if it has any."""

    name: str
    indices: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}[{','.join(map(str, self.indices))}]" if self.indices else self.name


class Expressions(Tasks, ABC):
    """Reads expressions. A subclass says what their names mean."""

    def __init__(self) -> None:
        super().__init__()
        self.known: dict[Element, Value] = {}  # what `lookup` has found
        self._trees: dict[str, Tree] = {}
        self._numbers: dict[str, Fraction | int] = {}
        self._steps_left = limits.MAX_STEPS

    @abstractmethod
    def lookup(self, element: Element) -> Steps[Value]:
        """The value of a name with its indices."""

    @abstractmethod
    def whole_array(self, name: str) -> Steps[list[Any]]:
        """The values of a vector, or the rows of a matrix."""

    @abstractmethod
    def is_declared(self, name: str) -> bool: ...

    @abstractmethod
    def mean(self, node: Node) -> Node:
        """The expectation of the node."""

    @abstractmethod
    def check_equality(self, difference: Node) -> None:
        """Refuse to compare with == where that would almost never hold."""

    def parse(self, text: str) -> Tree:
        if SIGNED_NUMBER.fullmatch(text):
            return syntax.Number(text)
        if text not in self._trees:
            self._trees[text] = grammar.parse(text)
        return self._trees[text]

    def value(self, tree: Tree, bindings: Bindings) -> Steps[Value]:
        """The value of an expression: a rational number, or else a node."""
        self.spend(1)
        if (value := self._literal_or_index(tree, bindings)) is not None:
            return value
        match tree:
            case syntax.Name():
                element = yield from self.element(tree, bindings)
                value = self.known.get(element)
                return (yield from self.lookup(element)) if value is None else value
            case syntax.Sum() | syntax.Product():
                values = []
                for operand in tree.operands:
                    values.append((yield from self.value(operand, bindings)))
                combine = operations.add if isinstance(tree, syntax.Sum) else operations.multiply
                return combine(tree.signs, values)
            case syntax.Power():
                base = yield from self.value(tree.base, bindings)
                return operations.power(base, (yield from self.value(tree.exponent, bindings)))
            case syntax.Call():
                return (yield from self._call(tree, bindings))
            case syntax.Vector(operands=(only,)):
                return (yield from self.value(only, bindings))
        raise _misplaced(tree)

    def element(self, tree: syntax.Name, bindings: Bindings) -> Steps[Element]:
        """The name with the values of its indices."""
        indices = []
        for index in tree.indices:
            if not isinstance(value := self._literal_or_index(index, bindings), int):
                value = _whole((yield from self.value(index, bindings)), "an index")
            indices.append(value)
        return Element(tree.name, tuple(indices))

    def array(self, tree: Tree, bindings: Bindings) -> Steps[Any]:
        """Read a value, a vector or a matrix. An array is `[a, b]` or a name, and gives lists."""
        if isinstance(tree, syntax.Name) and not tree.indices and tree.name not in bindings:
            return (yield from self.whole_array(tree.name))
        if not isinstance(tree, syntax.Vector):
            return (yield from self.value(tree, bindings))
        items = []
        for operand in tree.operands:
            for body, inner in (yield from self.instances(operand, bindings)):
                items.append((yield from self.array(body, inner)))
        return items

    def comparisons(self, chain: syntax.Chain, bindings: Bindings) -> Steps[list[tuple[str, Node]]]:
        """Each link of a chain as a sign and a node, for `node >= 0`, `node > 0` or `node == 0`."""
        sides = []
        for operand in chain.operands:
            sides.append((yield from self.value(operand, bindings)))
        links = []
        for sign, (left, right) in zip(chain.signs, pairwise(sides), strict=True):
            difference = operations.add("+-", [right, left] if "<" in sign else [left, right])
            links.append((_STANDARD_SIGNS.get(sign, sign), as_node(difference)))
        return links

    def event(self, chain: syntax.Chain, bindings: Bindings) -> Steps[Node]:
        """The event that each link of the chain holds."""
        parts = []
        for sign, node in (yield from self.comparisons(chain, bindings)):
            parts.append(operations.compare(node, strict=sign == ">"))
            if sign == "==":
                self.check_equality(node)
                parts.append(operations.compare(build.scale(-1, node)))
        return build.all_of(parts)

    def instances(self, tree: Tree, bindings: Bindings) -> Steps[list[tuple[Tree, Bindings]]]:
        """The tree's body with the bindings of each pass of its loops, or once if it has none."""
        if not isinstance(tree, syntax.Repeated):
            return [(tree, bindings)]
        unrolled = yield from self.unroll(tree.loops, [tree.body], bindings)
        return [(tree.body, inner) for inner in unrolled]

    def unroll(
        self,
        loops: Sequence[syntax.Loop],
        bodies: Sequence[Tree],
        bindings: Bindings,
        limit: limits.Limit | None = None,
    ) -> Steps[list[Bindings]]:
        """The bindings of each pass of the loops. Raises `InputError` if there would be too many.

        The `bodies` are to be read in each pass. `limit` is a further limit on the passes alone.
        """
        if not loops:
            return [bindings]
        if limit and (yield from self._estimated_steps(loops, [], bindings)) > limit.most:
            raise limits.too_large(*limit)
        if (yield from self._estimated_steps(loops, bodies, bindings)) > self._steps_left:
            raise _too_many_steps()
        passes = [bindings]
        for loop in loops:
            outer, passes = passes, []
            for each in outer:
                first, last = yield from self._ends(loop, each)
                self.spend(max(0, last - first + 1))
                passes += [{**each, loop.name: index} for index in range(first, last + 1)]
        return passes

    def spend(self, steps: int) -> None:
        """Count steps towards the limit for the whole problem."""
        self._steps_left -= steps
        if self._steps_left < 0:
            raise _too_many_steps()

    def _estimated_steps(
        self, loops: Sequence[syntax.Loop], bodies: Sequence[Tree], bindings: Bindings
    ) -> Steps[int]:
        """Estimate the steps that loops will take, from the first and last pass of each."""
        if not loops:
            size, trees = 1, list(bodies)
            while trees:
                tree = trees.pop()
                if isinstance(tree, syntax.Repeated):
                    size += yield from self._estimated_steps(tree.loops, [tree.body], bindings)
                else:
                    size += 1
                    if not _is_choice(tree):  # which may never read its branches
                        trees += syntax.branches(tree)
            return size
        if len(bindings) >= limits.MAX_LOOPS:
            raise limits.too_large("the depth of loops", limits.MAX_LOOPS)
        if loops[0].name in bindings:
            raise InputError(f"two loops use the index '{loops[0].name}'", fix="Rename one of them")
        first, last = yield from self._ends(loops[0], bindings)
        size = 0
        for index in (first, last) if first <= last else ():
            inner = {**bindings, loops[0].name: index}
            size += yield from self._estimated_steps(loops[1:], bodies, inner)
        return size * (last - first + 1) // 2

    def _ends(self, loop: syntax.Loop, bindings: Bindings) -> Steps[tuple[int, int]]:
        first = yield from self.value(loop.first, bindings)
        last = yield from self.value(loop.last, bindings)
        return _whole(first, "the start of a loop"), _whole(last, "the end of a loop")

    def _literal_or_index(self, tree: Tree, bindings: Bindings) -> Value | None:
        """The value of a number or of a loop's index, which needs no task. Else None."""
        if isinstance(tree, syntax.Name):
            return None if tree.indices else bindings.get(tree.name)
        return self.number(tree.text) if isinstance(tree, syntax.Number) else None

    def number(self, text: str) -> Fraction | int:
        if text not in self._numbers:
            number = constants.literal(text)
            self._numbers[text] = number.numerator if number.denominator == 1 else number
        return self._numbers[text]

    def _call(self, call: syntax.Call, bindings: Bindings) -> Steps[Value]:
        """The value of a function's call. Its name may have any letter case."""
        name = call.name.lower()
        if name == "if":
            return (yield from self._choice(call, bindings))
        if name in AGGREGATES:
            if not call.arguments:
                raise InputError(f"{call.name}() takes at least one number")
            values = []
            for argument in call.arguments:
                for body, inner in (yield from self.instances(argument, bindings)):
                    values.append((yield from self.value(body, inner)))
            return AGGREGATES[name](values)
        if name not in FUNCTIONS and name != "mean":
            raise self._unknown_function(call, bindings)
        if len(call.arguments) != 1:
            fix = "Write decimals with a point, as in 0.5"
            if name == "log":
                fix += ", and a logarithm to the base b as log(x)/log(b)"
            raise InputError(f"{call.name}() takes one number", fix=fix if call.arguments else None)
        operand = as_node((yield from self.value(call.arguments[0], bindings)))
        function = self.mean if name == "mean" else FUNCTIONS[name]
        return operations.checked(function(operand))

    def _choice(self, call: syntax.Call, bindings: Bindings) -> Steps[Value]:
        """The value of `if`.

        A branch that a constant condition rules out is not read, so it may be out of range.
        """
        if len(call.arguments) != 3 or not isinstance(call.arguments[0], syntax.Chain):
            raise InputError("if() takes a comparison and two values", fix="Write if(x >= 0, a, b)")
        condition = yield from self.event(call.arguments[0], bindings)
        if condition in (build.TRUE, build.FALSE):
            chosen = call.arguments[1 if condition is build.TRUE else 2]
            return (yield from self.value(chosen, bindings))
        then = as_node((yield from self.value(call.arguments[1], bindings)))
        otherwise = as_node((yield from self.value(call.arguments[2], bindings)))
        return operations.checked(build.if_else(condition, then, otherwise))

    def _unknown_function(self, call: syntax.Call, bindings: Bindings) -> InputError:
        name = call.name
        if self.is_declared(name) or name in bindings or name in operations.CONSTANTS:
            fix = f"For a product, write {name}*(, and for an element, {name}["
            return InputError(f"an operator is missing between '{name}' and '('", fix=fix)
        if name.lower() in PROBABILITY_NAMES:
            return probability_as_formula(name)
        if name.lower() in LAWS:
            return InputError(f"unknown function {excerpt(name)}", fix=law_stands_alone(name))
        known = [*FUNCTIONS, *AGGREGATES, "if", "mean"]
        advice = _IN_PLACE_OF.get(name.lower()) or suggestion(name, known)
        fix = advice or f"The functions are {', '.join(known)}"
        return InputError(f"unknown function {excerpt(name)}", fix=fix)


def probability_as_formula(name: str) -> InputError:
    """The error for a text such as P(g >= 0)."""
    fix = "To maximise or bound it, write only its comparisons under event:. "
    fix += "To require it, write an item such as {event: g >= 0, at_least: 0.95} under chance:"
    return InputError(f"a probability is not written as {name}(...)", fix=fix)


def law_stands_alone(name: str) -> str:
    """The remedy for a text such as 2*normal(0, 1)."""
    return (
        f"The law {name}(...) cannot be part of an expression. Declare it alone under random:, "
        f"as in 'z: {name}(...)', and write the expression in z under define:"
    )


def _is_choice(tree: Tree) -> bool:
    return isinstance(tree, syntax.Call) and tree.name.lower() == "if"


def _whole(value: Value, what: str) -> int:
    if isinstance(value, int):
        return value
    if isinstance(value, Node) and not value.is_constant:
        raise InputError(f"{what} cannot depend on a variable")
    number = operations.as_number(value)
    if number.denominator != 1:
        raise InputError(f"{what} must be a whole number, not {float(number):g}")
    return number.numerator


def _misplaced(tree: Tree) -> InputError:
    if isinstance(tree, syntax.Chain):
        fix = "It belongs under event: or subject_to:, or in if(comparison, a, b)"
        return InputError(f"the comparison '{tree.signs[0]}' cannot stand here", fix=fix)
    if isinstance(tree, syntax.Repeated):
        fix = "It may follow a declared name, a comparison, "
        fix += "or the argument of sum, prod, min or max"
        return InputError("'for' cannot stand here", fix=fix)
    fix = "Write max(a, b) without square brackets, decimals with a point, "
    fix += "and a vector of variables as in 'q[i] for i in 1..n: normal(m[i], 1)'"
    return InputError("a number is needed here, not a list", fix=fix)


def _too_many_steps() -> InputError:
    what = "with its loops written out, the number of names, numbers and operations in the problem"
    return limits.too_large(what, limits.MAX_STEPS)
