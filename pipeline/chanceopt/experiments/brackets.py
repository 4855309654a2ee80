"""Results of `solve` as rows of tables. A record holds the fields of a `Result`, and a `goal`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

from chanceopt.experiments.records import Record
from chanceopt.experiments.tables import Row, Table

if TYPE_CHECKING:
    from chanceopt.model import Problem

FAILED = "failed"  # the status of a search that gave no result
PROBABILITY = "probability"

_BRACKET = ("lower_bound", "upper_bound", "gap", "probability", "decision", "status", "method")
_COLUMNS = (*_BRACKET, "verified", "wall_s", "message", "goal", "objective")
_CHANCE = ("problem", "name", "required", "probability", "bound", "proved")
_CASE = ("problem", "goal", "lower_bound", "upper_bound", "published", "verdict", "kind", "source")


def goal_of(problem: Problem) -> str:
    """What the bracket is on: `probability`, or the objective to `minimize` or `maximize`."""
    if problem.statement.objective is None:
        return PROBABILITY
    return "maximize" if problem.statement.maximize else "minimize"


def decision_text(decision: Mapping[str, float] | None) -> str:
    """The decision with all its digits, in the form that `chanceopt evaluate --at` takes."""
    return ",".join(f"{name}={value!r}" for name, value in (decision or {}).items())


def brackets_table(records: Sequence[Record]) -> Table:
    rows = [{**_row(record), "problem": record["settings"]["problem"]} for record in records]
    return Table(("problem", *_COLUMNS), rows)


def chance_table(records: Sequence[Record]) -> Table:
    """A row for each chance constraint of each problem for which a feasible decision was found."""
    rows = [
        {"problem": record["settings"]["problem"], **constraint}
        for record in records
        if record["decision"] is not None
        for constraint in record.get("chance", ())
    ]
    return Table(_CHANCE, rows)


def sweep_table(name: str, values: Sequence[str], records: Sequence[Record]) -> Table:
    """A row for each value of the constant `name`. Only a workflow's records are `verified`."""
    pairs = zip(values, records, strict=True)
    rows = [{**_row(record), "constant": name, "value": value} for value, record in pairs]
    is_checked = any("settings" in record for record in records)
    columns = [each for each in _COLUMNS if is_checked or each != "verified"]
    return Table(("constant", "value", *columns), rows)


def cases_table(records: Sequence[Record], cases: Mapping[str, Record]) -> Table:
    """Each case's bracket beside its published value.

    `cases` gives each one's `published`, `kind` and `source`, in the order of the records.
    """
    rows = []
    for record, (name, case) in zip(records, cases.items(), strict=True):
        row = {**_row(record), **case, "problem": name}
        rows.append(row | {"verdict": locate_published(case["published"], record)})
    rest = ("status", "method", "verified", "wall_s", "decision", "message")
    return Table((*_CASE, *rest), rows)


def locate_published(published: float, record: Record) -> str:
    """Say whether a published value lies inside the record's bracket, or on which side of it."""
    if record["status"] == FAILED or not record.get("verified"):
        return "no verified bracket"
    if record["status"] == "infeasible":
        return "outside: the problem is infeasible"
    lower, upper = record["lower_bound"], record["upper_bound"]
    if lower is not None and published < lower:
        side, distance = "below", lower - published
    elif upper is not None and published > upper:
        side, distance = "above", published - upper
    else:
        return "no verified bracket" if lower is None or upper is None else "inside"
    as_written = Decimal(repr(published).removesuffix(".0"))
    last_digit = 10.0 ** min(int(as_written.as_tuple().exponent), 0)
    if distance <= last_digit / 2:
        return f"outside: {side}, but within its own rounding"
    return f"outside: {side}"


def _row(record: Record) -> Row:
    lower, upper = record.get("lower_bound"), record.get("upper_bound")
    gap = None if lower is None or upper is None else upper - lower
    texts = {name: str(record.get(name) or "") for name in ("status", "method", "goal")}
    return {**record, **texts, "gap": gap, "decision": decision_text(record["decision"])}
