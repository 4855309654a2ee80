"""The search for the best decision that meets the chance constraints. It proves nothing."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build
from chanceopt.expression.values import Evaluator
from chanceopt.model.statement import Statement
from chanceopt.sampling.estimates import affordable, probability_at
from chanceopt.sampling.event import Margin, assuming, gates
from chanceopt.sampling.local import Function, NonlinearProgram
from chanceopt.sampling.points import Seed, Stream, generator
from chanceopt.sampling.probable import most_probable
from chanceopt.sampling.projection import BRIEF, THOROUGH, value_at
from chanceopt.sampling.quantiles import ACTIVE, COARSE_POINTS, Constraint, SmoothQuantile
from chanceopt.sampling.region import Region
from chanceopt.sampling.smooth import Samples, SmoothOdds
from chanceopt.sampling.stopping import ShouldStop, Stopped, poller

# The counts that `effort` multiplies.
_STARTS = 4
_FINALISTS = 2

# These are in standard deviations of the margins.
_SETTLED = 0.05  # a round that moves no margin by more is the last
_CLEARANCE = 1e-7  # asked of each constraint, so that the solver's rounding leaves it met

_DISTINCT = 0.05  # the distance between two optima, relative to the ranges
_MOST_ROUNDS = 6
_STEPS = 60
_HUGE = 1e10  # stands for an undefined cost or margin


class Candidate(NamedTuple):
    """An allowed decision, the estimate of each P(chance.wanted), and whether all suffice."""

    point: Floats
    probabilities: Floats
    met: bool


class _Trial(NamedTuple):
    """`miss` is the most by which a chance constraint fails, in standard deviations."""

    miss: float
    cost: float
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
    """A local optimum under the chance constraints, or the nearest miss. None if none is allowed.

    It minimises the cost, or maximises the event's probability if there is no cost.
    `levels` replace the constraints' own.
    `effort` multiplies the starts, and at 0 only the given ones are polished.
    The estimator is smooth and fixed by the seed, so its bias can be corrected through `levels`.
    A search that is stopped before its first result gives the probabilities as NaN.
    """
    if levels is None:
        levels = [value_at(each.level, np.zeros(0)) for each in statement.chance]
    search = _Search(statement, seed, list(map(float, levels)), should_stop)
    given = [np.asarray(start, dtype=float) for start in starts] or [Region(statement).centre]
    allowed = Region(statement, search.region.gates).nearest(given[0], BRIEF)
    if allowed is None:  # an event needs what the constraints forbid, or nothing is allowed at all
        if (allowed := Region(statement).nearest(given[0], THOROUGH)) is None:
            return None
        found = [search.probability(each.wanted, allowed) for each in statement.chance]
        return Candidate(allowed, np.array(found), met=False)
    with suppress(Stopped):
        search.run([allowed, *given[1:]], effort)
    if trials := search.fine or search.coarse:
        return min(trials, key=_score).candidate
    return Candidate(allowed, np.full(len(levels), np.nan), met=False)


def _score(trial: _Trial) -> tuple[float, float]:
    return trial.miss, trial.cost


class _Search:
    def __init__(
        self, statement: Statement, seed: Seed, levels: list[float], should_stop: ShouldStop
    ) -> None:
        self.statement, self.seed, self.should_stop = statement, seed, should_stop
        self.poll = poller(should_stop)
        pairs = zip(statement.chance, levels, strict=True)
        wanted = [each.wanted if level > 0 else build.TRUE for each, level in pairs]
        needed = gates(build.all_of([statement.event or build.TRUE, *wanted]))
        self.region = Region(statement, needed, self.poll)
        self.samples = Samples(statement, seed, self.poll)
        self.constraints = [
            Constraint(statement, assuming(event, needed), level, self.samples, self.region)
            for event, level in zip(wanted, levels, strict=True)
        ]
        self.coarse: list[_Trial] = []
        self.fine: list[_Trial] = []

    def run(self, given: list[Floats], effort: float) -> None:
        for start in self._explore(given, effort) if effort else given:
            trials = self._solve(start, fine=True, branch=False)
            if self.region.integer.any() and not any(each.candidate.met for each in trials):
                trials += self._solve(start, fine=True, branch=True)
            self.fine += trials

    def probability(self, event: Node, point: Floats) -> float:
        found = probability_at(
            self.statement, event, point, seed=self.seed, effort=0.25, should_stop=self.should_stop
        )
        return found.probability

    def _explore(self, given: list[Floats], effort: float) -> list[Floats]:
        """The best local optima on a small sample."""
        size = round(effort * _STARTS), len(given[0])
        starts = [*given, *self.region.spread(generator(self.seed, Stream.STARTS).random(size))]
        if self.statement.cost is None:
            starts += most_probable(self.statement, seed=self.seed, should_stop=self.should_stop)[
                :1
            ]
        if self.region.integer.any():  # branching is slow, so it starts from distinct optima only
            relaxed = [
                self._minimise(self._coarse_program(each), each, None, 1e-5) for each in starts
            ]
            starts = self.region.apart(relaxed, math.ceil(effort * _FINALISTS), _DISTINCT)
        for start in starts:
            self.coarse += self._solve(start, fine=False, branch=True)
        points = [trial.candidate.point for trial in sorted(self.coarse, key=_score)]
        return self.region.apart(points, math.ceil(effort * _FINALISTS), _DISTINCT) or given

    def _solve(self, point: Floats, *, fine: bool, branch: bool) -> list[_Trial]:
        """Rounds of fitting the samples to the point, and of moving it. Gives one trial, or none.

        Integer decisions change only in the first round, and only with `branch`.
        """
        integer = self.region.integer
        for number in range(_MOST_ROUNDS):
            start = point if branch and not number else self.region.clipped(point)
            own = [
                each.fine(start, number) if fine else each.coarse(start)
                for each in self.constraints
            ]
            program = self._program(own, start, fine)
            if number or not branch:
                program = program.fixing(integer, start)
            point = self._minimise(program, start, integer, 1e-9 if fine else 1e-5)
            if fine and any(each.needs_round(number + 1) for each in self.constraints):
                continue
            movement = max((each.movement(point) for each in own), default=0.0)
            if movement < (_SETTLED if fine else 1.0) and (number or (own and self.statement.cost)):
                break
        allowed = self.region.settle(point)
        return [] if allowed is None else [self._trial(allowed, own, fine)]

    def _trial(self, point: Floats, quantiles: Sequence[SmoothQuantile], fine: bool) -> _Trial:
        probabilities, miss = [], 0.0
        rows = zip(self.statement.chance, self.constraints, quantiles, strict=True)
        for chance, constraint, quantile in rows:
            value = quantile(point)[0]
            miss = max(miss, -value if value < (0.0 if fine else -1e-3) else 0.0)
            # A sample that is fitted to the limit says little about a point far short of it.
            afresh = constraint.is_counted or value < -ACTIVE or constraint.level <= 0
            if fine and afresh:
                probabilities.append(self.probability(chance.wanted, point))
            else:
                probabilities.append(quantile.probability(point))
        if self.statement.cost is None:
            cost = -self.probability(self.statement.event or build.TRUE, point)
        else:
            cost = float(Evaluator([self.statement.cost])(point)[0])
        miss = miss if math.isfinite(cost) else math.inf
        return _Trial(miss, cost, Candidate(point, np.array(probabilities), met=not miss))

    def _minimise(
        self, program: NonlinearProgram, start: Floats, integer: Any, tolerance: float
    ) -> Floats:
        """A local optimum, or else the allowed point with the least shortfalls."""
        integer = np.zeros(len(start), dtype=bool) if integer is None else integer
        point = program.minimise_whole(start, integer, _STEPS, tolerance)
        if program.violation(point) <= max(_CLEARANCE, 10 * tolerance):
            return point
        count = len(self.constraints)

        def shortfall(point: Floats) -> tuple[float, Floats]:
            shortfalls, jacobian = (each[:count] for each in program.shortfalls(point))
            size = math.sqrt(shortfalls @ shortfalls + 1e-20)
            return size, shortfalls @ jacobian / size

        allowed = replace(self.region.program(shortfall, start), low=program.low, high=program.high)
        origin = min(point, start, key=program.violation)
        found = [point, allowed.minimise_whole(origin, integer, _STEPS, 1e-10)]
        if program.violation(found[-1]) < 1e-3:
            found.append(program.minimise_whole(found[-1], integer, _STEPS, tolerance))
        return min(reversed(found), key=lambda each: max(program.violation(each), _CLEARANCE))

    def _coarse_program(self, start: Floats) -> NonlinearProgram:
        return self._program([each.coarse(start) for each in self.constraints], start, fine=False)

    def _program(
        self, quantiles: Sequence[SmoothQuantile], start: Floats, fine: bool
    ) -> NonlinearProgram:
        allowed = self.region.program(self._objective(start, fine), start)
        unit = float(np.linalg.norm(allowed.objective(start)[1] * allowed.lengths)) or 1.0

        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient = allowed.objective(point)
            return value / unit if math.isfinite(value) else _HUGE, gradient / unit

        def constraints(point: Floats) -> tuple[Floats, Floats]:
            values, gradients = [], []
            for quantile in quantiles:
                self.poll()
                value, gradient = quantile(point)
                values.append(max(min(value, _HUGE), -_HUGE) - _CLEARANCE)
                gradients.append(gradient)
            others, jacobian = allowed.constraints(point)
            return np.concatenate([values, others]), np.vstack([*gradients, jacobian])

        return replace(allowed, objective=objective, constraints=constraints)

    def _objective(self, start: Floats, fine: bool) -> Function:
        if (cost := self.statement.cost) is None:
            event = assuming(self.statement.event or build.TRUE, self.region.gates)
            count = affordable(event, 1 << 20, 1 << 10, 1 << 14) if fine else COARSE_POINTS
            sample, smoothing = self.samples.plain(event, count), 0.05 if fine else 0.5
            return SmoothOdds(Margin(self.statement, event), sample, start, smoothing)
        evaluator = Evaluator([cost])

        def function(point: Floats) -> tuple[float, Floats]:
            values = evaluator.forward(point, {})
            return float(evaluator.roots(values)[0]), evaluator.gradient(values, [1.0], point)

        return function
