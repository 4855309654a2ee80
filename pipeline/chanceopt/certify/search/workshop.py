"""The jobs that a search hands out. They run in its own process or in a worker, and keep only caches."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from chanceopt import sampling
from chanceopt.algebra import Floats
from chanceopt.certify.method import Box, MethodName, Outcome
from chanceopt.certify.parts import Part, Parts, method_for
from chanceopt.certify.reduction import complement, fix, reduce
from chanceopt.model.problem import Problem
from chanceopt.sampling.table import decision_values, exact_point

Decision = dict[str, float]

_THIN = 1e-10


class Workshop:
    """Points and boxes are in the reduced problem's decisions. A `Decision` is in the user's names and units."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.reduced = reduce(problem.standard)
        self.parts = Parts(self.reduced.problem)
        self._opposite: tuple[Decision, Problem | None, Parts | None] | None = None

    def point(self, decision: Mapping[str, float]) -> Floats:
        return np.clip(self.problem.standard_decision(decision)[list(self.reduced.decisions)], -1, 1)

    def decision(self, point: Floats, others: Mapping[str, float]) -> Decision:
        """The point, with the decisions that it leaves open taken from `others`."""
        whole = self.problem.standard_decision(others)
        whole[list(self.reduced.decisions)] = np.clip(point, -1, 1)
        return self.problem.named_decision(whole)

    def bound(
        self, part: Part, level: int, boxes: Sequence[Box], target: float, deadline: float
    ) -> list[Outcome | None]:
        method, decisions = self.parts[part]
        assert method is not None
        outcomes = method.run_all(level, [box.over(decisions) for box in boxes], target, deadline)
        return [each and _widened(each, box, list(decisions)) for each, box in zip(outcomes, boxes, strict=True)]

    def probe(self, part: Part, level: int, point: Floats, target: float, deadline: float) -> float | None:
        """The bound at a single decision, which no amount of splitting can beat at this level."""
        method, decisions = self.parts[part]
        assert method is not None
        box = Box(np.maximum(point - _THIN, -1), np.minimum(point + _THIN, 1)).over(decisions)
        if not method.takes_thin_boxes:
            fixed = fix(method.problem, box.centre.tolist())
            method, box = method_for(part.name, fixed), Box.whole(0)
            if method is None:
                return float(bool(fixed.event))
        outcome = None if method.cost(level) is None else method.run(level, box, target, deadline)
        return None if outcome is None else outcome.bound

    def floor(self, name: MethodName, level: int, decision: Decision, guess: float, deadline: float) -> float | None:
        """A deterministic lower bound on the probability at a decision, from an upper bound on the opposite event."""
        opposite, parts = self.opposite(decision)
        if opposite is None or parts is None:
            return None
        method, _ = parts[Part(name)]
        if method is None:
            return float(not opposite.event)
        target = min(guess, 1 - guess) / 2  # out of reach, but it tells the method which digits matter
        outcome = None if method.cost(level) is None else method.run(level, Box.whole(0), target, deadline)
        return None if outcome is None else max(math.nextafter(1 - outcome.bound, 0), 0.0)

    def opposite(self, decision: Decision) -> tuple[Problem | None, Parts | None]:
        if self._opposite is None or self._opposite[0] != decision:
            point = exact_point(self.problem, decision_values(self.problem, decision))
            problem = complement(fix(self.problem.standard, point))
            self._opposite = decision, problem, None if problem is None else Parts(problem)
        return self._opposite[1:]

    def search(self, starts: Sequence[Decision], seed: int, seconds: float, end: float) -> sampling.Optimum:
        return sampling.search(self.problem, seed=seed, starts=starts, deadline=_after(seconds, end), samples=2**19)

    def refine(self, starts: Sequence[Decision], seed: int, seconds: float, end: float) -> sampling.Optimum:
        return sampling.refine(self.problem, starts, seed=seed, deadline=_after(seconds, end))

    def look(self, decision: Decision, samples: int, seed: int, level: float, deadline: float) -> sampling.Estimate:
        return sampling.lower_confidence_bound(
            self.problem, decision, samples=samples, seed=seed, level=level, deadline=deadline
        )


def _after(seconds: float, end: float) -> float:
    """A deadline for sampling that does not count the loading of its slowest library."""
    importlib.import_module("scipy.stats")
    return min(time.monotonic() + seconds, end)


def _widened(outcome: Outcome, box: Box, decisions: list[int]) -> Outcome:
    """With its advice in all decisions, not only those that the part uses."""

    def spread(values: Floats, rest: Floats) -> Floats:
        rest[decisions] = values
        return rest

    if len(decisions) == len(box.low):
        return outcome
    blame = None if outcome.blame is None else spread(outcome.blame, np.zeros(len(box.low)))
    return replace(outcome, blame=blame, candidates=tuple(spread(each, box.centre) for each in outcome.candidates))
