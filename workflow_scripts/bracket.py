"""Bracket one problem's optimum, and check the certificate."""

from dataclasses import asdict
from typing import Any

from chanceopt.certify import solve, verify
from chanceopt.experiments.attempts import Attempt, run_attempt
from chanceopt.experiments.job import Job, remove
from chanceopt.experiments.records import write_record
from chanceopt.experiments.store import read_problem


def main(job: Job, attempt: Attempt) -> None:
    problem, folder = read_problem(job.path("problem")), job.checkpoint()
    settings = {name: job.settings[name] for name in ("gap", "time_limit", "method", "seed")}

    def work() -> dict[str, Any]:
        result = solve(problem, **settings, out=folder, threads=job.threads)
        check = verify(folder)
        return asdict(result) | {"verified": check.valid, "message": "" if check.valid else check.reason}

    outcome = attempt.run(work, 2 * settings["time_limit"], lambda found: found["message"])
    record: dict[str, Any] = {"status": "failed", "decision": None, "history": [], "message": outcome.message}
    if outcome.value and not outcome.fault:
        record = outcome.value
    folder.mkdir(parents=True, exist_ok=True)
    remove(job.path("certificate"))
    folder.rename(job.path("certificate"))
    write_record(attempt.output, "bracket", job.settings, **record, **attempt.account(outcome))


if __name__ == "__main__":
    run_attempt(main)
