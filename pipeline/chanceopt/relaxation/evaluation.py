"""The probability at one decision: sampled, and by the paper's two estimates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from chanceopt.model import Problem
from chanceopt.relaxation.volume import volume_bound, weighted_volume
from chanceopt.sampling import evaluation
from chanceopt.sampling.evaluation import Evaluation

__all__ = ["Evaluation", "evaluate"]


def evaluate(
    problem: Problem, decision: Mapping[str, float], *, order: int | None = None, seed: int = 0
) -> Evaluation:
    """Sample the `problem` at a `decision`, with this `seed`.

    Returns the sample's estimates, and with an `order` also the paper's P' and P̃.
    """
    result = evaluation.evaluate(problem, decision, seed=seed)
    if order is None:
        return result
    bound = volume_bound(problem, result.decision, order)
    result = replace(result, order=order, P_prime=bound.value, P_prime_status=bound.status)
    if weighted := weighted_volume(problem, result.decision, order):
        return replace(result, P_tilde=weighted.value, P_tilde_status=weighted.status)
    return result
