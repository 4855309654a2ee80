"""The config's `benchmark_solve` section. Snakemake imports this to plan."""

from __future__ import annotations

from math import ceil
from typing import Annotated, Literal

from pydantic import Field

from chanceopt.experiments.config import Count, Name, Positive, Section

Family = Literal["sum", "product", "tangle", "normal_decisions", "lognormal_decisions"]

_START_UP_MINUTES = 10  # for compiling, and for the peers' last runs
_SAMPLING_METHODS = 3  # of OpenTURNS, each of which gets `sampling_seconds`
_TIME_MARGIN = 2  # for a slow node


class SolveBenchmark(Section):
    """What to time: the cases named in `probabilities` and `costs`, and the sizes in `growth`."""

    probabilities: list[Name] = Field(default_factory=list)
    costs: list[Name] = Field(default_factory=list)
    growth: dict[Family, list[Annotated[Count, Field(ge=2)]]] = Field(default_factory=dict)
    relative_gap: Annotated[Positive, Field(le=1)] = 0.01
    relative_cost_gap: Annotated[Positive, Field(le=1)] = 0.001
    time_limit: Positive = 8.0  # for each search
    sampling_seconds: Positive = 1.0  # for each of OpenTURNS's short runs
    scenarios: Annotated[Count, Field(le=2**24)] = 2**16  # of the sample-average model

    @property
    def minutes(self) -> int:
        searches = len(self.probabilities) + len(self.costs) + sum(map(len, self.growth.values()))
        seconds = searches * (self.time_limit + _SAMPLING_METHODS * self.sampling_seconds)
        return ceil(_TIME_MARGIN * seconds / 60) + _START_UP_MINUTES
