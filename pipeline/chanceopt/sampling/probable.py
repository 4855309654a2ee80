"""The search for the decisions at which the event is most probable. It proves nothing.

It is a multistart local search on a smoothed sample average:

1. Starts are scattered, and ranked on a coarse sample.
2. The best starts climb: a local solver maximises the smoothed probability on that sample.
3. The best local maxima, the finalists, climb again on a fine sample, with less smoothing.
4. The results are ranked on a final sample, with no smoothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build
from chanceopt.model.statement import Statement
from chanceopt.sampling.estimates import SampleSize, affordable
from chanceopt.sampling.event import Indicator, Margin, at_decision
from chanceopt.sampling.logic import Conditions, alternatives, assuming, necessary_conditions
from chanceopt.sampling.points import Sample, Seed, Stream, generator, power_of_two
from chanceopt.sampling.projection import FEW_STARTS, nearest_allowed
from chanceopt.sampling.region import Region
from chanceopt.sampling.smooth import FINE_SIZE, NEGLIGIBLE, FixedSamples, SmoothOdds
from chanceopt.workers import Cancelled, poll

# The counts that `effort` multiplies.
_SCATTERED = 128  # points that are ranked
_PROJECTED = 8  # of them, where few are allowed as they are
_CLIMBS = 6  # from the given starts, and as many from the best scattered ones
_UNRANKED_CLIMBS = 2  # from scattered points as they come, in case the ranking misleads
_FINALISTS = 2
_MANY_DECISIONS = 12  # beyond this the counts shrink, since each climb takes longer

# Distances, relative to the ranges.
_OVERHANG = 0.05  # by which the scatter passes the box, so that some points lie on its faces
_START_DISTANCE = 0.25  # starts that are nearer would reach the same maximum
_FINALIST_DISTANCE = 0.05

_POINTS_PER_DECISION = 64  # of the fine sample. With fewer, a climb fits the sample's noise.
_COARSE_FLOATS = 1 << 17  # see `SampleSize`
_COARSE_DIVISOR = 8  # the coarse sample may be so many times smaller than the fine one
_FINAL_SIZE = SampleSize(floats=1 << 23, least=1 << 12, most=1 << 17)
_MOST_GROWTH = 8  # of the fine and final samples with `effort`

_COARSE_SMOOTHING = (1.0, 0.3)  # see `SmoothOdds`
_FINE_SMOOTHING = (0.4, 0.07, 0.01)
_STEPS = 30  # of the local solver in one climb
_TOLERANCE = 1e-3  # of the local solver, times the smoothing squared, which sets the bias
_MOST_REPEATS = 8  # of a climb whose bandwidth is still wider than the margin's spread

_MOST_ALTERNATIVES = 24  # of a union, that get a climb of their own
_ALTERNATIVE_ATTEMPTS = 4  # starts in the search for a point that meets one's conditions

_RARE = 0.005  # below this P or 1 − P, the last climbs use importance sampling
_RARE_ROUNDS = 4
_RARE_NOISE = 0.003  # for each source: a relative gain in the odds that may be only noise
_MOST_RARE_NOISE = 0.1

_MOST_NEIGHBOURS = 64  # of a point with integer decisions
_MOST_MOVES = 20  # from a point to its best neighbour


def most_probable(
    statement: Statement, *, seed: Seed, starts: Iterable[Floats] = (), effort: float = 1
) -> list[Floats]:
    """Search for the allowed decisions that maximise the event's probability.

    If the caller gives up (see `workers`), the best decisions so far are returned.

    Args:
        statement: The problem. Its chance constraints are ignored.
        seed: It fixes the result.
        starts: Points to climb from, besides the search's own. They need not be allowed.
        effort: It multiplies the work. At 0 the search climbs only from `starts`.

    Returns:
        Local maxima, the best first. The list is empty if no allowed decision is found.
    """
    given = [np.asarray(start, dtype=float) for start in starts] or [Region(statement).centre]
    search = _ProbabilitySearch(statement, seed, effort)
    with suppress(Cancelled):
        for start in given:
            if (point := nearest_allowed(statement, start)) is not None:
                search.best.append(point)
            poll()
        if search.best and search.event.decisions:
            search.run()
    return search.best


class _ProbabilitySearch:
    """One search. `best` holds allowed decisions at every moment, so it can be stopped at any."""

    def __init__(self, statement: Statement, seed: Seed, effort: float) -> None:
        self.statement, self.seed, self.effort = statement, seed, effort
        self.event = build.TRUE if statement.event is None else statement.event
        self.best: list[Floats] = []
        self.samples = FixedSamples(statement, seed)
        self.alternatives = alternatives(self.event, _MOST_ALTERNATIVES)
        self._condition_sets = list(dict.fromkeys(map(necessary_conditions, self.alternatives)))
        self._regions: dict[Conditions, Region] = {}
        self._margins: dict[tuple[Conditions, Node | None], Margin] = {}

        growth = power_of_two(effort, 1, _MOST_GROWTH)
        needed = _POINTS_PER_DECISION * len(statement.decisions)
        least_fine = power_of_two(needed, FINE_SIZE.least, FINE_SIZE.most)
        least_coarse = least_fine // _COARSE_DIVISOR
        most_coarse = max(least_coarse, FINE_SIZE.least)
        self.coarse_size = affordable(self.event, _COARSE_FLOATS, least_coarse, most_coarse)
        self.fine_size = max(growth * affordable(self.event, *FINE_SIZE), least_fine)
        self.final_size = growth * affordable(self.event, *_FINAL_SIZE)

    def run(self) -> None:
        """Climb from many starts on the coarse sample, and polish the best on the fine one."""
        self.region = self._region(necessary_conditions(self.event))
        if self.region.nearest(self.best[0], FEW_STARTS) is None:
            return  # the event needs what the constraints forbid
        given = self._ranked(self.best)
        maxima = list(given)
        for start in self._starts(given) if self.effort else given[:_CLIMBS]:
            maximum = self._climb(start, self.coarse_size, _COARSE_SMOOTHING)[-1]
            maxima.append(maximum)
            if self._ranked([self.best[0], maximum])[0] is maximum:
                self.best = self._repaired([maximum]) or self.best

        found = []
        maxima = self._ranked(maxima, self.fine_size)
        for point in self.region.distinct(maxima, self._count(_FINALISTS), _FINALIST_DISTANCE):
            polished = self._repaired(self._polish(point))
            self.best = self._ranked([*polished[-1:], self.best[0]], self.fine_size)
            found += polished

        found += [self.best[0], given[0]]
        # The origin can cancel chance altogether, as in x·q ≥ 0, and no slope leads there.
        found += filter(self.region.contains, [np.zeros(len(given[0]))])
        found = self.region.distinct(found, len(found), 0.0)
        self.best = sorted(found, key=self._final_odds, reverse=True)

    def _count(self, usual: int) -> int:
        """The usual count, adjusted to the effort and to the number of decisions."""
        share = min(_MANY_DECISIONS / len(self.statement.decisions), 1)
        return max(round(self.effort * usual * share), 1)

    def _starts(self, given: list[Floats]) -> Iterator[Floats]:
        """The given points, the best of a scatter, and where each alternative is likeliest."""
        yield from given[: self._count(_CLIMBS)]
        scatter = self._scatter()
        ranked = self._ranked(scatter)
        yield from self.region.distinct(ranked, self._count(_CLIMBS), _START_DISTANCE)
        for union, point in zip(self._subsets_of_alternatives(), itertools.cycle(scatter or given)):
            start = self._region(necessary_conditions(*union)).nearest(point, _ALTERNATIVE_ATTEMPTS)
            if start is not None:
                yield self._climb(start, self.coarse_size, _COARSE_SMOOTHING, union)[-1]
        yield from scatter[: self._count(_UNRANKED_CLIMBS)]

    def _scatter(self) -> list[Floats]:
        """Random points of the region. If under half fall inside, some others are projected."""
        region, count = self.region, self._count(_SCATTERED)
        uniforms = generator(self.seed, Stream.STARTS).random((count, len(region.low)))
        points = region.scattered(np.clip((1 + 2 * _OVERHANG) * uniforms - _OVERHANG, 0, 1))
        inside = region.contains_to_rounding(points)
        scatter = list(points[inside])
        if len(scatter) < count // 2:
            outside = points[~inside][: self._count(_PROJECTED)]
            scatter += self._repaired([region.projected(point, point) for point in outside])
        return scatter

    def _subsets_of_alternatives(self) -> list[Sequence[Node]]:
        """The sets of alternatives that get a climb of their own.

        These are each one alone, and those with conditions of their own in pairs and all together.
        An alternative that is impossible or unlikely at most decisions has no slope in the union.
        """
        if len(self.alternatives) < 2:
            return []
        common = self.region.conditions
        conditional = [each for each in self.alternatives if necessary_conditions(each) != common]
        pairs = itertools.islice(itertools.combinations(conditional, 2), _MOST_ALTERNATIVES)
        together = [conditional] if len(conditional) > 2 else []
        return [*together, *([each] for each in self.alternatives), *pairs] * self._count(1)

    def _polish(self, point: Floats) -> list[Floats]:
        """The maxima of ever less smoothed probabilities, from this point."""
        maxima = self._climb(point, self.fine_size, _FINE_SMOOTHING)
        for _ in range(_RARE_ROUNDS):
            start = maxima[-1]
            if (rare := self._rare_side(start)) is None:
                break
            sample = self.samples.importance_sampler(rare, start)(self.fine_size // 2)
            moved = self._climb(start, sample, _FINE_SMOOTHING[:-1])[-1]
            noise = min(_RARE_NOISE * len(sample.sources), _MOST_RARE_NOISE)
            has_gained = self._final_odds(moved) > (1 + noise) * self._final_odds(start)
            maxima = [moved if has_gained else start]
            if not has_gained:
                break
        if self.region.integer.any():
            maxima.append(self._best_neighbour(maxima[-1]))
        return maxima

    def _climb(
        self,
        point: Floats,
        sample: Sample | int,
        smoothings: Sequence[float],
        union: Sequence[Node] = (),
    ) -> list[Floats]:
        """A local maximum for each smoothing in turn, on this sample or on one of this size.

        With `union`, only those alternatives count, and their conditions are constraints.
        Otherwise the conditions that hold at the point are.
        """
        kept = necessary_conditions(*union) or self._conditions_at(point)
        region, margin = self._region(kept), self._margin(kept, union)
        sample = self.samples.plain(self.event, sample) if isinstance(sample, int) else sample
        maxima = []
        for smoothing in smoothings:
            last_bandwidth, tolerance = np.inf, _TOLERANCE * smoothing**2
            for repeat in range(_MOST_REPEATS):
                odds = SmoothOdds(margin, sample, point, smoothing)
                if repeat and not 1 < odds.bandwidth < last_bandwidth / 2:  # no longer shrinking
                    break
                program = region.program(odds, point)
                program = replace(program, lengths=np.minimum(program.lengths, odds.lengths))
                point = program.minimise_integer(point, region.integer, _STEPS, tolerance)
                if (last_bandwidth := odds.bandwidth) <= 1:
                    break
            maxima.append(point)
        return maxima

    def _best_neighbour(self, point: Floats) -> Floats:
        """Move integer decisions by one, alone or in pairs, since smoothing misjudges ties."""
        units = np.eye(len(point))[self.region.integer]
        pairs = (up - down for up, down in itertools.permutations(units, 2))
        steps = list(itertools.islice(itertools.chain(units, -units, pairs), _MOST_NEIGHBOURS))
        for _ in range(_MOST_MOVES):
            near = self.region.clipped(point + np.array(steps))
            allowed = near[self.region.contains_to_rounding(near)]
            best = self._ranked([point, *allowed], self.fine_size)[0]
            if np.array_equal(best, point):
                break
            point = best
        return point

    def _ranked(self, points: Sequence[Floats], count: int | None = None) -> list[Floats]:
        """The points by their share of hits in a sample of this size, by default the coarse one.

        Points with no hits are ranked by their mean margin, and those with no misses by the least.
        """
        sample = self.samples.plain(self.event, count or self.coarse_size)
        scales: dict[Margin, Floats] = {}

        def score(point: Floats) -> tuple[float, float]:
            poll()
            margin = self._margin(self._conditions_at(point))
            hits = margin(point, sample, margin.unscaled) > 0
            if hits.any() and not hits.all():
                return float(sample.weights @ hits), 0.0
            if margin not in scales:  # common ones, since a point's own would reward more noise
                scales[margin] = margin.spreads(point, sample)
            margins = margin(point, sample, scales[margin])
            return float(hits[0]), float(margins.min() if hits[0] else margins.mean())

        return sorted(points, key=score, reverse=True)

    def _final_odds(self, point: Floats) -> float:
        """P/(1 − P) with exact ties, on the final sample, or by importance if a side is rare."""
        poll()
        event, rare = self.event, self._rare_side(point)
        if rare is None:
            sample = self.samples.plain(event, self.final_size)
        else:
            sample = self.samples.importance_sampler(rare, point)(self.fine_size)
        (fixed,) = at_decision([rare or event], point)
        mass = float(sample.weights @ Indicator(self.statement, fixed)(sample)[0])
        hit, missed = (mass, 1 - mass) if rare in (None, event) else (1 - mass, mass)
        return hit / max(missed, NEGLIGIBLE)

    def _rare_side(self, point: Floats) -> Node | None:
        """The event or its opposite, whichever is rare at the point. None if neither is."""
        margin = self._margin(self._conditions_at(point))
        sample = self.samples.plain(self.event, self.fine_size)
        share = sample.weights @ (margin(point, sample, margin.unscaled) > 0)
        if _RARE < share < 1 - _RARE or not self.event.sources:
            return None
        return self.event if share < 0.5 else build.negate(self.event)

    def _repaired(self, points: Iterable[Floats]) -> list[Floats]:
        """The points that can be made allowed, each with its conditions kept if possible."""
        repaired = []
        for point in points:
            for kept in (self._conditions_at(point), self.region.conditions):
                if (found := self._region(kept).repaired(point)) is not None:
                    repaired.append(found)
                    break
        return repaired

    def _conditions_at(self, point: Floats) -> Conditions:
        """The conditions of the event, and of each alternative whose own all hold, or nearly."""
        found = list(self.region.conditions)
        for own in self._condition_sets:
            if not set(own) <= set(found) and self._region(own).contains_to_tolerance(point):
                found += own
        return tuple(dict.fromkeys(found))

    def _region(self, kept: Conditions) -> Region:
        if kept not in self._regions:
            self._regions[kept] = Region(self.statement, kept)
        return self._regions[kept]

    def _margin(self, kept: Conditions, union: Sequence[Node] = ()) -> Margin:
        event = build.any_of(union) if union else None
        if (kept, event) not in self._margins:
            self._margins[kept, event] = Margin(self.statement, assuming(event or self.event, kept))
        return self._margins[kept, event]
