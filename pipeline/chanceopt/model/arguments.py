"""From a text such as `normal(mean=x, sd=0.1)` to its law: the form and its arguments."""

from __future__ import annotations

import inspect
import re
from functools import cache, lru_cache
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from chanceopt.documents import Item, suggestion
from chanceopt.errors import InputError
from chanceopt.expression import Node, syntax
from chanceopt.expression.grammar import COMMA_IN_NUMBER, decimal_comma
from chanceopt.expression.syntax import Tree
from chanceopt.expression.tokens import excerpt
from chanceopt.model.distributions import LAWS, Form, Law
from chanceopt.model.expressions import Bindings, Expressions, law_stands_alone
from chanceopt.model.operations import AGGREGATES, FUNCTIONS, Value, as_node, as_number
from chanceopt.model.parameters import Continuous
from chanceopt.model.stated import StatedLaw
from chanceopt.model.tasks import Steps

_MEANT = {  # other names of laws, for suggestions
    "gaussian": "normal",
    "gauss": "normal",
    "n": "normal",
    "u": "uniform",
    "exp": "exponential",
    "t": "student_t",
}
_HYPHENATED = re.compile(r"(?i)log[- ](normal|uniform)|student[- ]t")  # would read as a difference
_INFINITY = syntax.Name("inf")
_OPEN_ENDS = {"low": syntax.Sum(("-",), (_INFINITY,)), "high": _INFINITY}


class _Parameter(NamedTuple):
    """What a form's signature says of one parameter."""

    types: tuple[type, ...]  # of the argument, or of its entries if it is a list
    depth: int  # 0 for a single value, 1 for a vector, and 2 for a matrix
    default: object

    @property
    def is_required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def is_law(self) -> bool:
        return Continuous in self.types


def read_law(item: Item, scope: Expressions, bindings: Bindings) -> Steps[tuple[Law, StatedLaw]]:
    """The law that the item states, and its name and arguments as they were given."""
    if not isinstance(item.value, str):
        found = "a list" if isinstance(item.value, list) else "keys with values"
        cause = f"a law such as uniform(0, 1) is needed here, not {found}"
        raise InputError(cause, fix=_usage_of_mentioned_law(str(item.plain())))
    text = item.value.strip()
    if hyphenated := _HYPHENATED.match(text):
        raise _unknown_law(hyphenated[0])
    tree = scope.parse(text) if text else None
    if tree is not None and (inner := _law_inside_expression(tree)):
        raise InputError(f"{excerpt(text)} is not a distribution", fix=law_stands_alone(inner))
    if not isinstance(tree, syntax.Call):
        fix = _usage_of_mentioned_law(text) or (
            "Write a law with its parameters, such as uniform(0, 1). "
            "A constant or a formula belongs under define:"
        )
        raise InputError(f"{excerpt(text)} is not a distribution", fix=fix)
    return (yield from _law(tree, text, scope, bindings))


def _law_inside_expression(tree: Tree) -> str | None:
    """The name of a law that is called within a formula, as in 2*normal(0, 1). Else None."""
    if isinstance(tree, syntax.Call) and tree.name.lower() not in (*FUNCTIONS, *AGGREGATES):
        return None
    for branch in syntax.branches(tree):
        if isinstance(branch, syntax.Call) and branch.name.casefold() in LAWS:
            return branch.name
        if name := _law_inside_expression(branch):
            return name
    return None


def _unknown_law(name: str) -> InputError:
    meant = _MEANT.get(name.casefold(), name)
    fix = suggestion(meant, LAWS) or f"The distributions are {', '.join(LAWS)}"
    return InputError(f"unknown distribution {excerpt(name)}", fix=fix)


def _usage_of_mentioned_law(text: str) -> str | None:
    """How to write the first law whose name is a word of the text, if there is one."""
    words = re.findall(r"\w+", text.casefold())
    return next((_usage(word) for word in words if word in LAWS), None)


def split_name(argument: Tree) -> tuple[str | None, Tree]:
    """The name and value of an argument such as `sd=1`. The name is None if it has none."""
    match argument:
        case syntax.Chain(signs=("=",), operands=(syntax.Name(name=key, indices=()), tree)):
            return key.casefold(), tree
    return None, argument


def _law(
    call: syntax.Call, text: str, scope: Expressions, bindings: Bindings
) -> Steps[tuple[Law, StatedLaw]]:
    """Evaluate the call's arguments, and pass them to the form of the law that they fit."""
    name = call.name.casefold()
    if name not in LAWS:
        raise _unknown_law(call.name)
    form, trees = _chosen_form(name, call, text)
    arguments: dict[str, Any] = {}
    inner_laws: dict[str, StatedLaw] = {}
    for key, tree in trees.items():
        parameter = _parameters(form)[key]
        if parameter.is_law:
            if isinstance(tree, syntax.Call):
                arguments[key], inner_laws[key] = yield from _law(tree, text, scope, bindings)
            if not isinstance(arguments.get(key), parameter.types):
                kinds = " or ".join(each.__name__.lower() for each in parameter.types)
                raise InputError(f"{name} takes a {kinds} law first", fix=_usage(name))
            continue
        is_open_end = tree == _OPEN_ENDS.get(key) and not scope.is_declared("inf")
        if not (is_open_end and parameter.default is None):
            read = scope.array if parameter.depth else scope.value
            arguments[key] = _typed((yield from read(tree, bindings)), key, parameter)
    try:
        law = form(**arguments)
    except InputError as error:
        if error.fix is None and len(LAWS[name]) > 1:  # another form may have been meant
            error.fix = _usage(name)
        raise
    return law, StatedLaw(name, arguments | inner_laws)


