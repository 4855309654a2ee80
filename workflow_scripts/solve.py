"""Solve one relaxation with one solver, and have the answer judged."""

from chanceopt.experiments.attempts import Attempt, run_attempt
from chanceopt.experiments.costs import need
from chanceopt.experiments.job import Job
from chanceopt.experiments.records import write_record
from chanceopt.experiments.solving import Solved, check_run, solve_stored
from chanceopt.experiments.store import read_notes, read_problem, write_solution


def main(job: Job, attempt: Attempt) -> None:
    problem, stored = read_problem(job.path("problem")), job.path("relaxation")
    built = read_notes(stored, "relaxation")
    with attempt.checking_config():
        check_run(job.settings)
    checkpoint = job.checkpoint(".h5")

    def work() -> Solved:
        return solve_stored(
            problem, stored, job.settings, job.threads, attempt.memory_bytes, checkpoint
        )

    record = {
        "order": built["order"],
        "n_var": built["n_var"],
        "relaxation_usage": built["usage"],
        "decision": None,
    }
    solved = None
    if built["failure"]:
        record |= {"failure": built["failure"], "usage": None}
    else:
        outcome = attempt.run(work, job.settings["time_limit"], Solved.complaint)
        solved = outcome.value
        expected = need(
            "solve", problem, built["order"], job.settings["basis"], job.settings["solver"]
        )
        record |= attempt.account(outcome, expected) | (solved.numbers if solved else {})
    if failure := record["failure"]:
        record |= {"status": "failed", "stop": failure["fault"], "message": failure["message"]}
    else:
        checkpoint.unlink(missing_ok=True)
    write_solution(
        job.path("solution"), solved.solution if solved else None, {"settings": job.settings}
    )
    write_record(attempt.output, "solution", job.settings, **record)


if __name__ == "__main__":
    run_attempt(main)
