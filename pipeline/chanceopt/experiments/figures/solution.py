"""The pictures that `solve --out` leaves beside its certificate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from chanceopt.algebra import Floats
from chanceopt.experiments.brackets import goal_of
from chanceopt.experiments.figures import decisions, style
from chanceopt.experiments.figures.brackets import draw_brackets, steps_of
from chanceopt.experiments.figures.feasible import draw_feasible
from chanceopt.expression import build
from chanceopt.model import Problem
from chanceopt.sampling.arguments import event_of
from chanceopt.sampling.estimates import SampleSize, affordable, shares

if TYPE_CHECKING:
    from chanceopt.certify import Result

_TICKS = {1: 201, 2: 41}  # along each axis, by the number of decisions
_SAMPLE_SIZE = SampleSize(floats=1 << 27, least=1 << 8, most=1 << 13)  # the grid shares the floats
_HATCHES = ("//", "\\\\")  # for the two kinds of infeasible decisions
_LEAST_PROVING_S, _MOST_PROVING_S = 0.1, 1.0  # for the boxes of feasible.png


def draw_solution(
    problem: Problem,
    result: Result,
    directory: Path,
    seconds_left: Callable[[], float] = lambda: inf,
) -> None:
    """Write bracket.* as PNG, PDF and CSV, and more for one or two decisions.

    Those get probability.* if an event's probability is maximised, and feasible.* for a cost.
    The latter is coarser if `seconds_left` returns that little of the time limit remains.
    """
    title = problem.title or "The bracket on the optimum"
    steps = steps_of(asdict(result))
    draw_brackets(directory / "bracket", {title: steps}, {}, {title: goal_of(problem)})
    for name in ("probability", "feasible"):  # those of another problem, solved into this folder
        for suffix in (".png", ".pdf", ".csv"):
            (directory / name).with_suffix(suffix).unlink(missing_ok=True)
    if len(problem.decisions) not in _TICKS:
        return
    shown = result.decision or result.nearest
    named = shown or {  # without any decision, the picture is drawn around the one nearest to 0
        each.name: min(max(0.0, float(each.low)), float(each.high)) for each in problem.decisions
    }
    if problem.statement.event is None:
        is_feasible = None if shown is None else result.decision is not None
        seconds = min(max(seconds_left(), _LEAST_PROVING_S), _MOST_PROVING_S)
        point = _values(problem, named)
        draw_feasible(directory / "feasible", problem, point, is_feasible, seconds)
    else:
        stem, reached = directory / "probability", result.probability
        draw_probability(stem, problem, named, reached, result.upper_bound)


def draw_probability(
    stem: Path, problem: Problem, best: Mapping[str, float], reached: float | None, upper: float
) -> None:
    """The sampled probability on a grid through the best decision, so that a narrow peak shows.

    `reached` is the probability there, or None if that decision is not feasible.
    """
    statement, point = problem.statement, _values(problem, best)
    ticks = decisions.ticks_through(statement, point, _TICKS[len(point)])
    shape = tuple(map(len, ticks))
    grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(point))
    events = [event_of(problem), *(each.wanted for each in statement.chance)]
    floats, least, most = _SAMPLE_SIZE
    samples = affordable(build.all_of(events), floats / len(grid), least, most)
    sampled = [shares(statement, each, list(grid), samples, seed=0) for each in events]
    values, *chances = (each.reshape(shape) for each in sampled)
    allowed = decisions.on_grid([build.all_of(statement.inequalities)], ticks)[0]
    if reached is not None:  # rounding must not rule out the best decision itself
        allowed = allowed | (grid == point).all(axis=1).reshape(shape)
    levels = decisions.on_grid([each.level for each in statement.chance], ticks)
    shading = {"outside subject_to": ~allowed}
    if chances:
        shading["misses a chance constraint (sampled)"] = np.less(chances, levels).any(axis=0)
    # No decision can have these two names, since they hold spaces.
    columns = (
        *(each.name for each in problem.decisions),
        "sampled probability",
        "meets inequalities",
    )
    cells = zip(*grid.T.tolist(), values.ravel().tolist(), allowed.ravel().tolist(), strict=True)
    rows = [dict(zip(columns, each, strict=True)) for each in cells]
    with style.drawing(stem, columns, rows, decisions.SIZE) as figure:
        title = style.literal(problem.title or "The probability of the event", 55)
        axes = figure.add_subplot(title=title)
        if len(point) == 1:
            _draw_curve(axes, ticks[0], values, shading, statement.decisions[0].integer)
            axes.axhline(
                upper, color=style.BLACK, linestyle="--", label="upper bound on the optimum"
            )
        else:
            _draw_map(axes, ticks, values, shading)
            decisions.draw_equalities(axes, statement, ticks)
        decisions.label_axes(axes, statement)
        if reached is not None:
            height = reached if len(point) == 1 else point[1]
            decisions.mark(axes, point[0], height, is_feasible=True)
        style.shared_legend(figure, 2)


def _values(problem: Problem, decision: Mapping[str, float]) -> Floats:
    return np.array([decision[each.name] for each in problem.decisions], dtype=float)


def _draw_curve(
    axes: Axes, ticks: Floats, values: Floats, shading: Mapping[str, Floats], is_whole: bool
) -> None:
    axes.plot(
        ticks, values, "o" if is_whole else "-", color=style.BLUE, label="sampled probability"
    )
    for (label, where), hatch in zip(shading.items(), _HATCHES, strict=False):
        if where.any():
            spans = _cell_ends(_edges(ticks))
            band = axes.fill_between(spans, 0, 1, np.repeat(where, 2).tolist(), label=label)
            band.set(transform=axes.get_xaxis_transform(), color="grey", alpha=0.3, hatch=hatch)
    axes.set_ylabel("probability")


def _draw_map(
    axes: Axes, ticks: list[Floats], values: Floats, shading: Mapping[str, Floats]
) -> None:
    edges = [_edges(each) for each in ticks]
    mesh = axes.pcolormesh(*edges, values.T, cmap="cividis", vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="sampled probability")
    # Each cell is given by its four corners, so that the shading ends where the cell does.
    corners = [_cell_ends(each) for each in edges]
    for (label, where), hatch in zip(shading.items(), _HATCHES, strict=False):
        if where.any():
            cells = 1.0 * where.T.repeat(2, axis=0).repeat(2, axis=1)
            axes.contourf(*corners, cells, [0.5, 2], colors="white", alpha=0.6, hatches=[hatch])
            axes.fill([], [], facecolor="white", edgecolor="grey", hatch=hatch, label=label)


def _edges(ticks: Floats) -> Floats:
    """The edges of the cells that have the ticks at their middles."""
    first, last = np.diff(ticks)[[0, -1]] if len(ticks) > 1 else (1.0, 1.0)
    padded = np.concatenate([[ticks[0] - first], ticks, [ticks[-1] + last]])
    return (padded[:-1] + padded[1:]) / 2


def _cell_ends(edges: Floats) -> Floats:
    """The start and the end of each cell in turn, so that each inner edge appears twice."""
    return np.repeat(edges, 2)[1:-1]
