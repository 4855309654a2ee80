"""Search for a problem's best decision by sampling."""

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.optimum import climbed_optimum
from chanceopt.experiments.records import write_record
from chanceopt.experiments.stored_problems import read_problem
from chanceopt.sampling import grid_search


def main(job: Job) -> None:
    problem, settings = read_problem(job.path("problem")), job.settings
    seed, samples = settings["seed"], settings["samples"]
    if settings["search"] == "grid":
        best = grid_search(problem, points=settings["grid_points"], seed=seed, samples=samples)
    else:
        best = climbed_optimum(problem, seed=seed, samples=samples)
    low, high = best.estimate.interval
    numbers = {"P_star": best.estimate.probability, "P_star_low": low, "P_star_high": high}
    write_record(job.path("output"), "optimum", settings, **numbers, decision=best.decision)


if __name__ == "__main__":
    run(main)
