"""The data of the paper's figures: the relaxation at each order, and its dual polynomials."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np

from chanceopt.errors import ChanceoptError
from chanceopt.model import Problem
from chanceopt.relaxation import (
    Volume,
    least_order,
    majorant,
    relax,
    relaxation_size,
    volume_bound,
    weighted_volume,
)
from chanceopt.sdp import Settings, Status

Row = dict[str, Any]

# The cost of a step grows as d⁶, so a sweep spends nearly all its time above this order.
_HIGH_ORDER = 15
_HIGH_ORDER_TOLERANCE = 1e-5
# On an ill-conditioned problem the solver crawls from about this error on, and then stalls.
_STALLING_TOLERANCE = 5e-4
_STALLING_STRIDE = 5  # between the high orders that are solved there

_MAJORANT_POINTS = 1001
_CHEAP_MOMENTS = 2500  # `ipm` takes a few seconds for so many
_CHEAP_SETTINGS = Settings(time_limit=120)


def sweep(
    problem: Problem,
    orders: Iterable[int],
    basis: str,
    *,
    estimates: bool,
    solver: str,
    time_limit: float,
) -> list[Row]:
    """A row for each order and quantity: P_d and, with `estimates`, P' and P̃ at its decision.

    Once a solve has stalled, the orders above 15 are thinned to every fifth and the last. Those
    are stopped before they stall too, and count as inaccurate.
    """
    rows: list[Row] = []
    orders, has_stalled = list(orders), False
    for order in orders:
        tolerance = _HIGH_ORDER_TOLERANCE if order > _HIGH_ORDER else None
        is_cut_short = has_stalled and order > _HIGH_ORDER
        if is_cut_short:
            if order % _STALLING_STRIDE and order != orders[-1]:
                continue
            tolerance = _STALLING_TOLERANCE
        settings = Settings(tolerance, time_limit)
        try:
            first, *others = _at_order(problem, order, basis, estimates, solver, settings)
        except ChanceoptError as error:
            print(f"order {order}: {error}")
            first, others = {"quantity": "P_d", "value": None, "status": Status.FAILED}, []
        if is_cut_short and first["status"] == Status.OPTIMAL:
            first["status"] = Status.INACCURATE
        has_stalled |= first["status"] != Status.OPTIMAL
        rows += [{"basis": basis, "order": order, **row} for row in (first, *others)]
    return rows


def _at_order(
    problem: Problem, order: int, basis: str, estimates: bool, solver: str, settings: Settings
) -> list[Row]:
    """The row of P_d, and then those of the estimates."""
    result = relax(problem, order, basis=basis, solver=solver, settings=settings, samples=None)
    print(f"order {order}: P_d = {result.value:.5f}, {result.status}, {result.solve_s:.1f} s")
    first = {
        "quantity": "P_d",
        "value": result.value,
        "status": result.status,
        "upper_bound": result.upper_bound,
        "error": max(result.primal_residual, result.dual_residual, result.gap),
    }
    if not (estimates and result.decision):
        return [first]
    return [first] + [
        {"quantity": name, "value": volume.value, "status": volume.status}
        for name, volume in _estimates(problem, result.decision, order, basis).items()
        if volume
    ]


def _estimates(
    problem: Problem, decision: Mapping[str, float], order: int, basis: str
) -> dict[str, Volume | None]:
    """P' and P̃. An event of two polynomials also gets P̃ with each alone as the weight."""
    weights: dict[str, list[int] | None] = {"P_tilde": None}
    if len(problem.event) == 1 and len(problem.event[0]) == 2:
        weights |= {"P_tilde_1": [0], "P_tilde_2": [1]}
    weighted = {
        name: weighted_volume(problem, decision, order, basis=basis, factors=factors)
        for name, factors in weights.items()
    }
    return {"P_prime": volume_bound(problem, decision, order, basis=basis), **weighted}


def paper_bound(problem: Problem, orders: Iterable[int]) -> tuple[int, float] | None:
    """The highest of these orders that is cheap, and the relaxation's bound there, if any is."""
    if not orders:  # `relax` cannot take the problem
        return None
    least = least_order(problem)
    for order in sorted({max(order, least) for order in orders}, reverse=True):
        with suppress(ChanceoptError):
            if relaxation_size(problem, order, "chebyshev").variables <= _CHEAP_MOMENTS:
                result = relax(
                    problem, order, basis="chebyshev", settings=_CHEAP_SETTINGS, samples=None
                )
                return order, result.upper_bound
    return None


def majorants(problem: Problem, decision: Mapping[str, float], order: int) -> list[Row]:
    """The event's indicator and max(G, 0), each with the dual polynomial that lies above it.

    There is a row for each of some points along the one random variable.
    """
    laws = [each.distribution for each in problem.random]
    if len(laws) != 1 or len(problem.event) != 1 or not laws[0].shape.bounded:
        raise ChanceoptError("the figure needs an event of one set, in one bounded random variable")
    q = float(laws[0].location) + float(laws[0].scale) * np.linspace(-1, 1, _MAJORANT_POINTS)
    points = q[:, None]
    values = [each.polynomial(points) for part in problem.at(decision).event for each in part]
    inside = np.all([each >= 0 for each in values], axis=0) * np.ones(len(q))
    columns = {
        "q": q,
        "indicator": inside,
        "above_indicator": majorant(problem, decision, order, points, weighted=False),
        "positive_part": np.where(inside, prod(values), 0.0),
        "above_positive_part": majorant(problem, decision, order, points, weighted=True),
    }
    table = np.column_stack(list(columns.values()))
    return [dict(zip(columns, row, strict=True)) for row in table.tolist()]
