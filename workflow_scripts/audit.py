"""A verdict on the numbers in the paper's tables, on its optima, and on outside solvers' values."""

from chanceopt.experiments.audit import peers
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
    write_csv(
        job.path("optima-output"), COLUMNS, (row for row in rows if row["quantity"] == OPTIMUM)
    )
    write_csv(job.path("solvers-output"), peers.COLUMNS, peers.compare_solvers(ours.runs))


if __name__ == "__main__":
    run(main)
