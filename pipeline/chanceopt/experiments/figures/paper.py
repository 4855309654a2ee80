"""The paper's figures, and two on the cost of its solver. With no data a figure says why."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from chanceopt.experiments.audit.printed import Cell
from chanceopt.experiments.figures import style
from chanceopt.experiments.names import problem_name, solver_name, split_dimension
from chanceopt.experiments.report.cells import Cells, number
from chanceopt.experiments.tables import Row
from chanceopt.sdp import Progress

_SIZE = (6.8, 4.4)
_LABELS = {
    "P_d": r"$P_d$, the relaxation",
    "P_prime": r"$P'_d$, the bound at $x^d$",
    "P_tilde": r"$\tilde P_d$, the weighted estimate",
    "P_tilde_1": r"$\tilde P^{(1)}_d$, first polynomial alone",
    "P_tilde_2": r"$\tilde P^{(2)}_d$, second polynomial alone",
}
_SWEEP_COLUMNS = ("basis", "order", "quantity", "value", "status", "upper_bound", "error")
_TIME_COLUMNS = ("n", "series", "cpu_s", "status")
_RESIDUAL_COLUMNS = ("problem", "run", "iteration", "objective", "primal_residual", "dual_residual")
_HISTORY_POINTS = 300  # of each run, which keeps the figure's CSV small


def draw_convergence(stem: Path, problem: str, rows: Sequence[Row], optimum: float | None) -> None:
    """P_d, P' and P̃ by order, from the rows of a `sweep`, with a line at the optimum P*."""
    title = f"{problem_name(problem)}: the estimates of the optimal probability"
    with style.drawing(stem, _SWEEP_COLUMNS, _with_optimum(rows, optimum), _SIZE) as figure:
        axes = figure.add_subplot(title=title)
        if not rows:
            style.say_missing(axes, f"{problem} is not in the config")
            return
        series = {
            label: [row for row in rows if row["quantity"] == name]
            for name, label in _LABELS.items()
        }
        _by_order(axes, series, "value", "probability")
        _mark_optimum(axes, optimum)
        style.shared_legend(figure, 2)


def draw_bases(stem: Path, problem: str, rows: Sequence[Row], optimum: float | None) -> None:
    """P_d and the solver's error by order, from the rows of a `sweep` in each basis."""
    rows = [row for row in rows if row["quantity"] == "P_d"]
    with style.drawing(stem, _SWEEP_COLUMNS, _with_optimum(rows, optimum), (9.0, 4.4)) as figure:
        figure.suptitle(f"{problem_name(problem)}: the relaxation in two bases")
        if not rows:
            style.say_missing(figure.add_subplot(), f"{problem} is not in the config")
            return
        names = {"chebyshev": "Chebyshev basis", "monomial": "monomial basis"}
        series = {
            label: [row for row in rows if row["basis"] == name] for name, label in names.items()
        }
        values, errors = style.panels(figure, 2, 2)
        _by_order(values, series, "value", "$P_d$")
        _mark_optimum(values, optimum)
        _by_order(errors, series, "error", "largest of the residuals and the gap")
        errors.set_yscale("log")
        style.shared_legend(figure, 4)


def _with_optimum(rows: Sequence[Row], optimum: float | None) -> list[Row]:
    return [*rows, {"quantity": "P_star", "value": optimum}] if rows else []


def _by_order(axes: Axes, series: Mapping[str, Sequence[Row]], column: str, label: str) -> None:
    """A line for each series. A marker is hollow where the solver did not converge."""
    for index, (name, rows) in enumerate(series.items()):
        look = style.series_look(index)
        look["markersize"] = 8.5 if index == 0 else 5  # other markers may lie on the first
        known = [row for row in rows if row.get(column) is not None]
        if known:
            axes.plot(*_points(known, column), label=name, **look)
        if doubtful := [row for row in known if row["status"] != "optimal"]:
            axes.plot(*_points(doubtful, column), linestyle="", markerfacecolor="white", **look)
            note = "hollow: did not converge"
            axes.plot([], [], "o", color="dimgrey", markerfacecolor="white", label=note)
        if lost := [row["order"] for row in rows if row.get(column) is None]:
            at_foot: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(lost, [0] * len(lost), "x", color=look["color"], label="no value", **at_foot)
    axes.set(xlabel="relaxation order $d$", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _points(rows: Sequence[Row], column: str) -> tuple[list[int], list[float]]:
    return [row["order"] for row in rows], [row[column] for row in rows]


def _mark_optimum(axes: Axes, optimum: float | None) -> None:
    if optimum is not None:
        axes.axhline(
            optimum, color=style.BLACK, linestyle="--", linewidth=1, label=f"$P^*$ = {optimum:.3f}"
        )
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, -0.02), min(high, 1.05))  # a failed solve can give any value


