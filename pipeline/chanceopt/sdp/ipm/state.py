"""A point of the iteration with its residuals, and the first one."""

from __future__ import annotations

from math import sqrt

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Orthant, Scaling, Stack
from chanceopt.sdp.ipm.form import Form

_START = 10.0


class State:
    """The errors are the judge's, except that the primal one is measured to the slack, and so is no smaller."""

    def __init__(self, form: Form, free: Floats, slack: Floats, scaling: Scaling) -> None:
        self.form, self.free, self.slack, self.scaling = form, free, slack, scaling
        self.dual = scaling.unscale_dual(scaling.centre)
        self.primal_residual = form.constant + form.apply(free) - slack
        self.dual_residual = form.cost - form.adjoint(self.dual)
        self.objective = form.offset + float(form.cost @ free)
        self.dual_objective = form.offset - float(form.constant @ self.dual)
        self.primal_error = float(np.linalg.norm(self.primal_residual) / form.constant_size)
        self.dual_error = float(np.linalg.norm(self.dual_residual) / form.cost_size)
        self.gap = abs(self.objective - self.dual_objective) / (1 + abs(self.objective) + abs(self.dual_objective))
        self.error = float(np.max([self.primal_error, self.dual_error, self.gap]))

    @classmethod
    def first(cls, form: Form) -> State:
        """Multiples of the identity, as large as the data suggest that the solution is."""
        slack_size = _START * max(1.0, float(np.abs(form.constant).max()))
        dual_size = _START * max(1.0, float(np.abs(form.cost).max(initial=0)))
        weight, root = sqrt(dual_size / slack_size), sqrt(dual_size * slack_size)
        rows = form.linear.shape[0]
        cones: list[Orthant | Stack] = [Orthant(np.full(rows, weight), np.full(rows, root))] if rows else []
        for stack in form.stacks:
            count, side = len(stack), stack[0].block.side
            cones.append(Stack(np.tile(sqrt(weight) * np.eye(side), (count, 1, 1)), np.full((count, side), root)))
        scaling = Scaling(cones)
        return cls(form, np.zeros(len(form.cost)), scaling.centre / weight, scaling)

    def moved(self, free: Floats, slack: Floats, dual: Floats, primal_step: float, dual_step: float) -> State:
        """After steps along a direction, whose slack and dual parts are scaled."""
        centre = self.scaling.centre
        scaling = self.scaling.moved(centre + primal_step * slack, centre + dual_step * dual)
        new_slack = self.slack + primal_step * (self.form.apply(free) + self.primal_residual)
        return State(self.form, self.free + primal_step * free, new_slack, scaling)

    def proves_infeasible(self, tolerance: float) -> bool:
        """The dual is a ray: every feasible point would be over 1/tolerance in size."""
        gain = self.dual_objective - self.form.offset
        return bool(np.linalg.norm(self.form.cost - self.dual_residual) < tolerance * gain / self.form.constant_size)

    def proves_unbounded(self, tolerance: float) -> bool:
        gain = self.form.offset - self.objective
        return bool(np.linalg.norm(self.primal_residual - self.form.constant) < tolerance * gain / self.form.cost_size)
