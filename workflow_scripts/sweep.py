"""A simple example's relaxation by order, in one basis."""

from chanceopt.experiments.figures.sweeps import sweep
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import write_record
from chanceopt.experiments.store import read_problem


def main(job: Job) -> None:
    settings = job.settings
    rows = sweep(
        read_problem(job.path("problem")),
        settings["orders"],
        settings["basis"],
        estimates=settings["basis"] == "chebyshev",
        solver=settings["solver"],
        time_limit=settings["time_limit"],
    )
    write_record(job.path("output"), "sweep", settings, rows=rows)


if __name__ == "__main__":
    run(main)
