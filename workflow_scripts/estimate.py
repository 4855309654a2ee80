"""The paper's estimates P' and P̃ at a run's decision."""

from typing import Any

from chanceopt.errors import InputError
from chanceopt.experiments.attempts import Attempt, run_attempt
from chanceopt.experiments.costs import estimating
from chanceopt.experiments.job import Job
from chanceopt.experiments.records import read_record, write_record
from chanceopt.experiments.stored_problems import read_problem
from chanceopt.experiments.supervise import Outcome
from chanceopt.relaxation import volume_bound, weighted_volume
from chanceopt.sdp import Settings, Status, check_solver


def main(job: Job, attempt: Attempt) -> None:
    problem, solver = read_problem(job.path("problem")), job.settings["solver"]
    order = read_record(job.path("solution"), "solution")["order"]
    decision = read_record(job.path("sample"), "sample")["decision"]
    if solver:
        check_solver(solver)
    settings = Settings(
        time_limit=job.settings["time_limit"],
        threads=job.threads,
        memory_bytes=attempt.memory_bytes,
    )

    def work() -> dict[str, Any]:
        cells: dict[str, Any] = {}
        for column, function in (("P_prime", volume_bound), ("P_tilde", weighted_volume)):
            try:
                volume = function(problem, decision, order, solver=solver, settings=settings)
            except InputError as refusal:  # a program that is too large costs only these cells
                return cells | {"complaint": refusal.cause}
            if volume is not None:
                cells |= {column: volume.value, f"{column}_status": volume.status}
        return cells

    def complaint(cells: dict[str, Any]) -> str:
        has_failed = Status.FAILED in cells.values()
        return cells.get("complaint", "the solver failed" if has_failed else "")

    outcome: Outcome[dict[str, Any]] = Outcome({})
    if decision is not None:
        outcome = attempt.run(work, 2 * settings.time_limit, complaint)
    record = (outcome.value or {}) | attempt.account(outcome, estimating(problem, order, solver))
    message = f"P_prime and P_tilde: {outcome.message}" if outcome.fault else ""
    write_record(attempt.output, "estimate", job.settings, **record, message=message)


if __name__ == "__main__":
    run_attempt(main)
