"""`sweep`: one search for each value of a constant."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chanceopt import certify
from chanceopt.display import as_json_data, bracket_text
from chanceopt.errors import ChanceoptError, InputError
from chanceopt.experiments.brackets import FAILED, goal_of, sweep_table
from chanceopt.experiments.tables import Table, write_csv
from chanceopt.experiments.values import check_values, errors_placed_at_vary, file_name
from chanceopt.model import Problem, load
from chanceopt.model.settings import as_text

_WIDEST_DECISION = 60  # characters in the printed table


@dataclass(frozen=True)
class SweepRow:
    """One value, as a text, with the result of its search or else the reason why there is none."""

    value: str
    result: certify.Result | None
    error: str = ""


@dataclass(frozen=True)
class Sweep:
    """The rows for the values of `constant`. `goal` is `probability`, `minimize` or `maximize`."""

    constant: str
    goal: str
    title: str
    rows: tuple[SweepRow, ...]

    def records(self) -> list[dict[str, Any]]:
        """A mapping for each row, with its `value` and the keys of `solve --json`.

        A value that has no result has the status `failed`.
        """
        return [
            {"value": row.value, **as_json_data(row.result or _failure(row))} for row in self.rows
        ]

    def table(self) -> Table:
        """The `columns` and `rows` of sweep.csv."""
        records = [each | {"goal": self.goal} for each in self.records()]
        return sweep_table(self.constant, [row.value for row in self.rows], records)

    def __str__(self) -> str:
        lines = [[self.constant, "bracket", "status", "decision"]]
        lines += map(_cells, self.rows)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def sweep(
    path: Path,
    vary: Mapping[str, Iterable[object]],
    constants: Mapping[str, object],
    out: Path | None,
    solve: Callable[[Problem, Path | None], certify.Result],
    on_row: Callable[[SweepRow], None] | None = None,
) -> Sweep:
    """Call `solve` with each value's problem and directory. See `chanceopt.sweep`."""
    name, values = _only_constant(vary, constants)
    if out and out.exists() and not out.is_dir():
        raise InputError("is a file, not a directory", file=out, place="out")
    rows: list[SweepRow] = []
    refusals: list[InputError] = []
    goal = title = ""
    for value in values:
        try:
            with errors_placed_at_vary([name]):
                problem = load(path, {**constants, name: value})
            goal, title = goal_of(problem), problem.title
            row = SweepRow(value, solve(problem, out and out / file_name(value)))
        except KeyboardInterrupt:
            if not rows:
                raise
            break
        except Exception as error:  # whatever went wrong, the other values may still have answers
            if isinstance(error, InputError):
                refusals.append(error)
            kind = "" if isinstance(error, ChanceoptError) else f"{type(error).__name__}: "
            row = SweepRow(value, None, f"{kind}{error}")
        rows.append(row)
        if on_row:
            on_row(row)
        if row.result and row.result.status is certify.SolveStatus.INTERRUPTED:
            break
    if len(refusals) == len(values):  # the fault then lies with the file or an option
        raise refusals[0]
    rows += [SweepRow(value, None, "the sweep was interrupted") for value in values[len(rows) :]]
    found = Sweep(name, goal, title, tuple(rows))
    if out:
        _save(found, out / "sweep")
    return found


def _failure(row: SweepRow) -> dict[str, Any]:
    ends = {"lower_bound": None, "upper_bound": None}
    return {"status": FAILED, "decision": None, **ends, "message": row.error}


def _save(found: Sweep, stem: Path) -> None:
    """Write the table and then its plot, so that the table stands even if the plot fails."""
    write_csv(stem.with_suffix(".csv"), *found.table())
    from chanceopt.experiments.figures.varied import draw_sweep

    draw_sweep(stem, found.table(), found.title)


def _only_constant(
    vary: Mapping[str, Iterable[object]], constants: Mapping[str, object]
) -> tuple[str, list[str]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("needs one constant, with a list of its values", place="vary")
    ((name, given),) = vary.items()
    if name in constants:
        raise InputError(f"'{name}' is both set and varied", place="vary")
    is_listed = isinstance(given, Iterable) and not isinstance(given, str)
    values = [as_text(each) for each in (given if is_listed else [given])]
    try:
        check_values(values)
    except ValueError as error:
        raise InputError(str(error), place=f"vary {name}") from None
    return str(name), values


def _cells(row: SweepRow) -> list[str]:
    if (result := row.result) is None:
        return [row.value, "", FAILED, row.error]
    if result.status is certify.SolveStatus.INFEASIBLE:
        return [row.value, "", result.status, result.message]
    decision = ", ".join(f"{name}={value}" for name, value in (result.decision or {}).items())
    if result.decision is None:
        decision = "none was found"
    elif len(decision) > _WIDEST_DECISION:  # a rounded decision could break a constraint
        decision = "see --json or --out"
    bracket = bracket_text(result.lower_bound, result.upper_bound)
    return [row.value, bracket, result.status, decision]
