"""Time `solve` beside OpenTURNS and a sample-average model, and on problems of growing size."""

from threadpoolctl import threadpool_limits

from chanceopt.experiments.benchmark.solve_config import SolveBenchmark
from chanceopt.experiments.benchmark.solve_suite import COLUMNS, SolveBench
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.stored_problems import read_frozen
from chanceopt.experiments.tables import write_csv


def main(job: Job) -> None:
    problems = {name: read_frozen(file) for name, file in job.settings["files"].items()}
    suite = SolveBenchmark.model_validate(job.settings["suite"])
    with threadpool_limits(1):
        bench = SolveBench(suite, problems, job.settings["seed"], job.settings["openturns"])
        bench.warm_up()
        parts = {"probability": bench.probabilities, "cost": bench.costs, "growth": bench.growth}
        for part, measure in parts.items():
            rows = []
            for row in measure():
                print(", ".join(f"{name}: {value}" for name, value in row.items()), flush=True)
                rows.append(row)
            write_csv(job.path(part), COLUMNS[part], rows)


if __name__ == "__main__":
    run(main)
