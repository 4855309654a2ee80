"""Positive factors on a program's constraint entries that leave the cone as it is.

A row may have any factor, and a block the factors δ_i·δ_j of a diagonal congruence. A factor's
square is that entry's share of the penalty. The splitting is fastest where a scaled slack and its
scaled dual are of one size.
"""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from chanceopt.algebra import Floats
from chanceopt.sdp.conic import Cone, Conic
from chanceopt.sdp.program import triangle

_EQUALITY_WEIGHT = 30.0  # an equality has no slack to balance, and is best enforced firmly
_BLOCK_POWER = 0.2  # 0.5 would balance in full, on the evidence of an iterate that is still moving
_DIAGONAL_POWER = 0.175  # likewise 0.25
_FLOOR = 0.02  # a part below this share of the whole counts as this share


def data_scale(conic: Conic) -> Floats:
    """Factors that give each row, and the typical feature of each block, a length of one."""
    lengths = conic.weights.multiply(conic.weights).sum(axis=1)
    pattern = conic.pattern.multiply(conic.pattern)
    squares, cone = pattern @ lengths, conic.cone
    for span in cone.spans:
        used = squares[span][squares[span] > 0]
        # Most entries lie off the diagonal, where the isometry has doubled their squares.
        squares[span] = used.mean() / 2 if len(used) else 1
    scale = 1 / np.sqrt(np.where(squares > 0, squares, 1))
    scale[: cone.equalities] *= _EQUALITY_WEIGHT
    return scale


def balancing_scale(cone: Cone, slack: Floats, duals: Floats) -> Floats:
    """Factors that bring the diagonals of each block's slack and dual towards each other."""
    scale = np.ones(len(slack))
    slack_size, dual_size = norm(slack[cone.equalities :]), norm(duals[cone.equalities :])
    if not (slack_size and dual_size):
        return scale
    for side, span in zip(cone.sides, cone.spans, strict=True):
        rows, columns = triangle(side)
        primal = np.abs(slack[span][rows == columns]) / slack_size
        dual = np.abs(duals[span][rows == columns]) / dual_size
        congruence = (_floored(dual) / _floored(primal)) ** _DIAGONAL_POWER
        congruence /= np.exp(np.log(congruence).mean())
        whole = ((norm(dual) + _FLOOR) / (norm(primal) + _FLOOR)) ** _BLOCK_POWER
        scale[span] = whole * congruence[rows] * congruence[columns]
    return scale


def _floored(diagonal: Floats) -> Floats:
    """The diagonal, raised by a share of its largest entry, and by a little in case that is 0."""
    return diagonal + _FLOOR * diagonal.max() + _FLOOR**3
