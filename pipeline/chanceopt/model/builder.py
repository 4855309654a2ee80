"""Problems built in code. They are written out as a problem file would have them, and pass the same checks."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from chanceopt.documents import Node
from chanceopt.errors import InputError
from chanceopt.model.problem import Problem
from chanceopt.model.reader import build_problem
from chanceopt.model.spreadsheets import DataFiles

# Each law of scipy.stats in terms of its shape parameters a, b, c or s, its loc and its scale.
_SCIPY_LAWS = {
    "uniform": "uniform({loc}, {loc} + {scale})",
    "beta": "beta({a}, {b}, {loc}, {loc} + {scale})",
    "norm": "normal({loc}, {scale})",
    "truncnorm": "truncnormal({loc}, {scale}, {loc} + {a}*{scale}, {loc} + {b}*{scale})",
    "triang": "triangular({loc}, {loc} + {c}*{scale}, {loc} + {scale})",
    "expon": "gamma(1, {scale})",
    "gamma": "gamma({a}, {scale})",
    "lognorm": "lognormal(log({scale}), {s})",
    "weibull_min": "weibull({c}, {scale})",
}


def make_problem(
    *,
    random: Mapping[Any, Any],
    event: Any,
    decision: Mapping[Any, Sequence[Any]] | None = None,
    define: Mapping[Any, Any] | None = None,
    subject_to: Any = (),
    title: str = "",
) -> Problem:
    """Build a problem from arguments that mirror the keys of a problem file.

    Names are strings or SymPy symbols. Laws are frozen `scipy.stats` distributions or texts such as "normal(0, 1)".
    Comparisons are texts or SymPy relations, combined by lists, by SymPy's `&`, `|` and `~`, or by dicts with the keys
    "all", "any" and "not". A float stands for its shortest decimal, so 0.1 is 1/10.
    """
    laws = {name: _law(name, law) for name, law in random.items()}
    constraints = [part for each in _listed(subject_to) for part in _conjuncts(each)]
    sections = {"decision": decision or {}, "random": laws, "define": define or {}, "subject_to": constraints}
    return build_problem(_node({"title": title, **sections, "event": event}), None, DataFiles(Path()))


def _listed(items: Any) -> Sequence[Any]:
    return items if isinstance(items, list | tuple) else [items]


def _conjuncts(constraint: Any) -> Sequence[Any]:
    import sympy

    if constraint is sympy.true:
        return []
    return constraint.args if isinstance(constraint, sympy.And) else [constraint]


def _node(item: Any) -> Node:
    import sympy

    if item is False:  # what == makes of two SymPy expressions
        raise InputError("a comparison is plain False", fix="Write an equality as sympy.Eq(a, b)")
    if isinstance(item, Mapping):
        entries = {str(key): _node(value) for key, value in item.items()}
        if len(entries) < len(item):
            raise InputError(f"two of the names {', '.join(map(str, item))} are the same")
        return Node(entries)
    if isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0:
        return Node([_node(each) for each in item])
    for connective, key in ((sympy.And, "all"), (sympy.Or, "any"), (sympy.Not, "not")):
        if isinstance(item, connective):
            return _node({key: item.args})
    if isinstance(item, sympy.Implies | sympy.Xor | sympy.Equivalent):
        return _node(item.to_nnf())
    if isinstance(item, sympy.Rel):
        return Node(f"{_text(item.lhs)} {item.rel_op} {_text(item.rhs)}")
    return Node(_text(item))


def _text(item: Any) -> str:
    import sympy

    if isinstance(item, str | bool | numbers.Rational):
        return str(item)
    if isinstance(item, sympy.Basic):
        expression = item.as_expr() if isinstance(item, sympy.Poly) else item
        # Spelt as calls, constants cannot be taken for a variable named E or pi.
        spelt = {sympy.pi: "acos(-1)", sympy.E: "exp(1)", sympy.I: "sqrt(-1)"}
        spelt |= {each: f"({float(each)!r})" for each in expression.atoms(sympy.Float)}
        spelt |= {each: each.name for each in expression.atoms(sympy.Dummy)}
        return str(expression.xreplace({atom: sympy.Symbol(text) for atom, text in spelt.items()}))
    if isinstance(item, numbers.Number):
        return str(item)
    raise InputError(f"{item!r} is not a number, a text or a SymPy expression")


def _law(name: Any, law: Any) -> str:
    if isinstance(law, str):
        return law
    family = getattr(law, "dist", None)
    if family is None or family.name not in _SCIPY_LAWS:
        fix = f"Give a frozen scipy.stats {', '.join(_SCIPY_LAWS)}, as in norm(0, 1), or a text such as 'normal(0, 1)'"
        raise InputError("is not a supported distribution", place=f"random.{name}", fix=fix)
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    template = _SCIPY_LAWS[family.name]
    if parameters["loc"] != 0 and "{loc}" not in template:
        fix = "Leave loc at 0, and add the shift to the variable in the expressions"
        raise InputError(f"{family.name} cannot have a loc", place=f"random.{name}", fix=fix)
    return template.format_map({key: f"({_text(value)})" for key, value in parameters.items()})
