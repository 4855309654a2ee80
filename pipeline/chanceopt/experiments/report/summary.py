"""What a run reproduced and what it did not, in sentences, counted from the audit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from chanceopt.experiments.audit.peers import compare_solvers
from chanceopt.experiments.audit.printed import COSTS, ESTIMATES, OPTIMUM
from chanceopt.experiments.audit.rules import HELD_TOLERANCE, SOLVER_SPREAD, TOLERANCE, Verdict
from chanceopt.experiments.names import (
    listing,
    place,
    problem_name,
    quantity_name,
    solver_name,
    split_dimension,
)
from chanceopt.experiments.report.cells import Cells, number

_KINDS = {
    "probabilities": "probabilities P′, P̃ and P̄ at the printed decisions",
    "sizes": "numbers of moments",
    "optima": "optima P*",
    "accurate": "values P_d of GloptiPoly",
    "unconverged": "values P_d of the paper's ALCC",
    "decisions": "entries of the decisions",
    "costs": "iteration counts and times",
}
_CLOSENESS = {"sizes": "exactly", "optima": "to two decimals"}
_SOLVER_DEPENDENT = ("unconverged", "decisions", "costs")
_WHY_NOT = {
    "accurate": f"came out only within {SOLVER_SPREAD}",
    "unconverged": "are masses at the points where that run happened to stop, and no bounds",
    "decisions": "differ from ours, and this run did not show them to be optimal",
    "costs": "belong to the authors' code and machine",
}
_MOST_LISTED = 8
_FAR_FROM_FEASIBLE = 0.01  # a primal residual above which P_d says nothing


@dataclass(frozen=True)
class Summary:
    """The sentences at the top of the report."""

    reproduced: list[str] = field(default_factory=list)
    not_reproduced: list[str] = field(default_factory=list)
    errata: list[str] = field(default_factory=list)
    counts: dict[str, Counter[str]] = field(default_factory=dict)  # verdicts, for each kind of cell


def summarise(audit: Sequence[Cells], runs: Sequence[Cells]) -> Summary:
    """The summary of the audit's rows, and of the rows of our tables."""
    by_kind = {kind: [row for row in audit if _kind(row) == kind] for kind in _KINDS}
    by_kind = {kind: rows for kind, rows in by_kind.items() if rows}
    peers = compare_solvers(runs)
    differences = [_difference(row) for row in audit if row["verdict"] == Verdict.DIFFERS]
    differences += [_disagreement(row) for row in peers if row["verdict"] == Verdict.DIFFERS]
    return Summary(
        reproduced=[
            *(line for kind, rows in by_kind.items() for line in _agreement(kind, rows)),
            *_optimal_decisions(by_kind.get("decisions", [])),
            *_peer_agreement(peers),
        ],
        not_reproduced=[
            *_shortened(differences),
            *(line for kind, rows in by_kind.items() for line in _solver_dependent(kind, rows)),
            *_errata([row for row in audit if not row["computed"]]),
            *_unchecked(audit),
            *_shortened([line for run in runs for line in _failure(run)]),
        ],
        errata=_errata([row for row in audit if row["computed"]]),
        counts={_KINDS[kind]: _verdicts(rows) for kind, rows in by_kind.items()},
    )


def _kind(row: Cells) -> str:
    """The key in `_KINDS` of an audited cell."""
    if row["quantity"] == "P_d":
        return "unconverged" if row["solver"] == "alcc" else "accurate"
    if row["quantity"] in ESTIMATES:
        return "probabilities"
    if row["quantity"] in COSTS:
        return "costs"
    return {"n_var": "sizes", OPTIMUM: "optima"}.get(row["quantity"], "decisions")


def _verdicts(rows: Sequence[Cells]) -> Counter[str]:
    return Counter(row["verdict"] for row in rows)


def _checked(rows: Sequence[Cells]) -> int:
    return len(rows) - _verdicts(rows)[Verdict.NOT_RUN]


def _agreement(kind: str, rows: Sequence[Cells]) -> Iterator[str]:
    """Yield a sentence on the cells of this kind that agree, if any do."""
    agreeing = _verdicts(rows)[Verdict.AGREES]
    if agreeing and kind not in _SOLVER_DEPENDENT:
        mended = sum(row["verdict"] == Verdict.ERRATUM and bool(row["computed"]) for row in rows)
        more = f", and {mended} more once an erratum is mended" if mended else ""
        closeness = _CLOSENESS.get(kind, f"within {TOLERANCE}")
        yield f"{agreeing} of {_checked(rows)} {_KINDS[kind]} agree {closeness}{more}."


