"""Estimate the highest order of each problem that each solver can take in a given memory."""

from chanceopt.experiments.costs import largest_order
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.store import read_problem
from chanceopt.experiments.tables import write_csv

_GIGABYTES = (16, 64, 256)


def main(job: Job) -> None:
    rows = []
    for path in job.paths("problems"):
        problem = read_problem(path)
        for solver in job.settings["solvers"]:
            orders = {
                f"order_{size}_GB": largest_order(problem, solver, 1000 * size)
                for size in _GIGABYTES
            }
            rows.append({"problem": path.stem, "solver": solver, **orders})
    write_csv(job.path("table"), list(rows[0]), rows)


if __name__ == "__main__":
    run(main)
