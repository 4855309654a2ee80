"""The computations that only figures need. Nothing here draws."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np

from chanceopt.errors import ChanceoptError
from chanceopt.model import Problem
from chanceopt.relaxation import (
    least_order,
    majorant,
    relax,
    relaxation_size,
    volume_bound,
    weighted_volume,
)
from chanceopt.sdp import Settings, Status

_MAJORANT_POINTS = 1001
_CHEAP_MOMENTS = 2500
# A solve that stalls takes several times as many steps, and the cost of a step grows as d⁶.
# So once one has stalled, the high orders are only sampled.
_EVERY_ORDER_TO = 15
_STRIDE = 5


def sweep(
    problem: Problem,
    orders: Iterable[int],
    basis: str,
    *,
    estimates: bool,
    solver: str,
    time_limit: float,
) -> list[dict[str, Any]]:
    """A row for each order and quantity: P_d and, with `estimates`, P' and P̃ at that order's
    decision.

    Once a solve misses its tolerance, the orders above 15 are thinned to every fifth and the last.
    """
    rows: list[dict[str, Any]] = []
    orders = list(orders)
    for order in orders:
        stalled = any(row["quantity"] == "P_d" and row["status"] != Status.OPTIMAL for row in rows)
        if stalled and order > _EVERY_ORDER_TO and order % _STRIDE and order != orders[-1]:
            continue
        try:
            rows += _at_order(
                problem, order, basis, estimates, solver, Settings(time_limit=time_limit)
            )
        except ChanceoptError as error:
            print(f"order {order}: {error}")
            rows.append(
                {
                    "basis": basis,
                    "order": order,
                    "quantity": "P_d",
                    "value": None,
                    "status": Status.FAILED,
                }
            )
    return rows


def _at_order(
    problem: Problem, order: int, basis: str, estimates: bool, solver: str, settings: Settings
) -> list[dict[str, Any]]:
    result = relax(problem, order, basis=basis, solver=solver, settings=settings, samples=None)
    print(
        f"order {order}: P_d = {result.value:.5f}, {result.status}, {result.solve_s:.1f} s",
        flush=True,
    )
    found = {"P_d": (result.value, result.status)}
    if estimates and result.decision:
        bound = volume_bound(problem, result.decision, order, basis=basis)
        found["P_prime"] = (bound.value, bound.status)
        weights: dict[str, list[int] | None] = {"P_tilde": None}
        if len(problem.event) == 1 and len(problem.event[0]) == 2:
            weights |= {"P_tilde_1": [0], "P_tilde_2": [1]}
        for name, factors in weights.items():
            if volume := weighted_volume(
                problem, result.decision, order, basis=basis, factors=factors
            ):
                found[name] = (volume.value, volume.status)
    rows: list[dict[str, Any]] = [
        {"basis": basis, "order": order, "quantity": name, "value": value, "status": status}
        for name, (value, status) in found.items()
    ]
    rows[0] |= {
        "upper_bound": result.upper_bound,
        "error": max(result.primal_residual, result.dual_residual, result.gap),
    }
    return rows


def paper_bound(problem: Problem, orders: Iterable[int]) -> tuple[int, float] | None:
    """The highest of these orders that is cheap, and the bound that the paper's relaxation proves
    there.
    """
    if not orders:  # `relax` cannot take the problem
        return None
    least = least_order(problem)
    for order in sorted({max(order, least) for order in orders}, reverse=True):
        with suppress(ChanceoptError):
            if relaxation_size(problem, order, "chebyshev").variables <= _CHEAP_MOMENTS:
                settings = Settings(time_limit=120)
                result = relax(problem, order, basis="chebyshev", settings=settings, samples=None)
                return order, result.upper_bound
    return None


def majorants(
    problem: Problem, decision: Mapping[str, float], order: int
) -> list[dict[str, float]]:
    """Along the one random variable: the indicator and max(G, 0), each with the dual polynomial
    above it.
    """
    if (
        len(problem.random) != 1
        or len(problem.event) != 1
        or not problem.random[0].distribution.shape.bounded
    ):
        raise ChanceoptError("the figure needs an event of one set, in one bounded random variable")
    law = problem.random[0].distribution
    points = float(law.location) + float(law.scale) * np.linspace(-1, 1, _MAJORANT_POINTS)[:, None]
    polynomials = [each.polynomial for members in problem.at(decision).event for each in members]
    inside = np.all([polynomial(points) >= 0 for polynomial in polynomials], axis=0) * np.ones(
        len(points)
    )
    columns = {
        "q": points[:, 0],
        "indicator": inside,
        "above_indicator": majorant(problem, decision, order, points, weighted=False),
        "positive_part": inside * prod(polynomial(points) for polynomial in polynomials) + 0.0,
        "above_positive_part": majorant(problem, decision, order, points, weighted=True),
    }
    return [
        dict(zip(columns, map(float, row), strict=True))
        for row in zip(*columns.values(), strict=True)
    ]
