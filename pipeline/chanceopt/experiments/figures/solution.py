"""The pictures that `solve --out` leaves beside its certificate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from chanceopt.algebra import Floats
from chanceopt.experiments.figures import style
from chanceopt.experiments.figures.brackets import draw_brackets, steps_of
from chanceopt.model import Problem
from chanceopt.sampling import probabilities

if TYPE_CHECKING:
    from chanceopt.certify import Result

_TICKS = {1: 201, 2: 41}  # along each axis, by the number of decisions
_MOST_SAMPLES = 1 << 13
_WORK = 1 << 27  # grid points × samples × terms
_SIZE = (6.4, 4.6)


def draw_solution(problem: Problem, result: Result, directory: Path) -> None:
    """Write bracket.* and, for one or two decisions, probability.*, each as PNG, PDF and CSV."""
    steps = steps_of(asdict(result))
    draw_brackets(directory / "bracket", {problem.title or "The bracket on the optimum": steps}, {})
    if len(problem.decisions) in _TICKS:
        draw_probability(directory / "probability", problem, result.decision, result.probability, result.upper_bound)
    else:
        for suffix in (".png", ".pdf", ".csv"):  # those of another problem, solved into the same folder
            (directory / "probability").with_suffix(suffix).unlink(missing_ok=True)


def draw_probability(stem: Path, problem: Problem, best: Mapping[str, float], reached: float, upper: float) -> None:
    """The sampled probability on a grid that passes through the best decision, so that a narrow peak shows."""
    names = [each.name for each in problem.decisions]
    ticks = [
        np.union1d(np.linspace(float(each.low), float(each.high), _TICKS[len(names)]), best[each.name])
        for each in problem.decisions
    ]
    grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    decisions = [dict(zip(names, node, strict=True)) for node in grid.reshape(-1, len(names)).tolist()]
    terms = sum(len(each.polynomial.terms) for members in problem.event for each in members)
    samples = max(min(_WORK // (len(decisions) * max(terms, 1)), _MOST_SAMPLES), 256)
    values = probabilities(problem, decisions, samples=samples).reshape(grid.shape[:-1])
    points = np.concatenate([grid, np.zeros((*values.shape, len(problem.random)))], axis=-1)
    allowed = np.all([values >= 0, *(each.polynomial(points) >= -1e-9 for each in problem.inequalities)], axis=0)
    # No decision can have these two names, since they hold spaces.
    columns = (*names, "sampled probability", "meets inequalities")
    cells = zip(decisions, values.ravel().tolist(), allowed.ravel().tolist(), strict=True)
    rows = [dict(zip(columns, (*decision.values(), *rest), strict=True)) for decision, *rest in cells]
    with style.drawing(stem, columns, rows, _SIZE) as figure:
        axes = figure.add_subplot(title=style.literal(problem.title or "The probability of the event", 55))
        axes.set_xlabel(style.literal(names[0]))
        axes.locator_params("x", nbins=5)
        if len(names) == 1:
            _draw_curve(axes, ticks[0], values, allowed, upper)
        else:
            _draw_map(axes, ticks, values, allowed, [each(points) for each in problem.equalities])
            axes.set_ylabel(style.literal(names[1]))
        place = [*(best[name] for name in names), reached][:2]
        look = {"color": style.VERMILION, "markeredgecolor": "white", "markersize": 15, "clip_on": False, "zorder": 5}
        axes.plot(*place, "*", label="best decision")[0].set(**look)
        style.shared_legend(figure, 4 if len(names) == 2 else 2)


def _draw_curve(axes: Axes, ticks: Floats, values: Floats, allowed: Floats, upper: float) -> None:
    axes.plot(ticks, values, color=style.BLUE, label="sampled probability")
    axes.axhline(upper, color=style.BLACK, linestyle="--", linewidth=1, label="upper bound on the optimum")
    if not allowed.all():
        where, height = np.logical_not(allowed).tolist(), axes.get_xaxis_transform()
        axes.fill_between(ticks, 0, 1, where, color="grey", alpha=0.3, transform=height, label="outside subject_to")
    axes.set_ylabel("probability")


def _draw_map(axes: Axes, ticks: list[Floats], values: Floats, allowed: Floats, equalities: list[Floats]) -> None:
    mesh = axes.pcolormesh(*ticks, values.T, shading="nearest", cmap="cividis", vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="sampled probability")
    if min(values.shape) < 2:
        return
    axes.set(xlim=ticks[0][[0, -1]], ylim=ticks[1][[0, -1]])
    if not allowed.all():
        axes.contourf(*ticks, 1.0 * allowed.T, levels=[-1, 0.5], colors="white", alpha=0.6, hatches=["//"])
        axes.fill([], [], facecolor="white", edgecolor="grey", hatch="//", label="outside subject_to")
    for residuals in equalities:
        if residuals.min() < 0 < residuals.max():
            axes.contour(*ticks, residuals.T, levels=[0], colors=style.PURPLE, linewidths=2)
            axes.plot([], [], color=style.PURPLE, linewidth=2, label="equality of subject_to")