def _solver_dependent(kind: str, rows: Sequence[Cells]) -> Iterator[str]:
    if count := _verdicts(rows)[Verdict.SOLVER]:
        yield f"{count} of {_checked(rows)} {_KINDS[kind]} {_WHY_NOT[kind]}."


def _optimal_decisions(entries: Sequence[Cells]) -> Iterator[str]:
    columns: dict[tuple[str, str, str], set[str]] = {}
    for row in entries:
        columns.setdefault((row["problem"], row["solver"], row["order"]), set()).add(row["verdict"])
    checked = [verdicts for verdicts in columns.values() if Verdict.NOT_RUN not in verdicts]
    doubts = {Verdict.SOLVER, Verdict.DIFFERS}
    if optimal := sum(not verdicts & doubts for verdicts in checked):
        yield (
            f"{optimal} of {len(checked)} printed decisions are optima of our relaxation: held at "
            f"each, it keeps its value within {HELD_TOLERANCE}. It has many optima, so our solvers "
            "may end at others."
        )


def _peer_agreement(peers: Sequence[dict[str, Any]]) -> Iterator[str]:
    compared = [row for row in peers if row["verdict"] != Verdict.NOT_RUN]
    counts = _verdicts(compared)
    if counts[Verdict.AGREES]:
        solvers = listing(solver_name(row["solver"]) for row in compared)
        loosely = counts[Verdict.SOLVER]
        more = f", and {loosely} more within {SOLVER_SPREAD}" if loosely else ""
        agreeing = f"{counts[Verdict.AGREES]} of {len(compared)} values P_d from {solvers}"
        yield f"{agreeing} agree with ours within {TOLERANCE}{more}."


def _place(row: Cells) -> str:
    return place(row["problem"], row["solver"], row["order"])


def _difference(row: Cells) -> str:
    ours = "undefined" if (value := number(row["computed"])) is None else f"{value:.6g}"
    printed = f"{quantity_name(row['quantity'])} is printed as {row['printed']}"
    return f"{_place(row)}: {printed}, and ours is {ours}. {row['note']}".strip()


def _disagreement(row: dict[str, Any]) -> str:
    ours = f"{solver_name(row['our_solver'])} finds {row['our_P_d']:.4f}"
    return f"{_place(row)}: P_d is {row['P_d']:.4f}, where {ours}."


def _unchecked(audit: Sequence[Cells]) -> Iterator[str]:
    if absent := [row for row in audit if row["verdict"] == Verdict.NOT_RUN]:
        names = listing(problem_name(split_dimension(row["problem"])[0]) for row in absent)
        yield f"{len(absent)} of {len(audit)} printed numbers were not checked, in {names}."


def _failure(run: Cells) -> Iterator[str]:
    residual = number(run.get("primal_residual")) or 0
    if number(run["P_d"]) is None or run["status"] in ("failed", "time_limit"):
        message = f": {run['message']}" if run.get("message") else ""
        yield f"{_place(run)}: our run ended as {run['status'].replace('_', ' ')}{message}."
    elif residual > _FAR_FROM_FEASIBLE:
        yield f"{_place(run)}: our run ended {residual:.2g} from feasible, so its P_d means little."


def _errata(audit: Sequence[Cells]) -> list[str]:
    """One line for each misprint. Those that differ only in the solver or in n share a line."""
    groups: dict[tuple[str, str, str, str], list[Cells]] = {}
    for row in audit:
        if row["verdict"] == Verdict.ERRATUM:
            table = split_dimension(row["problem"])[0]
            groups.setdefault((table, row["order"], row["quantity"], row["note"]), []).append(row)
    return [_erratum(*key, rows) for key, rows in groups.items()]


def _erratum(table: str, order: str, quantity: str, reason: str, rows: Sequence[Cells]) -> str:
    where = place(table, listing(solver_name(row["solver"]) for row in rows), order)
    if dimensions := listing(split_dimension(row["problem"])[1] for row in rows):
        where += f", n = {dimensions}"
    printed = listing(row["printed"] for row in rows)
    corrected = listing(row.get("corrected", "") for row in rows)
    correction = f", and should read {corrected}" if corrected else ""
    return f"{where}: {quantity_name(quantity)} is printed as {printed}{correction}. {reason}"


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_LISTED:
        return lines
    return [
        *lines[:_MOST_LISTED],
        f"The tables and the audit hold {len(lines) - _MOST_LISTED} more.",
    ]
