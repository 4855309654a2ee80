"""Problems built in code. They are written out as a file has them, and pass the same checks."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from chanceopt.documents import Item
from chanceopt.errors import InputError
from chanceopt.model.distributions import SCIPY_LAWS
from chanceopt.model.problem import Problem
from chanceopt.model.reader import build_problem
from chanceopt.model.spreadsheets import DataFiles, Row, Sheet


def make_problem(
    *,
    random: Mapping[Any, Any] | None = None,
    event: Any = None,
    decision: Mapping[Any, Any] | None = None,
    define: Mapping[Any, Any] | None = None,
    subject_to: Any = (),
    minimize: Any = None,
    maximize: Any = None,
    chance: Any = (),
    correlation: Any = (),
    scenarios: Any = None,
    title: str = "",
) -> Problem:
    """Build a problem from arguments that mirror the keys of a problem file.

    Names are strings or SymPy symbols. A float stands for its shortest decimal, so 0.1 is 1/10.
    Laws are frozen `scipy.stats` distributions, or texts such as "normal(0, 1)".
    Expressions and comparisons are texts or SymPy's. Comparisons are combined by lists, by SymPy's
    `&`, `|` and `~`, or by dicts with the keys "all", "any" and "not".
    Under `define`, a list, NumPy array or pandas object is a vector or matrix counted from 1.
    `scenarios` is a pandas frame, a dict of columns, or what a file may have there.

    Args:
        random: Each random variable's law.
        event: The comparisons whose probability is maximised.
        decision: Each decision's range, as (low, high), "integer(low, high)" or "binary".
        define: Named expressions, vectors and matrices.
        subject_to: Comparisons of the decisions alone.
        minimize: A cost in the decisions, in place of `event`.
        maximize: A gain in the decisions, in place of `event`.
        chance: Dicts with an "event" and its "at_least", "at_most" or "reliability_index".
        correlation: Dicts with two names under "between", and their "pearson" or "spearman".
        scenarios: A table, of which one row is drawn.
        title: The problem's name in reports.

    Returns:
        The problem. Raises `InputError` for all that a file would be refused for.
    """
    files = DataFiles(Path())
    definitions = _named(define or {})
    laws: dict[str, str] = {}
    for name, law in _named(random or {}).items():
        laws |= _laws(name, law, definitions)
    sections = {
        "title": title,
        "decision": decision or {},
        "random": laws,
        "define": definitions,
        "subject_to": [part for each in _listed(subject_to) for part in _conjuncts(each)],
        "event": event,
        "minimize": minimize,
        "maximize": maximize,
        "chance": chance,
        "correlation": correlation,
        "scenarios": _scenarios(scenarios, files),
    }
    document = _item({key: value for key, value in sections.items() if value is not None})
    return build_problem(document, None, files)


def _listed(items: Any) -> Sequence[Any]:
    return items if isinstance(items, list | tuple) else [items]


def _is_symbolic(item: Any) -> bool:
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(item, sympy.Basic | sympy.MatrixBase)


def _conjuncts(constraint: Any) -> Sequence[Any]:
    if not _is_symbolic(constraint):
        return [constraint]
    import sympy

    return [each for each in sympy.And.make_args(constraint) if each is not sympy.true]


def _named(items: Mapping[Any, Any]) -> dict[str, Any]:
    entries = {str(key): value for key, value in items.items()}
    if len(entries) < len(items):
        raise InputError(f"two of the names {', '.join(map(str, items))} are the same")
    return entries


def _item(item: Any) -> Item:
    """A Python value as the YAML reader would give it."""
    if item is False:  # what == makes of two SymPy expressions
        raise InputError("a comparison is plain False", fix="Write an equality as sympy.Eq(a, b)")
    if isinstance(item, str | PathLike):
        return Item(str(item))
    if _is_symbolic(item):
        from chanceopt.model import symbolic

        return _item(symbolic.plain(item))
    if isinstance(item, numbers.Number):
        return Item(str(item))
    if isinstance(item, Mapping):
        return Item({key: _item(value) for key, value in _named(item).items()})
    if isinstance(item, list | tuple | range):
        return Item([_item(each) for each in item])
    if hasattr(item, "__array__"):
        array = np.asarray(item)
        array = array.astype(int) if array.dtype == bool else array
        if array.ndim:
            return _item(list(array))
        if array.dtype.kind in "iuf":
            return _item(array[()])
    raise InputError(f"{item!r} is not a number, a text or a SymPy expression")


def _laws(name: str, law: Any, definitions: dict[str, Any]) -> dict[str, str]:
    """The lines under `random` for one law. Arrays that they name are added to `definitions`."""
    if isinstance(law, str):
        return {name: law}

    def defined(what: str, values: Any) -> str:
        key = f"_{what}_{len(definitions)}"
        definitions[key] = values
        return key

    if type(law).__name__ == "multivariate_normal_frozen":
        means, covariance = defined("means", law.mean), defined("covariance", law.cov)
        return {name: f"multinormal({means}, {covariance})"}
    family = getattr(law, "dist", None)
    if hasattr(table := family or law, "xk"):  # rv_discrete(values=...)
        shift = law.kwds.get("loc", sum(law.args)) if family else 0
        values, weights = defined("values", table.xk + shift), defined("weights", table.pk)
        return {name: f"discrete({values}, {weights})"}
    if family is None or family.name not in SCIPY_LAWS:
        fix = (
            f"Give a frozen scipy.stats {', '.join(SCIPY_LAWS)}, multivariate_normal or "
            "rv_discrete, as in norm(0, 1), or a text such as 'normal(0, 1)'"
        )
        raise InputError("is not a supported distribution", place=f"random.{name}", fix=fix)
    return _frozen_laws(name, law)


def _frozen_laws(name: str, law: Any) -> dict[str, str]:
    """The line for a frozen law of scipy.stats, or one for each element of its parameters."""
    family = law.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    if not any(map(np.ndim, parameters.values())):
        return {name: _scipy_law(family.name, parameters)}
    arrays = dict(zip(parameters, np.broadcast_arrays(*parameters.values()), strict=True))
    lines = {}
    for indices in np.ndindex(arrays["loc"].shape):
        element = f"{name}[{','.join(str(index + 1) for index in indices)}]"
        own = {key: each[indices] for key, each in arrays.items()}
        lines[element] = _scipy_law(family.name, own)
    return lines


def _scipy_law(family: str, parameters: Mapping[str, Any]) -> str:
    """The text of one law of scipy.stats."""
    template = SCIPY_LAWS[family]
    if parameters["loc"] != 0 and "{loc}" not in template:
        template = f"shifted({template}, by={{loc}})"
    texts = {key: f"({_item(value).value})" for key, value in parameters.items()}
    # SciPy counts the cuts of truncnorm in standard deviations from the mean.
    for end in ("a", "b") if family == "truncnorm" else ():
        if texts[end] not in ("(inf)", "(-inf)"):
            texts[end] = f"{texts['loc']} + {texts[end]}*{texts['scale']}"
    return template.format_map(texts)


def _scenarios(scenarios: Any, files: DataFiles) -> Any:
    """A table in memory is handed to `files`, and stands in the document by its name."""
    if isinstance(scenarios, Mapping) and "file" in scenarios:
        return {**scenarios, "file": _scenarios(scenarios["file"], files)}
    if not hasattr(scenarios, "items"):
        return scenarios
    pairs = [(str(name), np.asarray(column)) for name, column in scenarios.items()]
    if any(column.ndim != 1 or len(column) != len(pairs[0][1]) for _, column in pairs):
        raise InputError("needs columns of one length", place="scenarios")
    numeric = (column.astype(int) if column.dtype == bool else column for _, column in pairs)
    columns = [column.astype(str) for column in numeric]
    cells = (["" if cell == "nan" else cell for cell in column.tolist()] for column in columns)
    rows = [Row(number, row) for number, row in enumerate(zip(*cells, strict=True), 1)]
    files.sheets["scenarios"] = Sheet("scenarios", [Row(0, [name for name, _ in pairs])], rows)
    return "scenarios"
