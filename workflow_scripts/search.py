"""Search for a problem's best decision by sampling."""

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import write_record
from chanceopt.experiments.store import read_problem
from chanceopt.sampling import grid_search, search


def main(job: Job) -> None:
    problem, settings = read_problem(job.path("problem")), job.settings
    if settings["search"] == "grid":
        best = grid_search(
            problem,
            points=settings["grid_points"],
            seed=settings["seed"],
            samples=settings["samples"],
        )
    else:
        best = search(problem, seed=settings["seed"], samples=settings["samples"])
    low, high = best.estimate.interval
    numbers = {"P_star": best.estimate.probability, "P_star_low": low, "P_star_high": high}
    write_record(job.path("output"), "optimum", settings, **numbers, decision=best.decision)


if __name__ == "__main__":
    run(main)
