"""The benchmark's times: a panel for each suite, a row for each program, a marker per solver."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes

from chanceopt.experiments.figures import style
from chanceopt.experiments.names import problem_name
from chanceopt.experiments.report.cells import Cells, number

COLUMNS = ("suite", "problem", "basis", "order", "solver", "threads", "status", "wall_s")
_ROW_INCHES = 0.3
_PANEL_INCHES = 1.0
_ROW_SHARE = 0.4  # of a row's height, over which its markers are spread so that none hides another


def draw_solver_times(stem: Path, rows: Sequence[Cells]) -> None:
    """Write stem.png, stem.pdf and stem.csv from the rows of benchmark.csv."""
    suites: dict[str, list[Cells]] = {}
    for row in rows:
        if number(row["wall_s"]):
            suites.setdefault(row["suite"], []).append(row)
    solvers = list(dict.fromkeys(row["solver"] for own in suites.values() for row in own))
    heights = [
        _ROW_INCHES * max(len(set(map(_program, own))), len({row["solver"] for row in own}))
        for own in suites.values()
    ]
    size = (8.5, sum(heights) + _PANEL_INCHES * (len(suites) + 1))
    with style.drawing(stem, COLUMNS, rows, size) as figure:
        if not suites:
            style.say_missing(figure.add_subplot(), "no solver was timed")
            return
        panels = figure.subplots(len(suites), squeeze=False, height_ratios=heights)[:, 0]
        for axes, (name, own) in zip(panels, suites.items(), strict=True):
            axes.set(title=style.literal(name), xlabel="wall-clock time (s)", xscale="log")
            _draw_suite(axes, own, solvers)
        figure.supxlabel(
            "Hollow: the answer was not judged optimal. An arrow: stopped by the time limit.",
            size=9,
        )


def _draw_suite(axes: Axes, rows: Sequence[Cells], solvers: Sequence[str]) -> None:
    programs = list(dict.fromkeys(map(_program, rows)))
    present = [solver for solver in solvers if any(row["solver"] == solver for row in rows)]
    for place, solver in enumerate(present):
        look = style.series_look(solvers.index(solver))
        look.update(linestyle="", markersize=6.5)
        axes.plot([], [], label=style.literal(solver), **look)
        offset = _ROW_SHARE * ((place + 0.5) / len(present) - 0.5)
        for row in (row for row in rows if row["solver"] == solver):
            point = float(row["wall_s"]), programs.index(_program(row)) + offset
            filling = None if row["status"] in ("optimal", "") else "white"
            axes.plot(*point, markerfacecolor=filling, **look)
            if row["status"] == "time_limit":
                axes.annotate(
                    "→", point, (5, 0), textcoords="offset points", va="center", color=look["color"]
                )
    axes.set_yticks(range(len(programs)), map(style.literal, programs), size=9)
    axes.set_ylim(len(programs) - 0.5, -0.5)
    axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize=9)


def _program(row: Cells) -> str:
    threads = f"{row['threads']} threads" if row["threads"] not in ("", "1") else ""
    basis = "" if row["basis"] == "monomial" else row["basis"]
    order = row["order"] and f"d = {row['order']}"
    return ", ".join(filter(None, (problem_name(row["problem"]), order, basis, threads)))
