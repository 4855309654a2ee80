"""A point of the iteration with its residuals."""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sdp.ipm.cones import Scaling
from chanceopt.sdp.ipm.form import Form


class State:
    """The errors are no smaller than the judge's.

    The primal one is measured to the slack. The gap is at least ⟨X, S⟩, since with large duals the
    objectives can agree by chance, far from the optimum.
    """

    def __init__(self, form: Form, free: Floats, slack: Floats, scaling: Scaling) -> None:
        self.form, self.free, self.slack, self.scaling = form, free, slack, scaling
        self.dual = scaling.dual()
        self.primal_residual = form.constant + form.apply(free) - slack
        self.dual_residual = form.cost - form.adjoint(self.dual)
        self.objective = form.offset + float(form.cost @ free)
        self.dual_objective = form.offset - float(form.constant @ self.dual)
        self.primal_error = float(np.linalg.norm(self.primal_residual) / form.constant_size)
        self.dual_error = float(np.linalg.norm(self.dual_residual) / form.cost_size)
        gap = max(abs(self.objective - self.dual_objective), scaling.mu * scaling.degree)
        self.gap = gap / (1 + abs(self.objective) + abs(self.dual_objective))
        self.error = float(np.max([self.primal_error, self.dual_error, self.gap]))

    def moved(
        self, free: Floats, slack: Floats, dual: Floats, primal_step: float, dual_step: float
    ) -> State:
        """After steps along a direction, whose slack and dual parts are scaled."""
        centre = self.scaling.centre
        scaling = self.scaling.moved(centre + primal_step * slack, centre + dual_step * dual)
        new_slack = self.slack + primal_step * (self.form.apply(free) + self.primal_residual)
        return State(self.form, self.free + primal_step * free, new_slack, scaling)
