"""A limit on a square, the polynomial way to write |g| ≤ c, hides the sum g from the convolution."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from itertools import chain, product

from chanceopt.certify.reduction import MOST_SETS, inequalities_of
from chanceopt.model.problem import Inequality, Intersection, Problem

_LONGEST = 200  # terms of g


def unsquared(problem: Problem) -> Problem:
    """With each g² ≤ c and g² ≥ c as limits on g itself. Rounding √c only adds to the event."""
    options = {each: _options(problem, each) for each in inequalities_of(problem)}
    if sum(math.prod(len(options[each]) for each in members) for members in problem.event) > MOST_SETS:
        return problem
    choices = (product(*(options[each] for each in members)) for members in problem.event)
    return replace(problem, event=tuple(tuple(chain(*choice)) for choice in chain(*choices)))


def _options(problem: Problem, inequality: Inequality) -> list[Intersection]:
    """A union that holds the inequality. If p = a·g² + b and q² has the constant factor a, then g = (∂p/∂q)/2a."""
    polynomial, count, unchanged = inequality.polynomial, len(problem.decisions), (inequality,)
    squares = (key for key in polynomial.terms if sum(key) == 2 and 2 in key[count:])
    if (square := next(squares, None)) is None:
        return [unchanged]
    factor = polynomial.terms[square]
    inner = polynomial.derivative(square.index(2)) * (1 / (2 * factor))
    random = sum(variable >= count for variable in inner.used_variables)
    if random < 2 or len(inner.terms) > _LONGEST:
        return [unchanged]
    rest = polynomial - inner * inner * factor
    limit = -rest.constant_term / factor
    if rest.degree or limit <= 0:
        return [unchanged]
    scale = 2**64 * limit.denominator
    root = math.isqrt(2**64 * scale * limit.numerator)
    if factor < 0:
        return [tuple(Inequality(Fraction(root + 1, scale) + side) for side in (inner, -inner))]
    return [(Inequality(side - Fraction(root, scale)),) for side in (inner, -inner)]
