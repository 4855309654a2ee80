"""Compare the times that a suite has measured, and check the ratios against its targets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import geometric_mean
from typing import Any

from chanceopt.experiments.audit.peers import run_error
from chanceopt.experiments.benchmark.config import OURS, Suite

Row = dict[str, Any]
Solves = dict[str, Row]  # of one case, by solver

COLUMNS = (
    *("suite", "problem", "n", "basis", "order", "n_var", "solver", "threads", "tolerance"),
    *("status", "iterations", "wall_s", "cpu_s", "ratio", "peak_mb", "kernel_s", "overhead"),
    *("P_d", "upper_bound", "primal_residual", "dual_residual", "gap", "message"),
)
SUMMARY_COLUMNS = (
    *("suite", "solver", "measure", "peer", "value", "qualifier", "cases", "of"),
    *("target", "met"),
)


def with_ratios(suite: Suite, rows: Sequence[Row]) -> Iterator[Row]:
    """The rows, each with two more cells.

    `ratio` is its time over that of the suite's first solver. `overhead` is its time over that of
    its own factorisations or eigendecompositions.
    """
    for solves in _by_case(rows):
        first = solves[suite.solvers[0]]
        for row in solves.values():
            yield row | {"ratio": _ratio(first, row), "overhead": _overhead(row)}


def summary(suite: Suite, rows: Sequence[Row]) -> Iterator[Row]:
    """The suite's speed-ups and worst cases, as rows with the keys in SUMMARY_COLUMNS."""
    cases, first = _by_case(rows), suite.solvers[0]
    peers = [solver for solver in suite.solvers if solver not in OURS]
    for solver in (solver for solver in suite.solvers if solver in OURS):
        for peer in peers if len(peers) > 1 else ():
            yield _speedup(cases, solver, [peer], None)
        if peers:
            yield _speedup(cases, solver, peers, suite.targets.speedup if solver == first else None)
    own = [solves[first] for solves in cases]
    if suite.targets.overhead:
        yield _worst(first, "overhead", [_overhead(row) for row in own], suite.targets.overhead)
    if suite.targets.seconds:
        seconds = [row["wall_s"] if row["status"] == "optimal" else None for row in own]
        yield _worst(first, "seconds", seconds, suite.targets.seconds)


def _by_case(rows: Sequence[Row]) -> list[Solves]:
    cases: dict[tuple[Any, ...], Solves] = defaultdict(dict)
    for row in rows:
        cases[row["problem"], row["basis"], row["order"]][row["solver"]] = row
    return list(cases.values())


def _ratio(ours: Row, other: Row) -> float | None:
    """The other's time over ours.

    It is None unless ours reached the tolerance, or stalled with residuals no worse than theirs.
    """
    if not (_competed(ours) and _competed(other)):
        return None
    as_good = ours["status"] == "optimal" or (
        ours["status"] == "inaccurate" and run_error(ours) <= run_error(other) < 1
    )
    return other["wall_s"] / ours["wall_s"] if as_good else None


def _competed(row: Row) -> bool:
    """Whether the solver ran to an answer or to its time limit, so that its time counts."""
    return row["status"] in ("optimal", "inaccurate", "time_limit") and bool(row.get("wall_s"))


def _overhead(row: Row) -> float | None:
    return row["wall_s"] / row["kernel_s"] if row.get("kernel_s") else None


def _speedup(cases: list[Solves], solver: str, peers: list[str], target: float | None) -> Row:
    """The geometric mean of the fastest peer's time over ours.

    It is marked "at least" if a peer stopped short of the tolerance, since that one needed longer.
    """
    ratios, short = [], False
    for solves in cases:
        rivals = [solves[peer] for peer in peers if _competed(solves[peer])]
        fastest = min(rivals, key=lambda row: row["wall_s"], default=None)
        if fastest and (ratio := _ratio(solves[solver], fastest)):
            ratios.append(ratio)
            short |= fastest["status"] != "optimal"
    value = geometric_mean(ratios) if ratios else None
    return {
        "solver": solver,
        "measure": "speedup",
        "peer": peers[0] if len(peers) == 1 else f"fastest of {', '.join(peers)}",
        "value": value,
        "qualifier": "at least" if short else None,
        "cases": len(ratios),
        "of": len(cases),
        "target": target,
        "met": _met(value >= target, len(ratios) == len(cases)) if value and target else None,
    }


def _worst(solver: str, measure: str, values: list[float | None], target: float) -> Row:
    """The summary row of the largest of these values, which should be at most `target`."""
    known = [value for value in values if value is not None]
    return {
        "solver": solver,
        "measure": measure,
        "value": max(known, default=None),
        "qualifier": "largest",
        "cases": len(known),
        "of": len(values),
        "target": target,
        "met": _met(max(known) <= target, len(known) == len(values)) if known else None,
    }


def _met(holds: bool, complete: bool) -> str:
    if not holds:
        return "no"
    return "yes" if complete else "incomplete"
