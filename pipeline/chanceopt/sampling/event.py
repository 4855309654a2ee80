"""An event on a sample: whether each point lies in it, and by what margin."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build, indices
from chanceopt.expression.values import Evaluator, Values
from chanceopt.model.problem import decimal
from chanceopt.model.statement import Statement
from chanceopt.sampling.logic import JUNCTIONS, logical_nodes
from chanceopt.sampling.points import Noise, Sample

_MOST_EXACT_OUTCOMES = 4096  # that are decided in fractions, at about 0.1 ms each
_SPREAD_POINTS = 256  # from which a spread or a typical slope is estimated
_LEAST_SPREAD = 1e-6  # relative to a compared value that does not vary
_FAR = 1e100  # the margin of an undefined value, and of a deterministic condition
_TIE = 1e-300  # the margin of a tie, whose sign is that of the comparison's truth


def at_decision(roots: Sequence[Node], point: Floats) -> list[Node]:
    """The roots with each decision replaced by its printed decimal, and folded exactly."""
    used = indices(reduce(int.__or__, (root.decisions for root in roots), 0))
    values = {build.decision(index): build.constant(decimal(point[index])) for index in used}
    return build.substitute(roots, values)


def value_at(node: Node, point: Floats) -> float:
    """An expression without random variables at a decision: the nearest float if it is rational."""
    return float(Evaluator(at_decision([node], point))()[0])


class Indicator:
    """Tells which points lie in an event without decisions. Ties among atoms are exact."""

    def __init__(self, statement: Statement, event: Node) -> None:
        self.event, self.noise = event, Noise(statement, event)
        self._evaluator = Evaluator([event])
        self._outcomes: dict[tuple[int, ...], Evaluator] = {}

    def __call__(self, sample: Sample, *, check_rounding: bool = False) -> tuple[Any, Any]:
        """For each point whether it is in the event, and whether rounding leaves that in doubt.

        Without atoms, doubt is looked for only with `check_rounding`, which is five times slower.
        """
        blank = np.zeros(len(sample.weights), dtype=bool)  # `blank | x` broadcasts x to the sample
        if not (check_rounding or self.noise.atoms):
            return blank | self._evaluator((), sample.sources)[0], blank
        (holds,), doubt = self._evaluator.with_doubt(sample.sources)
        holds, doubt = blank | holds, blank | doubt
        if self.noise.atoms and doubt.any():
            self._decide_exactly(sample, holds, doubt)
        return holds, doubt

    def _decide_exactly(self, sample: Sample, holds: Any, doubt: Any) -> None:
        """Update both arrays at the doubtful points, with their atoms put in as fractions."""
        places = np.flatnonzero(doubt)
        rows = np.array([sample.sources[index][places] for index in self.noise.atoms])
        outcomes, labels = np.unique(rows, axis=1, return_inverse=True)
        for label, outcome in enumerate(map(tuple, outcomes.T.tolist())):
            if outcome not in self._outcomes:
                if len(self._outcomes) >= _MOST_EXACT_OUTCOMES:
                    continue
                pairs = zip(self.noise.atoms, outcome, strict=True)
                drawn = {build.source(index): build.constant(row) for index, row in pairs}
                self._outcomes[outcome] = Evaluator(build.substitute([self.event], drawn))
            own = places[labels.ravel() == label]
            sources = {index: values[own] for index, values in sample.sources.items()}
            (holds[own],), doubt[own] = self._outcomes[outcome].with_doubt(sources)


class Margin:
    """A function of the decisions and sources that is positive in an event and negative outside.

    In reliability analysis it is the limit-state function. Each compared value is divided by a
    scale, and a union takes the largest of them and an intersection the least.
    With the scales of `spreads` its unit is about one standard deviation.
    """

    def __init__(self, statement: Statement, event: Node) -> None:
        self.noise = Noise(statement, event)
        self._tree = list(logical_nodes(event))
        self._leaves = [node for node in self._tree if node.op not in JUNCTIONS]
        self._signs = [-1.0 if leaf.op is Op.NOT else 1.0 for leaf in self._leaves]
        self._comparisons = [leaf.args[0] if leaf.op is Op.NOT else leaf for leaf in self._leaves]
        self._evaluator = Evaluator([each.args[0] for each in self._comparisons])
        self.unscaled = np.ones(len(self._leaves))
        self._last: tuple[Sample | None, Values | None] = (None, None)

    def spreads(self, point: Floats, sample: Sample) -> Floats:
        """The spread of each compared value at this decision."""
        compared = self._evaluator(point, _subsample(sample).sources)
        return np.array([_spread(np.ravel(values)) for values in compared])

    def __call__(self, point: Floats, sample: Sample, scales: Floats) -> Floats:
        return self.with_gradient(point, sample, scales)[0]

    def with_gradient(
        self, point: Floats, sample: Sample, scales: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The margins, and a function from weights to the gradient of the margins' weighted sum."""
        earlier = self._last[1] if self._last[0] is sample else None
        values = self._evaluator.forward(point, sample.sources, earlier)
        self._last = sample, values
        with np.errstate(all="ignore"):
            rows = zip(self._comparisons, self._evaluator.roots(values), scales, strict=True)
            own = [sign * _scaled(*row) for sign, row in zip(self._signs, rows, strict=True)]
        found = dict(zip(self._leaves, own, strict=True))
        for node in self._tree:
            if node not in found:
                choose, empty = (np.minimum, _FAR) if node.op is Op.ALL else (np.maximum, -_FAR)
                found[node] = reduce(choose, [found[each] for each in node.args] or [empty])
        margins = np.broadcast_to(found[self._tree[-1]], sample.weights.shape)

        def gradient(weights: Floats) -> Floats:
            # At each point only the comparison that sets the margin has a slope.
            weights = weights * (np.abs(margins) < _FAR)
            rows = zip(own, self._signs, scales, strict=True)
            shares = [(each == margins) * weights * (sign / scale) for each, sign, scale in rows]
            return self._evaluator.gradient(values, shares, point)

        return margins, gradient

    def sensitivities(self, point: Floats, sample: Sample, scales: Floats) -> Floats:
        """The typical size of the margin's slope in each decision."""
        few = _subsample(sample)
        copies = np.repeat(point[:, None], len(few.weights), axis=1)
        gradient = self.with_gradient(copies, few, scales)[1]
        return np.abs(gradient(np.ones(len(few.weights)))).mean(axis=1)


