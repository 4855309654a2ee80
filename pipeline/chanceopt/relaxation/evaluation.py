"""The probability at one decision: sampled, and by the paper's two estimates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite

from chanceopt.display import Readable
from chanceopt.errors import InputError
from chanceopt.model import Problem
from chanceopt.relaxation.volume import volume_bound, weighted_volume
from chanceopt.sampling import estimate, project, violation
from chanceopt.sdp import Status

# Decisions are typed with few digits, so they meet an equality only roughly.
_FEASIBILITY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Evaluation(Readable):
    """P_bar is sampled. P_prime and P_tilde need an order, and P_tilde one of at least half its weight's degree.

    `feasible` says whether the decision meets `subject_to`; the probabilities are the event's either way.
    """

    decision: dict[str, float]
    feasible: bool
    P_bar: float
    interval: tuple[float, float]
    order: int | None = None
    P_prime: float | None = None
    P_prime_status: Status | None = None
    P_tilde: float | None = None
    P_tilde_status: Status | None = None


def evaluate(problem: Problem, decision: Mapping[str, float], *, order: int | None = None, seed: int = 0) -> Evaluation:
    point = _checked(problem, decision)
    feasible = violation(problem, point) <= _FEASIBILITY_TOLERANCE
    if not feasible:
        project(problem, point)  # refuses constraints that no decision meets
    bound = None if order is None else volume_bound(problem, point, order)
    sampled = estimate(problem, point, seed=seed)
    result = Evaluation(point, feasible, sampled.probability, sampled.interval, order)
    if order is None or bound is None:
        return result
    result = replace(result, P_prime=bound.value, P_prime_status=bound.status)
    weighted = weighted_volume(problem, point, order)
    return replace(result, P_tilde=weighted.value, P_tilde_status=weighted.status) if weighted else result


def _checked(problem: Problem, decision: Mapping[str, float]) -> dict[str, float]:
    def refusal(cause: str, fix: str | None = None) -> InputError:
        return InputError(cause, file=problem.source, place="decision", fix=fix)

    names = [each.name for each in problem.decisions]
    listing = f"The decisions are {', '.join(names)}" if names else "This problem has no decisions"
    if unknown := [name for name in decision if name not in names]:
        raise refusal(f"there is no decision '{unknown[0]}'", listing)
    if missing := [name for name in names if name not in decision]:
        raise refusal(f"no value is given for {', '.join(missing)}", listing)
    for each in problem.decisions:
        value, low, high = decision[each.name], float(each.low), float(each.high)
        if not (isfinite(value) and low <= value <= high):
            raise refusal(f"{each.name} = {value} lies outside its range [{low:g}, {high:g}]")
    return {name: float(decision[name]) for name in names}
