"""Statistical bounds on a probability, from sure hits: points proved to be in the event."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.model import Problem
from chanceopt.model.statement import Atoms, Statement
from chanceopt.sampling.arguments import check_sampling, decision_values, event_of
from chanceopt.sampling.binomial import clopper_pearson
from chanceopt.sampling.estimates import (
    LEVEL,
    Estimate,
    SampleSize,
    affordable,
    chunk_size,
    has_passed,
)
from chanceopt.sampling.event import Indicator, at_decision
from chanceopt.sampling.points import Noise, Seed, Stream, generator

CONTRADICTION_LEVEL = 1e-12

# NumPy makes a normal score from 52 random bits, in a few operations on numbers below 40.
SCORE_ROUNDING = 1e-13

_CHECK_SIZE = SampleSize(floats=1 << 23, least=1 << 14, most=1 << 20)  # for `contradicts`
_ROW_BITS = 62  # of the random integer that draws an atom, which fits NumPy's int64
_MOST_EXACT_OUTCOMES = 2048  # whose ties are decided in fractions

_DecisionRanges = dict[Node, tuple[Any, Any]]


def lower_confidence_bound(
    problem: Problem,
    decision: Mapping[str, float],
    *,
    samples: int = 1 << 24,
    seed: int = 0,
    level: float = LEVEL,
    deadline: float | None = None,
) -> Estimate:
    """A statistical lower bound on the event's probability, from independent points surely in it.

    It is valid if the decision was chosen without seeing this function's result for this seed.

    Args:
        problem: A problem with an event.
        decision: A value for each decision, by name.
        samples: The number of points.
        seed: It fixes the sample.
        level: The confidence of the bound.
        deadline: A time of `time.monotonic`. Only that ends the sample early, never the hits.

    Returns:
        The share of sure hits, with the one-sided Clopper-Pearson interval (lower, 1).
    """
    check_sampling(samples, level)
    (event,) = at_decision([event_of(problem)], decision_values(problem, decision))
    if event in (build.TRUE, build.FALSE):
        known = float(event is build.TRUE)
        return Estimate(known, (known, known), 0, level)
    hits = total = 0
    for more, count in _sure_counts(problem.statement, event, {}, samples, seed):
        hits, total = hits + more, total + count
        if has_passed(deadline):
            break
    return Estimate(hits / total, (clopper_pearson(hits, total, 1 - level)[0], 1.0), total, level)


def sure_hits(
    statement: Statement,
    event: Node,
    point_low: Floats,
    point_high: Floats,
    *,
    samples: int,
    seed: Seed,
) -> int:
    """How many of `samples` independent points are proved to be in the event on a box of decisions.

    The box's ends are the floats themselves, not their printed decimals.
    Different seeds give independent samples.
    """
    check_sampling(samples)
    box = {build.decision(k): (point_low[k], point_high[k]) for k in indices(event.decisions)}
    exact = {
        node: build.constant(Fraction(low)) for node, (low, high) in box.items() if low == high
    }
    (event,) = build.substitute([event], exact)
    return sum(hits for hits, _ in _sure_counts(statement, event, box, samples, seed))


def contradicts(statement: Statement, event: Node, point: Floats, upper_bound: float) -> bool:
    """Whether a fixed sample rejects, at the level 1e-12, that P(event) ≤ upper_bound at the point.

    It uses the plain evaluator, so it shares no arithmetic with the proofs that it checks.
    """
    (event,) = at_decision([event], point)
    if upper_bound >= 1 or not event.sources:
        return upper_bound < 1 and event is build.TRUE
    indicator, rng = Indicator(statement, event), generator(0, Stream.CHECK)
    total, chunk = affordable(event, *_CHECK_SIZE), chunk_size(event)
    hits = 0
    for _ in range(total // chunk):
        scores = rng.standard_normal((indicator.noise.dimension, chunk))
        holds, doubt = indicator(indicator.noise.sample(scores), check_rounding=True)
        hits += int(np.count_nonzero(holds & ~doubt))
    return clopper_pearson(hits, total, CONTRADICTION_LEVEL)[0] > upper_bound


def _sure_counts(
    statement: Statement, event: Node, box: _DecisionRanges, samples: int, seed: Seed
) -> Iterator[tuple[int, int]]:
    """The sure hits and the points of each chunk.

    A continuous source is enclosed as F⁻¹(Φ(score)). The enclosure of that rests on F alone.
    """
    noise, rng = Noise(statement, event), generator(seed, Stream.BOUND)
    continuous = {k: law for k, law in noise.laws.items() if not isinstance(law, Atoms)}
    scored = {build.source(k): law.from_normal(build.source(k)) for k, law in continuous.items()}
    (event,) = build.substitute([event], scored)
    atom_ends = {build.source(index): _atom_ends(law) for index, law in noise.atoms.items()}
    counter, chunk = _SureCounter(event, [*box, *scored], list(atom_ends)), chunk_size(event)
    for done in range(0, samples, chunk):
        count = min(chunk, samples - done)
        boxes = np.empty((count, len(box) + len(scored), 2))
        boxes[:, : len(box)] = np.reshape(list(box.values()), (-1, 2))
        scores = rng.standard_normal((count, len(scored), 1))
        boxes[:, len(box) :] = scores + np.array([-SCORE_ROUNDING, SCORE_ROUNDING])
        rows = np.zeros((count, len(atom_ends)), dtype=np.intp)
        is_clear = np.ones(count, dtype=bool)
        for column, ends in enumerate(atom_ends.values()):
            draws = rng.integers(1 << _ROW_BITS, size=count)
            rows[:, column] = np.searchsorted(ends, draws)
            # A draw that straddles two atoms, or lies beyond the last, is no sure hit.
            is_clear &= draws < ends.take(rows[:, column], mode="clip")
        yield counter.count(boxes[is_clear], rows[is_clear]), count


def _atom_ends(law: Atoms) -> Any:
    """The distribution function at each atom, times 2⁶² and rounded down."""
    ends = accumulate(law.weights)
    return np.array([(end << _ROW_BITS) // law.denominator for end in ends], dtype=np.int64)


class _SureCounter:
    """Counts the boxes on which an event surely holds."""

    def __init__(self, event: Node, inputs: list[Node], atoms: list[Node]) -> None:
        self._event, self._inputs, self._atoms = event, inputs, atoms
        self._encloser = _encloser(event, [*inputs, *atoms])
        self._outcomes: dict[tuple[int, ...], Any] = {}

    def count(self, boxes: Floats, rows: Any) -> int:
        """`boxes` has the inputs' ends for each point, and `rows` the atoms that it drew."""
        low, high = self._encloser(np.hstack([boxes, np.stack([rows, rows], axis=2)]))
        hits, undecided = int(np.count_nonzero(low == 1)), (low < 1) & (high > 0)
        if not self._atoms or not undecided.any():
            return hits
        # No enclosure can decide a tie, as in 0.1 + 0.2 ≤ 0.3, but fractions can.
        outcomes, labels = np.unique(rows[undecided], axis=0, return_inverse=True)
        for label, outcome in enumerate(map(tuple, outcomes.tolist())):
            if outcome not in self._outcomes and len(self._outcomes) < _MOST_EXACT_OUTCOMES:
                drawn = dict(zip(self._atoms, map(build.constant, outcome), strict=True))
                (event,) = build.substitute([self._event], drawn)
                self._outcomes[outcome] = _encloser(event, self._inputs)
            if outcome in self._outcomes:
                low, _ = self._outcomes[outcome](boxes[undecided][labels.ravel() == label])
                hits += int(np.count_nonzero(low == 1))
        return hits


def _encloser(event: Node, inputs: list[Node]) -> Any:
    """A function from boxes of the inputs to the ends of the event's enclosure on each."""
    from chanceopt.expression.enclosure import Program
    from chanceopt.interval import affine

    program = Program([event], inputs)
    return lambda boxes: program.forms(boxes)[:, 0, [affine.LOW, affine.HIGH]].T
