"""Which decisions are feasible: boxes that are proved to be, proved not to be, or left open."""

from __future__ import annotations

import heapq
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from itertools import count
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.clock import deadline
from chanceopt.certify.refining import halve_cells, halving_scores
from chanceopt.certify.resolutions import resolution_for
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import build
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.model.statement import Statement
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.partition import Partition
from chanceopt.proof.probability import Calculation
from chanceopt.proof.task import Task
from chanceopt.workers import Cancelled, poll, working

_FINEST = 1 / 256  # of the window's side: about two dots of the picture
_TOLERANCE = 0.1  # of the smaller of a constraint's level and its risk
_ROUNDS = 2  # of halving cells, on one box
_MOST_CELLS = 100  # open ones, beyond which a box is halved and its cells are not
_DISTANCE_WEIGHT = 2.0  # by which a box's distance from the focus lowers its priority

_COST = 1  # its place among the nodes without chance: after the inequalities, before the equalities

OpenConstraints = dict[int, Partition]  # the cells of each undecided chance constraint, by index


class Feasibility(StrEnum):
    """What is proved of all decisions in a box. The values label the picture."""

    FEASIBLE = "proved feasible"
    INFEASIBLE = "proved infeasible"
    UNDECIDED = "undecided"


class JudgedBox(NamedTuple):
    """A box, and what is proved of the decisions in it."""

    box: Box
    feasibility: Feasibility


def regions(
    statement: Statement, window: Box, focus: Floats, seconds: float, most_boxes: int = 20_000
) -> list[JudgedBox]:
    """Cover the window with boxes, and halve the undecided ones for about so many seconds.

    Boxes near the decision `focus` go first. What is said of a box holds for all its decisions
    that meet the equalities of `subject_to`.
    """
    classify, order = _BoxClassifier(statement, window), count()
    sides = np.where(window.high > window.low, window.high - window.low, 1.0)
    decided: list[JudgedBox] = []
    waiting = [(0.0, next(order), window, classify.on_window)]
    with working(1, deadline(seconds)), suppress(Cancelled):
        while waiting and len(decided) + len(waiting) < most_boxes:
            poll()
            _, _, box, open_constraints = waiting[0]
            feasibility, open_constraints = classify(box, open_constraints)
            heapq.heappop(waiting)  # only now, so that a box that was cut short stays undecided
            widths = (box.high - box.low) / sides
            if feasibility is not Feasibility.UNDECIDED or widths.max() <= _FINEST:
                decided.append(JudgedBox(box, feasibility))
                continue
            axis = int(np.argmax(widths))
            middle = (box.low[axis] + box.high[axis]) / 2
            for half in box.halves(axis, middle, whole=statement.decisions[axis].integer):
                distance = np.max(np.abs(np.clip(focus, half.low, half.high) - focus) / sides)
                size = np.mean((half.high - half.low) / sides)
                priority = size / (1 + _DISTANCE_WEIGHT * distance)
                heapq.heappush(waiting, (-float(priority), next(order), half, open_constraints))
    return decided + [JudgedBox(box, Feasibility.UNDECIDED) for _, _, box, _ in waiting]


class _BoxClassifier:
    """Tells a box's feasibility. It reuses the parent's cells, which saves most work."""

    def __init__(self, statement: Statement, window: Box) -> None:
        self._levels = [enclose_constant(each.level) for each in statement.chance]
        cost = build.constant(0) if statement.cost is None else statement.cost
        self._deterministic = [build.all_of(statement.inequalities), cost, *statement.equalities]
        self._is_unconstrained = cost.total and not (statement.inequalities or statement.equalities)
        self._tolerances = [
            _TOLERANCE * max(min(low, 1 - high), SETTINGS.least_probability_gap)
            for low, high in self._levels
        ]
        self.on_window: OpenConstraints = {}
        for index, event in enumerate(Task(statement).events[: len(self._levels)]):
            tolerance, level = self._tolerances[index], self._levels[index][0]
            resolution = resolution_for(event, tolerance, level, SETTINGS.fewest_bins)
            parts = Calculation(event, statement.sources, window, resolution).parts
            if parts.convolved_decisions:  # such a table stays as wide as the window
                resolution = replace(resolution, bins=0)
                parts = Calculation(event, statement.sources, window, resolution).parts
            self.on_window[index] = Partition(parts.event, parts.kinds, window, resolution)

    def __call__(
        self, box: Box, open_constraints: OpenConstraints
    ) -> tuple[Feasibility, OpenConstraints]:
        """The box's feasibility, and the chance constraints that are still undecided on it."""
        deterministic, remaining = self._by_deterministic_constraints(box), {}
        if deterministic is Feasibility.INFEASIBLE:
            return deterministic, {}
        for index, inherited in open_constraints.items():
            partition = inherited.within(box)
            verdict = self._by_chance_constraint(index, partition)
            if verdict is Feasibility.INFEASIBLE:
                return verdict, {}
            if verdict is Feasibility.UNDECIDED:
                remaining[index] = partition
        return Feasibility.UNDECIDED if remaining else deterministic, remaining

    def _by_deterministic_constraints(self, box: Box) -> Feasibility:
        """The box's feasibility by `subject_to`, and by whether the cost is defined."""
        if self._is_unconstrained:
            return Feasibility.FEASIBLE
        found = enclose_on(self._deterministic, box)
        holds, _, *lows = found.low[0]
        may_hold, _, *highs = found.high[0]
        misses_equality = max(lows, default=0) > 0 or min(highs, default=0) < 0
        if not may_hold or found.never_defined[0, _COST] or misses_equality:
            return Feasibility.INFEASIBLE
        is_met = holds == 1 and found.always_defined[0, _COST]
        return Feasibility.FEASIBLE if is_met else Feasibility.UNDECIDED

    def _by_chance_constraint(self, index: int, partition: Partition) -> Feasibility:
        """The feasibility by one chance constraint, after a few rounds of halving its cells."""
        level_low, level_high = self._levels[index]
        for round_ in range(_ROUNDS + 1):
            bounds = partition.bounds()
            if bounds.least >= level_high:
                return Feasibility.FEASIBLE
            if bounds.most < level_low:
                return Feasibility.INFEASIBLE
            needed = min(level_high - bounds.least, bounds.most - level_low)
            if round_ == _ROUNDS or not _halve(partition, needed, self._tolerances[index]):
                break
        return Feasibility.UNDECIDED


def _halve(partition: Partition, needed: float, tolerance: float) -> bool:
    """Halve the loosest cells, unless finer ones could not gain what is needed for a verdict."""
    scores = halving_scores(partition)
    totals = scores.sum(axis=1)
    if totals.sum() <= needed or len(totals) > _MOST_CELLS:
        return False
    negligible = SETTINGS.negligible_looseness * tolerance / len(totals)
    halve_cells(partition, scores, totals.mean() / 2, negligible)
    return True
