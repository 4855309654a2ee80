"""The relaxation with the mean of μ_x held at a decision.

Its value is P_d exactly when that decision is one that a solver of the relaxation could return.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import nan

import numpy as np
from scipy import sparse

from chanceopt.model import Problem
from chanceopt.relaxation.paper import build_relaxation
from chanceopt.relaxation.sizing import check_fits
from chanceopt.sdp import Rows, Settings, Status, solve
from chanceopt.sdp.solver import DEFAULT_SETTINGS


@dataclass(frozen=True)
class HeldValue:
    """The most mass with the mean held. It is NaN without a point, as when no μ_x has that mean."""

    value: float
    status: Status


def held_value(
    problem: Problem,
    decision: Mapping[str, float],
    order: int,
    margin: float,
    *,
    settings: Settings = DEFAULT_SETTINGS,
) -> HeldValue:
    """Solve the relaxation with each decision's mean held near a given value.

    Args:
        problem, order: as for `build_relaxation`.
        decision, margin: each mean stays within the margin of the decision, in the user's units.
        settings: the solver's tolerance and limits.

    Returns:
        The most mass that the relaxation then allows.
    """
    check_fits(problem, order, "monomial", None, settings.memory_bytes)
    relaxation = build_relaxation(problem, order)
    offsets = np.array([decision[each.name] - float(each.centre) for each in problem.decisions])
    radii = np.array([float(each.radius) for each in problem.decisions])
    means = sparse.diags_array(radii) @ relaxation.first_moments  # less the ranges' centres

    from_below, from_above = Rows(means, margin - offsets), Rows(-means, margin + offsets)
    inequalities = Rows.stacked(relaxation.sdp.inequalities, from_below, from_above)
    solution = solve(replace(relaxation.sdp, inequalities=inequalities), None, settings)
    if solution.iterate is None or solution.judgement is None:
        return HeldValue(nan, solution.status)
    return HeldValue(relaxation.value(solution.iterate.point), solution.status)
