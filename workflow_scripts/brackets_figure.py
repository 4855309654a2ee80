"""Each bracket closing over time, beside the paper's bound."""

from chanceopt.experiments.audit.printed import read_printed
from chanceopt.experiments.figures.brackets import draw_brackets, paper_bounds, steps_of
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record


def main(job: Job) -> None:
    records = {path.stem: read_record(path, "bracket") for path in job.paths("records")}
    histories = {name: steps_of(record) for name, record in records.items()}
    goals = {name: record.get("goal", "") for name, record in records.items()}
    bounds = paper_bounds(
        read_record(job.path("bounds"), "paper bounds")["bounds"], read_printed(job.path("printed"))
    )
    draw_brackets(job.path("image").with_suffix(""), histories, bounds, goals)


if __name__ == "__main__":
    run(main)
