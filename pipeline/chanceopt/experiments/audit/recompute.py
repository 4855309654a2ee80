"""At the decisions that the paper prints: P', P̃ and P̄, and the value of the relaxation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.audit.printed import Cell, Column, printed_decisions
from chanceopt.experiments.audit.rules import TOLERANCE
from chanceopt.model import Problem
from chanceopt.relaxation import held_value, volume_bound, weighted_volume
from chanceopt.sampling import estimate, violation
from chanceopt.sdp import Settings, Status

_ROUNDING = 0.0005  # decisions are printed to three decimals
_HELD_SETTINGS = Settings(tolerance=1e-5)  # a five-hundredth of what the verdict allows


def recompute(
    problems: Mapping[str, Problem],
    cells: Sequence[Cell],
    *,
    highest_order: int | None,
    samples: int,
    seed: int,
) -> list[dict[str, Any]]:
    """For each printed decision of these problems: its column, the estimates, and a message if they
    failed.
    """
    wanted = {(cell.column, cell.quantity) for cell in cells}
    rows = []
    for column, decision in printed_decisions(cells).items():
        order = column.order or 0
        if column.problem in problems and order <= (highest_order or order):
            row: dict[str, Any] = {**column._asdict(), "message": ""}
            try:
                _fill(
                    row,
                    problems[column.problem],
                    column,
                    decision,
                    (column, "P_tilde") in wanted,
                    samples,
                    seed,
                )
            except ChanceoptError as error:
                row["message"] = str(error)
            rows.append(row)
    return rows


def hold_decisions(
    problems: Mapping[str, Problem], cells: Sequence[Cell], rows: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """The rows of `recompute`, each with the relaxation's value held at its printed decision."""
    decisions = printed_decisions(cells)
    held = []
    for row in rows:
        column = Column(*(row[key] for key in Column._fields))
        try:
            found = _held(problems[column.problem], decisions[column], row)
        except ChanceoptError as error:
            found = {"message": row["message"] or str(error)}
        held.append({**row, **found})
    return held


def _held(
    problem: Problem, decision: Mapping[str, float], row: Mapping[str, Any]
) -> dict[str, Any]:
    """A point mass at an allowed decision gives the value P', and no μ_x gives more than 1.

    So where P' is 1, the large program need not be solved.
    """
    if row["message"]:
        return {}
    is_one = row["P_prime_status"] == Status.OPTIMAL and row["P_prime"] >= 1 - TOLERANCE
    if is_one and not violation(problem, decision):
        return {"held_P_d": row["P_prime"], "held_status": Status.OPTIMAL}
    held = held_value(problem, decision, row["order"], _ROUNDING, settings=_HELD_SETTINGS)
    return {"held_P_d": held.value, "held_status": held.status}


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
    row["outside"] = [
        each.name for each in problem.decisions if not each.low <= decision[each.name] <= each.high
    ]
    bound = volume_bound(problem, decision, order)
    row |= {"P_prime": bound.value, "P_prime_status": bound.status}
    if weighted:
        volume = weighted_volume(problem, decision, order)
        row |= (
            {"P_tilde": volume.value, "P_tilde_status": volume.status}
            if volume
            else {"P_tilde_status": "undefined"}
        )
