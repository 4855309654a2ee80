"""Each case's bracket beside its published value."""

from chanceopt.experiments.brackets import cases_table
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record
from chanceopt.experiments.rows import failed_files
from chanceopt.experiments.tables import write_csv
from chanceopt.files import write_text


def main(job: Job) -> None:
    records = [read_record(path, "bracket") for path in job.paths("records")]
    write_csv(job.path("table"), *cases_table(records, dict(job.settings["cases"])))
    write_text(job.path("failures"), failed_files(record["failure"] for record in records))


if __name__ == "__main__":
    run(main)
