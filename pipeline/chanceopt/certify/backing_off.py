"""Back-offs: the local search aims above each required level, so that its result can be proved."""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.assessing import AUDIT_FACTOR, Assessment, sampling_error
from chanceopt.certify.settings import SETTINGS

_SAFETY_FACTOR = 0.7  # the share of the allowed loss to aim at, since the loss is only estimated
_RETREAT = 0.1  # multiplies the margins, if no decision meets the levels with them


class BackOff:
    """The required levels, raised by the estimates' bias and by margins for the proof."""

    def __init__(self, levels: Floats) -> None:
        risks = np.minimum(1 - levels, levels)
        self.margins = SETTINGS.first_back_off * risks
        self._least_margins = SETTINGS.least_back_off * risks
        self._levels, self._bias = levels, np.zeros(len(levels))

    @property
    def raised_levels(self) -> Floats:
        """The levels with the present margins."""
        return self._levels + self._bias + self.margins

    @property
    def least_raised_levels(self) -> Floats:
        """The levels with the least margins that a proof could do with."""
        return self._levels + self._bias + self._least_margins

    def correct_bias(self, found: Assessment, estimates: Floats) -> None:
        """Measure the bias of the local search's estimates against the bounds at its decision."""
        for index, level in enumerate(self._levels):
            guarantee = found.guarantees[index]
            if guarantee.samples:  # a sampled bound needs a margin of its own error
                error = sampling_error(level, guarantee.samples)
                self._least_margins[index] = AUDIT_FACTOR**2 * error
            if guarantee.samples or found.measurements[index].is_narrow:
                self._bias[index] = np.nan_to_num(estimates[index] - guarantee.best_guess)

    def shrink(self, loss: float, allowed_loss: float, *, is_met: bool) -> None:
        """Scale the margins, which added `loss` to the cost, so that they add less than allowed."""
        factor = 1.0
        if not is_met:
            factor = _RETREAT
        elif loss > 0:
            factor = min(_SAFETY_FACTOR * allowed_loss / loss, 1.0)
        self.margins = np.maximum(factor * self.margins, self._least_margins)
