"""The paper's two estimates of the probability at a fixed decision, and their dual polynomials.

Both relax the measures μ_k on the event's sets, whose sum stays below the law μ_q.

    P'_d is their largest mass, and so a bound from above.
    P̃_d is the mass of those that maximise Σ ∫ G_k dμ_k, and only an estimate.

The weight G_k is the product of the polynomials of set k.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan, prod

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.errors import ChanceoptError
from chanceopt.model import Problem
from chanceopt.relaxation.paper import PaperProgram, event_sets, probability_bound
from chanceopt.relaxation.sizing import check_fits
from chanceopt.sdp import Settings, Solution, Status, solve
from chanceopt.sdp.program import fold
from chanceopt.sdp.solver import DEFAULT_SETTINGS

# Mass near the boundary hardly moves the weighted objective, which must thus be very accurate.
_WEIGHTED_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Volume:
    """An estimate of the probability at a decision, and a proved bound on that probability.

    `value` is NaN if the solver gave no point.
    """

    value: float
    upper_bound: float
    status: Status


def volume_bound(
    problem: Problem,
    decision: Mapping[str, float],
    order: int,
    *,
    basis: str = "chebyshev",
    solver: str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Volume:
    """Compute the paper's P'_d, which is at least the event's probability at one decision.

    Args:
        problem, decision: the event is the problem's, with the decisions fixed at these values.
        order, basis: as for `build_relaxation`.
        solver: a solver's name, or None for the one that suits the program's size.
        settings: the solver's tolerance and limits.

    Returns:
        The value, a bound that holds wherever the solver stopped, and the status.
    """
    fixed = problem.at(decision)
    check_fits(fixed, order, basis, solver, settings.memory_bytes)
    program = PaperProgram(fixed, order, basis)
    solution = solve(program.program(-program.event_measure.mass), solver, settings)
    bound = probability_bound(-solution.judgement.safe_bound) if solution.judgement else 1.0
    return Volume(_mass(program, solution), bound, solution.status)


def weighted_volume(
    problem: Problem,
    decision: Mapping[str, float],
    order: int,
    *,
    basis: str = "chebyshev",
    solver: str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
    factors: Sequence[int] | None = None,
) -> Volume | None:
    """Compute the paper's estimate P̃_d, which is no bound.

    Args:
        problem, decision, order, basis, solver, settings: as for `volume_bound`.
        factors: the numbers of the polynomials that make up each set's weight, or None for all.
            Only those that still depend on q are counted.

    Returns:
        The value and the status, or None where a weight's degree is above 2·order.
    """
    fixed = problem.at(decision)
    weights = _weights(fixed, order, factors)
    if weights is None:
        return None
    check_fits(fixed, order, basis, solver, settings.memory_bytes)
    program = PaperProgram(fixed, order, basis)
    solution, _ = _maximise(program, weights, solver, settings)
    return Volume(_mass(program, solution), 1.0, solution.status)


def majorant(
    problem: Problem, decision: Mapping[str, float], order: int, points: Floats, *, weighted: bool
) -> Floats:
    """Evaluate the dual polynomial of degree 2·order, which lies above the event's indicator.

    Args:
        problem, decision, order: as for `volume_bound`.
        points: a row of the random variables' values for each point, in the user's units.
        weighted: whether to take the dual of P̃_d, which lies above max(G, 0) instead.

    Returns:
        The polynomial's value at each point.
    """
    fixed = problem.at(decision)
    program = PaperProgram(fixed, order, "chebyshev")
    ones = [program.assembly.frame.one] * len(program.assembly.measures)
    weights = _weights(fixed, order, None) if weighted else ones
    if weights is None:
        raise ChanceoptError(f"the weight's degree is above {2 * order}")
    solution, scale = _maximise(program, weights, None, DEFAULT_SETTINGS)
    structure = program.slack_block.structure
    if solution.iterate is None or structure is None:
        raise ChanceoptError(f"the solver found no dual solution: {solution.message}")
    coefficients = program.slack_block.pattern.T @ fold(solution.iterate.block_duals[-1])
    working = np.array(points, dtype=float).reshape(-1, fixed.variables)
    working_laws = program.assembly.frame.laws
    for column, variable, law in zip(working.T, fixed.random, working_laws, strict=True):
        given = variable.distribution
        standard = (column - float(given.location)) / float(given.scale)
        column[:] = float(law.location) + float(law.scale) * standard
    return scale * structure.basis.values(structure.features, working) @ coefficients


def _weights(fixed: Problem, order: int, factors: Sequence[int] | None) -> list[Polynomial] | None:
    """The weight G_k of each set, or None if one has a degree above 2·order."""
    sets = [
        each if factors is None else [each[i] for i in factors if i < len(each)]
        for each in event_sets(fixed)
    ]
    if any(sum(polynomial.degree for polynomial in each) > 2 * order for each in sets):
        return None
    return [prod(each, start=Polynomial.constant(fixed.variables, 1)) for each in sets]


def _maximise(
    program: PaperProgram, weights: list[Polynomial], solver: str | None, settings: Settings
) -> tuple[Solution, float]:
    """Maximise Σ ∫ G_k dμ_k over a common scale of the weights. Returns the solution and scale."""
    assembly, converted = program.assembly, [program.converted(weight) for weight in weights]
    scale = max((weight.largest_coefficient for weight in converted), default=1)
    gain = np.zeros(len(assembly.magnitudes))
    for weight, measure in zip(converted, assembly.measures, strict=True):
        gain += assembly.integral(weight * (1 / scale), measure)
    tight = replace(settings, tolerance=settings.tolerance or _WEIGHTED_TOLERANCE)
    return solve(program.program(-gain), solver, tight), float(scale)


def _mass(program: PaperProgram, solution: Solution) -> float:
    return float(program.event_measure.mass @ solution.iterate.point) if solution.iterate else nan
