"""A verdict on every printed number: those of the tables, and apart from them the optima in the text."""

from chanceopt.experiments.audit.printed import OPTIMUM, read_printed
from chanceopt.experiments.audit.verdicts import COLUMNS, Ours, audit
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record
from chanceopt.experiments.report.cells import read_csv
from chanceopt.experiments.tables import write_csv


def main(job: Job) -> None:
    ours = Ours(
        runs=[row for path in job.paths("tables") for row in read_csv(path)],
        optima=read_csv(job.path("optima")),
        recomputed=read_record(job.path("recomputed"), "recomputed")["rows"],
    )
    rows = audit(read_printed(job.path("printed"), job.path("errata")), ours)
    write_csv(job.path("output"), COLUMNS, (row for row in rows if row["quantity"] != OPTIMUM))
    write_csv(job.path("optima-output"), COLUMNS, (row for row in rows if row["quantity"] == OPTIMUM))


if __name__ == "__main__":
    run(main)
