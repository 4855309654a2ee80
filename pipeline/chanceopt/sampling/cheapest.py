"""The search for the best decision that meets the chance constraints. It proves nothing.

Each chance constraint becomes a smooth constraint on a quantile (see `quantiles`). The resulting
nonlinear program is solved from several starts on a coarse sample, and from the best of those
results on fine samples. The samples are fitted to a point, so fitting and solving alternate.
"""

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
from chanceopt.sampling.estimates import affordable, quick_estimate
from chanceopt.sampling.event import Margin, value_at
from chanceopt.sampling.local import VIOLATION_PER_TOLERANCE, Function, NonlinearProgram
from chanceopt.sampling.logic import assuming, necessary_conditions
from chanceopt.sampling.points import Seed, Stream, generator
from chanceopt.sampling.probable import most_probable
from chanceopt.sampling.projection import FEW_STARTS, MANY_STARTS
from chanceopt.sampling.quantiles import ACTIVE, COARSE_POINTS, SampledConstraint, SmoothQuantile
from chanceopt.sampling.region import Region
from chanceopt.sampling.smooth import FINE_SIZE, FixedSamples, SmoothOdds
from chanceopt.workers import Cancelled, poll, uninterrupted


class _Stage(NamedTuple):
    """The settings of one stage. The last two are in standard deviations of the margins."""

    tolerance: float  # of the local solver
    smoothing: float  # of the objective, if that is a probability. See `SmoothOdds`.
    least_movement: float  # a round that moves no margin by this much is the last
    allowed_violation: float  # a constraint that fails by no more counts as met


_COARSE = _Stage(tolerance=1e-5, smoothing=0.5, least_movement=1.0, allowed_violation=1e-3)
_FINE = _Stage(tolerance=1e-9, smoothing=0.05, least_movement=0.05, allowed_violation=0.0)

# The counts that `effort` multiplies.
_STARTS = 4
_FINALISTS = 2

# These are in standard deviations of the margins.
_CLEARANCE = 1e-7  # asked of each constraint, so that the solver's rounding leaves it met
_NEARLY_MET = 1e-3  # from a point that misses by less, the solver gets a second try
_SHORTFALL_TOLERANCE = 1e-10

_DISTINCT = 0.05  # the distance between two optima, relative to the ranges
_MOST_ROUNDS = 6  # of fitting and solving
_STEPS = 60  # of the local solver
_ESTIMATE_EFFORT = 0.25  # see `quick_estimate`
_HUGE = 1e10  # stands for an undefined cost or margin


class LocalOptimum(NamedTuple):
    """An allowed decision, the estimate of each P(chance.wanted), and whether all suffice."""

    point: Floats
    probabilities: Floats
    met: bool


class _RatedOptimum(NamedTuple):
    """`violation` is the most by which a chance constraint fails, in standard deviations."""

    violation: float
    cost: float
    optimum: LocalOptimum


def cheapest(
    statement: Statement,
    *,
    seed: Seed,
    levels: Sequence[float] | Floats | None = None,
    starts: Iterable[Floats] = (),
    effort: float = 1,
) -> LocalOptimum | None:
    """Minimise the cost under the chance constraints, or else maximise the event's probability.

    If the caller gives up (see `workers`), the best result so far is returned. If there is none
    yet, an allowed decision is, with NaN for its probabilities.

    Args:
        statement: The problem.
        seed: It fixes the estimator, which is smooth, so that `levels` can correct its bias.
        levels: The probabilities to reach, in place of the constraints' own.
        starts: Points to start from, besides the search's own.
        effort: It multiplies the search's own starts. At 0 only the given ones are polished.

    Returns:
        A local optimum, or else the least infeasible decision found.
        None if no allowed decision is found.
    """
    if levels is None:
        levels = [value_at(each.level, np.zeros(0)) for each in statement.chance]
    search = _CostSearch(statement, seed, list(map(float, levels)))
    given = [np.asarray(start, dtype=float) for start in starts] or [Region(statement).centre]
    with uninterrupted():
        allowed = search.region.nearest(given[0], FEW_STARTS)
    if allowed is None:  # an event needs what the constraints forbid, or nothing is allowed at all
        with uninterrupted():
            allowed = Region(statement).nearest(given[0], MANY_STARTS)
        if allowed is None:
            return None
        found = [search.probability(each.wanted, allowed) for each in statement.chance]
        return LocalOptimum(allowed, np.array(found), met=False)
    with suppress(Cancelled):
        search.run([allowed, *given[1:]], effort)
    if results := search.fine or search.coarse:
        return min(results, key=_violation_then_cost).optimum
    return LocalOptimum(allowed, np.full(len(levels), np.nan), met=False)


