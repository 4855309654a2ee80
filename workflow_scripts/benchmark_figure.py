"""The benchmark's times as a picture."""

from chanceopt.experiments.figures.solvers import COLUMNS, draw_solver_times
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.report.cells import read_csv


def main(job: Job) -> None:
    draw_solver_times(job.path("image").with_suffix(""), read_csv(job.path("table"), COLUMNS))


if __name__ == "__main__":
    run(main)