def _spread(values: Floats) -> float:
    """A standard deviation that heavy tails do not sway.

    A normal law has two thirds of its mass within one standard deviation, and nearly all in three.
    """
    ordered = np.sort(values[np.isfinite(values)])
    if not len(ordered):
        return 1.0
    sixth = len(ordered) // 6
    low, high = ordered[sixth], ordered[-1 - sixth]
    from_middle = (high - low) / 2
    from_ends = (ordered[-1] - ordered[0]) / (2 * 3)
    return from_middle or from_ends or _LEAST_SPREAD * abs(high) or 1.0


def _scaled(comparison: Node, values: Any, scale: float) -> Any:
    """The margin of one comparison."""
    strict = comparison.op is Op.POSITIVE
    if not comparison.sources:
        return np.where(values > 0 if strict else values >= 0, _FAR, -_FAR)
    scaled = np.fmin(np.fmax(values / scale, -_FAR), _FAR)  # fmax takes NaN to -_FAR
    return scaled + (-_TIE if strict else _TIE)


def _subsample(sample: Sample) -> Sample:
    """A small part of the sample. An odd stride keeps Sobol points spread out."""
    part = slice(None, None, (len(sample.weights) // _SPREAD_POINTS) | 1)
    return Sample({index: row[part] for index, row in sample.sources.items()}, sample.weights[part])
