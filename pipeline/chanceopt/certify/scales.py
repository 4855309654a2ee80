"""The centre and the size of a box, in whose units the search measures steps and widths."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.proof.box import Box
from chanceopt.proof.task import Task

TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, off 0
LEAST_STEP = 1e-100  # of a difference quotient: no range of a problem has smaller ends but 0


class BoxScale(NamedTuple):
    """The middle and half the width of each range.

    An infinite range has its finite end, or 0, as the centre. Its radius is that end's size, or 1.
    """

    centre: Floats
    radius: Floats

    @property
    def unit(self) -> Floats:
        """The radius as a divisor: a range of one point gets a tiny one."""
        return np.maximum(self.radius, TINY)


@lru_cache(maxsize=64)
def scale_of(box: Box) -> BoxScale:
    low = np.where(np.isfinite(box.low), box.low, np.where(np.isfinite(box.high), box.high, 0.0))
    high = np.where(np.isfinite(box.high), box.high, low)
    centre = low / 2 + high / 2
    radius = np.where(is_finite(box), high / 2 - low / 2, np.maximum(np.abs(low), 1.0))
    centre.flags.writeable = radius.flags.writeable = False  # since they are cached
    return BoxScale(centre, radius)


def is_finite(box: Box) -> np.ndarray:
    """For each range, whether both of its ends are finite."""
    return np.isfinite(box.low) & np.isfinite(box.high)


def relative_widths(task: Task, box: Box) -> Floats:
    """Each range's width, as a share of its width in the whole problem."""
    return scale_of(box).radius / scale_of(task.root).unit
