"""The paper's figures, and two on the cost of its solver. With no data a figure says why."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from chanceopt.experiments.audit.printed import Cell
from chanceopt.experiments.figures import style
from chanceopt.experiments.names import problem_name, solver_name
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
_HISTORY_POINTS = 300


def draw_convergence(stem: Path, problem: str, rows: Sequence[Row], optimum: float | None) -> None:
    with style.drawing(stem, _SWEEP_COLUMNS, _with_optimum(rows, optimum), _SIZE) as figure:
        axes = figure.add_subplot(
            title=f"{problem_name(problem)}: the estimates of the optimal probability"
        )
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
    """A marker is hollow where the solver did not converge.

    The first are largest, as others may lie on them.
    """
    for index, (name, rows) in enumerate(series.items()):
        look: dict[str, Any] = {"color": style.COLOURS[index], "marker": style.MARKERS[index]}
        look["markersize"] = 8.5 if index == 0 else 5
        known = [row for row in rows if row.get(column) is not None]
        if known:
            axes.plot(*_points(known, column), label=name, **look)
        if doubtful := [row for row in known if row["status"] != "optimal"]:
            axes.plot(*_points(doubtful, column), linestyle="", markerfacecolor="white", **look)
            axes.plot(
                [],
                [],
                "o",
                color="dimgrey",
                markerfacecolor="white",
                label="hollow: did not converge",
            )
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
    """Example 5. A run's name ends in its n."""
    timed = [
        (cell.column.problem, "ALCC, as printed", cell.value, "")
        for cell in printed
        if cell.quantity == "cpu_s"
    ]
    for run in runs:
        if (
            (seconds := number(run["cpu_s"]))
            and number(run["P_d"]) is not None
            and run["order"] == "1"
        ):
            basis = "" if run["basis"] == "monomial" else f" ({run['basis']})"
            timed.append(
                (
                    run["problem"],
                    f"{solver_name(run['solver'])}{basis}, this run",
                    seconds,
                    run["status"],
                )
            )
    sizes = ((name.removeprefix("example5_n"), *rest) for name, *rest in timed)
    columns = ("n", "series", "cpu_s", "status")
    rows = [
        dict(zip(columns, (int(str(n)), *rest), strict=True))
        for n, *rest in sizes
        if str(n).isdecimal()
    ]
    with style.drawing(stem, columns, rows, _SIZE) as figure:
        names = list(dict.fromkeys(str(row["series"]) for row in rows))
        absent = "" if any(row["status"] for row in rows) else " (this run has no times of its own)"
        axes = figure.add_subplot(title=f"Example 5: time at order 1{absent}", yscale="log")
        for index, name in enumerate(names):
            points = sorted((row["n"], row["cpu_s"]) for row in rows if row["series"] == name)
            look = {"color": style.COLOURS[(index - 1) % 7], "marker": style.MARKERS[index % 7]}
            axes.plot(*zip(*points, strict=True), linestyle="-" if index else "--", label=name)
            axes.lines[-1].set(**look)
        if cut := [(row["n"], row["cpu_s"]) for row in rows if row["status"] == "time_limit"]:
            axes.plot(
                *zip(*cut, strict=True), "kx", markersize=9, label="stopped by its time limit"
            )
        axes.set(
            xlabel="$n$, the number of decisions and of random variables", ylabel="CPU time (s)"
        )
        style.shared_legend(figure, 3)


def draw_residuals(stem: Path, histories: Mapping[tuple[str, str], Sequence[Progress]]) -> None:
    """A column of panels for each problem.

    `histories` is keyed by the problem and a name for the run.
    """
    thinned = {key: _thinned(each) for key, each in histories.items() if each}
    rows = [
        {"problem": key[0], "run": key[1], **line._asdict()}
        for key, each in thinned.items()
        for line in each
    ]
    columns = (
        "problem",
        "run",
        "iteration",
        "objective",
        "primal_residual",
        "dual_residual",
        "gap",
    )
    problems = list(dict.fromkeys(problem for problem, _ in histories))
    runs = sorted({run for _, run in thinned})
    with style.drawing(stem, columns, rows, (max(6.4, 2.7 * len(problems)), 5.8)) as figure:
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
                index = runs.index(run)
                look = {"color": style.COLOURS[index % 7], "linestyle": style.DASHES[index % 4]}
                look["label"] = re.sub(r"^alcc-(monomial-)?(.*?)d(\d+)", r"\2d = \3", run)
                for axes, name in ((upper, "primal_residual"), (lower, "dual_residual")):
                    points = [
                        (line.iteration, getattr(line, name))
                        for line in lines
                        if getattr(line, name) > 0
                    ]
                    axes.loglog([each[0] for each in points], [each[1] for each in points], **look)
        grid[0, 0].set_ylabel("primal residual")
        grid[1, 0].set_ylabel("dual residual")
        style.shared_legend(figure, 4)


def _thinned(lines: Sequence[Progress]) -> list[Progress]:
    """Evenly spaced on a logarithmic axis, from the first line to the last."""
    places = {
        round(len(lines) ** (step / _HISTORY_POINTS)) - 1 for step in range(_HISTORY_POINTS + 1)
    }
    return [lines[place] for place in sorted(places)]
