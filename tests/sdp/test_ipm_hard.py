"""The interior-point solver on programs without an interior, or with solutions far off."""

import numpy as np
import pytest

from chanceopt.sdp import Settings, Status, solve, to_cvxpy
from hard_programs import assignment, control, decoy, h_infinity


def optimum(sdp):
    solution = solve(sdp, "ipm", Settings(threads=1))
    assert solution.status is Status.OPTIMAL, solution.message
    return solution.judgement.objective


@pytest.mark.parametrize("faintness", [1e-5, 1e-6])
@pytest.mark.parametrize("seed", range(3))
def test_a_nearly_feasible_point_is_not_taken_for_the_optimum(seed, faintness):
    sdp, value = decoy(seed, faintness)
    assert optimum(sdp) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
def test_h_infinity_in_any_units(seed):
    """The units of the states do not change the norm."""
    expected = to_cvxpy(h_infinity(seed, spread=0)).solve("CLARABEL")
    assert optimum(h_infinity(seed, spread=2)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_control(seed):
    sdp = control(seed)
    expected = to_cvxpy(sdp).solve("CLARABEL", chordal_decomposition_enable=False)
    assert optimum(sdp) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_assignment(seed):
    """With two places the relaxation is exact, and both assignments cost the same."""
    sdp = assignment(seed, size=2)
    chosen = np.array([1, 1, 0, 0, 1])
    price = chosen @ sdp.blocks[0].matrix(np.zeros(sdp.variables)) @ chosen
    assert optimum(sdp) == pytest.approx(-price, rel=1e-5, abs=1e-5)
    optimum(assignment(seed, size=4))