def draw_majorants(stem: Path, rows: Sequence[Row], order: int, why_missing: str) -> None:
    """The two dual polynomials of this order, from the rows of `majorants`."""
    columns = ("q", "indicator", "above_indicator", "positive_part", "above_positive_part")
    parts = (
        ("indicator", "$f^*$", "indicator of the event at $x^*$", "Above a function that jumps"),
        ("positive_part", "$h^*$", r"$\max(G, 0)$", "Above a continuous function"),
    )
    with style.drawing(stem, columns, rows, (9.0, 4.2)) as figure:
        for axes, (name, symbol, meaning, title) in zip(
            style.panels(figure, 2, 2), parts, strict=True
        ):
            if not rows:
                style.say_missing(axes, why_missing)
                continue
            points, floor, above = (
                [row[key] for row in rows] for key in ("q", name, f"above_{name}")
            )
            axes.plot(points, above, color=style.BLUE, label=f"{symbol}, of degree {2 * order}")
            axes.plot(points, floor, color=style.VERMILION, linestyle="--", label=meaning)
            axes.set(title=title, xlabel="random variable $q$", ylabel="value")
            axes.set_ylim(-0.05 * max(floor), 1.6 * max(floor) or 1)
            axes.locator_params("x", nbins=5)
            axes.legend(loc="upper left")


def draw_times(stem: Path, runs: Sequence[Cells], printed: Sequence[Cell]) -> None:
    """The time against n on Example 5, from the rows of its table and as printed."""
    rows = list(_times(runs, printed))
    absent = "" if any(row["status"] for row in rows) else " (this run has no times of its own)"
    with style.drawing(stem, _TIME_COLUMNS, rows, _SIZE) as figure:
        axes = figure.add_subplot(title=f"Example 5: time at order 1{absent}", yscale="log")
        for index, name in enumerate(dict.fromkeys(row["series"] for row in rows)):
            points = sorted((row["n"], row["cpu_s"]) for row in rows if row["series"] == name)
            look = style.series_look(index - 1)  # the printed times come first, in black
            axes.plot(*zip(*points, strict=True), ls="-" if index else "--", label=name, **look)
        if cut := [(row["n"], row["cpu_s"]) for row in rows if row["status"] == "time_limit"]:
            axes.plot(*zip(*cut, strict=True), "kx", ms=9, label="stopped by its time limit")
        axes.set_xlabel("$n$, the number of decisions and of random variables")
        axes.set_ylabel("CPU time (s)")
        style.shared_legend(figure, 3)


def _times(runs: Sequence[Cells], printed: Sequence[Cell]) -> Iterator[Row]:
    for cell in printed:
        n = split_dimension(cell.column.problem)[1]
        if n and cell.quantity == "cpu_s":
            yield {"n": int(n), "series": "ALCC, as printed", "cpu_s": cell.value, "status": ""}
    for run in runs:
        n, seconds = split_dimension(run["problem"])[1], number(run["cpu_s"])
        if n and seconds and run["order"] == "1" and number(run["P_d"]) is not None:
            basis = "" if run["basis"] == "monomial" else f" ({run['basis']})"
            series = f"{solver_name(run['solver'])}{basis}, this run"
            yield {"n": int(n), "series": series, "cpu_s": seconds, "status": run["status"]}


def draw_residuals(stem: Path, histories: Mapping[tuple[str, str], Sequence[Progress]]) -> None:
    """ALCC's residuals by iteration, with a column of panels for each problem.

    `histories` is keyed by the problem and a name for the run.
    """
    thinned = {key: _thinned(lines) for key, lines in histories.items() if lines}
    rows = [
        {"problem": problem, "run": run, **line._asdict()}
        for (problem, run), lines in thinned.items()
        for line in lines
    ]
    problems = list(dict.fromkeys(problem for problem, _ in histories))
    runs = sorted({run for _, run in thinned})
    size = (max(6.4, 2.7 * len(problems)), 5.8)
    with style.drawing(stem, (*_RESIDUAL_COLUMNS, "gap"), rows, size) as figure:
        figure.suptitle("ALCC's residuals")
        if not problems:
            style.say_missing(figure.add_subplot(), "the config has no run of alcc")
            return
        grid = figure.subplots(2, len(problems), squeeze=False, sharex="col", sharey="row")
        for problem, (upper, lower) in zip(problems, grid.T, strict=True):
            own = {run: lines for (name, run), lines in thinned.items() if name == problem}
            upper.set_title(problem_name(problem) + ("" if own else ": no history"))
            lower.set_xlabel("iteration")
            for run, lines in own.items():
                _draw_history(upper, lines, "primal_residual", run, runs.index(run))
                _draw_history(lower, lines, "dual_residual", run, runs.index(run))
        grid[0, 0].set_ylabel("primal residual")
        grid[1, 0].set_ylabel("dual residual")
        style.shared_legend(figure, 4)


def _draw_history(
    axes: Axes, lines: Sequence[Progress], residual: str, run: str, index: int
) -> None:
    positive = [line for line in lines if getattr(line, residual) > 0]
    axes.loglog(
        [line.iteration for line in positive],
        [getattr(line, residual) for line in positive],
        color=style.series_look(index)["color"],
        linestyle=style.DASHES[index % len(style.DASHES)],
        label=re.sub(r"^alcc-(monomial-)?(.*?)d(\d+)", r"\2d = \3", run),  # such as "d = 2"
    )


def _thinned(lines: Sequence[Progress]) -> list[Progress]:
    """Some of the lines, from the first to the last, evenly spaced on a logarithmic axis."""
    places = {
        round(len(lines) ** (step / _HISTORY_POINTS)) - 1 for step in range(_HISTORY_POINTS + 1)
    }
    return [lines[place] for place in sorted(places)]
