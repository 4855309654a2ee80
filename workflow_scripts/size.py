"""Check a problem's runs, and estimate what each stage of each will take."""

from chanceopt.errors import InputError
from chanceopt.experiments.costs import needs
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import write_record
from chanceopt.experiments.store import read_problem


def main(job: Job) -> None:
    problem, found = read_problem(job.path("problem")), {}
    for each in job.settings["runs"]:
        try:
            found[each["run"]] = needs(problem, each, job.settings["estimates"])
        except InputError as error:
            error.file, place = each["origin"]
            error.place = ".".join(filter(None, (place, error.place)))
            raise
    write_record(job.path("output"), "sizes", job.settings, needs=found)


if __name__ == "__main__":
    run(main)
