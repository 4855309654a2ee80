"""The bracket on the optimum as it closes over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from math import isfinite, nan
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from chanceopt.display import bracket_text
from chanceopt.experiments.audit.printed import Cell
from chanceopt.experiments.figures import style
from chanceopt.experiments.names import problem_name

_ACROSS = 3  # panels in a row
# The view reaches beyond the last bracket by so many of its widths, or by this share of its ends.
_WIDTHS_SHOWN, _LEAST_SHOWN = 50, 0.05
_EARLIEST_S = 0.01  # a logarithmic axis cannot show the time 0
_LOG_AXIS_RATIO = 30  # times that span this factor get a logarithmic axis
GOAL_LABELS = {
    "probability": "optimal probability",
    "minimize": "least cost",
    "maximize": "greatest objective",
}


class BracketStep(NamedTuple):
    seconds: float
    lower_bound: float
    upper_bound: float

    @property
    def finite_ends(self) -> list[float]:
        return [end for end in (self.lower_bound, self.upper_bound) if isfinite(end)]


class PaperBound(NamedTuple):
    """The bound that the paper's relaxation gives, and a label that says at which order."""

    value: float
    source: str


def steps_of(result: Mapping[str, Any]) -> list[BracketStep]:
    """The brackets in the fields of a `certify.Result`: its history, and the one it ended with.

    An end that is infinite, as a cost's is until a decision is found, becomes NaN.
    """
    lines = [*result["history"], {**result, "seconds": result.get("wall_s")}]
    steps = [
        BracketStep(*(_finite(line.get(name)) for name in BracketStep._fields)) for line in lines
    ]
    return [step for step in steps if isfinite(step.seconds) and step.finite_ends]


def _finite(number: float | None) -> float:
    return float(number) if number is not None and isfinite(number) else nan


def paper_bounds(
    computed: Mapping[str, tuple[int, float] | None], printed: Sequence[Cell]
) -> dict[str, PaperBound]:
    """For each problem, the printed P_d of the highest order, or else our `computed` bound.

    ALCC's printed values are left out, since they are no bounds.
    """
    bounds = {}
    for name, found in computed.items():
        if found:
            order, value = found
            bounds[name] = PaperBound(value, f"d = {order}")
    accurate = (cell for cell in printed if cell.quantity == "P_d" and cell.column.solver != "alcc")
    for cell in sorted(accurate, key=lambda cell: cell.column.order or 0):
        bounds[cell.column.problem] = PaperBound(cell.value, f"d = {cell.column.order}, as printed")
    return bounds


def draw_brackets(
    stem: Path,
    histories: Mapping[str, Sequence[BracketStep]],
    paper: Mapping[str, PaperBound],
    goals: Mapping[str, str] | None = None,
) -> None:
    """A panel for each problem, under its name. Without a goal, its bracket is on a probability."""
    rows = [
        {
            "problem": name,
            **step._asdict(),
            "paper_bound": paper[name].value if name in paper else None,
        }
        for name, steps in histories.items()
        for step in steps
    ]
    count = max(len(histories), 1)
    columns = ["problem", *BracketStep._fields]
    if paper:
        columns.append("paper_bound")
    with style.drawing(stem, columns, rows, style.grid_size(count, _ACROSS)) as figure:
        panels = style.panels(figure, count, _ACROSS)
        if not histories:
            style.say_missing(panels[0], "the config asks for no bracket")
        for axes, (name, steps) in zip(panels, histories.items(), strict=False):
            axes.set_title(style.literal(problem_name(name), 70 // min(count, _ACROSS)))
            if steps:
                _draw_bracket(axes, steps, paper.get(name))
                axes.set_ylabel(GOAL_LABELS[(goals or {}).get(name) or "probability"])
            else:
                style.say_missing(axes, "the search gave no bracket, or no decision is feasible")
        style.shared_legend(figure, 3)


def _draw_bracket(axes: Axes, steps: Sequence[BracketStep], paper: PaperBound | None) -> None:
    seconds, lower, upper = zip(*steps, strict=True)
    seconds = tuple(max(each, _EARLIEST_S) for each in seconds)
    axes.fill_between(seconds, lower, upper, step="post", color=style.SKY, alpha=0.25, linewidth=0)
    stairs = partial(axes.step, seconds, where="post", markevery=[-1])
    stairs(upper, "v-", color=style.BLUE, label="upper bound")
    stairs(lower, "^--", color=style.VERMILION, label="lower bound")
    if paper:
        axes.axhline(paper.value, color=style.BLACK, linestyle=":", label="the paper's relaxation")
        axes.annotate(
            paper.source,
            xy=(1, paper.value),
            xycoords=axes.get_yaxis_transform(),
            xytext=(0, 3),
            textcoords="offset points",
            ha="right",
            size=8,
        )
    axes.set_ylim(*_view(steps, paper))
    ends = bracket_text(lower[-1], upper[-1]).replace("nan", "none")
    axes.text(0.98, 0.03, ends, transform=axes.transAxes, ha="right", va="bottom")
    axes.set_xlabel("time (s)")
    axes.ticklabel_format(axis="y", useOffset=False)
    if seconds[-1] > _LOG_AXIS_RATIO * seconds[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.set_xlim(0, 1.05 * seconds[-1])


def _view(steps: Sequence[BracketStep], paper: PaperBound | None) -> tuple[float, float]:
    """The vertical range. It cuts off first brackets that are far wider than the last."""
    ends = [end for step in steps for end in step.finite_ends]
    last = steps[-1].finite_ends
    size = max(map(abs, last)) or 1.0
    reach = max(_WIDTHS_SHOWN * (max(last) - min(last)), _LEAST_SHOWN * size)
    bottom, top = max(min(ends), min(last) - reach), min(max(ends), max(last) + reach)
    top = max(top, paper.value) if paper else top
    span = top - bottom or 1e-3 * size
    return bottom - 0.2 * span, top + 0.15 * span
