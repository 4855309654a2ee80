"""The table of brackets, and the list of those that failed."""

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record
from chanceopt.experiments.rows import brackets_table, failed_files
from chanceopt.experiments.tables import write_csv
from chanceopt.files import write_text


def main(job: Job) -> None:
    records = [read_record(path, "bracket") for path in job.paths("brackets")]
    write_csv(job.path("table"), *brackets_table(records))
    write_text(job.path("failures"), failed_files(record["failure"] for record in records))


if __name__ == "__main__":
    run(main)
