"""Correlated variables, written as functions of independent standard normal ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build
from chanceopt.model import limits, relations
from chanceopt.model.constants import FORMULA_DIGITS, from_precise, precise
from chanceopt.model.law import Shape
from chanceopt.model.unbounded import Normal

MatrixRow = list[Fraction]

_MOST_PRECISE = 30  # variables. A larger matrix is factored in floating point.
_BITS = 220  # of each entry of a precise factor, which is 66 digits
# What is left of a correlation matrix counts as zero below this. It is the rounding of a
# singular matrix that was computed in floating point.
_SINGULAR = 1e-12
_LEAST_PIVOT_SHARE = 0.25  # of the largest pivot. One that is this large is stable enough.

# A law is expanded in Hermite polynomials by the trapezoidal rule on its normal scores.
_HERMITE_TERMS = 200  # enough for a density with a kink
_SCORE_REACH = 30  # the last polynomial has its zeros within 2·√200
_SCORE_STEP = 1 / 64
_MOST_LOST_VARIANCE = 1e-6  # the share that those terms may leave out
_ATTAINABLE_TOLERANCE = 1e-9  # by which a stated correlation may pass the attainable ones
_BISECTIONS = 60  # which narrow [-1, 1] to the spacing of floats


@dataclass(frozen=True)
class Multinormal:
    """The law of a normal vector: means + factor·z, for independent standard normal z."""

    means: list[Node]
    covariance: list[MatrixRow]

    @cached_property
    def factor(self) -> list[MatrixRow]:
        return cholesky(self.covariance, "covariance")


def multinormal(means: list[Node], covariance: list[MatrixRow]) -> Multinormal:
    size = len(means)
    if len(covariance) != size or any(len(row) != size for row in covariance):
        shape = f"{len(covariance)} by {len(covariance[0])}"
        raise InputError(f"there are {size} means, and the covariance matrix is {shape}")
    return Multinormal(means, covariance)


def combination(row: MatrixRow, sources: Sequence[int]) -> Node:
    """Σ rowⱼ·sourceⱼ, for distinct sources."""
    terms = {
        build.source(source): weight for weight, source in zip(row, sources, strict=True) if weight
    }
    if len(terms) < 2:
        return build.weighted_sum((weight, node) for node, weight in terms.items())
    return Node(Op.SUM, tuple(terms), (Fraction(0), tuple(terms.values())))


def cholesky(matrix: Sequence[MatrixRow], what: str) -> list[MatrixRow]:
    """L with L·Lᵀ = matrix, to 60 digits for a small matrix and to 12 or more for a large one."""
    size = len(matrix)
    if size > limits.MAX_CORRELATED:
        raise limits.too_large("the number of variables in one matrix", limits.MAX_CORRELATED)
    floats = np.array(matrix, dtype=float)
    if np.any(np.diag(floats) < 0):
        raise InputError(f"the {what} matrix has a negative variance on its diagonal")
    sds = np.sqrt(np.diag(floats))
    is_asymmetric = np.abs(floats - floats.T) > _SINGULAR * np.outer(sds, sds)
    if is_asymmetric.any():
        i, j = np.argwhere(is_asymmetric)[0] + 1
        raise InputError(f"the {what} matrix is not symmetric: [{i},{j}] differs from [{j},{i}]")
    units = np.where(sds > 0, sds, 1.0)
    correlations = floats / np.outer(units, units)
    factor, pivots = _pivoted_cholesky(correlations)
    if np.abs(factor @ factor.T - correlations).max() > 2 * _SINGULAR:
        least = np.linalg.eigvalsh(floats)[0]
        cause = f"the {what} matrix is not positive semidefinite: it has the eigenvalue {least:.3g}"
        fix = "No variables can have these entries. Check their signs and digits"
        raise InputError(cause, fix=fix)
    if size <= _MOST_PRECISE:
        rows = _precise_cholesky(matrix, pivots)
        factor = np.array(rows, dtype=object)
    else:
        factor, zero = factor * units[:, None], Fraction(0)
        rows = [[Fraction(entry) if entry else zero for entry in row] for row in factor.tolist()]
    relations.restore(rows, factor, pivots, _SINGULAR)
    return rows


def _pivoted_cholesky(matrix: Floats) -> tuple[Floats, list[int]]:
    """The Cholesky factor of a semidefinite matrix, and its pivots in the order of elimination.

    Column k of the factor belongs to pivot k. Pivots keep the author's order while that is stable.
    """
    factor = np.zeros(matrix.shape)
    pivots: list[int] = []
    rest = np.diag(matrix).copy()
    while (largest := rest.max()) > _SINGULAR:
        k = int(np.argmax(rest >= max(_LEAST_PIVOT_SHARE * largest, _SINGULAR)))
        column = (matrix[:, k] - factor @ factor[k]) / math.sqrt(rest[k])
        column[pivots] = 0
        factor[:, k] = column
        rest -= column**2
        rest[k] = 0
        pivots.append(k)
    return factor, pivots


def _precise_cholesky(matrix: Sequence[MatrixRow], pivots: Sequence[int]) -> list[MatrixRow]:
    """The same factorisation in fractions, with the pivots that floating point chose."""
    factor = [[Fraction(0)] * len(matrix) for _ in matrix]
    for done, k in enumerate(pivots):
        earlier = pivots[:done]
        rest = {
            i: matrix[max(i, k)][min(i, k)] - sum(row[j] * factor[k][j] for j in earlier)
            for i, row in enumerate(factor)
            if i not in earlier
        }
        root = _sqrt(rest[k])
        for i, entry in rest.items():
            factor[i][k] = _rounded(entry / root) if i != k else root
    return factor


def _sqrt(number: Fraction) -> Fraction:
    """The square root, exactly if it is a short fraction, and otherwise to `_BITS` bits."""
    root = math.isqrt(number.numerator * number.denominator << 2 * _BITS)
    return _rounded(Fraction(root, number.denominator << _BITS))


def _rounded(number: Fraction) -> Fraction:
    """The number, rounded to `_BITS` bits unless its denominator is short."""
    if number.denominator.bit_length() <= _BITS // 2:
        return number
    unit = Fraction(2) ** (number.numerator.bit_length() - number.denominator.bit_length() - _BITS)
    return round(number / unit) * unit


def from_spearman(coefficient: Fraction) -> Fraction:
    """The correlation of the normal scores of two variables with this rank correlation."""
    import mpmath

    with mpmath.workdps(FORMULA_DIGITS):
        return from_precise(2 * mpmath.sinpi(precise(coefficient) / 6))


def from_pearson(coefficient: Fraction, first: Shape, second: Shape) -> Fraction:
    """The correlation of the normal scores of two variables with this linear correlation.

    This is the Nataf model. If the scores have the correlation ρ, then by Mehler's formula the
    variables have Σ aₖ·bₖ·ρᵏ, which rises with ρ. Here a and b expand the two standardised
    variables in the Hermite polynomials of their scores.
    """
    if not coefficient or first == second == Normal():
        return coefficient
    series = np.polynomial.Polynomial(_hermite_coefficients(first) * _hermite_coefficients(second))
    least, most = series(-1.0), 1.0 if first == second else series(1.0)
    if not least - _ATTAINABLE_TOLERANCE <= coefficient <= most + _ATTAINABLE_TOLERANCE:
        cause = f"these two laws cannot have a Pearson correlation of {float(coefficient):g}"
        raise InputError(cause, fix=f"Theirs lies between {least:.4g} and {most:.4g}")
    if abs(coefficient) == 1:
        return coefficient
    low, high = -1.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if series(middle) < float(coefficient) else (low, middle)
    return Fraction(f"{high:.12g}")  # twelve digits are the same on every machine


@lru_cache(maxsize=2048)
def _hermite_coefficients(shape: Shape) -> Floats:
    """The Hermite series of the standardised variable, as a function of its normal score."""
    try:
        mean, variance = shape.mean_and_variance()
    except InputError:
        cause = "a law without a finite variance has no Pearson correlation"
        raise InputError(cause, fix="Give spearman: instead") from None
    scores = np.arange(-_SCORE_REACH, _SCORE_REACH, _SCORE_STEP)
    root_density = np.exp(-(scores**2) / 4) / (2 * np.pi) ** 0.25
    weighted = _SCORE_STEP * root_density * (shape.at_scores(scores) - mean) / math.sqrt(variance)
    # `current` is the k-th orthonormal Hermite polynomial times the root of the normal density.
    coefficients, previous, current = [0.0], root_density, scores * root_density
    for k in range(1, _HERMITE_TERMS):
        coefficients.append(weighted @ current)
        previous, current = current, (scores * current - math.sqrt(k) * previous) / math.sqrt(k + 1)
    if not abs(math.fsum(each**2 for each in coefficients) - 1) < _MOST_LOST_VARIANCE:
        cause = "a law is too far from normal for its Pearson correlation to be computed"
        raise InputError(cause, fix="Give spearman: instead")
    return np.array(coefficients)


FORMS = {"multinormal": (multinormal,)}
