"""The HTML report."""

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record
from chanceopt.experiments.report.cells import read_csv
from chanceopt.experiments.report.config import caption
from chanceopt.experiments.report.page import Contents, render
from chanceopt.experiments.typeset import table_title
from chanceopt.files import write_text


def main(job: Job) -> None:
    provenance = read_record(job.path("provenance"), "provenance")
    contents = Contents(
        tables=[
            (table_title(path.stem, job.paths("problems")), read_csv(path))
            for path in job.paths("tables")
        ],
        figures=[(caption(path.stem), path.read_bytes()) for path in job.paths("figures")],
        audit=[row for path in job.paths("audit") for row in read_csv(path)],
        optima=read_csv(job.path("optima")),
        resources=read_csv(job.path("resources")),
        versions=provenance["versions"],
        seed=provenance["seed"],
        quick=job.settings["quick"],
        brackets=[row for path in job.paths("brackets") for row in read_csv(path)],
    )
    write_text(job.path("output"), render(contents))


if __name__ == "__main__":
    run(main)
