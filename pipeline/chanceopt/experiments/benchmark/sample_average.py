"""A sample-average model of a cost under chance constraints, as it is usually solved in SciPy.

Each chance constraint becomes a limit on a quantile of its margin over one fixed sample, and
SLSQP finds a local optimum from the middle of the ranges. Integer decisions are not supported.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from chanceopt.algebra import Floats
from chanceopt.expression import Node
from chanceopt.expression.values import Evaluator
from chanceopt.model.statement import Chance, Statement
from chanceopt.sampling.event import Margin

_MOST_ITERATIONS = 60


def sample_average(
    statement: Statement, scenarios: int, seed: int
) -> tuple[dict[str, float], bool]:
    """The model's decision, and whether SLSQP says that it converged."""
    ranges = np.array([(float(each.low), float(each.high)) for each in statement.decisions])
    if statement.cost is None or not np.isfinite(ranges).all():
        raise ValueError("the sample-average model needs a cost and finite ranges")
    start = ranges.mean(axis=1)
    scores = np.random.default_rng(seed).standard_normal((len(statement.sources), scenarios))
    limits = [_quantile(statement, each, scores, start) for each in statement.chance]
    limits += [_function(each.args[0]) for each in statement.inequalities]
    constraints = [{"type": "ineq", "fun": each} for each in limits]
    constraints += [{"type": "eq", "fun": _function(each)} for each in statement.equalities]
    cost = _function(statement.cost)
    size = abs(cost(start)) or 1.0
    found = optimize.minimize(
        lambda point: cost(point) / size,
        start,
        method="SLSQP",
        bounds=ranges,
        constraints=constraints,
        options={"maxiter": _MOST_ITERATIONS},
    )
    pairs = zip(statement.decisions, np.clip(found.x, *ranges.T).tolist(), strict=True)
    return {each.name: value for each, value in pairs}, bool(found.success)


def _function(node: Node) -> Callable[[Floats], float]:
    evaluator = Evaluator([node])
    return lambda point: float(evaluator(point)[0])


def _quantile(
    statement: Statement, chance: Chance, scores: Floats, start: Floats
) -> Callable[[Floats], float]:
    """A function of the decision that is ≥ 0 where enough of the sample lies in the event."""
    margin = Margin(statement, chance.wanted)
    sample = margin.noise.sample(scores[list(margin.noise.laws)])
    scales = margin.spreads(start, sample)
    scenarios, risk = scores.shape[1], 1 - _function(chance.level)(start)
    misses = min(int(risk * scenarios), scenarios - 1)  # the scenarios that may fail
    return lambda point: float(np.partition(margin(point, sample, scales), misses)[misses])
