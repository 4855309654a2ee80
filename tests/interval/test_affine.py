"""The forms of a tape hold the exact value, at every scale."""

import numpy as np

from chanceopt.expression import build
from chanceopt.expression.enclosure import Program
from chanceopt.interval.affine import HIGH
from stating import x


def test_a_root_is_enclosed_between_zero_and_the_least_float():
    form = Program([build.sqrt(x)], [x]).forms(np.array([[(0, 2.0**-1074)]]), 1)[0, 0]
    assert form[HIGH] >= 2.0**-537
