"""Assemble the paper's tables, and those of optima and resources, from the runs' records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from chanceopt.experiments.brackets import brackets_table as brackets_table  # for released rules
from chanceopt.experiments.brackets import decision_text
from chanceopt.experiments.job import Job
from chanceopt.experiments.records import Record, read_record
from chanceopt.experiments.tables import Row, Table

# The columns of a table, before and after those of the decision.
_LEADING = ("solver", "basis", "order", "n_var", "iterations", "cpu_s", "wall_s", "status")
_TRAILING = (
    *("P_d", "upper_bound", "P_prime", "P_tilde", "P_bar", "P_bar_low", "P_bar_high"),
    *("P_star", "x_star", "primal_residual", "dual_residual", "gap", "projection"),
    *("P_prime_status", "P_tilde_status", "stop", "run", "message"),
)
_LARGEST = "max_abs_x"  # stands for the decision in Example 5, which has up to 80 entries
_OPTIMA = ("problem", "n", "P_star", "P_star_low", "P_star_high", "x_star")
_RESOURCES = (
    *("problem", "run", "stage", "attempt", "requested_mb", "estimated_mb", "peak_mb"),
    *("memory_ratio", "estimated_s", "wall_s"),
)


class RunRecords(NamedTuple):
    """The records that the four stages wrote for one row of a table."""

    solve: Record
    sample: Record
    estimate: Record
    search: Record

    @property
    def failures(self) -> list[Record]:
        return [each["failure"] for each in (self.solve, self.estimate) if each["failure"]]


def read_runs(job: Job) -> list[RunRecords]:
    """The records that the job's inputs name, in the order of the rows."""

    def read(name: str, kind: str) -> list[Record]:
        return [read_record(path, kind) for path in job.paths(name)]

    optima = {each["settings"]["problem"]: each for each in read("optima", "optimum")}
    stages = zip(
        read("solutions", "solution"),
        read("samples", "sample"),
        read("estimates", "estimate"),
        strict=True,
    )
    return [
        RunRecords(solve, sample, estimate, optima[solve["settings"]["problem"]])
        for solve, sample, estimate in stages
    ]


def run_table(runs: Sequence[RunRecords]) -> Table:
    """The table of one problem file's runs, or of Example 5's in every dimension."""
    rows = [_run_row(run) for run in runs]
    decisions = [run.sample["decision"] for run in runs]
    if runs[0].solve["settings"]["n"]:
        for row, decision in zip(rows, decisions, strict=True):
            row[_LARGEST] = max(map(abs, decision.values())) if decision else None
        return Table(("problem", "n", *_LEADING, _LARGEST, *_TRAILING), rows)
    columns = decision_columns(runs[0].search["decision"])
    for row, decision in zip(rows, decisions, strict=True):
        row |= {column: decision[name] if decision else None for name, column in columns.items()}
    return Table(("problem", *_LEADING, *columns.values(), *_TRAILING), rows)


def decision_columns(names: Iterable[str]) -> dict[str, str]:
    """The column of each decision: its name, with `decision_` before it if that is taken."""
    columns = {name: name for name in names}
    for name in columns:
        if name in ("problem", *_LEADING, *_TRAILING):
            column = name
            while column in columns or column in columns.values():
                column = f"decision_{column}"
            columns[name] = column
    return columns


def optima_table(runs: Sequence[RunRecords]) -> Table:
    """P* and x* of each problem that has a run."""
    optima = {run.search["settings"]["problem"]: run.search for run in runs}.values()
    rows = [{**each, **each["settings"], "x_star": _optimum_text(each)} for each in optima]
    return Table(_OPTIMA, rows)


def resources_table(runs: Sequence[RunRecords]) -> Table:
    """Each estimate of memory and time beside what the work then took."""
    return Table(_RESOURCES, [row for run in runs for row in _resource_rows(run)])


def failed_files(failures: Iterable[Record | None]) -> str:
    """The output files of the failed jobs, one to a line."""
    files = dict.fromkeys(failure["file"] for failure in failures if failure)
    return "".join(f"{file}\n" for file in files)


def _run_row(run: RunRecords) -> dict[str, Any]:
    cells = {**run.solve["settings"], **run.solve, **run.sample, **run.estimate}
    cells |= {"P_star": run.search["P_star"], "x_star": _optimum_text(run.search)}
    cells["message"] = "; ".join(filter(None, (run.solve["message"], run.estimate["message"])))
    row = {column: cells.get(column) for column in ("problem", "n", *_LEADING, *_TRAILING)}
    text_columns = ("solver", "P_prime_status", "P_tilde_status", "stop")
    return row | {column: row[column] or "" for column in text_columns}


def _resource_rows(run: RunRecords) -> Iterator[Row]:
    used = {
        "relax": run.solve["relaxation_usage"],
        "solve": run.solve["usage"],
        "estimate": run.estimate["usage"],
    }
    for stage, usage in used.items():
        if usage and usage["peak_mb"]:
            ratio = usage["estimated_mb"] / usage["peak_mb"]
            yield {**run.solve["settings"], **usage, "stage": stage, "memory_ratio": ratio}


def _optimum_text(optimum: Record) -> str:
    decision = optimum["decision"]
    if optimum["settings"]["n"]:
        decision = {_LARGEST: max(map(abs, decision.values()))}
    return decision_text(decision)
