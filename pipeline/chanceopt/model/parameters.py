"""Laws whose location and scale are expressions, and the checks of their parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.model import constants
from chanceopt.model.law import Shape, require_positive
from chanceopt.model.operations import as_number

_BISECTIONS = 20  # they leave a bracket in which the secant method converges
_ROOT_DIGITS = 100  # with which a root is found
_ROOT_TOLERANCE = 1e-160  # below the last of those digits, so that the secant method runs out


@dataclass(frozen=True)
class Continuous:
    """The law of location + scale·t, or of its exponential, where t has the law `shape`."""

    shape: Shape
    location: Node
    scale: Node
    exponentiated: bool = False
    # Parameters that use variables and must not be negative, with their names in messages.
    nonnegative: tuple[tuple[str, Node], ...] = ()

    def value(self, standard: Node) -> Node:
        """The variable, given t."""
        if self.scale.op is self.location.op is Op.CONSTANT:
            value = build.scale(self.scale.data, standard, self.location.data)
        elif self.scale.op is Op.CONSTANT:
            value = build.weighted_sum([(1, self.location), (self.scale.data, standard)])
        else:
            value = build.add(self.location, build.multiply(self.scale, standard))
        return build.apply(Op.EXP, value) if self.exponentiated else value


def positive(**parameters: Node) -> tuple[tuple[str, Node], ...]:
    """Require constant parameters to be positive. Return the others, which are checked later."""
    for name, node in parameters.items():
        if node.is_constant and not constants.is_plainly_positive(node):
            require_positive(**{name: as_number(node)})
    return tuple((name, node) for name, node in parameters.items() if not node.is_constant)


def location_scale(shape: Shape, location: Node, scale: Node, name: str = "scale") -> Continuous:
    """The law of location + scale·t. `name` is what the author calls the scale."""
    return Continuous(shape, location, scale, nonnegative=positive(**{name: scale}))


def on_range(shape: Shape, low: Node, high: Node) -> Continuous:
    """A shape on [-1, 1], stretched to [low, high]."""
    low, high = folded(low), folded(high)
    radius = collected(build.scale(Fraction(1, 2), build.subtract(high, low)))
    if radius.is_constant and (size := constants.fold(radius)) <= 0:
        cause = f"the range is {'reversed' if size else 'empty'}"
        if low.is_constant:
            cause += f": low is {float(low.data)} and high is {float(high.data)}"
        fix = "Put the lower end first" if size else "A constant belongs under define:"
        raise InputError(cause, fix=fix)
    centre = collected(build.scale(Fraction(1, 2), build.add(low, high)))
    nonnegative = () if radius.is_constant else (("high - low", radius),)
    return Continuous(shape, centre, radius, nonnegative=nonnegative)


def folded(node: Node) -> Node:
    """Fold a constant node to a fraction, with 64 digits if irrational. Other nodes are kept."""
    return build.constant(as_number(node)) if node.is_constant else node


def collected(node: Node) -> Node:
    """The node with like terms collected, so that (x + y + 1) - (x + y) is 1."""
    if node.op is not Op.SUM:
        return node
    offset, terms = terms_of(node)
    return sum_of(terms, offset)


def ratio(numerator: Node, denominator: Node, what: str) -> Fraction:
    """The quotient of two parameters, which fixes a shape. They must be proportional."""
    top, bottom = _by_variable_part(numerator), _by_variable_part(denominator)
    quotients = {top.get(part, 0) / weight for part, weight in bottom.items()}
    if len(quotients) != 1 or not top.keys() <= bottom.keys():
        cause = f"{what} fixes the shape of the law, so it cannot depend on a variable"
        raise InputError(cause, fix="Only a location and a scale can")
    return quotients.pop()


def _by_variable_part(node: Node) -> dict[Node | None, Fraction]:
    """The nonzero weights of the terms that use variables. The key None has the constant term."""
    if node.is_constant:
        return {None: value} if (value := constants.fold(node)) else {}
    offset, terms = terms_of(node)
    parts: dict[Node | None, Fraction] = {None: offset}
    for term, weight in terms.items():
        if term.is_constant:
            parts[None] += weight * constants.fold(term)
        else:
            parts[term] = weight
    return {part: weight for part, weight in parts.items() if weight}


def variation(mean: Node, sd: Node) -> Fraction:
    """The coefficient of variation sd/mean, for a law of a positive variable."""
    positive(mean=mean, sd=sd)
    quotient = ratio(sd, mean, "sd/mean")
    require_positive(**{"sd/mean": quotient})
    return quotient


def root(function: Callable[[Any], Any], low: str, high: str) -> Fraction:
    """The zero of a monotone function between two positive numbers, to 64 digits."""
    import mpmath

    with mpmath.workdps(_ROOT_DIGITS):
        left, right = mpmath.mpf(low), mpmath.mpf(high)
        rises = function(right) > 0
        if rises == (function(left) > 0):
            raise InputError("no such law within the limits has this mean and sd")
        for _ in range(_BISECTIONS):
            middle = mpmath.sqrt(left * right)
            left, right = (left, middle) if (function(middle) > 0) == rises else (middle, right)
        zero = mpmath.findroot(function, [left, right], tol=_ROOT_TOLERANCE, verify=False)
        return constants.simple_from_precise(zero)
