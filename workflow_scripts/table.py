"""One problem's table, and the list of its failed jobs."""

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.rows import failed_files, read_runs, run_table
from chanceopt.experiments.tables import write_csv
from chanceopt.files import write_text


def main(job: Job) -> None:
    runs = read_runs(job)
    write_csv(job.path("table"), *run_table(runs))
    write_text(
        job.path("failures"), failed_files(failure for each in runs for failure in each.failures)
    )


if __name__ == "__main__":
    run(main)
