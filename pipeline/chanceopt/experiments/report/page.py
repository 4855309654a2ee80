"""The report: one HTML file that needs no network and runs no script."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from chanceopt.experiments import names
from chanceopt.experiments.audit.rules import Verdict
from chanceopt.experiments.layout import MISSING, decision_kind, lay_out, shown
from chanceopt.experiments.report.cells import Cells, number
from chanceopt.experiments.report.overview import bracket_rows, peer_rows, printed_optima
from chanceopt.experiments.report.summary import summarise


@dataclass(frozen=True)
class Contents:
    """What the report shows. Rows are those of the CSV tables of the same names."""

    tables: Sequence[tuple[str, Sequence[Cells]]]  # titles with their runs
    figures: Sequence[tuple[str, bytes]]  # captions with their PNG images
    audit: Sequence[Cells]
    optima: Sequence[Cells]
    resources: Sequence[Cells]
    versions: Mapping[str, str]
    seed: int
    quick: bool
    brackets: Sequence[Cells] = ()


def render(contents: Contents) -> str:
    """The whole page. Every text in `contents` is escaped."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "chance": partial(shown, "P_star"),
        "short": _short,
        "decision": _decision,
        "problem": names.problem_name,
        "solver": names.solver_name,
    }
    template = environment.from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    runs = [run for _, own in contents.tables for run in own]
    by_problem: dict[str, list[Cells]] = {}
    for row in contents.audit:
        by_problem.setdefault(names.split_dimension(row["problem"])[0], []).append(row)
    return template.render(
        contents=contents,
        summary=summarise(contents.audit, runs),
        verdicts=list(Verdict),
        brackets=bracket_rows(contents.brackets, runs, contents.audit),
        peers=peer_rows(runs, contents.audit),
        printed_optima=printed_optima(contents.audit),
        tables=[
            (title, lay_out(own, contents.audit), _remarks(own)) for title, own in contents.tables
        ],
        figures=[
            (caption, base64.b64encode(image).decode()) for caption, image in contents.figures
        ],
        audit=by_problem,
        timings=_timings(contents.resources),
    )


def _remarks(runs: Sequence[Cells]) -> list[str]:
    return [
        f"{names.place(run['problem'], run['solver'], run['order'])}: {run['message']}"
        for run in runs
        if run["message"]
    ]


def _timings(resources: Sequence[Cells]) -> list[dict[str, Any]]:
    """Seconds in each stage and the largest peak of memory, for each problem and for all."""
    groups: dict[str, list[Cells]] = {}
    for row in resources:
        groups.setdefault(row["problem"], []).append(row)

    def totals(name: str, rows: Sequence[Cells]) -> dict[str, Any]:
        stages = ("relax", "solve", "estimate")
        seconds = [
            sum(number(row["wall_s"]) or 0 for row in rows if row["stage"] == stage)
            for stage in stages
        ]
        return {
            "name": name,
            "seconds": seconds,
            "peak": max((number(row["peak_mb"]) or 0 for row in rows), default=0),
        }

    return [totals(name, rows) for name, rows in (*groups.items(), ("all problems", resources))]


def _short(cell: str) -> str:
    """Four significant digits, or a whole number where that would need an exponent."""
    if (value := number(cell)) is None:
        return MISSING
    return f"{value:z.0f}" if abs(value) >= 1e4 else f"{value:z.4g}"


def _decision(text: str) -> str:
    """Round a decision that a table holds as `x1=0.1,x2=0.9`, for a reader."""
    values = dict(part.split("=", 1) for part in text.split(",") if part)
    if list(values) == ["max_abs_x"]:
        return f"max |x_i| = {shown('decision', values['max_abs_x'])}"
    kind = decision_kind(values.values())
    return ", ".join(f"{name} = {shown(kind, value)}" for name, value in values.items())
