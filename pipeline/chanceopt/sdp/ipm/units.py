"""The sizes that the data suggest, from which come the first point and the tests for a program
without a solution.

Both are then the same however the blocks, the rows and the variables are scaled.
"""

from __future__ import annotations

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Cone, Orthant, Scaling, Stack
from chanceopt.sdp.ipm.factor import Factor
from chanceopt.sdp.ipm.form import Form, Member
from chanceopt.sdp.ipm.state import State
from chanceopt.sdp.ipm.threads import Threads
from chanceopt.sdp.solver import Stop

_SLACK_MARGIN, _DUAL_MARGIN = 3.0, 5.0
_COST_ROUNDING = 1e-8


class Ray(NamedTuple):
    """A solution, of the program or of its dual, would have to be 1/error times as large as the
    data suggest.
    """

    error: float
    verdict: Stop
    vector: Floats


class Units:
    """Leaves in `factor` a multiple of the first point's Schur matrix, which serves the first step
    too.
    """

    def __init__(self, form: Form, factor: Factor, threads: Threads) -> None:
        self._form, self._threads = form, threads
        self._factor, self._rows = factor, form.row_sizes
        self._blocks = [
            np.array([_largest_coefficient(member) for member in stack]) for stack in form.stacks
        ]
        self._scaling = self._multiples(1.0, 1.0)
        self._entries = self._scaling.scale_slack(np.ones_like(form.constant))
        columns = form.column_sizes(self._entries)
        self._variables = np.where(columns > 0, columns, 1.0)
        factor.start(self._scaling, self._variables)
        self._least_dual = self._scaling.scale_slack(form.apply(factor.solve(form.cost)))
        self._slack_size = float(np.abs(self._entries * form.constant).max()) or 1.0
        self._dual_size = float(np.abs(form.cost / self._variables).max(initial=0)) or 1.0

    def first_state(self, dual_boost: float) -> State:
        """Multiples of the identity, with duals `dual_boost` times what the data suggest."""
        dual_size = dual_boost * max(self._dual_size, float(np.abs(self._least_dual).max()))
        slack_size = _SLACK_MARGIN * self._slack_size
        slack = slack_size * self._scaling.centre / self._entries
        return State(
            self._form,
            np.zeros_like(self._form.cost),
            slack,
            self._multiples(slack_size, _DUAL_MARGIN * dual_size),
        )

    def idle_descent(self) -> Ray | None:
        """A direction that lowers the cost and changes no constraint, if the dependent variables
        offer one.
        """
        form, idle = self._form, self._factor.idle
        unexplained = (form.cost - form.adjoint(self._entries * self._least_dual))[idle]
        if np.linalg.norm(unexplained) <= _COST_ROUNDING * form.cost_size:
            return None
        descent = np.zeros_like(form.cost)
        descent[idle] = -unexplained / self._variables[idle] ** 2
        for _ in range(2):
            descent -= self._factor.solve(form.adjoint(self._entries**2 * form.apply(descent)))
        return self._primal_ray(descent, form.apply(descent))

    def nearest_ray(self, state: State) -> Ray:
        """The state's dual or its point, whichever is more nearly an improving ray."""
        form = self._form
        drift = (
            float(np.linalg.norm((form.cost - state.dual_residual) / self._variables))
            * self._slack_size
        )
        gain = -float(form.constant @ state.dual)
        dual = Ray(drift / gain if gain > 0 else inf, Stop.INFEASIBLE, state.dual)
        primal = self._primal_ray(state.free, state.primal_residual - form.constant)
        return primal if primal.error < dual.error else dual

    def _primal_ray(self, free: Floats, outside_cone: Floats) -> Ray:
        drift = float(np.linalg.norm(self._entries * outside_cone)) * self._dual_size
        gain = -float(self._form.cost @ free)
        return Ray(drift / gain if gain > 0 else inf, Stop.UNBOUNDED, free)

    def _multiples(self, slack: float, dual: float) -> Scaling:
        """The scaling of S = slack·unit·I and X = dual/unit·I, where each block and each row has
        its unit.
        """
        weight, root = sqrt(dual / slack), sqrt(dual * slack)
        cones: list[Cone] = []
        if len(self._rows):
            cones.append(Orthant(weight / self._rows, np.full(len(self._rows), root)))
        for units, stack in zip(self._blocks, self._form.stacks, strict=True):
            side = stack[0].block.side
            cones.append(
                Stack(
                    np.sqrt(weight / units)[:, None, None] * np.eye(side),
                    np.full((len(stack), side), root),
                )
            )
        return Scaling(cones, self._threads)


def _largest_coefficient(member: Member) -> float:
    pattern = member.block.pattern
    return (
        float(
            np.abs(pattern.data).max(initial=0) * np.abs(member.block.weights.data).max(initial=0)
        )
        or 1.0
    )
