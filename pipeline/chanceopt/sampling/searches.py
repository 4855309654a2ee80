"""The search for the decision with the highest probability. It proves nothing: `certify` bounds what it may miss."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.model import Inequality, Problem
from chanceopt.sampling.climb import Slope, margins, spreads
from chanceopt.sampling.estimates import Estimate, estimate_tally, expired, shares
from chanceopt.sampling.event import Event
from chanceopt.sampling.points import Stream, generator, sobol_levels
from chanceopt.sampling.projection import BRIEF, common_gates, nearest_in, project
from chanceopt.sampling.region import Region
from chanceopt.sampling.table import decision_values, named
from chanceopt.sampling.tally import Tally

_COARSE_BLURS = (1.0, 0.3)
_FINE_BLURS = (0.5, 0.15, 0.04, 0.01)
_SCREENED = 1024
_PROJECTED = 48
_CLIMBS = 16
_FOCUSES = 24
_FINALISTS = 3
_LARGEST_GRID = 2_000_000
_LEVEL = 0.999
_LEAST_SECONDS = 0.3  # taken even past a deadline, since a climb or two is worth far more than none

Decisions = Iterable[Mapping[str, float]]


@dataclass(frozen=True)
class Optimum:
    """The best decision found, which satisfies the constraints, and its probability on a sample of its own."""

    decision: dict[str, float]
    estimate: Estimate


def search(
    problem: Problem,
    *,
    seed: int = 0,
    starts: Decisions = (),
    deadline: float | None = None,
    samples: int | None = None,
) -> Optimum:
    """Climb from many starts on a small sample, and from the best summits on a large one.

    `samples` is the size of the fresh sample that scores the winner. Without a deadline the seed fixes the result.
    """
    run = _Search(problem, seed, deadline)
    given = run.allowed(starts) or run.allowed([problem.named_decision(np.zeros(len(problem.decisions)))])
    if not problem.decisions or not problem.event:
        return run.winner(given, samples)
    points = [run.region.point_at(values) for values in given]
    summits = run.explore(points)
    finalists = run.polish(_apart(run.ranked([*summits, *points]), _FINALISTS, 0.05))
    # Doing nothing can cancel chance altogether, as in x·q ≥ 0, and no slope leads there.
    origin = filter(run.region.contains, [np.zeros(len(problem.decisions))])
    return run.winner([*finalists, *given, *origin], samples)


def refine(
    problem: Problem, starts: Decisions, *, seed: int = 0, deadline: float | None = None, samples: int | None = 1 << 18
) -> Optimum:
    """The local part of `search`: climb from the best of the starts, which need not satisfy the constraints."""
    run = _Search(problem, seed, deadline, effort=0.25)
    given = run.allowed(starts)
    if not given:
        raise InputError("needs at least one decision", place="starts")
    if not problem.decisions or not problem.event:
        return run.winner(given, samples)
    points = _apart(run.ranked([run.region.point_at(values) for values in given]), _CLIMBS // 2, 1e-3)
    summits = [run.climb(point, run.coarse, _COARSE_BLURS)[-1] for point in points]
    return run.winner([*run.polish(run.ranked([*summits, *points])[:1]), *given], samples)


def grid_search(
    problem: Problem, *, points: int = 9, grid_samples: int = 1 << 12, seed: int = 0, samples: int | None = None
) -> Optimum:
    """The paper's method: the best of a uniform grid with this many points for each decision."""
    count = len(problem.decisions)
    if points < 2 or points**count > _LARGEST_GRID:
        cause = f"a grid needs at least 2 points a side and at most {_LARGEST_GRID} in all, not {points}^{count}"
        raise InputError(cause, file=problem.source, place="grid")
    run = _Search(problem, seed, None)
    features = run.sample(grid_samples)

    def hits(node: Floats) -> int:
        return run.event.rough_section(node).hits(features)

    nodes = map(np.array, itertools.product(np.linspace(-1, 1, points), repeat=count))
    best = max(filter(run.region.nearly_contains, nodes), key=hits, default=None)
    if best is None:
        cause = f"no node of the grid with {points} points a side satisfies the constraints"
        raise InputError(cause, file=problem.source, place="subject_to", fix="Use a finer grid, or the search")
    return run.winner(run.allowed([problem.named_decision(best)]), samples)


