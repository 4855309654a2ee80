"""The table and the plot of one problem's brackets, against the value of a constant."""

from chanceopt.experiments.brackets import sweep_table
from chanceopt.experiments.figures.varied import draw_sweep
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record
from chanceopt.experiments.rows import failed_files
from chanceopt.experiments.stored_problems import read_problem
from chanceopt.experiments.tables import write_csv
from chanceopt.files import write_text


def main(job: Job) -> None:
    records = [read_record(path, "bracket") for path in job.paths("records")]
    table = sweep_table(job.settings["constant"], job.settings["values"], records)
    write_csv(job.path("table"), *table)
    title = read_problem(job.path("problem")).title or job.path("problem").stem
    draw_sweep(job.path("image").with_suffix(""), table, title)
    write_text(job.path("failures"), failed_files(record["failure"] for record in records))


if __name__ == "__main__":
    run(main)
