"""An event on a sample: whether each point lies in it, and by what margin."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import islice, product
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.expression.values import Evaluator, Values
from chanceopt.model.problem import decimal
from chanceopt.model.statement import Statement
from chanceopt.sampling.points import Noise, Sample

_CONNECTIVES = (Op.ALL, Op.ANY, Op.NOT)
_KINKS = (Op.MIN, Op.MAX, Op.ABS, Op.IF)
_KINK_DEPTH = 2
_MOST_EXACT_OUTCOMES = 4096  # decided in fractions, at about 0.1 ms each
_SPREAD_POINTS = 256
_FAR = 1e100  # the margin of an undefined value, and of a comparison without chance
_TIE = 1e-300  # the margin of a tie, whose sign is that of the comparison's truth


def at_decision(roots: Sequence[Node], point: Floats) -> list[Node]:
    """The roots with each decision replaced by its printed decimal, and folded exactly."""
    used = indices(reduce(int.__or__, (root.decisions for root in roots), 0))
    values = {build.decision(index): build.constant(decimal(point[index])) for index in used}
    return build.substitute(roots, values)


def normal_form(event: Node) -> Node:
    """The same event, with NOT only on comparisons."""
    forms: dict[Node, tuple[Node, Node]] = {}  # of each node, and of its opposite
    for node in walk([event], lambda each: each.op in _CONNECTIVES):
        if node.op is Op.NOT:
            forms[node] = forms[node.args[0]][::-1]
        elif node.op in _CONNECTIVES:
            same, opposite = ([forms[each][side] for each in node.args] for side in (0, 1))
            if node.op is Op.ALL:
                forms[node] = build.all_of(same), build.any_of(opposite)
            else:
                forms[node] = build.any_of(same), build.all_of(opposite)
        else:
            forms[node] = node, build.negate(node)
    return forms[event][0]


def alternatives(event: Node, most: int) -> list[Node]:
    """The first intersections of the event written as a union of intersections."""
    found: dict[Node, list[Node]] = {}
    for node in walk([normal_form(event)], lambda each: each.op in (Op.ALL, Op.ANY)):
        options: Iterable[Node] = [node]
        if node.op is Op.ANY:
            options = (option for each in node.args for option in found[each])
        elif node.op is Op.ALL:
            options = map(build.all_of, product(*(found[each] for each in node.args)))
        found[node] = list(islice(options, most))
    return found[node]


def without_kinks(event: Node) -> Node:
    """Comparisons of `min`, `max`, `abs` and `if` as unions and intersections of their branches.

    It is the same event only where all values are defined, so it serves to guide a sample.
    """

    def opened(node: Node) -> Node:
        if node.op not in COMPARISONS:
            return node
        offset, terms = terms_of(node.args[0])
        kinks = [term for term in terms if term.op in _KINKS and term.sources]
        if len(kinks) != 1:
            return node
        kink, weight = kinks[0], terms.pop(kinks[0])
        rest = sum_of(terms, offset)

        def compared(branch: Node) -> Node:
            return build.rebuild(node, [build.weighted_sum([(1, rest), (weight, branch)])])

        if kink.op is Op.IF:
            sides = zip((kink.args[0], build.negate(kink.args[0])), kink.args[1:], strict=True)
            return build.any_of(build.all_of([side, compared(branch)]) for side, branch in sides)
        branches = [*kink.args, build.scale(-1, kink.args[0])] if kink.op is Op.ABS else kink.args
        join = build.any_of if (kink.op is Op.MIN) == (weight < 0) else build.all_of
        return join(map(compared, branches))

    for _ in range(_KINK_DEPTH):
        (event,) = build.transform([event], opened)
    return event


def gates(event: Node) -> tuple[Node, ...]:
    """The comparisons without chance, or their opposites, that the event cannot do without."""
    needed: dict[Node, tuple[Node, ...]] = {}
    for node in walk([normal_form(event)], lambda each: each.op in (Op.ALL, Op.ANY)):
        if node.op is Op.ALL:
            needed[node] = tuple(dict.fromkeys(g for each in node.args for g in needed[each]))
        elif node.op is Op.ANY:
            first = needed[node.args[0]] if node.args else ()
            needed[node] = tuple(g for g in first if all(g in needed[each] for each in node.args))
        else:
            needed[node] = () if node.sources else (node,)
    return needed[node]


def assuming(event: Node, true: Iterable[Node]) -> Node:
    """The event, given that some of its gates hold."""
    return build.substitute([normal_form(event)], dict.fromkeys(true, build.TRUE))[0]


class Indicator:
    """Tells which points lie in an event without decisions. Ties among atoms are exact."""

    def __init__(self, statement: Statement, event: Node) -> None:
        self.event, self.noise = event, Noise(statement, event)
        self._evaluator = Evaluator([event])
        self._outcomes: dict[tuple[int, ...], Evaluator] = {}

    def __call__(self, sample: Sample, *, careful: bool = False) -> tuple[Any, Any]:
        """For each point whether it is in the event, and whether rounding leaves that in doubt.

        Without atoms, doubt is looked for only if `careful`, since that takes five times as long.
        """
        blank = np.zeros(len(sample.weights), dtype=bool)
        if not (careful or self.noise.atoms):
            return blank | self._evaluator((), sample.sources)[0], blank
        (holds,), doubt = self._evaluator.with_doubt(sample.sources)
        holds, doubt = blank | holds, blank | doubt
        if self.noise.atoms and doubt.any():
            self._decide_exactly(sample, holds, doubt)
        return holds, doubt

    def _decide_exactly(self, sample: Sample, holds: Any, doubt: Any) -> None:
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

    It is the largest over unions and the least over intersections of the compared values, each
    divided by a scale. With the scales of `spreads` its unit is about one standard deviation.
    """

    def __init__(self, statement: Statement, event: Node) -> None:
        self.noise = Noise(statement, event)
        self._tree = list(walk([normal_form(event)], lambda each: each.op in (Op.ALL, Op.ANY)))
        self._leaves = [node for node in self._tree if node.op not in (Op.ALL, Op.ANY)]
        self._signs = [-1.0 if leaf.op is Op.NOT else 1.0 for leaf in self._leaves]
        self._comparisons = [leaf.args[0] if leaf.op is Op.NOT else leaf for leaf in self._leaves]
        self._evaluator = Evaluator([each.args[0] for each in self._comparisons])
        self.unscaled = np.ones(len(self._leaves))
        self._last: tuple[Sample | None, Values | None] = (None, None)

    def spreads(self, point: Floats, sample: Sample) -> Floats:
        """A standard deviation for each compared value that heavy tails do not sway."""
        spreads = np.ones(len(self._leaves))
        for row, values in enumerate(self._evaluator(point, _head(sample).sources)):
            ordered = np.sort(np.ravel(values)[np.isfinite(np.ravel(values))])
            if len(ordered):
                low, high = ordered[len(ordered) // 6], ordered[-1 - len(ordered) // 6]
                full = (ordered[-1] - ordered[0]) / 6
                spreads[row] = (high - low) / 2 or full or 1e-6 * abs(high) or 1.0
        return spreads

    def __call__(self, point: Floats, sample: Sample, scales: Floats) -> Floats:
        return self.with_gradient(point, sample, scales)[0]

    def with_gradient(self, point: Floats, sample: Sample, scales: Floats) -> tuple[Floats, Any]:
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
            weights = weights * (np.abs(margins) < _FAR)
            rows = zip(own, self._signs, scales, strict=True)
            shares = [(each == margins) * weights * (sign / scale) for each, sign, scale in rows]
            return self._evaluator.gradient(values, shares, point)

        return margins, gradient

    def sensitivities(self, point: Floats, sample: Sample, scales: Floats) -> Floats:
        """The typical size of the margin's slope in each decision."""
        head = _head(sample)
        copies = np.repeat(point[:, None], len(head.weights), axis=1)
        gradient = self.with_gradient(copies, head, scales)[1]
        return np.abs(gradient(np.ones(len(head.weights)))).mean(axis=1)


def _scaled(comparison: Node, values: Any, scale: float) -> Any:
    strict = comparison.op is Op.POSITIVE
    if not comparison.sources:
        return np.where(values > 0 if strict else values >= 0, _FAR, -_FAR)
    scaled = np.fmin(np.fmax(values / scale, -_FAR), _FAR)  # fmax takes NaN to -_FAR
    return scaled + (-_TIE if strict else _TIE)


def _head(sample: Sample) -> Sample:
    """A small part of the sample. An odd stride keeps Sobol points spread out."""
    part = slice(None, None, len(sample.weights) // _SPREAD_POINTS | 1)
    return Sample({index: row[part] for index, row in sample.sources.items()}, sample.weights[part])