class _Search:
    """The samples and regions of one search. A `point` is standard, and `values` are in the user's units."""

    def __init__(self, problem: Problem, seed: int, deadline: float | None, effort: float = 1.0) -> None:
        self.problem, self.seed, self.effort = problem, seed, effort
        self.event = Event(problem)
        self.region = Region(problem, common_gates(problem))
        self._regions: dict[tuple[Inequality, ...], Region] = {}
        for library in ("scipy.optimize", "scipy.stats"):  # slow, and must not use up the stages' shares of the time
            import_module(library)
        self._began = time.monotonic()
        self._deadline = None if deadline is None else max(deadline, self._began + effort * _LEAST_SECONDS)
        self._samples: dict[int, Floats] = {}

    def _due(self, share: float) -> float | None:
        """When this share of the time is spent."""
        return None if self._deadline is None else self._began + share * (self._deadline - self._began)

    def sample(self, count: int) -> Floats:
        if count not in self._samples:
            rounded = 1 << (count - 1).bit_length()
            chunks = self.event.sobol_features(rounded, generator(self.seed, Stream.CLIMB))
            self._samples[count] = np.hstack(list(chunks))
        return self._samples[count]

    @property
    def coarse(self) -> Floats:
        return self.sample(self.event.affordable(1 << 19, 1 << 9, 1 << 11))

    @property
    def fine(self) -> Floats:
        return self.sample(self.event.affordable(int(self.effort * (1 << 22)), 1 << 10, int(self.effort * (1 << 16))))

    def allowed(self, decisions: Decisions) -> list[Floats]:
        found: list[Floats] = []
        for decision in decisions:
            if found and expired(self._due(0.3)):
                break
            found.append(decision_values(self.problem, project(self.problem, decision)))
        return found

    def explore(self, given: Sequence[Floats]) -> list[Floats]:
        """Summits from the given points, from the best of a scatter, and from where each set alone is likeliest."""
        scatter = self._scatter()
        best = _apart(self.ranked(scatter, self.coarse), _CLIMBS * 3 // 4, 0.25)
        starts = itertools.chain(
            given, best[:2], self._focused_starts(scatter or given), best[2:], scatter[: _CLIMBS // 4]
        )
        timely = itertools.takewhile(lambda _: not expired(self._due(0.5)), starts)
        return [*(self.climb(start, self.coarse, _COARSE_BLURS)[-1] for start in timely), *best[:1]]

    def polish(self, points: Sequence[Floats]) -> list[Floats]:
        """Decisions that satisfy the constraints exactly, from each stage of a climb on the large sample."""
        found = []
        for index, point in enumerate(points):
            if index and expired(self._due(0.7)):
                break
            summits = [] if expired(self._due(0.7)) else self.climb(point, self.fine, _FINE_BLURS)
            for summit in _apart([*summits, point], len(summits) + 1, 0.0):
                for region in (self._region_of(self.event.open_sets(summit)), self.region):
                    if (values := region.settle(region.values_at(summit))) is not None:
                        found.append(values)
                        break
        return found

    def winner(self, candidates: Sequence[Floats], samples: int | None) -> Optimum:
        """The best on a common sample, or the first of those that tie."""
        sections = [self.event.section(values) for values in candidates]
        best = 0
        if len(sections) > 1:
            count = self.event.affordable(int(self.effort * (1 << 25)), 1 << 12, int(self.effort * (1 << 20)))
            best = int(np.argmax(shares(self.event, sections, count, self.seed, self._due(0.85))))
        fresh = estimate_tally(Tally(self.event, candidates[best]), samples, self.seed, _LEVEL, self._deadline)
        return Optimum(named(self.problem, candidates[best]), fresh)

    def climb(self, point: Floats, features: Floats, blurs: Sequence[float], sets: Sequence[int] = ()) -> list[Floats]:
        """Up the probability of some sets, by default those that are open, while keeping them open."""
        sets = sets or self.event.open_sets(point)
        rows = tuple(self.event.sets[index] for index in sets)
        return Slope(self.event, rows, features, self._region_of(sets), self._due(0.7)).climb(point, blurs)

    def ranked(self, points: Sequence[Floats], features: Floats | None = None) -> list[Floats]:
        """The allowed points by falling count of hits. Those with none go by how near their margin comes."""
        features = self.fine if features is None and not expired(self._due(0.7)) else features
        sample = self.coarse if features is None else features
        scored: list[tuple[tuple[int, float], Floats]] = []
        for point in (each for each in map(self._restored, points) if each is not None):
            if len(scored) > _CLIMBS * 2 and expired(self._due(0.3)):
                break
            section = self.event.rough_section(point)
            hits, nearness = section.hits(sample), -np.inf
            if not hits and section.sets:
                values = section.weights @ sample[:, :128]
                nearness = float(np.mean(margins(values / spreads(values), section.sets)))
            scored.append(((hits, nearness), point))
        return [point for _, point in sorted(scored, key=lambda pair: pair[0], reverse=True)]

    def _restored(self, point: Floats) -> Floats | None:
        if self.region.nearly_contains(point):
            return point
        values = self.region.settle(self.region.values_at(point))
        return None if values is None else self.region.point_at(values)

    def _scatter(self) -> list[Floats]:
        """Allowed points all over the region, some of them on the faces of its box."""
        region, rng = self.region, generator(self.seed, Stream.STARTS)
        levels = next(sobol_levels(len(region.low), _SCREENED, _SCREENED, rng)).T
        points = region.low + (region.high - region.low) * np.clip(1.1 * levels - 0.05, 0, 1)
        inside = [point for point in points if region.nearly_contains(point)]
        for point in points[: _PROJECTED if len(inside) < _SCREENED // 2 else 0]:
            if expired(self._due(0.2)):
                break
            inside += filter(region.nearly_contains, [region.nearest(point, point)])
        return inside

    def _focused_starts(self, scatter: Sequence[Floats]) -> Iterable[Floats]:
        """A set that is shut or unlikely at most decisions has no slope within the union, so aim at it alone."""
        every = range(len(self.event.sets))
        if len(every) < 2:
            return
        gated = [index for index in every if self.event.gates[index]]
        focuses = [*([tuple(gated)] if len(gated) > 2 else []), *((index,) for index in every)]
        focuses += itertools.islice(itertools.combinations(gated, 2), _FOCUSES)
        repeats = max(1, min(3, _FOCUSES // 2 // len(focuses)))
        for sets, start in zip(focuses[: 2 * _FOCUSES] * repeats, itertools.cycle(scatter)):
            if expired(self._due(0.5)):
                return
            region = self._region_of(sets)
            if (values := nearest_in(region, region.values_at(start), BRIEF // 3)) is not None:
                yield self.climb(region.point_at(values), self.coarse, _COARSE_BLURS, sets)[-1]

    def _region_of(self, sets: Sequence[int]) -> Region:
        gates = self.event.gates_of(sets)
        if gates not in self._regions:
            self._regions[gates] = Region(self.problem, gates)
        return self._regions[gates]


def _apart(points: Sequence[Floats], count: int, distance: float) -> list[Floats]:
    """The first points that are further than this from each other in some coordinate."""
    kept: list[Floats] = []
    for point in points:
        if len(kept) < count and all(np.abs(point - other).max() > distance for other in kept):
            kept.append(point)
    return kept
