"""Bracket one problem's optimum, and check the certificate."""

from dataclasses import asdict
from typing import Any

from chanceopt.certify import solve, verify
from chanceopt.errors import ChanceoptError, StorageError
from chanceopt.experiments.attempts import Attempt, TryAgainError, run_attempt
from chanceopt.experiments.brackets import FAILED, goal_of
from chanceopt.experiments.job import Job, remove
from chanceopt.experiments.records import write_record
from chanceopt.experiments.stored_problems import read_frozen, read_problem
from chanceopt.experiments.supervise import Fault, Outcome
from chanceopt.experiments.values import errors_placed_at_vary
from chanceopt.interval.compiled import seconds_compiling

_SETTINGS = ("gap", "relative_gap", "time_limit", "method", "seed")


def main(job: Job, attempt: Attempt) -> None:
    folder, settings = job.checkpoint(), {name: job.settings[name] for name in _SETTINGS}

    def work() -> dict[str, Any]:
        if "file" in job.settings:
            varied = job.settings.get("set", {})
            with errors_placed_at_vary(varied):
                problem = read_frozen(job.settings["file"], varied)
        else:
            problem = read_problem(job.path("problem"))
        result = solve(problem, **settings, out=folder, threads=job.threads)
        check = verify(folder)
        record = asdict(result) | {"goal": goal_of(problem), "verified": check.valid}
        return record if check.valid else record | {"message": check.reason}

    def complaint(record: dict[str, Any]) -> str:
        return "" if record["verified"] else record["message"]

    try:
        outcome = attempt.run(work, 2 * settings["time_limit"], complaint, seconds_compiling)
    except (StorageError, TryAgainError):
        raise
    except ChanceoptError as error:
        # One of many values or cases costs only its row.
        if "file" not in job.settings:
            raise
        outcome = Outcome(None, Fault.GAVE_UP, str(error))
    record: dict[str, Any] = {
        "status": FAILED,
        "decision": None,
        "history": [],
        "message": outcome.message,
    }
    if outcome.value and not outcome.fault:
        record = outcome.value
    folder.mkdir(parents=True, exist_ok=True)
    remove(job.path("certificate"))
    folder.rename(job.path("certificate"))
    write_record(attempt.output, "bracket", job.settings, **record, **attempt.account(outcome))


if __name__ == "__main__":
    run_attempt(main)
