"""The sizes that the data suggest, from which come the first point and the tests for a program without a solution.

Both are then the same however the blocks, the rows and the variables are scaled.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Cone, Orthant, Scaling, Stack
from chanceopt.sdp.ipm.equalities import largest_in_rows
from chanceopt.sdp.ipm.factor import IDLE_PIVOT, Factor
from chanceopt.sdp.ipm.form import Form, Member
from chanceopt.sdp.ipm.state import State
from chanceopt.sdp.ipm.threads import Threads

_SLACK_MARGIN, _DUAL_MARGIN = 3.0, 5.0
_RAY_TOLERANCE = 1e-8


class Units:
    """Leaves in `factor` a multiple of the first point's Schur matrix, which serves the first step too."""

    def __init__(self, form: Form, factor: Factor, threads: Threads) -> None:
        self._form, self._threads = form, threads
        self._rows = largest_in_rows(form.linear)
        self._blocks = [np.array([_largest_coefficient(member) for member in stack]) for stack in form.stacks]
        self._scaling = self._multiples(1.0, 1.0)
        self._entries = self._scaling.scale_slack(np.ones_like(form.constant))
        factor.update(self._scaling)
        self._variables = factor.pivots
        self._descent = -factor.solve(form.cost)
        self._least_dual = self._scaling.scale_slack(form.apply(self._descent))
        self._slack_size = float(np.abs(self._entries * form.constant).max()) or 1.0
        self._dual_size = float(np.abs(form.cost / self._variables).max(initial=0)) or 1.0

    def first_state(self) -> State:
        """Multiples of the identity."""
        dual_size = max(self._dual_size, float(np.abs(self._least_dual).max()))
        slack_size = _SLACK_MARGIN * self._slack_size
        slack = slack_size * self._scaling.centre / self._entries
        return State(
            self._form, np.zeros_like(self._form.cost), slack, self._multiples(slack_size, _DUAL_MARGIN * dual_size)
        )

    def idle_descent(self) -> Floats | None:
        """A direction that lowers the cost and changes no constraint, where the first factor shows one."""
        gain = -float(self._form.cost @ self._descent)
        in_use = self._variables > IDLE_PIVOT
        size = np.abs(self._form.cost / self._variables)[in_use].max(initial=0)
        return self._descent if np.linalg.norm(self._least_dual) * size < _RAY_TOLERANCE * gain else None

    def shows_infeasible(self, state: State) -> bool:
        """The dual is a ray: a feasible point would be 1/tolerance times as large as the data suggest."""
        gain = state.dual_objective - self._form.offset
        error = np.linalg.norm((self._form.cost - state.dual_residual) / self._variables)
        return bool(error * self._slack_size < _RAY_TOLERANCE * gain)

    def shows_unbounded(self, state: State) -> bool:
        gain = self._form.offset - state.objective
        error = np.linalg.norm((state.primal_residual - self._form.constant) * self._entries)
        return bool(error * self._dual_size < _RAY_TOLERANCE * gain)

    def _multiples(self, slack: float, dual: float) -> Scaling:
        """The scaling of S = slack·unit·I and X = dual/unit·I, where each block and each row has its unit."""
        weight, root = sqrt(dual / slack), sqrt(dual * slack)
        cones: list[Cone] = []
        if len(self._rows):
            cones.append(Orthant(weight / self._rows, np.full(len(self._rows), root)))
        for units, stack in zip(self._blocks, self._form.stacks, strict=True):
            side = stack[0].block.side
            cones.append(
                Stack(np.sqrt(weight / units)[:, None, None] * np.eye(side), np.full((len(stack), side), root))
            )
        return Scaling(cones, self._threads)


def _largest_coefficient(member: Member) -> float:
    pattern = member.block.pattern
    return float(np.abs(pattern.data).max(initial=0) * np.abs(member.weights.data).max(initial=0)) or 1.0
