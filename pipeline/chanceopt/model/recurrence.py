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

_MAX_DIGITS = 20_000
_LARGEST = 1e150


class MomentShape(Shape):
    """A law known by its moments.

    They determine the recurrence very unstably, so precision rises until it settles.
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

    # A narrow law's moments cancel, by at most 12 digits for each power.
    with mpmath.workdps(120 + 12 * power):
        moments = shape._moments(power + 1)
        value = constants.from_precise(moments[power] / moments[0])
    return constants.simplest(value, abs(value) / 10**60)


@lru_cache(maxsize=256)
def _jacobi_matrix(shape: MomentShape, degree: int) -> Floats:
    import mpmath

    digits, previous = 40 + 2 * degree, None
    while digits < _MAX_DIGITS:
        with mpmath.workdps(digits):
            current = _chebyshev_algorithm(shape._moments(2 * degree + 1), degree)
        if current is not None and previous is not None:
            if not np.all(np.abs(current) < _LARGEST):
                break
            if np.all(np.abs(current - previous) <= 1e-15 * (np.abs(current) + current[1])):
                return current
        digits, previous = 2 * digits, current
    cause = f"the polynomials of degree {degree} for a {type(shape).__name__.lower()} law overflow floating point"
    raise InputError(cause, fix="Lower the order, or use a law with a lighter tail")


def _chebyshev_algorithm(moments: list[Any], degree: int) -> Floats | None:
    """At step k, row[j] is E[p_k·t^j] for the monic orthogonal p_k. None if digits ran out."""
    matrix = np.zeros((2, degree))
    older, row = [0] * len(moments), moments
    shift, beta = 0, 0
    for k in range(degree):
        if not row[k] > 0:
            return None
        ratio = row[k + 1] / row[k]
        alpha = ratio - shift
        following = [
            row[j + 1] - alpha * row[j] - beta * older[j] for j in range(k + 1, len(row) - 1)
        ]
        older, row = row, [0] * (k + 1) + following
        shift, beta = ratio, row[k + 1] / older[k]
        if not beta > 0:
            return None
        matrix[:, k] = float(alpha), float(beta**0.5)
    return matrix
