"""Expand a problem's polynomials, and store it exactly."""

from pathlib import Path

from chanceopt.experiments.generate import example5
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.store import write_problem
from chanceopt.model import parse_problem


def main(job: Job) -> None:
    if "dimension" in job.settings:
        problem = example5(job.settings["dimension"])
    else:
        problem = parse_problem(Path(job.settings["text"]).read_bytes().decode(), job.settings["source"])
    write_problem(job.path("output"), problem, job.settings)


if __name__ == "__main__":
    run(main)
