"""What a problem was understood to say, for its author to check."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.forms import linear_in_sources
from chanceopt.expression.printing import nearest_float, number_text
from chanceopt.model import constants, means
from chanceopt.model.law import Shape
from chanceopt.model.operations import as_node
from chanceopt.model.problem import Problem
from chanceopt.model.stated import Correlation, StatedLaw
from chanceopt.model.statement import Atoms, Chance, Statement, Variable

_MOST_SHOWN = 6  # values of a list


@dataclass(frozen=True)
class DescribedDecision:
    name: str
    low: float
    high: float
    integer: bool


@dataclass(frozen=True)
class DescribedVariable:
    """A random variable's law, mean and sd.

    The last two are texts if they depend on decisions, and None if there is no formula for them.
    """

    name: str
    law: str
    mean: float | str | None
    sd: float | str | None


@dataclass(frozen=True)
class Description:
    """A problem as it was understood. `print` shows it as tables, with long expressions cut."""

    title: str
    decisions: tuple[DescribedDecision, ...]
    random: tuple[DescribedVariable, ...]
    correlation: tuple[Correlation, ...]
    goal: str
    subject_to: tuple[str, ...]
    chance: tuple[str, ...]
    methods: tuple[str, ...]  # of `solve`

    def __str__(self) -> str:
        decisions = [
            (each.name, f"[{each.low:g}, {each.high:g}]", "integer" if each.integer else "")
            for each in self.decisions
        ]
        random = [(each.name, each.law, _shown(each.mean), _shown(each.sd)) for each in self.random]
        pairs = [
            (" and ".join(each.between), each.kind, f"{each.figure:g}") for each in self.correlation
        ]
        blocks = [
            self.title,
            _table(("decision", "range", ""), decisions),
            _table(("random", "law", "mean", "sd"), random),
            _table(("correlation", "kind", "figure"), pairs),
            self.goal,
            _table(("subject to",), [(each,) for each in self.subject_to]),
            _table(("chance constraints",), [(each,) for each in self.chance]),
            f"methods that apply: {', '.join(self.methods) or 'none'}",
        ]
        return "\n\n".join(filter(None, blocks))


def describe(problem: Problem, methods: Sequence[str]) -> Description:
    """The problem's description, with the given names of the methods that apply to it."""
    statement = problem.statement
    laws = {index: each.law for index, each in enumerate(statement.sources)}
    decisions = (
        DescribedDecision(each.name, float(each.low), float(each.high), each.integer)
        for each in statement.decisions
    )
    random = (
        _variable(each, problem.stated.laws.get(each.name), statement, laws)
        for each in statement.variables
    )
    equalities = (f"{statement.text(each)} == 0" for each in statement.equalities)
    return Description(
        title=problem.title,
        decisions=tuple(decisions),
        random=tuple(random),
        correlation=problem.stated.correlations,
        goal=_goal(statement),
        subject_to=(*map(statement.text, statement.inequalities), *equalities),
        chance=tuple(_chance(each, statement) for each in statement.chance),
        methods=tuple(map(str, methods)),
    )


def _goal(statement: Statement) -> str:
    if statement.objective is not None:
        verb = "maximize" if statement.maximize else "minimize"
        return f"{verb} {statement.text(statement.objective)}"
    assert statement.event is not None
    verb = "maximize" if statement.decisions else "bound"
    return f"{verb} P({statement.text(statement.event)}){_remark(statement.event)}"


def _remark(event: Node) -> str:
    """A warning if no variable is left in the event, which is rarely what its author meant."""
    if event not in (build.TRUE, build.FALSE):
        return ""
    return f"  (this event {'always' if event is build.TRUE else 'never'} holds)"


def _chance(chance: Chance, statement: Statement) -> str:
    sign, level = "<=" if chance.at_most else ">=", float(constants.fold(chance.required))
    probability = f"P({statement.text(chance.event)})"
    return f"{chance.name}: {probability} {sign} {level:.15g}{_remark(chance.event)}"


