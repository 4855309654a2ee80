"""P', P̃ and P̄ at the decisions that the paper prints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.audit.printed import Cell, Column, printed_decisions
from chanceopt.model import Problem
from chanceopt.relaxation import volume_bound, weighted_volume
from chanceopt.sampling import estimate


def recompute(
    problems: Mapping[str, Problem], cells: Sequence[Cell], *, highest_order: int | None, samples: int, seed: int
) -> list[dict[str, Any]]:
    """For each printed decision of these problems: its column, the estimates, and a message if they failed."""
    wanted = {(cell.column, cell.quantity) for cell in cells}
    rows = []
    for column, decision in printed_decisions(cells).items():
        order = column.order or 0
        if column.problem in problems and order <= (highest_order or order):
            row: dict[str, Any] = {**column._asdict(), "message": ""}
            try:
                _fill(row, problems[column.problem], column, decision, (column, "P_tilde") in wanted, samples, seed)
            except ChanceoptError as error:
                row["message"] = str(error)
            rows.append(row)
    return rows


def _fill(
    row: dict[str, Any],
    problem: Problem,
    column: Column,
    decision: Mapping[str, float],
    weighted: bool,
    samples: int,
    seed: int,
) -> None:
    order = column.order or 0
    row["P_bar"] = estimate(problem, decision, samples=samples, seed=seed).probability
    row["outside"] = [each.name for each in problem.decisions if not each.low <= decision[each.name] <= each.high]
    bound = volume_bound(problem, decision, order)
    row |= {"P_prime": bound.value, "P_prime_status": bound.status}
    if weighted:
        volume = weighted_volume(problem, decision, order)
        row |= {"P_tilde": volume.value, "P_tilde_status": volume.status} if volume else {"P_tilde_status": "undefined"}
