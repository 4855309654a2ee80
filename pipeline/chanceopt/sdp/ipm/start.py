"""The sizes that the data suggest for a solution.

The first point and the tests for a ray are measured in them. So neither depends on how the blocks,
the rows and the variables are scaled.
"""

from __future__ import annotations

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Orthant, ScaledCone, Scaling, Stack
from chanceopt.sdp.ipm.factor import Factor
from chanceopt.sdp.ipm.reduced import PlacedBlock, ReducedProgram
from chanceopt.sdp.ipm.state import PathPoint
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.solver import Stop

# The first point over the suggested sizes. Smaller margins save an iteration on easy programs, and
# cost several on hard ones.
_SLACK_MARGIN, _DUAL_MARGIN = 3.0, 5.0
_COST_ROUNDING = 1e-8  # a smaller share of the cost is taken for rounding


class Ray(NamedTuple):
    """A nearly improving ray: a point if it `shows` UNBOUNDED, and duals if it shows INFEASIBLE.

    A solution on the other side would have to be 1/error times as large as the data suggest.
    """

    error: float
    shows: Stop
    vector: Floats


class DataScale:
    """The size of each block, row and variable, and those suggested for the slack and the dual.

    It leaves in `factor` a multiple of the first point's Schur matrix, for the first step to use.
    """

    def __init__(self, program: ReducedProgram, factor: Factor, threads: Threads) -> None:
        self._program, self._factor, self._threads = program, factor, threads
        self._block_sizes = [np.array(list(map(_largest_entry, stack))) for stack in program.stacks]

        # This scaling divides every block and row by its size.
        self._scaling = self._multiples(1.0, 1.0)
        self._entry_scales = self._scaling.scale_slack(np.ones_like(program.constant))
        columns = program.column_sizes(self._entry_scales)
        self._column_sizes = np.where(columns > 0, columns, 1.0)
        factor.start(self._scaling, self._column_sizes)

        # The scaled dual of least norm that meets the dual equation, whatever its signs.
        self._least_dual = self._scaling.scale_slack(program.apply(factor.solve(program.cost)))
        self._slack_size = float(np.abs(self._entry_scales * program.constant).max()) or 1.0
        self._dual_size = float(np.abs(program.cost / self._column_sizes).max(initial=0)) or 1.0

    def first_state(self, dual_boost: float) -> PathPoint:
        """The first point: multiples of the identity, with the duals enlarged by `dual_boost`."""
        dual_size = dual_boost * max(self._dual_size, float(np.abs(self._least_dual).max()))
        slack_size = _SLACK_MARGIN * self._slack_size
        slack = slack_size * self._scaling.centre / self._entry_scales
        scaling = self._multiples(slack_size, _DUAL_MARGIN * dual_size)
        return PathPoint(self._program, np.zeros_like(self._program.cost), slack, scaling)

    def null_space_ray(self) -> Ray | None:
        """A direction that lowers the cost and changes no constraint, if there is one."""
        program, dependent = self._program, self._factor.dependent
        explained = program.adjoint(self._entry_scales * self._least_dual)
        unexplained = (program.cost - explained)[dependent]
        if np.linalg.norm(unexplained) <= _COST_ROUNDING * program.cost_size:
            return None
        descent = np.zeros_like(program.cost)
        descent[dependent] = -unexplained / self._column_sizes[dependent] ** 2
        for _ in range(2):  # project it on the null space, and refine once
            image = program.adjoint(self._entry_scales**2 * program.apply(descent))
            descent -= self._factor.solve(image)
        return self._primal_ray(descent, program.apply(descent))

    def nearest_ray(self, state: PathPoint) -> Ray:
        """The state's dual or its point, whichever is more nearly an improving ray."""
        program = self._program
        adjoint = program.cost - state.dual_residual
        drift = float(np.linalg.norm(adjoint / self._column_sizes)) * self._slack_size
        gain = -float(program.constant @ state.dual)
        dual = Ray(drift / gain if gain > 0 else inf, Stop.INFEASIBLE, state.dual)
        primal = self._primal_ray(state.free, state.primal_residual - program.constant)
        return primal if primal.error < dual.error else dual

    def _primal_ray(self, free: Floats, outside_cone: Floats) -> Ray:
        """The ray along `free`, whose image misses the cone by `outside_cone` at most."""
        drift = float(np.linalg.norm(self._entry_scales * outside_cone)) * self._dual_size
        gain = -float(self._program.cost @ free)
        return Ray(drift / gain if gain > 0 else inf, Stop.UNBOUNDED, free)

    def _multiples(self, slack: float, dual: float) -> Scaling:
        """The scaling of S = slack·size·I and X = dual/size·I, with each block's or row's size."""
        weight, root = sqrt(dual / slack), sqrt(dual * slack)
        cones: list[ScaledCone] = []
        if len(rows := self._program.row_sizes):
            cones.append(Orthant(weight / rows, np.full(len(rows), root)))
        for sizes, stack in zip(self._block_sizes, self._program.stacks, strict=True):
            side = stack[0].block.side
            factors = np.sqrt(weight / sizes)[:, None, None] * np.eye(side)
            cones.append(Stack(factors, np.full((len(stack), side), root)))
        return Scaling(cones, self._threads)


def _largest_entry(placed: PlacedBlock) -> float:
    """An estimate of the block's largest coefficient, or 1 if it has none."""
    pattern, weights = placed.block.pattern.data, placed.block.weights.data
    return float(np.abs(pattern).max(initial=0) * np.abs(weights).max(initial=0)) or 1.0
