"""The safe bound against exact arithmetic, on duals made to defeat it."""

from fractions import Fraction

import numpy as np
import pytest

from chanceopt.sdp import Iterate, safe_bound
from known_programs import block, program

SIDE = 6


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8, 1e30])
def test_duals_on_the_edge_of_the_cone(scale, precision):
    """A rounded Z can have ⟨Z, v·vᵀ⟩ < 0. At no cost, that would prove the bound 0 > 0."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        v = rng.integers(-99, 99, SIDE).astype(float)
        sdp = program([0], [block(np.outer(v, v), np.zeros((SIDE, SIDE)))], magnitudes=[1])
        factor = rng.standard_normal((SIDE, 3))
        factor -= np.outer(v, v @ factor) / (v @ v)
        dual = (scale * factor @ factor.T).astype(precision)
        assert -np.inf < safe_bound(sdp, Iterate(np.zeros(1), (dual,), *np.zeros((2, 0)))) <= 0


@pytest.mark.parametrize("scale", [1, 1e9, 1e15, 1e17])
def test_large_duals_that_cancel(scale):
    """Multiples of the equality 3y = 1 take any duals whose weighted sum is right."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        multiples = rng.integers(1, 99, 30).astype(float)
        sdp = program([1], equalities=np.outer(multiples, [3, -1]), magnitudes=[1 / 2])
        duals = scale * rng.standard_normal(30)
        duals[0] = (1 / 3 - duals[1:] @ multiples[1:]) / multiples[0]
        bound = safe_bound(sdp, Iterate(np.zeros(1), (), np.zeros(0), duals))
        assert 1 / 3 - 1e-9 * scale <= Fraction(bound) <= Fraction(1, 3)
