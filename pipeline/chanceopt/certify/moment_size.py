"""The size of a moment relaxation, counted without building it, so that its cost can be judged."""

from __future__ import annotations

from chanceopt.algebra import Polynomial
from chanceopt.proof.moments.tight import TightRelaxation
from chanceopt.relaxation.assembly import Degrees
from chanceopt.sdp.size import Size


def estimated_size(relaxation: TightRelaxation) -> Size:
    """The size of the relaxation's program. Only the number of variables is exact."""
    problem, pieces, degrees = relaxation.problem, relaxation.pieces, relaxation.degrees
    decisions, random = len(problem.decisions), len(problem.random)
    one = Polynomial.constant(problem.variables, 1)
    localized = [
        each for support in pieces.supports for each in (one, *relaxation.domain, *support.where)
    ]
    sides = [degrees.less(each, decisions).halved().count(decisions, random) for each in localized]
    stokes_equalities = sum(
        limits.count(decisions, random)
        for region in pieces.regions
        for _, limits, _ in relaxation.stokes_families(region)
    )
    moments = pieces.count * degrees.count(decisions, random)
    decision_moments = Degrees.of_decisions(degrees.decision).count(decisions, 0)
    return Size(
        variables=moments + decision_moments,
        sides=tuple(side for side in sides if side),
        equalities=1 + stokes_equalities + (moments // 2 if problem.equalities else 0),
        nonzeros=sum(
            side**2 * len(each.terms) for side, each in zip(sides, localized, strict=True)
        ),
    )
