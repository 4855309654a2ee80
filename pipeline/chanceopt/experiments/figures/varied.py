"""The bracket on the optimum against the value of a constant."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from chanceopt.algebra import Floats
from chanceopt.experiments.figures import style
from chanceopt.experiments.figures.brackets import GOAL_LABELS
from chanceopt.experiments.tables import Table

_SIZE = (6.4, 4.4)
_WIDE_RATIO = 200  # positive numbers that span this factor get a logarithmic axis
_WITHOUT_BRACKET = {"infeasible": ("proved infeasible", "x"), "failed": ("no result", "s")}


def draw_sweep(stem: Path, table: Table, title: str) -> None:
    """Write stem.png, stem.pdf and stem.csv from a `sweep_table`."""
    rows = table.rows
    goal = next((row["goal"] for row in rows if row["goal"]), "")
    with style.drawing(stem, *table, _SIZE) as figure:
        axes = figure.add_subplot(title=style.literal(title or "The bracket on the optimum", 60))
        places = _places(axes, [row["value"] for row in rows])
        order = np.argsort(places, kind="stable")
        lower, upper = (
            np.array([row.get(end) for row in rows], dtype=float)[order]
            for end in ("lower_bound", "upper_bound")
        )
        statuses, places = np.array([row["status"] for row in rows])[order], places[order]
        # Only the values that were solved are bracketed, so the lines between them stay faint.
        axes.plot(places, (lower + upper) / 2, ":", color="grey", linewidth=1)
        axes.vlines(places, lower, upper, color=style.SKY, linewidth=3)
        axes.plot(places, upper, "v", color=style.BLUE, markersize=6, label="upper bound")
        axes.plot(places, lower, "^", color=style.VERMILION, markersize=6, label="lower bound")
        for status, (label, marker) in _WITHOUT_BRACKET.items():
            if len(missing := places[statuses == status]):
                look = {"color": style.BLACK, "fillstyle": "none", "markersize": 7, "label": label}
                on_axis = axes.get_xaxis_transform()
                (marks,) = axes.plot(missing, np.zeros(len(missing)), marker, transform=on_axis)
                marks.set(**look, clip_on=False)
        axes.update_datalim(np.column_stack([places, places]), updatey=False)
        if _is_wide(np.concatenate([lower, upper])):
            axes.set_yscale("log")
        else:
            axes.ticklabel_format(axis="y", useOffset=False)
        axes.autoscale_view()
        axes.set(xlabel=style.literal(rows[0]["constant"]), ylabel=GOAL_LABELS.get(goal, "optimum"))
        style.shared_legend(figure, 4)


def _places(axes: Axes, values: list[str]) -> Floats:
    """Set up the horizontal axis, and return each value's position on it.

    Numbers stand at their own values. Lists and formulas are evenly spaced, with their texts.
    """
    try:
        places = np.array([_number(value) for value in values])
    except (ValueError, ArithmeticError):
        places = np.arange(len(values), dtype=float)
        axes.set_xticks(places, [style.literal(value, 16) for value in values], rotation=30)
        return places
    if _is_wide(places):
        axes.set_xscale("log")
    return places


def _number(text: str) -> float:
    number = float(Fraction(text)) if "/" in text else float(text)
    if not np.isfinite(number):
        raise ValueError(text)
    return number


def _is_wide(numbers: Floats) -> bool:
    known = numbers[np.isfinite(numbers)]
    return bool(len(known) and known.min() > 0 and known.max() > _WIDE_RATIO * known.min())
