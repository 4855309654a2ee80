"""Read a problem and its data, and store it exactly."""

from chanceopt.experiments.generate import example5
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.stored_problems import read_frozen, write_problem


def main(job: Job) -> None:
    dimension = job.settings.get("dimension")
    problem = example5(dimension) if dimension else read_frozen(job.settings)
    write_problem(job.path("output"), problem, job.settings)


if __name__ == "__main__":
    run(main)
