"""What the paper's relaxation proves about each problem that gets a bracket."""

from chanceopt.experiments.figures.sweeps import paper_bound
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import write_record
from chanceopt.experiments.store import read_problem


def main(job: Job) -> None:
    orders = job.settings["orders"]
    bounds = {
        path.stem: paper_bound(read_problem(path), orders[path.stem])
        for path in job.paths("problems")
    }
    write_record(job.path("output"), "paper bounds", job.settings, bounds=bounds)


if __name__ == "__main__":
    run(main)
