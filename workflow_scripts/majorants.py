"""The two dual polynomials at the first simple example's optimal decision."""

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.figures.sweeps import majorants
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record, write_record
from chanceopt.experiments.store import read_problem


def main(job: Job) -> None:
    problem = read_problem(job.path("problem"))
    decision = read_record(job.path("optimum"), "optimum")["decision"]
    try:
        rows, message = majorants(problem, decision, job.settings["order"]), ""
    except ChanceoptError as error:
        rows, message = [], str(error)
    write_record(job.path("output"), "majorants", job.settings, rows=rows, message=message)


if __name__ == "__main__":
    run(main)
