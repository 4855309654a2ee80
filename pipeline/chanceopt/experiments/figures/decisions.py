"""What the pictures of one or two decisions share: the window, the grid, and the marks on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from chanceopt.algebra import Floats
from chanceopt.experiments.figures import style
from chanceopt.expression import Node
from chanceopt.expression.values import Evaluator
from chanceopt.model.statement import Statement

SIZE = (6.4, 4.8)


def window_around(statement: Statement, point: Floats) -> Floats:
    """Each decision's range. An infinite end is cut off at twice the point's size from it."""
    ranges = np.array([(float(each.low), float(each.high)) for each in statement.decisions])
    reach = np.ceil(2 * np.maximum(np.abs(point), 1))
    return np.where(np.isfinite(ranges), ranges, np.column_stack([point - reach, point + reach]))


def ticks_through(statement: Statement, point: Floats, count: int) -> list[Floats]:
    """Values of each decision across its window, with the point's own among them."""
    ticks = [np.linspace(low, high, count) for low, high in window_around(statement, point)]
    triples = zip(statement.decisions, ticks, point, strict=True)
    return [np.union1d(own.round() if each.integer else own, at) for each, own, at in triples]


def on_grid(nodes: Sequence[Node], ticks: Sequence[Floats]) -> list[Any]:
    """Evaluate nodes that have no random variable on the grid, with an axis for each decision."""
    grid = np.meshgrid(*ticks, indexing="ij")
    values = Evaluator(nodes)([each.ravel() for each in grid])
    return [np.broadcast_to(each, grid[0].size).reshape(grid[0].shape) for each in values]


def label_axes(axes: Axes, statement: Statement) -> None:
    for axis, decision in zip((axes.xaxis, axes.yaxis), statement.decisions, strict=False):
        axis.set_label_text(style.literal(decision.name))
        locator: Any = axis.get_major_locator()
        locator.set_params(nbins=6, integer=decision.integer)


def draw_equalities(axes: Axes, statement: Statement, ticks: Sequence[Floats]) -> None:
    for residuals in on_grid(statement.equalities, ticks):
        if min(residuals.shape) > 1 and (residuals < 0).any() and (residuals > 0).any():
            axes.contour(*ticks, residuals.T, levels=[0], colors=style.PURPLE, linewidths=2)
            axes.plot([], [], color=style.PURPLE, linewidth=2, label="equality of subject_to")


def mark(axes: Axes, x: float, y: float, *, is_feasible: bool) -> None:
    """Mark the best decision, or the nearest miss if none is feasible."""
    marker, size, label = ("*", 15, "best decision") if is_feasible else ("X", 10, "nearest miss")
    (dot,) = axes.plot(x, y, marker, label=label, color=style.VERMILION, markersize=size)
    dot.set(markeredgecolor="white", clip_on=False, zorder=5)
