"""How narrow the bracket must be."""

from __future__ import annotations

import math
from dataclasses import dataclass

from chanceopt.certify.settings import SETTINGS


@dataclass(frozen=True)
class Gap:
    """The absolute and the relative gap that the user has asked for.

    With both, meeting either is enough. With neither, the defaults of the settings hold.
    `cost_range` is the width of the cost's range, and None without a cost.
    """

    absolute: float | None = None
    relative: float | None = None
    cost_range: float | None = None

    def at(self, achieved: float) -> float:
        """The gap for a decision whose θ, the cost or minus the probability, is at most this."""
        if self.cost_range is None:
            return self.of_probability(min(max(-achieved, 0.0), 1.0))
        size = abs(achieved) if math.isfinite(achieved) else 0.0
        floor = min(SETTINGS.least_cost_gap, SETTINGS.least_cost_gap_of_range * self.cost_range)
        if self.relative is not None:
            # The optimum may be smaller than the decision's cost, by the gap itself.
            relative = self.relative * size / (1 + self.relative)
            return max(relative, self.absolute or 0.0, floor * min(self.relative, 1.0))
        if self.absolute is not None:
            return self.absolute
        return max(SETTINGS.relative_cost_gap * size / (1 + SETTINGS.relative_cost_gap), floor)

    def of_probability(self, least: float) -> float:
        """The gap of a bracket that starts here. A relative one holds for all of the bracket."""

        def relative(share: float) -> float:
            return share * min(least, (1 - least) / (1 + share))

        if self.relative is not None:
            return max(relative(self.relative), self.absolute or 0.0)
        if self.absolute is not None:
            return self.absolute
        usual = min(SETTINGS.probability_gap, relative(SETTINGS.relative_probability_gap))
        return max(usual, SETTINGS.least_probability_gap)
