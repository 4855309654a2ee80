"""Solve one run's stored relaxation, and read the numbers of its row from the solution."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from chanceopt.errors import InputError
from chanceopt.experiments.store import read_relaxation
from chanceopt.model import Problem
from chanceopt.sdp import Progress, Settings, Solution, Status, check_solver, solve

_LOG_EVERY_S = 5.0


class Solved(NamedTuple):
    """A judged solution, and the cells that it gives to its row."""

    solution: Solution
    numbers: dict[str, Any]

    def complaint(self) -> str:
        """The error message of a solve that failed, and "" for any other."""
        failed = self.solution.status is Status.FAILED
        return (self.solution.message or "the solver failed") if failed else ""


def check_run(planned: Mapping[str, Any]) -> None:
    """Raise InputError if the run's solver or one of its options does not exist."""
    if planned["solver"]:
        check_solver(planned["solver"], planned["options"])
    elif planned["options"]:
        raise InputError("only a run that names its solver can have these", place="options")


def solve_stored(
    problem: Problem,
    path: Path,
    planned: Mapping[str, Any],
    threads: int,
    memory_bytes: int,
    checkpoint: Path,
) -> Solved:
    """Solve the relaxation at `path` with the `planned` settings, resuming from `checkpoint`."""
    relaxation = read_relaxation(path)
    own = {name: planned[name] for name in ("tolerance", "time_limit", "max_iterations", "options")}
    settings = Settings(
        **own,
        threads=threads,
        memory_bytes=memory_bytes,
        checkpoint=checkpoint,
        on_progress=ProgressLog(),
    )
    solution = solve(relaxation.sdp, planned["solver"], settings)
    names = ("solver", "status", "stop", "iterations", "cpu_s", "wall_s")
    numbers = {name: getattr(solution, name) for name in names}
    numbers["message"] = "" if solution.status is Status.OPTIMAL else solution.message
    print(f"{solution.status} after {solution.iterations} iterations. {solution.message}")
    if (iterate := solution.iterate) and (judgement := solution.judgement):
        numbers |= {
            name: getattr(judgement, name) for name in ("primal_residual", "dual_residual", "gap")
        }
        numbers["P_d"] = relaxation.value(iterate.point)
        numbers["upper_bound"] = relaxation.upper_bound(judgement.safe_bound)
        numbers["decision"] = problem.named_decision(relaxation.decision(iterate.point))
    return Solved(solution, numbers)


class ProgressLog:
    """Prints a solver's progress every few seconds. It serves as `on_progress`."""

    def __init__(self) -> None:
        self._due = 0.0

    def __call__(self, progress: Progress) -> None:
        if progress.seconds >= self._due:
            self._due = progress.seconds + _LOG_EVERY_S
            fields = (f"{name} {value:.6g}" for name, value in progress._asdict().items())
            print("  ".join(fields), flush=True)
