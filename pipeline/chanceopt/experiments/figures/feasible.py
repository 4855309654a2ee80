"""The map of one or two decisions under a cost: what is proved feasible, and what is ruled out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from chanceopt.algebra import Floats
from chanceopt.certify.regions import Feasibility, JudgedBox, regions
from chanceopt.experiments.figures import decisions, style
from chanceopt.model import Problem
from chanceopt.model.statement import Statement
from chanceopt.proof.box import Box

# They differ in lightness too, so that they stay apart in grey.
_COLOURS = {
    Feasibility.FEASIBLE: "#a6dcc8",
    Feasibility.INFEASIBLE: "#9a9a9a",
    Feasibility.UNDECIDED: "#fff6d6",
}
_TICKS = 121  # along each axis, at which the cost is evaluated
_CONTOURS = 8


def draw_feasible(
    stem: Path, problem: Problem, point: Floats, is_feasible: bool | None, seconds: float
) -> None:
    """Draw the boxes that are proved feasible or infeasible in about so many `seconds`.

    `point` is the best decision, or the nearest miss. It is not marked if `is_feasible` is None.
    """
    statement = problem.statement
    found = regions(statement, Box(decisions.window_around(statement, point)), point, seconds)
    # No decision can have these names, since they hold spaces.
    ends = [f"{each.name} {end}" for each in statement.decisions for end in ("from", "to")]
    columns = (*ends, "feasibility")
    cells = [(*box.ranges.ravel().tolist(), str(kind)) for box, kind in found]
    rows = [dict(zip(columns, each, strict=True)) for each in cells]
    ticks = decisions.ticks_through(statement, point, _TICKS)
    objective = [statement.objective] if statement.objective else []
    (values,) = decisions.on_grid(objective, ticks)
    name = "objective" if statement.maximize else "cost"
    with style.drawing(stem, columns, rows, decisions.SIZE) as figure:
        axes = figure.add_subplot(
            title=style.literal(problem.title or "The feasible decisions", 65)
        )
        axes.grid(False)
        _draw_regions(axes, statement, found)
        if len(ticks) == 1:
            marker = "o" if statement.decisions[0].integer else ""
            axes.plot(ticks[0], values, color=style.BLUE, marker=marker, label=name)
            axes.set_ylabel(name)
            place = point[0], values[np.searchsorted(ticks[0], point[0])]
        else:
            _draw_contours(axes, ticks, values, name)
            decisions.draw_equalities(axes, statement, ticks)
            place = point[0], point[1]
        decisions.label_axes(axes, statement)
        if is_feasible is not None:
            decisions.mark(axes, *place, is_feasible=is_feasible)
        style.shared_legend(figure, 3)


def _draw_regions(axes: Axes, statement: Statement, found: Sequence[JudgedBox]) -> None:
    """Fill each box in its colour. An integer or fixed decision is drawn one unit wide."""
    is_thin = [each.integer or each.low == each.high for each in statement.decisions]
    ranges = np.array([each.box.ranges for each in found]) + np.outer(is_thin, [-0.5, 0.5])
    for kind, colour in _COLOURS.items():
        own = ranges[[each.feasibility is kind for each in found]]
        if not len(own):
            continue
        corners = [_corners(*box) for box in own]
        boxes = PolyCollection(corners, facecolors=colour, linewidths=0, antialiaseds=False)
        if len(is_thin) == 1:
            boxes.set_transform(axes.get_xaxis_transform())
        axes.add_collection(boxes, autolim=False)
        is_conditional = statement.equalities and kind is Feasibility.FEASIBLE
        label = f"{kind} where the equalities hold" if is_conditional else str(kind)
        axes.fill([], [], facecolor=colour, edgecolor="grey", linewidth=0.5, label=label)
    for limits, own in zip(("xlim", "ylim"), ranges.swapaxes(0, 1), strict=False):
        axes.update({limits: (own.min(), own.max())})


def _corners(across: Floats, up: Iterable[float] = (0.0, 1.0)) -> list[tuple[float, float]]:
    """The corners of a box. That of a single decision spans the height of the axes."""
    (left, right), (bottom, top) = across, up
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def _draw_contours(axes: Axes, ticks: Sequence[Floats], values: Floats, name: str) -> None:
    known = values[np.isfinite(values)]
    if min(values.shape) > 1 and len(known) and known.min() < known.max():
        lines = axes.contour(*ticks, values.T, levels=_CONTOURS, colors=style.BLUE, linewidths=0.8)
        lines.set_linestyle("-")
        axes.clabel(lines, fontsize=8, fmt="%g")
        axes.plot([], [], color=style.BLUE, linewidth=0.8, label=name)