def _variable(
    variable: Variable,
    stated: StatedLaw | None,
    statement: Statement,
    laws: Mapping[int, Shape | Atoms],
) -> DescribedVariable:
    value = variable.value
    if stated:
        law = _argument_text(stated, statement)
    elif value.op is Op.COLUMN:
        law = f"one of {len(value.data.values):,} rows"
    else:
        shapes = (type(laws[k]).__name__.lower() for k in indices(value.sources))
        law = " and ".join(dict.fromkeys(shapes))
    mean, sd = _stated_mean_and_sd(stated) or _mean_and_sd(value, laws)
    figures = (_number_or_text(each, statement) for each in (mean, sd))
    return DescribedVariable(variable.name, law, *figures)


def _stated_mean_and_sd(stated: StatedLaw | None) -> tuple[Node, Node] | None:
    """The mean and sd, if the author gave them. Those of `truncnormal` are the uncut law's."""
    if stated is None or stated.name == "truncnormal" or not {"mean", "sd"} <= {*stated.arguments}:
        return None
    mean, sd = as_node(stated.arguments["mean"]), as_node(stated.arguments["sd"])
    return None if mean.sources or sd.sources else (mean, sd)


def _mean_and_sd(value: Node, laws: Mapping[int, Shape | Atoms]) -> tuple[Node | None, Node | None]:
    mean = None
    try:
        with suppress(InputError):  # a law may have a mean and no variance
            if form := _linear_form(value, laws):
                return _of_linear_form(*form)
        mean = means.expectation(value, laws)
        square = means.expectation(build.power(value, 2), laws)
        return mean, build.sqrt(build.subtract(square, build.power(mean, 2)))
    except InputError:
        return mean, None


def _linear_form(
    value: Node, laws: Mapping[int, Shape | Atoms]
) -> tuple[Node, list[tuple[Node, Any]]] | None:
    """The value's offset and its pairs (slope, shape), if it is linear in continuous variables."""
    parts = walk([value], lambda each: each.op is not Op.QUANTILE)
    quantiles = [each for each in parts if each.op is Op.QUANTILE]
    if len(quantiles) == 1 and quantiles[0].sources == value.sources:  # of a copula
        (value,) = build.substitute([value], {quantiles[0]: build.source(len(laws))})
        laws = {len(laws): quantiles[0].data}
    form = linear_in_sources(value)
    if form is None or not all(index in laws for index in form.slopes):
        return None
    return form.offset, [(slope, laws[index]) for index, slope in form.slopes.items()]


def _of_linear_form(offset: Node, terms: Sequence[tuple[Node, Shape]]) -> tuple[Node, Node]:
    """The mean and sd of offset + Σ slope·t, for independent t of these shapes."""
    centres, deviations = [(Fraction(1), offset)], []
    for slope, shape in terms:
        mean, variance = shape.mean_and_variance()
        centres.append((Fraction(mean), slope))
        deviations.append(build.scale(Fraction(math.sqrt(variance)), slope))
    if len(deviations) == 1:
        return build.weighted_sum(centres), deviations[0]
    variances = (build.power(each, 2) for each in deviations)
    return build.weighted_sum(centres), build.sqrt(build.add(*variances))


def _number_or_text(node: Node | None, statement: Statement) -> float | str | None:
    if node is None:
        return None
    if not node.is_constant:
        return statement.text(node)
    return nearest_float(constants.fold(node))


def _argument_text(value: Any, statement: Statement) -> str:
    if isinstance(value, StatedLaw):
        texts = [
            f"{key}={_argument_text(each, statement)}" for key, each in value.arguments.items()
        ]
        return f"{value.name}({', '.join(texts).removeprefix('law=')})"
    if not isinstance(value, list):
        return _shown(_number_or_text(as_node(value), statement))
    if len(value) > _MOST_SHOWN or isinstance(value[0], list):
        return f"[{len(value)} {'rows' if isinstance(value[0], list) else 'values'}]"
    return f"[{', '.join(_argument_text(each, statement) for each in value)}]"


def _shown(cell: float | str | None) -> str:
    if cell is None:
        return "-"
    return cell if isinstance(cell, str) else number_text(cell)


def _table(header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> str:
    lines = [header, *((f"  {row[0]}", *row[1:]) for row in rows)] if rows else []
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
