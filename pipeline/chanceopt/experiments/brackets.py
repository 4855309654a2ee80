"""Results of `solve` as rows of tables. A record holds the fields of a `Result`, and a `goal`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from chanceopt.experiments.tables import Row, Table

if TYPE_CHECKING:
    from chanceopt.model import Problem

Record = Mapping[str, Any]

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
    """As `chanceopt evaluate --at` takes it."""
    return ",".join(f"{name}={value!r}" for name, value in (decision or {}).items())


def brackets_table(records: Sequence[Record]) -> Table:
    return Table(("problem", *_COLUMNS), [_named_row(record) for record in records])


def chance_table(records: Sequence[Record]) -> Table:
    """Each chance constraint at the decision that was found. A nearest miss has no rows."""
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
    """`cases` gives, in the records' order, each one's `published` value, `kind` and `source`."""
    rows = []
    for record, (name, case) in zip(records, cases.items(), strict=True):
        row = {**_row(record), **case, "problem": name}
        rows.append(row | {"verdict": verdict(case["published"], record)})
    rest = ("status", "method", "verified", "wall_s", "decision", "message")
    return Table((*_CASE, *rest), rows)


def verdict(published: float, record: Record) -> str:
    """Where a published value lies. It may be off by half a unit of its last digit."""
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
    last_place = min(int(as_written.as_tuple().exponent), 0)
    if distance <= 10.0**last_place / 2:
        return f"outside: {side}, but within its own rounding"
    return f"outside: {side}"


def _named_row(record: Record) -> Row:
    return {**_row(record), "problem": record["settings"]["problem"]}


def _row(record: Record) -> Row:
    lower, upper = record.get("lower_bound"), record.get("upper_bound")
    gap = None if lower is None or upper is None else upper - lower
    texts = {name: str(record.get(name) or "") for name in ("status", "method", "goal")}
    return {**record, **texts, "gap": gap, "decision": decision_text(record["decision"])}
