"""The interface between the search and the methods that bound the probability on a box of decisions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.model.problem import Problem

Evidence = Mapping[str, Floats | Ints]


class MethodName(StrEnum):
    CELLS = "cells"
    CONVOLUTION = "convolution"
    MOMENTS = "moments"


@dataclass(frozen=True, eq=False)
class Box:
    """The decisions low ≤ x ≤ high, within [-1, 1]. With a leading axis it is a batch of boxes."""

    low: Floats
    high: Floats

    @classmethod
    def whole(cls, decisions: int) -> Box:
        return cls(-np.ones(decisions), np.ones(decisions))

    @classmethod
    def stack(cls, boxes: Sequence[Box]) -> Box:
        return cls(np.array([box.low for box in boxes]), np.array([box.high for box in boxes]))

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Floats:
        """Rounded up, so that centre ± radius holds the box."""
        centre = self.centre
        return np.maximum(self.high - centre, centre - self.low) * (1 + 2.0**-51)

    def over(self, decisions: Sequence[int]) -> Box:
        return Box(self.low[..., list(decisions)], self.high[..., list(decisions)])

    def halves(self, axis: int, cut: float) -> tuple[Box, Box]:
        """The parts with x[axis] ≤ cut and x[axis] ≥ cut."""
        low, high = self.low.copy(), self.high.copy()
        low[axis] = high[axis] = min(max(cut, self.low[axis]), self.high[axis])
        return Box(self.low, high), Box(low, self.high)


@dataclass(frozen=True)
class Outcome:
    """`bound` is at least the probability at every feasible decision of the box. The rest is advice."""

    bound: float
    evidence: Evidence
    candidates: tuple[Floats, ...] = ()  # decisions worth trying
    blame: Floats | None = None  # for each decision, how much its range loosens the bound


class Method(ABC):
    """A ladder of ever tighter and dearer bounds for one problem from `reduction.reduce`.

    The search hands over subsets of the constraints, fixed decisions and complements as problems of their own.
    Construction and `cost` must be quick.
    """

    takes_thin_boxes = False  # whether a level is best tried out on a thin box, rather than with the decision fixed

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def cost(self, level: int) -> float | None:
        """Rough seconds for one box at level 0, 1, ..., or None from the first level that is not on offer."""

    @abstractmethod
    def run(self, level: int, box: Box, target: float, deadline: float) -> Outcome | None:
        """Bound one box, or give None. Work may stop once the bound is below `target`, and must at the deadline."""

    @abstractmethod
    def recheck(self, box: Box, evidence: Evidence) -> float:
        """The bound that the evidence proves, found with no solver and valid whatever the evidence holds.

        Evidence that makes no sense raises ValueError, KeyError or IndexError.
        """

    def run_all(self, level: int, boxes: Sequence[Box], target: float, deadline: float) -> list[Outcome | None]:
        return [self.run(level, box, target, deadline) for box in boxes]

    def recheck_all(self, boxes: Sequence[Box], evidence: Sequence[Evidence]) -> list[float]:
        return [self.recheck(box, each) for box, each in zip(boxes, evidence, strict=True)]


def level_of(evidence: Evidence, method: Method) -> int:
    level = float(np.asarray(evidence["level"]).item())
    if not 0 <= level < 100 or method.cost(int(level)) is None:
        raise ValueError(f"there is no level {level}")
    return int(level)


def make_method(name: MethodName, problem: Problem) -> Method:
    if name is MethodName.CELLS:
        from chanceopt.certify.cells import Cells

        return Cells(problem)
    if name is MethodName.CONVOLUTION:
        from chanceopt.certify.convolution import Convolution

        return Convolution(problem)
    from chanceopt.certify.moments import Moments

    return Moments(problem)
