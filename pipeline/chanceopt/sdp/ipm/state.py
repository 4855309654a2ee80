"""A point of the iteration with its residuals."""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Scaling
from chanceopt.sdp.ipm.reduced import ReducedProgram


class PathPoint:
    """The free variables z, the slack S, and the scaling, which holds the dual X.

    The errors are no smaller than the judge's. The primal one is measured to the slack.
    The gap is at least ⟨X, S⟩, since with large duals the objectives can agree by chance.
    """

    def __init__(
        self, program: ReducedProgram, free: Floats, slack: Floats, scaling: Scaling
    ) -> None:
        self.program, self.free, self.slack, self.scaling = program, free, slack, scaling
        self.dual = scaling.dual()
        self.primal_residual = program.constant + program.apply(free) - slack
        self.dual_residual = program.cost - program.adjoint(self.dual)
        self.objective = program.offset + float(program.cost @ free)
        self.dual_objective = program.offset - float(program.constant @ self.dual)
        self.primal_error = float(np.linalg.norm(self.primal_residual) / program.constant_size)
        self.dual_error = float(np.linalg.norm(self.dual_residual) / program.cost_size)
        gap = max(abs(self.objective - self.dual_objective), scaling.mu * scaling.degree)
        self.gap = gap / (1 + abs(self.objective) + abs(self.dual_objective))
        # Unlike Python's `max`, NumPy's passes a NaN on.
        self.error = float(np.max([self.primal_error, self.dual_error, self.gap]))

    def moved(
        self, free: Floats, slack: Floats, dual: Floats, primal_step: float, dual_step: float
    ) -> PathPoint:
        """The state after these steps along a direction, whose slack and dual parts are scaled."""
        centre = self.scaling.centre
        scaling = self.scaling.moved(centre + primal_step * slack, centre + dual_step * dual)
        new_slack = self.slack + primal_step * (self.program.apply(free) + self.primal_residual)
        return PathPoint(self.program, self.free + primal_step * free, new_slack, scaling)
