"""What each command does.

Each imports only what it needs, and reads its file first, so that bad input fails early.
"""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import chanceopt
from chanceopt.cli.parsing import parse_decision, parse_settings, parse_vary, split_off_file
from chanceopt.cli.progress import Ticker
from chanceopt.cli.template import write_workflow
from chanceopt.display import as_text, shown_fields
from chanceopt.errors import InputError, say

# The search leaves this many seconds of the time limit for the pictures, but at most this share.
_DRAWING_S = 3.0
_DRAWING_SHARE = 0.25

_QUICK_BUILD_S = 10.0  # a relaxation that is built within this time gets no warning

_SEARCH_OPTIONS = ("gap", "relative_gap", "time_limit", "method", "out", "seed", "threads")
_JUDGEMENT_FIELDS = ("objective", "dual_objective", "primal_residual", "dual_residual", "gap")

# What is said after a search that ended with this status.
_TOO_WIDE = "The bracket holds, but is wider than asked."
_NOTES = {
    "time_limit": f"{_TOO_WIDE} A longer --time-limit may narrow it.",
    "stalled": f"{_TOO_WIDE} No step that fits in the time limit could narrow it.",
    "interrupted": _TOO_WIDE,
}


@dataclass(frozen=True)
class Answer:
    """What a command prints. The JSON holds the `fields` alone."""

    fields: dict[str, Any]
    succeeded: bool = True
    note: str = ""  # follows the fields in the text
    text: str | None = None  # if given, it is printed in place of the table of `fields`


def _problem(options: Namespace) -> chanceopt.Problem:
    return chanceopt.load(options.file, parse_settings(options.set))


def _describe(options: Namespace) -> Answer:
    description = chanceopt.describe(_problem(options))
    return Answer(shown_fields(description), text=str(description))


def _solve(options: Namespace) -> Answer:
    problem, out = _problem(options), options.out
    if out and out.exists() and not out.is_dir():
        raise InputError("is a file, and --out needs a directory", file=out)
    from chanceopt import certify
    from chanceopt.interval.compiled import seconds_compiling

    ticker = Ticker(options.started, uncounted=seconds_compiling)

    def seconds_left() -> float:
        return options.time_limit - ticker.elapsed

    solve = certify.solve  # its import takes time, which counts against the limit
    for_drawing = min(_DRAWING_S, _DRAWING_SHARE * options.time_limit) if out else 0.0
    search = _search_options(options)
    search["time_limit"] = max(0.0, seconds_left() - for_drawing)
    result = solve(problem, **search, on_progress=ticker.bracket)
    fields = shown_fields(result)
    if result.status is certify.SolveStatus.INFEASIBLE:  # there is no optimum to bracket
        fields |= {"lower_bound": None, "upper_bound": None}
    note = _NOTES.get(result.status, "")
    if note and result.decision is None:
        note = "No decision is known to be feasible. A longer --time-limit may find one."
    succeeded = _try_to_draw(problem, result, out, seconds_left) if out else True
    return Answer(fields, succeeded, note)


def _search_options(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _SEARCH_OPTIONS}


def _try_to_draw(
    problem: chanceopt.Problem,
    result: chanceopt.Result,
    directory: Path,
    seconds_left: Callable[[], float],
) -> bool:
    """Draw the pictures, and return whether that worked. The answer is printed either way."""
    try:
        from chanceopt.experiments.figures.solution import draw_solution

        draw_solution(problem, result, directory, seconds_left)
    except (Exception, KeyboardInterrupt) as error:
        say(f"the pictures are incomplete: {str(error) or type(error).__name__}")
        return False
    return True


def _sweep(options: Namespace) -> Answer:
    vary = parse_vary(options.vary)

    def print_status(row: Any) -> None:
        status = row.result.status if row.result else "failed"
        print(f"{next(iter(vary))}={row.value}: {status}", file=sys.stderr, flush=True)

    search, constants = _search_options(options), parse_settings(options.set)
    found = chanceopt.sweep(options.file, vary, **search, on_row=print_status, set=constants)
    fields = {"constant": found.constant, "goal": found.goal, "rows": found.records()}
    return Answer(fields, any(row.result for row in found.rows), text=str(found))


