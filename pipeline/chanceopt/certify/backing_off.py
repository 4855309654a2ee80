"""The levels at which to optimise on estimates, so that the result can be proved feasible."""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.assessing import AUDIT_FACTOR, Assessment, sampling_error
from chanceopt.certify.settings import SETTINGS

_ROOM_USED = 0.7  # of the cost that margins may add, since their price is only estimated
_RETREAT = 0.1  # of the margins, if no decision meets the levels with them


class BackOff:
    """The required levels, raised by the estimates' bias and by margins for the proof."""

    def __init__(self, levels: Floats) -> None:
        risks = np.minimum(1 - levels, levels)
        self.margins = SETTINGS.first_back_off * risks
        self._least_margins = SETTINGS.least_back_off * risks
        self._levels, self._bias = levels, np.zeros(len(levels))

    @property
    def safe_levels(self) -> Floats:
        """The levels with the present margins."""
        return self._levels + self._bias + self.margins

    @property
    def boldest_levels(self) -> Floats:
        """The levels with the least margins that a proof could do with."""
        return self._levels + self._bias + self._least_margins

    def learn(self, found: Assessment, estimates: Floats) -> None:
        """Compare the optimiser's estimates at a decision with the guarantees there."""
        for index, level in enumerate(self._levels):
            guarantee = found.guarantees[index]
            if guarantee.samples:  # a sampled bound needs a margin of its own error
                error = sampling_error(level, guarantee.samples)
                self._least_margins[index] = AUDIT_FACTOR**2 * error
            if guarantee.samples or found.measurements[index].is_narrow:
                self._bias[index] = np.nan_to_num(estimates[index] - guarantee.middle)

    def shrink(self, loss: float, room: float, *, is_met: bool) -> None:
        """Scale the margins, which added `loss` to the cost, so that they add less than `room`."""
        factor = 1.0
        if not is_met:
            factor = _RETREAT
        elif loss > 0:
            factor = min(_ROOM_USED * room / loss, 1.0)
        self.margins = np.maximum(factor * self.margins, self._least_margins)
