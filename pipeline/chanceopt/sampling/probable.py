"""The search for the decisions at which the event is most probable. It proves nothing."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build
from chanceopt.model.statement import Statement
from chanceopt.sampling.estimates import affordable
from chanceopt.sampling.event import Indicator, Margin, alternatives, assuming, at_decision, gates
from chanceopt.sampling.points import Sample, Seed, Stream, generator, power_of_two
from chanceopt.sampling.projection import BRIEF, nearest_allowed
from chanceopt.sampling.region import Region
from chanceopt.sampling.smooth import Samples, SmoothOdds
from chanceopt.sampling.stopping import ShouldStop, Stopped, poller

# The counts that `effort` multiplies.
_SCATTERED = 128  # points that are ranked
_PROJECTED = 8  # of them, where few are allowed as they are
_CLIMBS = 6
_FINALISTS = 2
_MANY_DECISIONS = 12  # beyond this the counts shrink, since each climb takes longer

_POINTS_PER_DECISION = 64  # with fewer, a climb fits the sample's noise
_COARSE_SMOOTHING = (1.0, 0.3)  # see `SmoothOdds`
_FINE_SMOOTHING = (0.4, 0.07, 0.01)
_MOST_ZOOMS = 8  # repeats of a climb whose bandwidth still dwarfs the noise
_MOST_ALTERNATIVES = 24
_RARE = 0.005  # below this P or 1 − P, the last climbs use importance sampling
_RARE_ROUNDS = 4
_RARE_NOISE = 0.003  # for each source: a relative gain in the odds that may be only noise
_MOST_RARE_NOISE = 0.1
_MOST_NEIGHBOURS = 64  # of a point with whole decisions
_MOST_MOVES = 20
_STEPS = 30


def most_probable(
    statement: Statement,
    *,
    seed: Seed,
    starts: Iterable[Floats] = (),
    effort: float = 1,
    should_stop: ShouldStop = None,
) -> list[Floats]:
    """Allowed decisions that maximise the event's probability, best first. Empty if none is found.

    It climbs from many points on a small sample, and from the best summits on a large one.
    `effort` multiplies the work, and at 0 only the starts are polished. They need not be allowed.
    """
    given = [np.asarray(start, dtype=float) for start in starts] or [Region(statement).centre]
    search = _Search(statement, seed, effort, poller(should_stop))
    with suppress(Stopped):
        for start in given:
            if (point := nearest_allowed(statement, start)) is not None:
                search.best.append(point)
            search.poll()
        if search.best and search.event.decisions:
            search.run()
    return search.best


class _Search:
    """`best` holds allowed decisions at every moment, so the search can be stopped at any."""

    def __init__(
        self, statement: Statement, seed: Seed, effort: float, poll: Callable[[], None]
    ) -> None:
        self.statement, self.seed, self.effort, self.poll = statement, seed, effort, poll
        self.event = build.TRUE if statement.event is None else statement.event
        self.best: list[Floats] = []
        self.samples = Samples(statement, seed, poll)
        self.alternatives = alternatives(self.event, _MOST_ALTERNATIVES)
        self._gate_sets = list(dict.fromkeys(map(gates, self.alternatives)))
        self._regions: dict[tuple[Node, ...], Region] = {}
        self._margins: dict[tuple[tuple[Node, ...], Node | None], Margin] = {}
        growth, size = power_of_two(effort, 1, 8), len(statement.decisions)
        least = power_of_two(_POINTS_PER_DECISION * size, 1 << 10, 1 << 14)
        self.coarse = affordable(self.event, 1 << 17, least // 8, max(least // 8, 1 << 10))
        self.fine = max(growth * affordable(self.event, 1 << 20, 1 << 10, 1 << 14), least)
        self.final = growth * affordable(self.event, 1 << 23, 1 << 12, 1 << 17)

    def run(self) -> None:
        self.region = self._region(gates(self.event))
        if self.region.nearest(self.best[0], BRIEF) is None:
            return  # the event needs what the constraints forbid
        given = self._ranked(self.best)
        seeds = self._seeds(given) if self.effort else given[:_CLIMBS]
        summits = list(given)
        for start in seeds:
            summits.append(self._climb(start, self.coarse, _COARSE_SMOOTHING)[-1])
            if self._ranked([self.best[0], summits[-1]])[0] is summits[-1]:
                self.best = self._settled(summits[-1:]) or self.best
        finalists = self.region.apart(
            self._ranked(summits, self.fine), self._count(_FINALISTS), 0.05
        )
        found = []
        for point in finalists:
            polished = self._settled(self._polish(point))
            self.best = self._ranked([*polished[-1:], self.best[0]], self.fine)
            found += polished
        # Doing nothing can cancel chance altogether, as in x·q ≥ 0, and no slope leads there.
        origin = filter(self.region.contains, [np.zeros(len(given[0]))])
        found = self.region.apart([*found, self.best[0], given[0], *origin], len(found) + 3, 0.0)
        self.best = sorted(found, key=self._odds, reverse=True)

    def _count(self, usual: int) -> int:
        return max(round(self.effort * usual * min(_MANY_DECISIONS / len(self.best[0]), 1)), 1)

    def _seeds(self, given: list[Floats]) -> Iterator[Floats]:
        """The given points, the best of a scatter, and where each alternative is likeliest."""
        yield from given[: self._count(_CLIMBS)]
        region, count = self.region, self._count(_SCATTERED)
        levels = generator(self.seed, Stream.STARTS).random((count, len(region.low)))
        points = region.spread(np.clip(1.1 * levels - 0.05, 0, 1))  # some lie on the box's faces
        inside = region.roughly_contains(points)
        scatter = list(points[inside])
        if len(scatter) < count // 2:
            outside = points[~inside][: self._count(_PROJECTED)]
            scatter += self._settled([region.towards(point, point) for point in outside])
        yield from self.region.apart(self._ranked(scatter), self._count(_CLIMBS), 0.25)
        for part, point in zip(self._parts(), itertools.cycle(scatter or given)):
            own = self._region(tuple(dict.fromkeys(g for each in part for g in gates(each))))
            if (start := own.nearest(point, BRIEF // 3)) is not None:
                yield self._climb(start, self.coarse, _COARSE_SMOOTHING, part)[-1]
        yield from scatter[: self._count(_CLIMBS // 3)]

    def _parts(self) -> list[Sequence[Node]]:
        """An alternative that is shut or unlikely at most decisions has no slope in the union."""
        if len(self.alternatives) < 2:
            return []
        gated = [each for each in self.alternatives if gates(each) != self.region.gates]
        pairs = itertools.islice(itertools.combinations(gated, 2), _MOST_ALTERNATIVES)
        every = [gated] if len(gated) > 2 else []
        return [*every, *([each] for each in self.alternatives), *pairs] * self._count(1)

    def _polish(self, point: Floats) -> list[Floats]:
        """The summits of ever less smoothed probabilities."""
        summits = self._climb(point, self.fine, _FINE_SMOOTHING)
        for _ in range(_RARE_ROUNDS):
            if (rare := self._rare_side(summits[-1])) is None:
                break
            start = summits[-1]
            sample = self.samples.focused(rare, start)(self.fine // 2)
            moved = self._climb(start, sample, _FINE_SMOOTHING[:2])[-1]
            noise = min(_RARE_NOISE * len(sample.sources), _MOST_RARE_NOISE)
            if self._odds(moved) <= (1 + noise) * self._odds(start):
                return self._with_neighbour([start])
            summits = [moved]
        return self._with_neighbour(summits)

    def _with_neighbour(self, summits: list[Floats]) -> list[Floats]:
        return (
            [*summits, self._best_neighbour(summits[-1])] if self.region.integer.any() else summits
        )

    def _climb(
        self,
        point: Floats,
        sample: Sample | int,
        smoothings: Sequence[float],
        part: Sequence[Node] = (),
    ) -> list[Floats]:
        """Up the probability of some alternatives, by default of all, keeping open gates open."""
        kept = tuple(dict.fromkeys(g for each in part for g in gates(each))) or self._open(point)
        region = self._region(kept)
        margin = self._margin(kept, build.any_of(part) if part else None)
        sample = self.samples.plain(self.event, sample) if isinstance(sample, int) else sample
        summits = []
        for smoothing in smoothings:
            before = np.inf
            for _ in range(_MOST_ZOOMS):
                odds = SmoothOdds(margin, sample, point, smoothing)
                if before < np.inf and not 1 < odds.bandwidth < before / 2:
                    break
                program = region.program(odds, point)
                program = replace(program, lengths=np.minimum(program.lengths, odds.lengths))
                point = program.minimise_whole(point, region.integer, _STEPS, 1e-3 * smoothing**2)
                if (before := odds.bandwidth) <= 1:
                    break
            summits.append(point)
        return summits

    def _best_neighbour(self, point: Floats) -> Floats:
        """Smoothing misjudges ties, so whole decisions end with steps of one, alone or in pairs."""
        units = np.eye(len(point))[self.region.integer]
        pairs = (up - down for up, down in itertools.permutations(units, 2))
        steps = list(itertools.islice(itertools.chain(units, -units, pairs), _MOST_NEIGHBOURS))
        for _ in range(_MOST_MOVES):
            near = self.region.clipped(point + np.array(steps))
            best = self._ranked([point, *near[self.region.roughly_contains(near)]], self.fine)[0]
            if np.array_equal(best, point):
                break
            point = best
        return point

    def _ranked(self, points: Sequence[Floats], count: int | None = None) -> list[Floats]:
        """By the share of hits. Where none or all hit, by the margin of the nearest miss or hit."""
        sample = self.samples.plain(self.event, count or self.coarse)
        scales: dict[Margin, Floats] = {}

        def score(point: Floats) -> tuple[float, float]:
            self.poll()
            margin = self._margin(self._open(point))
            hits = margin(point, sample, margin.unscaled) > 0
            if hits.any() and not hits.all():
                return float(sample.weights @ hits), 0.0
            if margin not in scales:  # common ones, since a point's own would reward more noise
                scales[margin] = margin.spreads(point, sample)
            margins = margin(point, sample, scales[margin])
            return float(hits[0]), float(margins.min() if hits[0] else margins.mean())

        return sorted(points, key=score, reverse=True)

    def _odds(self, point: Floats) -> float:
        """P/(1 − P) with exact ties, on a large sample: the same one unless a side is rare."""
        self.poll()
        event, rare = self.event, self._rare_side(point)
        if rare is None:
            sample = self.samples.plain(event, self.final)
        else:
            sample_of = self.samples.focused(rare, point)
            sample = sample_of(self.fine)
        (fixed,) = at_decision([rare or event], point)
        mass = float(sample.weights @ Indicator(self.statement, fixed)(sample)[0])
        hit, missed = (mass, 1 - mass) if rare in (None, event) else (1 - mass, mass)
        return hit / max(missed, 1e-300)

    def _rare_side(self, point: Floats) -> Node | None:
        margin, sample = self._margin(self._open(point)), self.samples.plain(self.event, self.fine)
        share = sample.weights @ (margin(point, sample, margin.unscaled) > 0)
        if _RARE < share < 1 - _RARE or not self.event.sources:
            return None
        return self.event if share < 0.5 else build.negate(self.event)

    def _settled(self, points: Iterable[Floats]) -> list[Floats]:
        settled: list[Floats] = []
        for point in points:
            options = (
                self._region(kept).settle(point) for kept in (self._open(point), self.region.gates)
            )
            settled += itertools.islice((each for each in options if each is not None), 1)
        return settled

    def _open(self, point: Floats) -> tuple[Node, ...]:
        """The gates of the alternatives whose gates all hold, or nearly."""
        found = list(self.region.gates)
        for own in self._gate_sets:
            if not set(own) <= set(found) and self._region(own).nearly_contains(point):
                found += own
        return tuple(dict.fromkeys(found))

    def _region(self, kept: tuple[Node, ...]) -> Region:
        if kept not in self._regions:
            self._regions[kept] = Region(self.statement, kept, self.poll)
        return self._regions[kept]

    def _margin(self, kept: tuple[Node, ...], part: Node | None = None) -> Margin:
        if (kept, part) not in self._margins:
            self._margins[kept, part] = Margin(self.statement, assuming(part or self.event, kept))
        return self._margins[kept, part]
