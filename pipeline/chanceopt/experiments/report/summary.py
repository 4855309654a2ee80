"""What a run reproduced and what it did not, counted from the audit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from chanceopt.experiments.audit.printed import COSTS, ESTIMATES, OPTIMUM
from chanceopt.experiments.audit.verdicts import TOLERANCE, Verdict
from chanceopt.experiments.report.cells import Cells, number

_KINDS = {
    "probabilities": "probabilities P′, P̃ and P̄ at the printed decisions",
    "sizes": "numbers of moments",
    "optima": "optima P*",
    "accurate": "values P_d of the paper's interior-point solver",
    "early": "values P_d of the paper's ALCC",
    "decisions": "entries of the decisions",
    "costs": "iteration counts and times",
}
_CLOSENESS = {"sizes": "exactly", "optima": "to two decimals"}
_OF_THE_SOLVER = ("early", "decisions", "costs")
_MOST_LISTED = 8


@dataclass(frozen=True)
class Summary:
    reproduced: list[str] = field(default_factory=list)
    not_reproduced: list[str] = field(default_factory=list)
    errata: list[str] = field(default_factory=list)
    counts: dict[str, Counter[str]] = field(default_factory=dict)  # verdicts, for each kind of cell


def summarise(audit: Sequence[Cells], runs: Sequence[Cells]) -> Summary:
    summary = Summary()
    for kind, name in _KINDS.items():
        counts = Counter(row["verdict"] for row in audit if _kind(row) == kind)
        if counts:
            summary.counts[name] = counts
        checked = counts.total() - counts[Verdict.NOT_RUN]
        if counts[Verdict.AGREES] and kind not in _OF_THE_SOLVER:
            mended = sum(_kind(row) == kind and _is_erratum(row) and bool(row["computed"]) for row in audit)
            more = f", and {mended} more once an erratum is mended" if mended else ""
            closeness = _CLOSENESS.get(kind, f"within {TOLERANCE}")
            summary.reproduced.append(f"{counts[Verdict.AGREES]} of {checked} {name} agree {closeness}{more}.")
        if counts[Verdict.SOLVER]:
            why = "depend on the solver and on where it stopped"
            summary.not_reproduced.append(f"{counts[Verdict.SOLVER]} of {checked} {name} {why}.")
    summary.not_reproduced[:0] = _at_most([_difference(row) for row in audit if row["verdict"] == Verdict.DIFFERS])
    summary.not_reproduced.extend(_errata([row for row in audit if not row["computed"]]))
    if absent := [row for row in audit if row["verdict"] == Verdict.NOT_RUN]:
        names = ", ".join(dict.fromkeys(row["problem"].partition("_n")[0] for row in absent))
        summary.not_reproduced.append(f"{len(absent)} of {len(audit)} printed numbers were not checked ({names}).")
    failed = (run for run in runs if number(run["P_d"]) is None or run["status"] in ("failed", "time_limit"))
    summary.not_reproduced.extend(_at_most([_failure(run) for run in failed]))
    summary.errata.extend(_errata([row for row in audit if row["computed"]]))
    return summary


def _kind(row: Cells) -> str:
    if row["quantity"] == "P_d":
        return "early" if row["solver"] == "alcc" else "accurate"
    named = {"n_var": "sizes", OPTIMUM: "optima"} | dict.fromkeys(ESTIMATES, "probabilities")
    return (named | dict.fromkeys(COSTS, "costs")).get(row["quantity"], "decisions")


def _is_erratum(row: Cells) -> bool:
    return row["verdict"] == Verdict.ERRATUM


def _place(row: Cells) -> str:
    return ", ".join(
        filter(None, (row["problem"], row["solver"], row["order"] and f"d = {row['order']}", row["quantity"]))
    )


def _difference(row: Cells) -> str:
    ours = "undefined" if (value := number(row["computed"])) is None else f"{value:.6g}"
    return f"{_place(row)}: printed {row['printed']}, ours {ours}. {row['note']}".strip()


def _failure(run: Cells) -> str:
    message = f": {run['message']}" if run.get("message") else ""
    return f"Our run of {run['solver']} on {run['problem']} at d = {run['order']} ended as {run['status']}{message}."


def _errata(audit: Sequence[Cells]) -> list[str]:
    """One line for each reason, with its first cell."""
    groups: dict[str, list[Cells]] = {}
    for row in filter(_is_erratum, audit):
        groups.setdefault(row["note"].split(". ", 1)[-1], []).append(row)
    return [
        f"{_place(first)}: printed {first['printed']}. {first['note']}" + f" Likewise {len(rest)} more." * bool(rest)
        for first, *rest in groups.values()
    ]


def _at_most(lines: list[str]) -> list[str]:
    return lines[:_MOST_LISTED] + [f"And {len(lines) - _MOST_LISTED} more like these."] * (len(lines) > _MOST_LISTED)
