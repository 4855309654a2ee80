"""Orthonormal polynomials of a law that has no closed-form recurrence, from its exact moments."""

from __future__ import annotations

from abc import abstractmethod
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from chanceopt.algebra import Family, Floats
from chanceopt.errors import InputError
from chanceopt.model import constants
from chanceopt.model.law import Shape

_FIRST_DIGITS = 40  # and two for each degree
_MAX_DIGITS = 20_000
_SETTLED = 1e-15  # relative change of a recurrence when its digits are doubled
_LARGEST = 1e150  # entry of a recurrence, whose square must be a float
_MOMENT_DIGITS = 120  # of working precision, for a moment that is kept to 64
_CANCELLED_DIGITS = 12  # for each power, in a moment of the narrowest law


class MomentShape(Shape):
    """A shape whose orthonormal polynomials are computed from its moments.

    That map is very ill-conditioned, so the precision is doubled until the result settles.
    """

    @abstractmethod
    def _moments(self, count: int) -> list[Any]:
        """E[t^k] for k < count, up to a common factor, at mpmath's working precision."""

    def moment(self, power: int) -> Fraction:
        return _moment(self, power)

    def orthonormal(self, degree: int) -> Family:
        diagonal, off_diagonal = _jacobi_matrix(self, degree).copy()
        return Family.orthonormal(diagonal, off_diagonal)


@lru_cache(maxsize=4096)
def _moment(shape: MomentShape, power: int) -> Fraction:
    import mpmath

    with mpmath.workdps(_MOMENT_DIGITS + _CANCELLED_DIGITS * power):
        moments = shape._moments(power + 1)
        return constants.simple_from_precise(moments[power] / moments[0])


@lru_cache(maxsize=256)
def _jacobi_matrix(shape: MomentShape, degree: int) -> Floats:
    """The diagonal and the off-diagonal of the law's Jacobi matrix, as two rows."""
    import mpmath

    digits, previous = _FIRST_DIGITS + 2 * degree, None
    while digits < _MAX_DIGITS:
        with mpmath.workdps(digits):
            current = _chebyshev_algorithm(shape._moments(2 * degree + 1), degree)
        if current is not None and previous is not None:
            if not np.all(np.abs(current) < _LARGEST):
                break
            size = np.abs(current) + current[1]  # the off-diagonal gives a zero entry its scale
            if np.all(np.abs(current - previous) <= _SETTLED * size):
                return current
        digits, previous = 2 * digits, current
    name = type(shape).__name__.lower()
    cause = f"the polynomials of degree {degree} for a {name} law overflow floating point"
    raise InputError(cause, fix="Lower the order, or use a law with a lighter tail")


def _chebyshev_algorithm(moments: list[Any], degree: int) -> Floats | None:
    """The recurrence from the moments, by Chebyshev's algorithm. None if the digits ran out.

    The monic orthogonal polynomials have p_(k+1) = (t - alpha)·p_k - beta·p_(k-1).
    At step k, row[j] is E[p_k·t^j].
    """
    matrix = np.zeros((2, degree))
    older, row = [0] * len(moments), moments
    shift, beta = 0, 0
    for k in range(degree):
        if not row[k] > 0:
            return None
        ratio = row[k + 1] / row[k]
        alpha = ratio - shift
        places = range(k + 1, len(row) - 1)
        following = [row[j + 1] - alpha * row[j] - beta * older[j] for j in places]
        older, row = row, [0] * (k + 1) + following
        shift, beta = ratio, row[k + 1] / older[k]
        if not beta > 0:
            return None
        matrix[:, k] = float(alpha), float(beta**0.5)
    return matrix
