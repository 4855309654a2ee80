"""The values and gradients of a graph in plain floating point, at many points at once.

An undefined value is NaN, and an event is a Boolean array. Nothing here is a bound: for those see
`enclosure`. A value is one number where it is the same at all points, and else one for each point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, reduce
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import wide
from chanceopt.expression.graph import COMPARISONS, EVENTS, Node, Op, walk

Values = list[Any]  # one entry for each node, in the evaluator's order
Sources = Mapping[int, Any]  # by index. A source with atoms gives the numbers of its rows.

_ROUNDING = 1e-14  # relative error charged to each operation: generous, and only used to find ties
_SCORE_STEP = 1e-5  # of the central difference for the slope of a quantile function
_MOST_MULTIPLIED = 6  # up to this exponent, repeated multiplication is quicker than `pow`
_FINEST_LATTICE = 10**13  # floats cannot resolve the multiples of a smaller fraction than 1/this
_TIE_SHARE = 0.25  # of the step between possible values. A smaller error cannot hide such a step.
_LARGEST = math.exp(wide.LARGEST_LOG)


class Operation(NamedTuple):
    """How to compute an op: `value(data, args)`, and its partials `slopes(data, args, value)`."""

    value: Callable[[Any, Values], Any]
    slopes: Callable[[Any, Values, Any], Sequence[Any]] = lambda data, args, value: ()


def _function(value: Callable[[Any], Any], slope: Callable[[Any, Any], Any]) -> Operation:
    """A function y = value(x), whose derivative is slope(x, y)."""
    return Operation(lambda _, args: value(args[0]), lambda _, args, y: [slope(args[0], y)])


def _sum(data: Any, args: Values) -> Any:
    total, weights = data
    for weight, argument in zip(weights, args, strict=True):
        total = total + (argument if weight == 1 else weight * argument)
    return total


def _product_slopes(_: Any, args: Values, value: Any) -> Values:
    if len(args) == 2:
        return args[::-1]
    before = accumulate(args[:-1], mul, initial=1.0)
    after = list(accumulate(args[:0:-1], mul, initial=1.0))
    return list(map(mul, before, reversed(after)))


def _power(base: Any, exponent: float) -> Any:
    if exponent < 0:
        return 1 / _power(_without_zero(base), -exponent)
    if exponent.is_integer() and 1 <= exponent <= _MOST_MULTIPLIED:
        return reduce(mul, [base] * int(exponent))
    return np.power(base, exponent)  # `**` would make the root of a negative Python float complex


def _without_zero(values: Any) -> Any:
    return values if np.all(values) else np.where(values == 0, np.nan, values)


def _extreme_slopes(_: Any, args: Values, value: Any) -> Values:
    chosen = [argument == value for argument in args]
    ties = np.maximum(sum(chosen), 1)
    return [each / ties for each in chosen]


def _quantile_slopes(law: Any, args: Values, value: Any) -> Values:
    rise = _quantile(law, [args[0] + _SCORE_STEP]) - _quantile(law, [args[0] - _SCORE_STEP])
    return [rise / (2 * _SCORE_STEP)]


def _quantile(law: Any, args: Values) -> Any:
    with np.errstate(all="ignore"):
        return law.at_scores(np.atleast_1d(args[0])).reshape(np.shape(args[0]))


def _erf(values: Any) -> Any:
    from scipy.special import erf

    return erf(values)


OPERATIONS: dict[Op, Operation] = {
    Op.CONSTANT: Operation(lambda value, _: value),
    Op.COLUMN: Operation(lambda column, args: column[args[0]]),
    Op.QUANTILE: Operation(_quantile, _quantile_slopes),
    Op.SUM: Operation(_sum, lambda data, args, value: data[1]),
    Op.PRODUCT: Operation(lambda _, args: reduce(mul, args), _product_slopes),
    Op.POWER: Operation(
        lambda exponent, args: _power(args[0], exponent),
        lambda exponent, args, value: [exponent * _power(args[0], exponent - 1)],
    ),
    Op.MIN: Operation(lambda _, args: reduce(np.minimum, args), _extreme_slopes),
    Op.MAX: Operation(lambda _, args: reduce(np.maximum, args), _extreme_slopes),
    Op.IF: Operation(lambda _, args: np.where(*args), lambda _, args, y: [0, args[0], ~args[0]]),
    Op.ABS: _function(np.abs, lambda x, y: np.copysign(1.0, x)),
    Op.EXP: _function(np.exp, lambda x, y: y),
    Op.LOG: _function(lambda x: np.log(_without_zero(x)), lambda x, y: 1 / x),
    Op.SIN: _function(np.sin, lambda x, y: np.cos(x)),
    Op.COS: _function(np.cos, lambda x, y: -np.sin(x)),
    Op.TAN: _function(np.tan, lambda x, y: 1 + y * y),
    Op.ASIN: _function(np.arcsin, lambda x, y: 1 / np.sqrt(1 - x * x)),
    Op.ACOS: _function(np.arccos, lambda x, y: -1 / np.sqrt(1 - x * x)),
    Op.ATAN: _function(np.arctan, lambda x, y: 1 / (1 + x * x)),
    Op.SINH: _function(np.sinh, lambda x, y: np.cosh(x)),
    Op.COSH: _function(np.cosh, lambda x, y: np.sinh(x)),
    Op.TANH: _function(np.tanh, lambda x, y: 1 - y * y),
    Op.ERF: _function(_erf, lambda x, y: 2 / math.sqrt(math.pi) * np.exp(-x * x)),
    Op.NONNEGATIVE: Operation(lambda _, args: args[0] >= 0),
    Op.POSITIVE: Operation(lambda _, args: args[0] > 0),
    Op.ALL: Operation(lambda _, args: reduce(np.logical_and, args, np.True_)),
    Op.ANY: Operation(lambda _, args: reduce(np.logical_or, args, np.False_)),
    Op.NOT: Operation(lambda _, args: ~args[0]),
}


class _Step(NamedTuple):
    node: Node
    places: list[int]  # the positions of its arguments among the steps
    data: Any  # the node's, in floats


class _WideValues(Values):
    """Values computed in logarithms. Some are clipped, so they must not serve as `earlier`."""


class Evaluator:
    """Evaluates some nodes, the roots, many times. It orders the graph under them once."""

    def __init__(self, roots: Sequence[Node]) -> None:
        position = {node: index for index, node in enumerate(walk(roots))}
        self._roots = [position[root] for root in roots]
        self._needs_wide = False
        self._steps = [
            _Step(node, [position[each] for each in node.args], self._float_data(node))
            for node in position
        ]

    def __call__(self, decisions: Any = (), sources: Sources | None = None) -> Values:
        """The roots' values, given each decision's and each source's."""
        return self.roots(self.forward(decisions, sources or {}))

    def roots(self, values: Values) -> Values:
        return [values[index] for index in self._roots]

    def forward(self, decisions: Any, sources: Sources, earlier: Values | None = None) -> Values:
        """Every node's value. `earlier` is a result for the same sources, which saves work.

        After an overflow or underflow all is computed again in logarithms. A value that no float
        can hold then comes back as a large or a small one of the right sign.
        """
        decisions = np.asarray(decisions, dtype=float)
        if not (self._needs_wide or isinstance(earlier, _WideValues)):
            out_of_range = np.errstate(all="ignore", over="raise", under="raise")
            with suppress(FloatingPointError), out_of_range:
                return self._forward(decisions, sources, earlier)
        with np.errstate(all="ignore"):
            return _WideValues(self._forward_wide(decisions, sources))

    def gradient(self, values: Values, weights: Values, decisions: Floats) -> Floats:
        """The gradient of Σ weight·root in the decisions, in their shape, by reverse mode.

        It is summed over the points, unless each point was given decisions of its own.
        A point at which a value is undefined adds nothing.
        """
        adjoints: dict[int, Any] = {}

        def add(index: int, share: Any) -> None:
            if isinstance(share, np.ndarray) and not np.ndim(values[index]):
                share = share.sum()
            adjoints[index] = adjoints[index] + share if index in adjoints else share

        result = np.zeros(np.shape(decisions))
        with np.errstate(all="ignore"):
            for index, weight in zip(self._roots, weights, strict=True):
                add(index, weight)
            for index in reversed(range(len(values))):
                node, places, data = self._steps[index]
                if (adjoint := adjoints.pop(index, None)) is None or not node.decisions:
                    continue
                if node.op is Op.DECISION:
                    result[node.data] = adjoint
                    continue
                args = [values[k] for k in places]
                slopes = OPERATIONS[node.op].slopes(data, args, values[index])
                for argument, place, slope in zip(node.args, places, slopes, strict=False):
                    if argument.decisions:
                        add(place, adjoint * slope if node.total else _finite(adjoint * slope))
        return _finite(result)

    def with_doubt(self, sources: Sources) -> tuple[Values, Any]:
        """Evaluate a graph without decisions, and mark the points where rounding may flip an event.

        Errors are carried along to first order. A compared value within its error of 0 is an exact
        tie if it can only be a multiple of a much larger fraction, and is otherwise in doubt.
        """
        values = self.forward((), sources)
        errors: Values = []
        doubt, changed = np.False_, False
        with np.errstate(all="ignore"):
            for index, (node, places, data) in enumerate(self._steps):
                args = [values[k] for k in places]
                if node.op in COMPARISONS:
                    near = np.abs(args[0]) < errors[places[0]]
                    tie = near & (errors[places[0]] * self._denominators[places[0]] < _TIE_SHARE)
                    doubt = doubt | (near & ~tie)
                    args = [np.where(tie, 0.0, args[0])]
                if node.op in EVENTS or (changed and node.args):
                    value = OPERATIONS[node.op].value(data, args)
                    changed = changed or not np.array_equal(value, values[index])
                    values[index] = value
                errors.append(_error(node, data, args, values[index], [errors[k] for k in places]))
        return self.roots(values), doubt

    def _forward(self, decisions: Floats, sources: Sources, earlier: Values | None) -> Values:
        values: Values = []
        for index, (node, places, data) in enumerate(self._steps):
            if earlier is not None and not node.decisions:
                values.append(earlier[index])
            elif node.op is Op.DECISION:
                values.append(decisions[data])
            elif node.op is Op.SOURCE:
                values.append(sources[data])
            else:
                values.append(OPERATIONS[node.op].value(data, [values[k] for k in places]))
        return values

    def _forward_wide(self, decisions: Floats, sources: Sources) -> Values:
        values: Values = []
        wides: Values = []
        for node, places, data in self._steps:
            if node.op in (Op.DECISION, Op.SOURCE):
                values.append(decisions[data] if node.op is Op.DECISION else sources[data])
                wides.append(wide.from_floats(values[-1]))
                continue
            plain = OPERATIONS[node.op].value(data, [values[k] for k in places])
            is_event = node.op in EVENTS
            result = plain if is_event else wide.wide_value(node, [wides[k] for k in places], plain)
            wides.append(result)
            values.append(plain if is_event else result.floats())
        return values

    def _float_data(self, node: Node) -> Any:
        match node.op:
            case Op.CONSTANT:
                return self._float(node.data)
            case Op.SUM:
                return self._float(node.offset), [self._float(each) for each in node.weights]
            case Op.POWER:
                return float(node.data)
            case Op.COLUMN:
                return np.array([float(each) for each in node.data.values])
        return node.data

    def _float(self, value: Fraction) -> np.float64:
        exact = wide.from_fraction(value)
        if value and abs(exact.log) > wide.LARGEST_LOG:
            self._needs_wide = True
            return np.float64(exact.floats())
        return np.float64(value)

    @cached_property
    def _denominators(self) -> list[float]:
        """A common denominator of all the values that each node can take, or else infinity."""
        found: list[int] = []
        for node, places, _ in self._steps:
            denominator = _denominator(node, [found[k] for k in places])
            found.append(denominator if denominator <= _FINEST_LATTICE else 0)
        return [each or math.inf for each in found]


