"""Move a run's decision to the nearest feasible one, and sample its probability."""

from math import dist
from typing import Any

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record, write_record
from chanceopt.experiments.stored_problems import read_problem
from chanceopt.sampling import estimate, project


def main(job: Job) -> None:
    problem, settings = read_problem(job.path("problem")), job.settings
    found = read_record(job.path("solution"), "solution")["decision"]
    record: dict[str, Any] = {"decision": None}
    if found is not None:
        decision = project(problem, found)
        sampled = estimate(problem, decision, samples=settings["samples"], seed=settings["seed"])
        record = {
            "decision": decision,
            "projection": dist(list(found.values()), [decision[name] for name in found]),
            "P_bar": sampled.probability,
            "P_bar_low": sampled.interval[0],
            "P_bar_high": sampled.interval[1],
        }
    write_record(job.path("output"), "sample", job.settings, **record)


if __name__ == "__main__":
    run(main)