def _verify(options: Namespace) -> Answer:
    verification = chanceopt.verify(options.directory)
    return Answer(shown_fields(verification), verification.valid)


def _evaluate(options: Namespace) -> Answer:
    if options.file is None:
        options.file, options.at = split_off_file(options.at)
    decision = parse_decision(options.at)
    found = chanceopt.evaluate(_problem(options), decision, order=options.order, seed=options.seed)
    fields = shown_fields(found)
    if found.feasible and not found.decision and not found.chance:  # nothing could be infeasible
        return Answer(fields, text=as_text(fields | {"feasible": None}))
    return Answer(fields)


def _relax(options: Namespace) -> Answer:
    problem = _problem(options)
    if math.isfinite(options.time_limit):
        _warn_of_slow_build(problem, options.order, options.basis, options.time_limit)
    result = chanceopt.relax(
        problem,
        options.order,
        basis=options.basis,
        solver=options.solver,
        trace_weight=options.trace_weight,
        tolerance=options.tolerance,
        time_limit=options.time_limit,
        threads=options.threads,
        on_progress=Ticker(options.started).solver,
    )
    return Answer(shown_fields(result), result.status in ("optimal", "inaccurate", "time_limit"))


def _warn_of_slow_build(problem: chanceopt.Problem, order: int, basis: str, limit: float) -> None:
    """Say at once if a large relaxation takes longer to build than its solver is allowed.

    Neither the building nor a single iteration can be cut short.
    """
    from chanceopt.experiments.costs import building
    from chanceopt.relaxation import check_fits

    check_fits(problem, order, basis, None, None)  # one that will be refused needs no warning
    seconds = building(problem, order, basis).seconds
    if seconds > max(limit, _QUICK_BUILD_S):
        say(
            f"the time limit is the solver's, and building the relaxation of order {order} "
            f"takes about {seconds:.0f} s before that. A lower --order is quicker"
        )


def _export(options: Namespace) -> Answer:
    from chanceopt.api import relaxed_program

    problem = _problem(options)
    if options.out.is_dir():
        raise InputError("is a directory, and --out needs a file's name", file=options.out)
    if options.out.exists() and options.out.samefile(options.file):
        fix = "Give --out another name"
        raise InputError("is the problem file itself", file=options.out, fix=fix)
    from chanceopt.sdp.sdpa import write_sdpa

    program = relaxed_program(problem, options.order, options.basis, options.trace_weight)
    write_sdpa(program, options.out)
    return Answer({"out": options.out, "n_var": program.variables})


def _sdp(options: Namespace) -> Answer:
    from chanceopt import sdp
    from chanceopt.sdp.sdpa import read_sdpa

    settings = sdp.Settings(
        tolerance=options.tolerance,
        time_limit=options.time_limit,
        threads=options.threads,
        on_progress=Ticker(options.started).solver,
    )
    solution = sdp.solve(read_sdpa(options.file), options.solver, settings)
    fields = {
        "status": solution.status,
        **{name: getattr(solution.judgement, name, None) for name in _JUDGEMENT_FIELDS},
        "solver": solution.solver,
        "iterations": solution.iterations,
        "solve_s": solution.wall_s,
        "message": solution.message,
    }
    return Answer(fields, solution.status is not sdp.Status.FAILED)


def _init(options: Namespace) -> Answer:
    written = write_workflow(options.directory, options.copy_rules)
    note = "In that directory, run: snakemake --cores 2 quick"
    return Answer({"directory": options.directory, "files_written": written}, note=note)


COMMANDS: dict[str, Callable[[Namespace], Answer]] = {
    "solve": _solve,
    "sweep": _sweep,
    "verify": _verify,
    "evaluate": _evaluate,
    "describe": _describe,
    "relax": _relax,
    "export": _export,
    "sdp": _sdp,
    "init": _init,
}