def _violation_then_cost(result: _RatedOptimum) -> tuple[float, float]:
    return result.violation, result.cost


class _CostSearch:
    """One search. `coarse` and `fine` hold the results of its two stages so far."""

    def __init__(self, statement: Statement, seed: Seed, levels: list[float]) -> None:
        self.statement, self.seed = statement, seed
        self.event = statement.event or build.TRUE
        pairs = zip(statement.chance, levels, strict=True)
        wanted = [each.wanted if level > 0 else build.TRUE for each, level in pairs]
        needed = necessary_conditions(self.event, *wanted)
        self.region = Region(statement, needed)
        self.samples = FixedSamples(statement, seed)
        self.constraints = [
            SampledConstraint(statement, assuming(event, needed), level, self.samples, self.region)
            for event, level in zip(wanted, levels, strict=True)
        ]
        self.coarse: list[_RatedOptimum] = []
        self.fine: list[_RatedOptimum] = []

    def run(self, given: list[Floats], effort: float) -> None:
        for start in self._explore(given, effort) if effort else given:
            results = self._solve(start, _FINE, branch=False)
            if self.region.integer.any() and not any(each.optimum.met for each in results):
                results += self._solve(start, _FINE, branch=True)
            self.fine += results

    def probability(self, event: Node, point: Floats) -> float:
        """An estimate on a sample of its own, with no smoothing."""
        statement, seed = self.statement, self.seed
        found = quick_estimate(statement, event, point, seed=seed, effort=_ESTIMATE_EFFORT)
        return found.probability

    def _explore(self, given: list[Floats], effort: float) -> list[Floats]:
        """The best local optima on the coarse sample."""
        count, finalists = round(effort * _STARTS), math.ceil(effort * _FINALISTS)
        uniforms = generator(self.seed, Stream.STARTS).random((count, len(given[0])))
        starts = [*given, *self.region.scattered(uniforms)]
        if self.statement.cost is None:
            starts += most_probable(self.statement, seed=self.seed)[:1]
        if self.region.integer.any():  # branching is slow, so it starts from distinct optima only
            relaxed = [self._relaxed_optimum(start) for start in starts]
            starts = self.region.distinct(relaxed, finalists, _DISTINCT)
        for start in starts:
            self.coarse += self._solve(start, _COARSE, branch=True)
        points = [result.optimum.point for result in sorted(self.coarse, key=_violation_then_cost)]
        return self.region.distinct(points, finalists, _DISTINCT) or given

    def _relaxed_optimum(self, start: Floats) -> Floats:
        """A coarse local optimum at which integer decisions may be fractional."""
        program = self._program([each.coarse(start) for each in self.constraints], start, _COARSE)
        return self._minimise(program, start, np.zeros(len(start), dtype=bool), _COARSE.tolerance)

    def _solve(self, point: Floats, stage: _Stage, *, branch: bool) -> list[_RatedOptimum]:
        """Alternate fitting the samples and solving, until the point settles.

        The list has its result, or is empty if that cannot be made to meet `subject_to`.
        Integer decisions change only in the first round, and only with `branch`.
        """
        integer, is_fine = self.region.integer, stage is _FINE
        for number in range(_MOST_ROUNDS):
            may_branch = branch and number == 0
            start = point if may_branch else self.region.clipped(point)
            quantiles = [
                each.fine(start, number) if is_fine else each.coarse(start)
                for each in self.constraints
            ]
            program = self._program(quantiles, start, stage)
            if not may_branch:
                program = program.fixing(integer, start)
            point = self._minimise(program, start, integer, stage.tolerance)
            if is_fine and any(each.needs_round(number + 1) for each in self.constraints):
                continue
            # A probability as the objective is smoothed for the start, so it needs a second round.
            may_end = number > 0 or (quantiles and self.statement.cost is not None)
            movement = max((each.movement(point) for each in quantiles), default=0.0)
            if may_end and movement < stage.least_movement:
                break
        allowed = self.region.repaired(point)
        return [] if allowed is None else [self._rated(allowed, quantiles, stage)]

    def _rated(
        self, point: Floats, quantiles: Sequence[SmoothQuantile], stage: _Stage
    ) -> _RatedOptimum:
        """The point with its cost, its estimated probabilities, and its largest violation."""
        probabilities, violation = [], 0.0
        rows = zip(self.statement.chance, self.constraints, quantiles, strict=True)
        for chance, constraint, quantile in rows:
            value = quantile(point)[0]
            if value < -stage.allowed_violation:
                violation = max(violation, -value)
            # A sample that is fitted to the limit says little about a point far short of it.
            needs_new_sample = constraint.is_enumerated or value < -ACTIVE or constraint.level <= 0
            if stage is _FINE and needs_new_sample:
                probabilities.append(self.probability(chance.wanted, point))
            else:
                probabilities.append(quantile.probability(point))
        if self.statement.cost is None:
            cost = -self.probability(self.event, point)
        else:
            cost = float(Evaluator([self.statement.cost])(point)[0])
        violation = violation if math.isfinite(cost) else math.inf
        optimum = LocalOptimum(point, np.array(probabilities), met=not violation)
        return _RatedOptimum(violation, cost, optimum)

    def _minimise(
        self, program: NonlinearProgram, start: Floats, integer: Any, tolerance: float
    ) -> Floats:
        """A local optimum, or else the allowed point that misses the chance constraints least."""
        point = program.minimise_integer(start, integer, _STEPS, tolerance)
        if program.violation(point) <= max(_CLEARANCE, VIOLATION_PER_TOLERANCE * tolerance):
            return point
        count = len(self.constraints)

        def shortfall(point: Floats) -> tuple[float, Floats]:
            shortfalls, jacobian = (each[:count] for each in program.shortfalls(point))
            size = math.sqrt(shortfalls @ shortfalls + _SHORTFALL_TOLERANCE**2)  # smooth at 0
            return size, shortfalls @ jacobian / size

        allowed = replace(self.region.program(shortfall, start), low=program.low, high=program.high)
        origin = min(point, start, key=program.violation)
        found = [point, allowed.minimise_integer(origin, integer, _STEPS, _SHORTFALL_TOLERANCE)]
        if program.violation(found[-1]) < _NEARLY_MET:
            found.append(program.minimise_integer(found[-1], integer, _STEPS, tolerance))
        return min(reversed(found), key=lambda each: max(program.violation(each), _CLEARANCE))

    def _program(
        self, quantiles: Sequence[SmoothQuantile], start: Floats, stage: _Stage
    ) -> NonlinearProgram:
        """The smooth program: the quantiles are its first constraints, and its cost has slope 1."""
        allowed = self.region.program(self._objective(start, stage), start)
        unit = float(np.linalg.norm(allowed.objective(start)[1] * allowed.lengths)) or 1.0

        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient = allowed.objective(point)
            return value / unit if math.isfinite(value) else _HUGE, gradient / unit

        def constraints(point: Floats) -> tuple[Floats, Floats]:
            values, gradients = [], []
            for quantile in quantiles:
                poll()
                value, gradient = quantile(point)
                values.append(max(min(value, _HUGE), -_HUGE) - _CLEARANCE)
                gradients.append(gradient)
            others, jacobian = allowed.constraints(point)
            return np.concatenate([values, others]), np.vstack([*gradients, jacobian])

        return replace(allowed, objective=objective, constraints=constraints)

    def _objective(self, start: Floats, stage: _Stage) -> Function:
        if (cost := self.statement.cost) is None:
            event = assuming(self.event, self.region.conditions)
            count = affordable(event, *FINE_SIZE) if stage is _FINE else COARSE_POINTS
            sample = self.samples.plain(event, count)
            return SmoothOdds(Margin(self.statement, event), sample, start, stage.smoothing)
        evaluator = Evaluator([cost])

        def function(point: Floats) -> tuple[float, Floats]:
            values = evaluator.forward(point, {})
            return float(evaluator.roots(values)[0]), evaluator.gradient(values, [1.0], point)

        return function
