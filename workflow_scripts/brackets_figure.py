"""Each bracket closing over time, beside the paper's bound."""

from chanceopt.experiments.audit.printed import read_printed
from chanceopt.experiments.figures.brackets import draw_brackets, paper_bounds, steps_of
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record


def main(job: Job) -> None:
    histories = {path.stem: steps_of(read_record(path, "bracket")) for path in job.paths("records")}
    bounds = paper_bounds(read_record(job.path("bounds"), "paper bounds")["bounds"], read_printed(job.path("printed")))
    draw_brackets(job.path("image").with_suffix(""), histories, bounds)


if __name__ == "__main__":
    run(main)
