"""The laws that a problem file may name, and the reading of their arguments."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, TypeAlias

from chanceopt.documents import suggestion
from chanceopt.errors import InputError
from chanceopt.expression import syntax
from chanceopt.expression.grammar import decimal_comma
from chanceopt.expression.syntax import Tree
from chanceopt.expression.tokens import excerpt
from chanceopt.model import continuous, dependence, discrete, loguniform, truncated
from chanceopt.model.expressions import Bindings, Expressions
from chanceopt.model.operations import Value, as_node, as_number
from chanceopt.model.parameters import Continuous
from chanceopt.model.stated import StatedLaw
from chanceopt.model.tasks import Steps

Law: TypeAlias = Continuous | discrete.Discrete | dependence.Multinormal
Form: TypeAlias = Callable[..., Law]

# Each law's forms. Arguments without names go to the first form, and names choose among them.
# A parameter's annotation says what it takes: a Fraction is constant, and a Node may vary.
LAWS: dict[str, tuple[Form, ...]] = {
    "uniform": (continuous.uniform, continuous.uniform_by_mean),
    "beta": (continuous.beta, continuous.beta_by_mean),
    "normal": (continuous.normal,),
    "truncnormal": (continuous.truncnormal,),
    "exponential": (continuous.exponential, continuous.exponential_by_mean),
    "gamma": (continuous.gamma, continuous.gamma_by_mean),
    "triangular": (continuous.triangular,),
    "lognormal": (continuous.lognormal, continuous.lognormal_by_mean),
    "weibull": (continuous.weibull, continuous.weibull_by_mean),
    "gumbel": (continuous.gumbel, continuous.gumbel_by_mean),
    "laplace": (continuous.laplace, continuous.laplace_by_mean),
    "logistic": (continuous.logistic, continuous.logistic_by_mean),
    "student_t": (continuous.student_t, continuous.student_t_by_mean),
    "loguniform": (loguniform.by_ends, loguniform.by_mean),
    "truncated": (truncated.truncated,),
    "discrete": (discrete.discrete,),
    "bernoulli": (discrete.bernoulli,),
    "binomial": (discrete.binomial,),
    "poisson": (discrete.poisson,),
    "multinormal": (dependence.multinormal,),
}
_MEANT = {
    "gaussian": "normal",
    "gauss": "normal",
    "n": "normal",
    "u": "uniform",
    "exp": "exponential",
    "t": "student_t",
}
_COMMA_IN_NUMBER = re.compile(r"(?<![.0-9])[0-9]+,[0-9]+(?![.0-9])")


def read_law(text: str, scope: Expressions, bindings: Bindings) -> Steps[tuple[Law, StatedLaw]]:
    """The law that a text such as `beta(2, 3)` or `normal(mean=x, sd=0.1)` names."""
    tree = scope.parse(text) if text else None
    if not isinstance(tree, syntax.Call):
        fix = "Write a law with its parameters, such as uniform(0, 1). A constant belongs under define:"
        raise InputError(f"{excerpt(text)} is not a distribution", fix=fix)
    return (yield from _law(tree, text, scope, bindings))


def _law(
    call: syntax.Call, text: str, scope: Expressions, bindings: Bindings
) -> Steps[tuple[Law, StatedLaw]]:
    name = call.name.casefold()
    if name not in LAWS:
        fix = suggestion(_MEANT.get(name, name), LAWS) or f"The distributions are {', '.join(LAWS)}"
        raise InputError(f"unknown distribution {excerpt(call.name)}", fix=fix)
    form, trees = _chosen_form(name, call, text)
    arguments: dict[str, Any] = {}
    inner_laws: dict[str, StatedLaw] = {}
    for key, tree in trees.items():
        kind = _parameters(form)[key].annotation
        if kind == "Continuous":
            if isinstance(tree, syntax.Call):
                arguments[key], inner_laws[key] = yield from _law(tree, text, scope, bindings)
            if not isinstance(arguments.get(key), Continuous):
                raise InputError(f"{name} takes a continuous law first", fix=_usage(name))
        elif kind.startswith("list"):
            depth = 2 if kind == "list[Row]" else 1
            arguments[key] = _typed((yield from scope.array(tree, bindings)), key, kind, depth)
        elif not (name == "truncated" and _is_infinite(tree, key, scope)):
            arguments[key] = _typed((yield from scope.value(tree, bindings)), key, kind, 0)
    return form(**arguments), StatedLaw(name, arguments | inner_laws)


def _typed(value: Value | list[Any], key: str, kind: str, depth: int) -> Any:
    """The argument as its parameter takes it. `depth` is 1 for a vector, and 2 for a matrix."""
    if isinstance(value, list) != bool(depth):
        wanted = "a matrix" if kind == "list[Row]" else "a list of numbers"
        raise InputError(f"{key} must be {wanted}", fix="Write it in brackets, or give its name")
    if isinstance(value, list):
        return [_typed(each, key, kind, depth - 1) for each in value]
    node = as_node(value) if "Node" in kind else None
    if node is not None and node is value:
        return node
    if not getattr(value, "is_constant", True):
        cause = f"{key} must be a number, and this depends on a variable"
        raise InputError(cause, fix="Only the location and scale of a continuous law can")
    number = as_number(value)
    return number if node is None else node


def _is_infinite(tree: Tree, key: str, scope: Expressions) -> bool:
    inf = syntax.Name("inf")
    return not scope.is_declared("inf") and tree == (
        syntax.Sum(("-",), (inf,)) if key == "low" else inf
    )


@lru_cache(maxsize=64)  # a loop reads one text many times
def _chosen_form(name: str, call: syntax.Call, text: str) -> tuple[Form, dict[str, Tree]]:
    given, counts = len(call.arguments), sorted({n for form in LAWS[name] for n in _counts(form)})
    own = _own_arguments(name, text)
    comma = _COMMA_IN_NUMBER.search(own)
    if comma and given > counts[0] and (given not in counts or ", " in own):
        raise decimal_comma(comma[0])
    named = [split_name(argument) for argument in call.arguments]
    for form in LAWS[name] if any(key for key, _ in named) else LAWS[name][:1]:
        known = _parameters(form)
        trees = {key or default: tree for default, (key, tree) in zip(known, named, strict=False)}
        needed = {key for key, each in known.items() if each.default is each.empty}
        is_complete = given in _counts(form) or all(key for key, _ in named[len(needed) :])
        if is_complete and len(trees) == given and needed <= trees.keys() <= known.keys():
            return form, trees
    if given in counts and any(key for key, _ in named):
        raise InputError(f"the parameters of {name} are misnamed or repeated", fix=_usage(name))
    wanted = " or ".join(map(str, _counts(LAWS[name][0])))
    raise InputError(f"{name} takes {wanted} parameters, not {given}", fix=_usage(name))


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


def split_name(argument: Tree) -> tuple[str | None, Tree]:
    match argument:
        case syntax.Chain(signs=("=",), operands=(syntax.Name(name=key, indices=()), tree)):
            return key.casefold(), tree
    return None, argument


@cache
def _parameters(form: Form) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(form).parameters


def _counts(form: Form) -> list[int]:
    """Parameters with defaults are given all or none, unless they are named."""
    known = _parameters(form).values()
    return sorted({sum(each.default is each.empty for each in known), len(known)})


def _usage(name: str) -> str:
    first, *others = LAWS[name]
    texts = [", ".join(list(_parameters(first))[:count]) for count in _counts(first)]
    texts += [
        ", ".join(f"{key}=" for key in list(_parameters(form))[: _counts(form)[0]])
        for form in others
    ]
    if name == "truncated":
        texts = ["law, low=, high="]
    return "Write " + " or ".join(f"{name}({text})" for text in texts)
