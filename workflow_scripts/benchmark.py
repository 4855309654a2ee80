"""Time one suite's solvers on its relaxations."""

from chanceopt.experiments.benchmark.config import Suite
from chanceopt.experiments.benchmark.measure import Bench
from chanceopt.experiments.job import Job, remove, run
from chanceopt.experiments.records import write_record
from chanceopt.experiments.store import read_problem


def main(job: Job) -> None:
    suite = Suite.model_validate(job.settings["suite"])
    problems = {path.stem: read_problem(path) for path in job.paths("problems")}
    checkpoints, rows = job.checkpoint(), []
    bench = Bench(
        suite,
        problems,
        min(suite.threads, job.threads),
        checkpoints if job.settings["resumable"] else None,
    )
    for row in bench.rows():
        print(", ".join(f"{name}: {value}" for name, value in row.items()), flush=True)
        rows.append(row)
    write_record(job.path("output"), "benchmark", job.settings, rows=rows)
    remove(checkpoints)


if __name__ == "__main__":
    run(main)
