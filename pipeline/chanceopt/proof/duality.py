"""The bound on θ that a nonnegative combination of cuts proves on a box."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.interval import arrays
from chanceopt.interval.scalar import add, divide, point
from chanceopt.proof.box import Box
from chanceopt.proof.cuts import Cut


def least_theta(cuts: Sequence[Cut], multipliers: Floats, box: Box) -> float:
    """No feasible decision of the box has a lower θ. Each cut must hold on the whole box.

    The cuts add up to h(x) + w·θ ≥ 0, so θ ≥ −max h / w. With w = 0 and max h < 0, no decision
    with a θ below the ceilings is feasible. The multipliers need not be optimal, or even close.
    """
    if len(cuts) != len(multipliers) or not ((multipliers > 0) & (multipliers < np.inf)).all():
        raise ValueError("the multipliers are not positive")
    rows = np.array([[cut.weight, *cut.plane] for cut in cuts])
    if not len(cuts) or not np.isfinite(rows).all():
        return -np.inf
    total = arrays.combine(arrays.exact(multipliers), arrays.exact(rows))
    weight, offset = tuple(total[0]), tuple(total[1])
    most = add(offset, arrays.dot(total[2:], box.ranges))[1]
    if weight[0] > 0 and most < np.inf:
        least = divide(point(-most), weight)[0]
    else:
        least = np.inf if weight[1] == 0 and most < 0 else -np.inf
    return min(least, *(cut.ceiling for cut in cuts))
