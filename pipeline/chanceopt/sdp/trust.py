"""How far an answer that misses its tolerance can be trusted, in words.

By weak duality the optimum is no worse than a feasible point's objective, and no better than that
of feasible duals. An objective on an infeasible side says nothing, however small the gap. The words
are "better" and "worse", since a caller may show the objective with its sign changed.
"""

from __future__ import annotations

from chanceopt.sdp.judge import Judgement


def trust_in_words(judgement: Judgement, tolerance: float) -> str:
    """Say by how much the judged answer misses the tolerance, and what follows for the optimum."""
    excess = judgement.objective - judgement.dual_objective
    return (
        f"the residuals reach {judgement.error:.1e}, above {tolerance:.1e}, and the primal and dual"
        f" objectives are {abs(excess):.2g} apart. {_conclusion(judgement, tolerance)}"
    )


def _conclusion(judgement: Judgement, tolerance: float) -> str:
    """Where the optimum lies by weak duality, given which side is feasible."""
    point_is_feasible = judgement.primal_residual <= tolerance
    duals_are_feasible = judgement.dual_residual <= tolerance
    if point_is_feasible and duals_are_feasible:
        if judgement.dual_objective <= judgement.objective:
            return "Both sides are feasible to the tolerance, so expect the optimum between them"
        return (
            "They are in the wrong order, so even residuals within the tolerance move the value:"
            " expect an error of that distance or more"
        )
    if point_is_feasible:
        return (
            "Only the point is feasible to the tolerance: expect the optimum to be no worse than"
            " the primal objective, but it may be better than both"
        )
    if duals_are_feasible:
        return (
            "Only the duals are feasible to the tolerance: expect the optimum to be no better than"
            " the dual objective, but it may be worse than both"
        )
    return "Neither side is feasible to the tolerance, so the optimum may be far from both"
