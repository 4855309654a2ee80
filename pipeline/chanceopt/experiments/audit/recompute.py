"""Recompute P', P̃ and P̄ at the decisions that the paper prints.

The "held" value is the relaxation's optimum under the added constraint that the mean of μ_x is the
printed decision. If it is as high as the free optimum, the printed decision is optimal too.
"""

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

Row = dict[str, Any]

_ROUNDING = 0.0005  # decisions are printed to three decimals
_HELD_SETTINGS = Settings(tolerance=1e-5)  # a five-hundredth of what the verdict allows


def recompute(
    problems: Mapping[str, Problem],
    cells: Sequence[Cell],
    *,
    highest_order: int | None,
    samples: int,
    seed: int,
) -> list[Row]:
    """A row for each decision that `cells` print for these problems, up to `highest_order`.

    It holds the paper's column, the estimates at its decision, and a message if they failed.
    """
    with_p_tilde = {cell.column for cell in cells if cell.quantity == "P_tilde"}
    rows = []
    for column, decision in printed_decisions(cells).items():
        order = column.order or 0
        if column.problem not in problems or order > (highest_order or order):
            continue
        problem = problems[column.problem]
        row: Row = {**column._asdict(), "message": ""}
        try:
            row["P_bar"] = estimate(problem, decision, samples=samples, seed=seed).probability
            row["outside"] = _outside_their_ranges(problem, decision)
            bound = volume_bound(problem, decision, order)
            row |= {"P_prime": bound.value, "P_prime_status": bound.status}
            if column in with_p_tilde:
                row |= _p_tilde(problem, decision, order)
        except ChanceoptError as error:
            row["message"] = str(error)
        rows.append(row)
    return rows


def _outside_their_ranges(problem: Problem, decision: Mapping[str, float]) -> list[str]:
    return [x.name for x in problem.decisions if not x.low <= decision[x.name] <= x.high]


def _p_tilde(problem: Problem, decision: Mapping[str, float], order: int) -> Row:
    if volume := weighted_volume(problem, decision, order):
        return {"P_tilde": volume.value, "P_tilde_status": volume.status}
    return {"P_tilde_status": "undefined"}


def hold_decisions(
    problems: Mapping[str, Problem], cells: Sequence[Cell], rows: Sequence[Row]
) -> list[Row]:
    """The rows of `recompute`, each with the relaxation's value held at its printed decision."""
    decisions = printed_decisions(cells)
    held = []
    for row in rows:
        column = Column.of(row)
        try:
            held.append(row | _held(problems[column.problem], decisions[column], row))
        except ChanceoptError as error:
            held.append(row | {"message": str(error)})
    return held


def _held(problem: Problem, decision: Mapping[str, float], row: Row) -> Row:
    """The held value and its status, unless the row has already failed.

    A point mass at an allowed decision gives the value P', and no μ_x gives more than 1. So where
    P' is 1, the large program need not be solved.
    """
    if row["message"]:
        return {}
    is_one = row["P_prime_status"] == Status.OPTIMAL and row["P_prime"] >= 1 - TOLERANCE
    if is_one and not violation(problem, decision):
        return {"held_P_d": row["P_prime"], "held_status": Status.OPTIMAL}
    held = held_value(problem, decision, row["order"], _ROUNDING, settings=_HELD_SETTINGS)
    return {"held_P_d": held.value, "held_status": held.status}
