"""Build one relaxation and store it."""

from chanceopt.experiments.attempts import Attempt, run_attempt
from chanceopt.experiments.budget import RELAX_TIME_LIMIT
from chanceopt.experiments.costs import building, order_of
from chanceopt.experiments.job import Job
from chanceopt.experiments.store import read_problem, write_relaxation
from chanceopt.relaxation import Relaxation, build_relaxation, relaxation_size


def main(job: Job, attempt: Attempt) -> None:
    problem = read_problem(job.path("problem"))
    order, basis = order_of(problem, job.settings["order"]), job.settings["basis"]
    with attempt.checking_config():
        size = relaxation_size(problem, order, basis)
    need = building(problem, order, basis)

    def build() -> Relaxation:
        free_mb = attempt.memory_bytes / 1e6
        if need.mb > free_mb:
            raise MemoryError(
                f"building needs about {need.mb:,.0f} MB, and {free_mb:,.0f} are free"
            )
        return build_relaxation(problem, order, basis, job.settings["trace_weight"])

    outcome = attempt.run(build, RELAX_TIME_LIMIT)
    notes = {
        "settings": job.settings,
        "order": order,
        "n_var": size.variables,
        **attempt.account(outcome, need),
    }
    write_relaxation(attempt.output, outcome.value, notes)


if __name__ == "__main__":
    run_attempt(main)
