"""The share of a cube on one side of a plane, as the plane moves.

F(t) = P(t + Σ b_i u_i ≥ 0) for independent uniform u_i in [-1, 1]. It is convex for t ≤ 0 and concave for t ≥ 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.enclosure import EPSILON

MOST_EXACT = 6  # further directions count at their worst: the formula has 2^m terms


@dataclass(frozen=True)
class Majorant:
    """F(t + s) ≤ min(flat, level + slope·s) for |s| ≤ shift."""

    flat: Floats
    level: Floats
    slope: Floats


def majorant(offset: Floats, widths: Floats, shift: Floats) -> Majorant:
    """`offset` is t, and `widths` has a row for each |b_i|. Columns are separate cubes."""
    if len(widths) > MOST_EXACT:
        widths = np.sort(widths, axis=0)
        offset, widths = offset + widths[:-MOST_EXACT].sum(axis=0), widths[-MOST_EXACT:]
    # The formula cancels badly when a width is tiny. Widening it, and moving the plane as far, only adds points.
    ratio = max(1e-9 ** (1 / max(len(widths) - 1, 1)), 1e-6)
    widened = np.maximum(widths, np.maximum(ratio * widths.max(axis=0), 1e-6 * shift + 1e-200))
    offset = offset + (widened - widths).sum(axis=0) + 64 * EPSILON * (np.abs(offset) + widened.sum(axis=0) + shift)
    if not shift.any():
        (value,), error = _shares(offset[None], widened)
        flat = np.minimum(value + error, 1)
        return Majorant(flat, flat, np.zeros_like(flat))
    bend = np.clip(-offset, -shift, shift)
    between = (bend + shift) / 2
    (first, middle, last), error = _shares(offset + np.array([-shift, between, shift]), widened)
    slope = (last - first) / (2 * shift + 1e-200)
    at_bend = np.where(bend == -shift, first, np.where(bend == shift, last, 0.5)) - slope * bend
    at_end = last - slope * shift
    # Less the line, the convex part peaks at an end, and the concave part lies under its chords' extensions.
    peak = 2 * (middle - slope * between) - np.minimum(at_bend, at_end)
    level = np.max([first + slope * shift, at_bend, at_end, peak], axis=0) + 3 * error + 1e-9
    flat = np.minimum(last + error, 1)
    return Majorant(flat, np.minimum(level, flat), np.where(level < flat, slope, 0))


def _shares(offsets: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """F and a bound on its rounding. For t ≤ 0, F(t) = Σ_corners ±(t + Σ ±b_i)₊^m / (m! Π 2b_i)."""
    count, total = len(widths), widths.sum(axis=0)
    sides = 2 * widths / total
    corners, signs = np.zeros((1, widths.shape[1])), np.ones(1)
    for side in sides:
        corners, signs = np.vstack([corners, corners + side]), np.concatenate([signs, -signs])
    volume = factorial(count) * sides.prod(axis=0)
    depths = np.maximum((1 - np.minimum(np.abs(offsets), total) / total)[:, None] - corners, 0)
    powers = depths.copy()
    for _ in range(count - 1):
        powers *= depths
    smaller = signs @ powers / volume
    error = 2**count * (2**count + count * (4 * count + 12)) * EPSILON / volume
    return np.where(offsets > 0, 1 - smaller, smaller), error