def _typed(value: Value | list[Any], key: str, parameter: _Parameter, depth: int = 0) -> Any:
    """The argument as its parameter takes it. `depth` counts the lists around this value."""
    if isinstance(value, list) != (depth < parameter.depth):
        wanted = "a matrix" if parameter.depth == 2 else "a list of numbers"
        example = "[[1, 0], [0, 1]]" if parameter.depth == 2 else "[1, 2, 3]"
        fix = f"Write it in square brackets, as in {example}, or give its name"
        raise InputError(f"{key} must be {wanted}", fix=fix)
    if isinstance(value, list):
        return [_typed(each, key, parameter, depth + 1) for each in value]
    if Node in parameter.types:
        return value if isinstance(value, Node) else as_node(as_number(value))
    if isinstance(value, Node) and not value.is_constant:
        cause = f"{key} must be a number, and this depends on a variable"
        raise InputError(cause, fix="Only the location and scale of a continuous law can")
    return as_number(value)


@lru_cache(maxsize=64)  # a loop reads one text many times
def _chosen_form(name: str, call: syntax.Call, text: str) -> tuple[Form, dict[str, Tree]]:
    """The first form that the arguments fit, and the argument of each of its parameters."""
    given, counts = len(call.arguments), sorted({n for form in LAWS[name] for n in _counts(form)})
    own = _own_arguments(name, text)
    comma = None if _takes_lists(name) else COMMA_IN_NUMBER.search(own)
    # beta(2,5, 3,5) has four arguments, as beta may, but its spaces show that two were meant.
    if comma and given > counts[0] and (given not in counts or ", " in own):
        raise decimal_comma(comma[0])
    named = [split_name(argument) for argument in call.arguments]
    has_names = any(key for key, _ in named)
    for form in LAWS[name] if has_names else LAWS[name][:1]:
        if (trees := _matched(form, named)) is not None:
            return form, trees
    if given in counts and has_names:
        raise InputError(f"the parameters of {name} are misnamed or repeated", fix=_usage(name))
    wanted = " or ".join(map(str, _counts(LAWS[name][0])))
    raise InputError(f"{name} takes {wanted} parameters, not {given}", fix=_usage(name))


def _matched(form: Form, arguments: list[tuple[str | None, Tree]]) -> dict[str, Tree] | None:
    """The argument for each of the form's parameters, by name or position. None if they misfit."""
    known = _parameters(form)
    required = {key for key, each in known.items() if each.is_required}
    pairs = zip(known, arguments, strict=False)
    trees = {key or by_position: tree for by_position, (key, tree) in pairs}
    if len(trees) < len(arguments) or not required <= trees.keys() <= known.keys():
        return None
    # Some but not all optional parameters can be given only by name, as in truncated(law, low=0).
    optional_are_named = all(key for key, _ in arguments[len(required) :])
    return trees if optional_are_named or len(arguments) in _counts(form) else None


def _takes_lists(name: str) -> bool:
    return any(each.depth for each in _parameters(LAWS[name][0]).values())


def _own_arguments(name: str, text: str) -> str:
    """The text between the law's brackets, with each bracket inside it reduced to a letter."""
    start = re.search(rf"(?i){name}\s*\(", text)
    kept, depth = [], 0
    for character in text[start.end() :] if start else "":
        depth += (character in "([{") - (character in ")]}")
        if depth < 0:
            break
        kept.append("x" if depth or character in ")]}" else character)
    return "".join(kept)


@cache
def _parameters(form: Form) -> dict[str, _Parameter]:
    """The form's parameters, read from its annotations as `distributions` describes them."""
    hints, parameters = get_type_hints(form), {}
    for key, each in inspect.signature(form).parameters.items():
        types = get_args(hints[key]) if isinstance(hints[key], UnionType) else (hints[key],)
        depth = 0
        while get_origin(types[0]) is list:
            types, depth = get_args(types[0]), depth + 1
        parameters[key] = _Parameter(types, depth, each.default)
    return parameters


def _counts(form: Form) -> list[int]:
    """The numbers of arguments without names that a form takes: its required ones, or all."""
    known = _parameters(form).values()
    return sorted({sum(each.is_required for each in known), len(known)})


def _usage(name: str) -> str:
    """A remedy that shows every form of the law."""
    first, *others = LAWS[name]
    keys = list(_parameters(first))
    if _parameters(first)[keys[0]].is_law:
        texts = [", ".join([keys[0], *(f"{key}=" for key in keys[1:])])]
    else:
        texts = [", ".join(keys[:count]) for count in _counts(first)]
    for form in others:
        required = (key for key, each in _parameters(form).items() if each.is_required)
        texts.append(", ".join(f"{key}=" for key in required))
    lists = ", with each list in square brackets, as in [1, 2, 3]" if _takes_lists(name) else ""
    return "Write " + " or ".join(f"{name}({text})" for text in texts) + lists
