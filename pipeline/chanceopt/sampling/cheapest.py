"""The search for the best decision that meets the chance constraints. It proves nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build
from chanceopt.expression.values import Evaluator
from chanceopt.model.statement import Statement
from chanceopt.sampling.estimates import affordable, probability_at
from chanceopt.sampling.event import Margin, assuming, gates
from chanceopt.sampling.local import FEASIBLE, Function, NonlinearProgram
from chanceopt.sampling.points import Seed, Stream, generator, power_of_two
from chanceopt.sampling.probable import most_probable
from chanceopt.sampling.projection import BRIEF, THOROUGH, value_at
from chanceopt.sampling.region import Region
from chanceopt.sampling.smooth import Samples, SmoothOdds, SmoothQuantile, rarer_event, rarer_side
from chanceopt.sampling.stopping import ShouldStop, Stopped, poller

# The counts that `effort` multiplies.
_STARTS = 4
_FINALISTS = 2

# Bandwidths and distances are in standard deviations of the margins.
_COARSE_BANDWIDTH = 0.1
_FINE_BANDWIDTH = 0.03
_ATOM_BANDWIDTHS = (0.03, 0.01, 0.003, 0.0)  # of the rounds, where all outcomes are counted
_ACTIVE = 0.5  # a constraint that is this close to its limit is calibrated
_SETTLED = 0.02  # a round that moves no margin by more is the last
_CLEARANCE = 1e-7  # asked of each constraint, so that the solver's rounding leaves it met

_COARSE_POINTS = 1 << 9
_MOST_ROUNDS = 6
_STEPS = 60
_UNDEFINED = 1e10  # the scaled cost where the cost is undefined


class Candidate(NamedTuple):
    """An allowed decision, the estimated probability of each `chance.wanted`, and whether all do."""

    point: Floats
    probabilities: Floats
    met: bool


class _Trial(NamedTuple):
    """Less is better: by how much the constraints fail, and then the cost."""

    score: tuple[float, float]
    candidate: Candidate


def cheapest(
    statement: Statement,
    *,
    seed: Seed,
    levels: Sequence[float] | Floats | None = None,
    starts: Iterable[Floats] = (),
    effort: float = 1,
    should_stop: ShouldStop = None,
) -> Candidate | None:
    """A local optimum under the chance constraints, or the nearest miss. None if nothing is allowed.

    It minimises the cost, or maximises the event's probability if there is no cost. `levels` replace
    the constraints' own. `effort` multiplies the starts, and at 0 only the given ones are polished.
    The estimator is smooth and fixed by the seed, so its bias can be corrected through `levels`.
    A search that is stopped before its first result gives the probabilities as NaN.
    """
    if levels is None:
        levels = [value_at(each.level, np.zeros(0)) for each in statement.chance]
    search = _Search(statement, seed, np.array(levels, dtype=float), poller(should_stop))
    given = [np.asarray(start, dtype=float) for start in starts]
    first = given[0] if given else Region(statement).centre
    allowed = Region(statement, search.region.gates).nearest(first, BRIEF)
    gates_can_hold = allowed is not None
    if allowed is None and (allowed := Region(statement).nearest(first, THOROUGH)) is None:
        return None
    if not gates_can_hold:
        return Candidate(allowed, search.plain_probabilities(allowed), met=False)
    with suppress(Stopped):
        search.run([allowed, *given[1:]], effort)
    unknown = Candidate(allowed, np.full(len(levels), np.nan), met=False)
    return _best(search.fine or search.coarse)[0].candidate if search.fine or search.coarse else unknown


def _best(trials: Iterable[_Trial]) -> list[_Trial]:
    return sorted(trials, key=lambda trial: trial.score)


class _Search:
    def __init__(
        self, statement: Statement, seed: Seed, levels: Floats, poll: Callable[[], None]
    ) -> None:
        self.statement, self.seed, self.levels, self.poll = statement, seed, levels, poll
        pairs = zip(statement.chance, levels, strict=True)
        wanted = [each.wanted if level > 0 else build.TRUE for each, level in pairs]
        needed = gates(build.all_of([statement.event or build.TRUE, *wanted]))
        self.region = Region(statement, needed, poll)
        self.events = [assuming(event, needed) for event in wanted]
        self.margins = [Margin(statement, event) for event in self.events]
        self.samples = Samples(statement, seed, poll)
        self.coarse: list[_Trial] = []
        self.fine: list[_Trial] = []

    def run(self, given: list[Floats], effort: float) -> None:
        finalists = given
        if effort:
            levels = generator(self.seed, Stream.STARTS).random((round(effort * _STARTS), len(given[0])))
            if self.statement.cost is None:
                given = [*given, *most_probable(self.statement, seed=self.seed, should_stop=self._stop)[:1]]
            for start in [*given, *self.region.spread(levels)]:
                self.coarse += self._solve(start, fine=False)
            finalists = self._distinct(_best(self.coarse))[: math.ceil(effort * _FINALISTS)] or given
        for start in finalists:
            self.fine += self._solve(start, fine=True)

    def plain_probabilities(self, point: Floats) -> Floats:
        return np.array([self._probability(each.wanted, point) for each in self.statement.chance])

    def _stop(self) -> bool:
        self.poll()
        return False

    def _distinct(self, trials: list[_Trial]) -> list[Floats]:
        points: list[Floats] = []
        for point in (trial.candidate.point for trial in trials):
            if all(self.region.distance(point, other) > 0.05 for other in points):
                points.append(point)
        return points

    def _solve(self, point: Floats, *, fine: bool) -> list[_Trial]:
        """Rounds of fitting the samples and scales to the point, and of moving it. One trial or none."""
        for number in range(_MOST_ROUNDS):
            quantiles = [self._quantile(k, point, number if fine else None) for k in range(len(self.events))]
            program, start = self._program(quantiles, point, fine), point
            point = self._minimise(program, start, 1e-10 if fine else 1e-5)
            moves = [each.movement(start, point) for each in quantiles]
            counted = fine and any(map(self._is_counted, range(len(quantiles))))
            if counted and number < len(_ATOM_BANDWIDTHS) - 1:
                continue
            if max(moves, default=0.0) < (_SETTLED if fine else 1.0) and (number or quantiles):
                break
        if (allowed := self.region.settle(point)) is None:
            return []
        values = np.array([each(allowed)[0] for each in quantiles])
        miss = max(-float(values.min(initial=0.0)), 0.0)
        miss = 0.0 if miss < (_CLEARANCE if fine else 1e-3) else miss
        probabilities = np.array([each.probability(allowed) for each in quantiles])
        if fine:  # a sample that is fitted to the limit says little about a point far from it
            for k in range(len(quantiles)):
                if self._is_counted(k) or values[k] < -_ACTIVE or self.levels[k] <= 0:
                    probabilities[k] = self._probability(self.statement.chance[k].wanted, allowed)
        cost = self._cost(allowed)
        met = not miss and math.isfinite(cost)
        return [_Trial((miss if math.isfinite(cost) else np.inf, cost), Candidate(allowed, probabilities, met))]

    def _minimise(self, program: NonlinearProgram, start: Floats, tolerance: float) -> Floats:
        integer = self.region.integer
        point = program.minimise_whole(start, integer, _STEPS, tolerance)
        if program.violation(point) <= max(FEASIBLE, 10 * tolerance):
            return point
        # The nearest miss: the least sum of squared shortfalls among the allowed decisions.
        count = len(self.events)

        def squares(point: Floats) -> tuple[float, Floats]:
            shortfalls, jacobian = program.shortfalls(point)
            size = math.sqrt(shortfalls[:count] @ shortfalls[:count] + 1e-12)
            return size, shortfalls[:count] @ jacobian[:count] / size

        nearest = self.region.program(squares, start).minimise_whole(start, integer, _STEPS, 1e-9)
        if program.violation(nearest) > 1e-3:
            return min(point, nearest, key=program.violation)
        again = program.minimise_whole(nearest, integer, _STEPS, tolerance)
        return min(again, nearest, key=lambda each: max(program.violation(each), FEASIBLE))

    def _is_counted(self, index: int) -> bool:
        return Samples.enumerates(self.margins[index].noise, self._points(self.events[index]))

    @staticmethod
    def _points(event: Node) -> int:
        return affordable(event, 1 << 19, 1 << 10, 1 << 12)

    def _quantile(self, index: int, point: Floats, fine_round: int | None) -> SmoothQuantile:
        event, margin, level = self.events[index], self.margins[index], float(self.levels[index])
        if fine_round is None:
            sample = self.samples.plain(event, _COARSE_POINTS)
            return SmoothQuantile(margin, level, sample, point, _COARSE_BANDWIDTH)
        count, rare, tail = self._points(event), rarer_event(event, level), rarer_side(level)[1]
        if self._is_counted(index):
            bandwidth = _ATOM_BANDWIDTHS[min(fine_round, len(_ATOM_BANDWIDTHS) - 1)]
            return SmoothQuantile(margin, level, self.samples.plain(event, count), point, bandwidth)
        sample_of = self.samples.focused(rare, point, tail)
        quantile = SmoothQuantile(margin, level, sample_of(count), point, _FINE_BANDWIDTH)
        if abs(quantile(point)[0]) < _ACTIVE:
            larger = power_of_two(count * 4 * margin.noise.dimension, count, affordable(event, 1 << 24, count, 1 << 18))
            quantile.calibrate(point, sample_of(larger))
        return quantile

    def _program(self, quantiles: Sequence[SmoothQuantile], start: Floats, fine: bool) -> NonlinearProgram:
        allowed = self.region.program(self._objective(start, fine), start)
        unit = float(np.linalg.norm(allowed.objective(start)[1] * allowed.lengths)) or 1.0

        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient = allowed.objective(point)
            return value / unit if math.isfinite(value) else _UNDEFINED, gradient / unit

        def constraints(point: Floats) -> tuple[Floats, Floats]:
            values, gradients = [], []
            for quantile in quantiles:
                self.poll()
                value, gradient = quantile(point)
                values.append(max(min(value, _UNDEFINED), -_UNDEFINED) - _CLEARANCE)
                gradients.append(gradient)
            others, jacobian = allowed.constraints(point)
            return np.concatenate([values, others]), np.vstack([*gradients, jacobian])

        return replace(allowed, objective=objective, constraints=constraints)

    def _objective(self, start: Floats, fine: bool) -> Function:
        if (cost := self.statement.cost) is None:
            event = assuming(self.statement.event or build.TRUE, self.region.gates)
            sample = self.samples.plain(event, 4 * self._points(event) if fine else _COARSE_POINTS)
            return SmoothOdds(Margin(self.statement, event), sample, start, 0.05 if fine else 0.5)
        evaluator = Evaluator([cost])

        def function(point: Floats) -> tuple[float, Floats]:
            values = evaluator.forward(point, {})
            return float(evaluator.roots(values)[0]), evaluator.gradient(values, [1.0], point)

        return function

    def _cost(self, point: Floats) -> float:
        if self.statement.cost is None:
            return -self._probability(self.statement.event or build.TRUE, point)
        cost = float(Evaluator([self.statement.cost])(point)[0])
        return cost if math.isfinite(cost) else np.inf

    def _probability(self, event: Node, point: Floats) -> float:
        return probability_at(self.statement, event, point, seed=self.seed, effort=0.25).probability
