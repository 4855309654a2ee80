"""Gather the suites' measurements into one table, and their ratios into another."""

from chanceopt.experiments.benchmark.config import Suite
from chanceopt.experiments.benchmark.ratios import (
    COLUMNS,
    SUMMARY_COLUMNS,
    Row,
    summary,
    with_ratios,
)
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record
from chanceopt.experiments.tables import write_csv


def main(job: Job) -> None:
    rows: list[Row] = []
    ratios: list[Row] = []
    for path in job.paths("suites"):
        measured = read_record(path, "benchmark")["rows"]
        suite = Suite.model_validate(job.settings["suites"][path.stem])
        rows += [{"suite": path.stem} | row for row in with_ratios(suite, measured)]
        ratios += [{"suite": path.stem} | row for row in summary(suite, measured)]
    write_csv(job.path("table"), COLUMNS, rows)
    if "ratios" in job.arguments:
        write_csv(job.path("ratios"), SUMMARY_COLUMNS, ratios)


if __name__ == "__main__":
    run(main)