def _denominator(node: Node, args: list[int]) -> int:
    """The node's entry of `_denominators`. 0 stands for none, which `lcm` and products pass on."""
    match node.op:
        case Op.CONSTANT:
            return int(node.data.denominator)
        case Op.COLUMN:
            return math.lcm(*{each.denominator for each in node.data.values})
        case Op.SUM:
            terms = map(mul, args, (weight.denominator for weight in node.weights))
            return math.lcm(node.offset.denominator, *terms)
        case Op.PRODUCT:
            return math.prod(args)
        case Op.POWER if node.data in range(_MOST_MULTIPLIED + 1):
            return int(args[0] ** int(node.data))
        case Op.MIN | Op.MAX | Op.ABS:
            return math.lcm(*args)
        case Op.IF:
            return math.lcm(*args[1:])
    return 0


def _error(node: Node, data: Any, args: Values, value: Any, errors: Values) -> Any:
    """An estimate of a value's rounding error, from those of its arguments."""
    if node.op in EVENTS:
        return 0.0
    if node.op is Op.IF:
        return np.where(args[0], errors[1], errors[2])
    error = _ROUNDING * _size(value)
    if node.args:
        for slope, own in zip(OPERATIONS[node.op].slopes(data, args, value), errors, strict=False):
            # A slope is infinite at the end of a domain, as in π = acos(−1).
            error = error + _size(np.where(np.isinf(slope), 0.0, slope)) * own
    return error


def _size(values: Any) -> Any:
    """|values|, with NaN for one that was clipped to the floats, so that it is never near 0."""
    sizes = np.abs(values)
    is_clipped = (sizes >= _LARGEST / 2) | ((sizes <= 2 / _LARGEST) & (sizes > 0))
    return np.where(is_clipped, np.nan, sizes) if is_clipped.any() else sizes


def _finite(values: Any) -> Any:
    return np.where(np.isfinite(values), values, 0.0)
