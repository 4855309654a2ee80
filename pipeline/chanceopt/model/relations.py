"""Linear relations, such as r₃ = r₁ + r₂, that a singular covariance matrix implies.

Rounding its Cholesky factor turns r₃ − r₁ − r₂ into noise, whose sign would then decide a tie.
So the row of such a variable is rebuilt as the exact combination of the pivots' rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Floats

# The largest denominator of a weight that 66 digits can show, and that floats can.
_PRECISE_DENOMINATOR, _FLOAT_DENOMINATOR = 10**20, 10**4
_CHANCE_OF_SIMPLE = 0.01  # that a weight is by accident as near to such a fraction as is asked


def restore(
    rows: list[list[Fraction]], factor: np.ndarray, pivots: list[int], tolerance: float
) -> None:
    """Rebuild each row that is a simple combination of the pivots' rows.

    `factor` holds the same rows, in fractions if they have more digits than floats.
    No row moves by more than `tolerance` times its length.
    """
    relations = dict(_relations(factor, pivots, tolerance)) if len(pivots) < len(rows) else {}
    if not relations:
        return
    # Whole numbers multiply a hundred times as fast as fractions.
    unit = math.lcm(*{entry.denominator for pivot in pivots for entry in rows[pivot]})
    whole = np.array([_times(unit, rows[pivot]) for pivot in pivots], dtype=object)
    for dependent, weights in relations.items():
        denominator = math.lcm(*(each.denominator for each in weights))
        used = [k for k, weight in enumerate(weights) if weight]
        combined = np.array(_times(denominator, weights), dtype=object)[used] @ whole[used]
        rows[dependent] = [Fraction(entry, denominator * unit) for entry in combined]


def _relations(
    factor: np.ndarray, pivots: list[int], tolerance: float
) -> Iterator[tuple[int, list[Fraction]]]:
    """Each such row's index, with a weight for each pivot."""
    floats = factor.astype(float)
    sds, pivot_rows = np.linalg.norm(floats, axis=1), floats[pivots]
    others = sorted(set(np.flatnonzero(sds).tolist()) - set(pivots))
    # Back substitution, for the weights in factor[others] = weights·factor[pivots].
    weights, triangle = factor[np.ix_(others, pivots)], factor[np.ix_(pivots, pivots)]
    for k in reversed(range(len(pivots))):
        weights[:, k] /= triangle[k, k]
        weights[:, :k] -= np.outer(weights[:, k], triangle[k, :k])
    # Short weights come first, since a matrix that was computed in floats has long ones by error.
    denominators = [_FLOAT_DENOMINATOR] + [_PRECISE_DENOMINATOR] * (factor.dtype == object)
    for dependent, row in zip(others, weights.tolist(), strict=True):
        scales = np.maximum(sds[dependent] / sds[pivots], 1)  # of the weights' errors
        for simple in filter(None, (_simple(row, scales, each) for each in denominators)):
            move = np.array(simple, dtype=float) @ pivot_rows - floats[dependent]
            if np.linalg.norm(move) <= tolerance * sds[dependent]:
                yield dependent, simple
                break


def _simple(weights: list[Fraction], scales: Floats, denominator: int) -> list[Fraction] | None:
    """The weights as fractions with at most this denominator, if all are very near to such."""
    simple = []
    for weight, scale in zip(weights, scales.tolist(), strict=True):
        simple.append(Fraction(weight).limit_denominator(denominator))
        if abs(simple[-1] - weight) * denominator**2 > _CHANCE_OF_SIMPLE * scale:
            return None
    return simple


def _times(multiple: int, numbers: list[Fraction]) -> list[int]:
    """The numbers times a common multiple of their denominators."""
    return [each.numerator * (multiple // each.denominator) for each in numbers]
