"""The paper's three probabilities, and the relaxation's value, at each decision that it prints."""

from chanceopt.experiments.audit.printed import read_printed
from chanceopt.experiments.audit.recompute import hold_decisions, recompute
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import write_record
from chanceopt.experiments.store import read_problem


def main(job: Job) -> None:
    cells = read_printed(job.path("printed"), job.path("errata"))
    problems = {path.stem: read_problem(path) for path in job.paths("problems")}
    rows = recompute(
        problems, cells, **{key: job.settings[key] for key in ("highest_order", "samples", "seed")}
    )
    write_record(
        job.path("output"), "recomputed", job.settings, rows=hold_decisions(problems, cells, rows)
    )


if __name__ == "__main__":
    run(main)
