"""The `moments` method: which relaxation each level is, and solving it."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from chanceopt import machine
from chanceopt.algebra import Floats
from chanceopt.certify.method import Box, Evidence, Method, Outcome
from chanceopt.certify.moments.proof import evidence_of, on_box, proved_bound, relaxation_named_by, settled
from chanceopt.certify.moments.tight import TightRelaxation
from chanceopt.errors import InputError
from chanceopt.relaxation.atoms import candidates
from chanceopt.relaxation.paper import least_order
from chanceopt.sdp import SDP, Iterate, Settings, Status, estimate_cost, solve

_HIGHEST_ORDER = 40
_LAST_ORDER_IN_FULL = 3  # up to here, lifting the cap on the decisions is cheaper than the next order
_LARGEST_SIDE = 600
_SET_UP_SECONDS = 0.1


class Moments(Method):
    def cost(self, level: int) -> float | None:
        if level >= len(self._rungs):
            return None
        size = TightRelaxation(self.problem, *self._rungs[level]).size()
        if max(size.sides) > _LARGEST_SIDE:
            return None
        cost = estimate_cost(size, "ipm")
        return _SET_UP_SECONDS + cost.seconds if cost.bytes <= self._memory else None

    def run(self, level: int, box: Box, target: float, deadline: float) -> Outcome | None:
        local = on_box(self.problem, box)
        if (bound := settled(local.problem)) is not None:
            return Outcome(bound, {})
        relaxation = TightRelaxation(local.problem, *self._rungs[level])
        try:
            sdp = relaxation.program
        except InputError:  # the law's moments overflow at this order
            return None
        # A large program's last digits cost minutes, and its bound is far from them.
        tolerance = 1e-5 if sdp.variables > 2000 else 1e-7
        settings = Settings(tolerance, time_limit=max(0.0, deadline - time.monotonic()), memory_bytes=self._memory)
        solution = solve(sdp, "ipm", settings)
        if solution.iterate is None:
            return None
        if solution.status is Status.INFEASIBLE:
            evidence = evidence_of(relaxation, _stretched_ray(sdp, solution.iterate))
            return Outcome(proved_bound(relaxation, evidence), evidence)
        evidence = evidence_of(relaxation, solution.iterate)
        found = tuple(
            _in_box(each, local.decisions, box) for each in candidates(relaxation.assembly, solution.iterate.point)
        )
        return Outcome(proved_bound(relaxation, evidence), evidence, found)

    def recheck(self, box: Box, evidence: Evidence) -> float:
        problem = on_box(self.problem, box).problem
        bound = settled(problem)
        return proved_bound(relaxation_named_by(problem, evidence), evidence) if bound is None else bound

    @cached_property
    def _memory(self) -> int:
        return machine.usable_memory() // machine.usable_threads()

    @cached_property
    def _rungs(self) -> list[tuple[int, int]]:
        """Each level's order, and its order in the decisions: the least that leaves room for Stokes equalities."""
        decisions = range(len(self.problem.decisions))
        degrees = [sum(each.polynomial.degree_in(decisions) for each in members) for members in self.problem.event]
        degrees += [each.polynomial.degree for each in self.problem.inequalities]
        degrees += [polynomial.degree for polynomial in self.problem.equalities]
        cap = max(1, (max(degrees) + 1) // 2)
        rungs, order = [], max(2, least_order(self.problem))
        while order <= _HIGHEST_ORDER:
            rungs.append((order, min(order, cap)))
            if order == _LAST_ORDER_IN_FULL:
                rungs.append((order, order))
            order += 1 + order // 8
        return rungs


def _stretched_ray(sdp: SDP, ray: Iterate) -> Iterate:
    """The multiple of a proof of infeasibility that outweighs the objective, and so gives the bound 0."""
    gain = -float(ray.equality_duals @ sdp.equalities.constant)
    factor = 1e3 / gain if gain > 0 else 0.0
    duals = tuple(factor * dual for dual in ray.block_duals)
    return replace(ray, block_duals=duals, equality_duals=factor * ray.equality_duals)


def _in_box(local: Floats, decisions: tuple[int, ...], box: Box) -> Floats:
    offsets = np.zeros(len(box.low))
    offsets[list(decisions)] = local
    return np.clip(box.centre + box.radius * offsets, box.low, box.high)
