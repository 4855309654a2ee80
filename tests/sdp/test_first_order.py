"""The parts of the first-order methods, each against a plain dense computation."""

from pathlib import Path

import numpy as np
import pytest

from chanceopt.model import load
from chanceopt.relaxation import build_relaxation
from chanceopt.sdp import Settings, Status, solve
from chanceopt.sdp.alcc import _Schedule
from chanceopt.sdp.box import VariableBox
from chanceopt.sdp.conic import Conic, isometry
from chanceopt.sdp.fast import normal
from chanceopt.sdp.fast.anderson import Anderson
from chanceopt.sdp.spectrum import PositivePart
from known_programs import SOLVABLE, planted, program, with_redundant_equalities

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shift", [-100, -1, 0, 1, 100])
@pytest.mark.parametrize("side", [1, 2, 7, 90])
def test_positive_part(side, shift, dtype):
    matrix = np.random.default_rng(side).standard_normal((side, side))
    matrix = matrix + matrix.T + shift * np.eye(side)
    values, vectors = np.linalg.eigh(matrix)
    packed, expected = (
        isometry(side) * m[np.tril_indices(side)]
        for m in (matrix, vectors * values.clip(0) @ vectors.T)
    )
    out = np.empty(len(packed), dtype)
    PositivePart(side, dtype)(packed.astype(dtype), out)
    assert np.linalg.norm(out - expected) <= 50 * np.finfo(dtype).eps * np.linalg.norm(packed)


def test_alcc_takes_the_steps_of_the_listing():
    """Minimise y subject to y - 2 ⪰ 0. With one variable, a gradient step minimises the Lagrangian."""
    sdp = program([1], [SOLVABLE["block of side one"][0].blocks[0]], magnitudes=[10])
    options = {"nu0": 0.5, "beta": 3}
    first = solve(sdp, "alcc", Settings(max_iterations=1, options=options))
    assert first.iterate.point[0] == pytest.approx(
        2 - 1 / 1.5
    )  # argmin y/ν₁ + ½(y - 2)², with ν₁ = β·ν₀
    last = solve(sdp, "alcc", Settings(tolerance=1e-9, options=options))
    assert (last.iterate.point[0], last.iterate.block_duals[0][0, 0]) == pytest.approx((2, 1))


def test_alcc_can_be_kept_from_resting_at_an_infeasible_point():
    """Minimise y subject to y - 2 ⪰ 0. Under a weak penalty, y rests at the end of its box for many rounds."""
    sdp = program([1], [SOLVABLE["block of side one"][0].blocks[0]], magnitudes=[10])
    published, guarded = (
        solve(sdp, "alcc", Settings(options={"nu0": 1e-3, **extra}))
        for extra in ({}, {"max_violation": 0.1})
    )
    assert published.iterate.point[0] == -10
    assert guarded.iterate.point[0] == pytest.approx(2, abs=0.1)


def test_alcc_goes_on_past_enough_steps_until_it_is_nearly_feasible():
    sdp = build_relaxation(load(PROBLEMS / "example1.yaml"), 1).sdp
    capped, guarded = (
        solve(sdp, "alcc", Settings(1e-9, options={"nu0": 1e-3, "enough_steps": 20, **extra}))
        for extra in ({}, {"max_violation": 0.01})
    )
    assert capped.iterations == 20 < guarded.iterations
    assert guarded.judgement.primal_residual <= 0.01 < capped.judgement.primal_residual
    assert guarded.stop is capped.stop


def test_box_takes_the_rows_of_one_variable():
    inequalities = [[2, 0, 0, 1], [-1, 0, 0, 5], [1, 1, 0, 0], [0, 0, 1, -4]]
    box = VariableBox.of(
        program(
            [0, 0, 0], inequalities=inequalities, equalities=[[0, 2, 0, -1]], magnitudes=[3, 3, 3]
        )
    )
    assert (box.lower.tolist(), box.upper.tolist()) == ([-0.5, 0.5, -3], [3, 0.5, 3])
    assert (len(box.rest.equalities), box.rest.inequalities.constant.tolist()) == (0, [0, -4])


def test_anderson_solves_an_affine_map_in_as_many_steps_as_it_has_rates():
    rates, anderson, state = np.repeat([0.5, 0.1, 0.02], 4), Anderson.empty(12), np.zeros(12)
    for _ in range(9):
        state = anderson.advance(state, rates * (1 - state))
    assert state == pytest.approx(np.ones(12), abs=1e-4)


@pytest.fixture
def without_dense_inverse(monkeypatch):
    monkeypatch.setattr(normal, "MAX_DENSE_VARIABLES", 0)


@pytest.mark.usefixtures("without_dense_inverse")
@pytest.mark.parametrize("dense_equalities", [0, 100])
def test_conjugate_gradients(monkeypatch, dense_equalities):
    monkeypatch.setattr(normal, "MAX_DENSE_EQUALITIES", dense_equalities)
    conic, rng = Conic.of(with_redundant_equalities(planted(0)[0], 30)), np.random.default_rng(0)
    scale, right = rng.uniform(0.5, 2, len(conic.constant)), rng.standard_normal(8)
    matrix = scale[:, None] * (conic.pattern @ conic.weights).toarray()
    correction, point = normal.normal_solver(conic, scale), np.zeros(8)
    for _ in range(8):
        point += correction(right - matrix.T @ matrix @ point)
    assert point == pytest.approx(np.linalg.solve(matrix.T @ matrix, right), abs=1e-8)


@pytest.mark.usefixtures("without_dense_inverse")
@pytest.mark.parametrize("basis", ["monomial", "chebyshev", "orthonormal"])
def test_a_relaxation_by_conjugate_gradients(basis):
    relaxation = build_relaxation(load(PROBLEMS / "simple2.yaml"), 2, basis)
    solution = solve(relaxation.sdp, "alcc-fast")
    assert solution.status is Status.OPTIMAL
    assert solution.judgement.objective == pytest.approx(
        solve(relaxation.sdp, "ipm").judgement.objective, abs=2e-4
    )
    assert 0 < solution.kernel_s < solution.wall_s


@pytest.mark.parametrize("solver", ["alcc", "alcc-fast"])
def test_threads_change_no_number(solver):
    sdp = build_relaxation(load(PROBLEMS / "example1.yaml"), 2).sdp
    one, two = (
        solve(sdp, solver, Settings(max_iterations=45, threads=threads)) for threads in (1, 2)
    )
    assert np.array_equal(one.iterate.point, two.iterate.point)


def test_alpha0_sets_the_length_of_a_round_as_the_listing_does():
    """ℓ_k^max = k^(1+c)·β^k·B·√(2ν₀L/α₀), here with k = 2, B = 5 and L = 9."""
    schedule = _Schedule(nu0=4.0, beta=3.0, c=1.0, alpha0=2.0)
    assert schedule.most_steps(2, 5.0, 9.0) == pytest.approx(4 * 9 * 5 * 6)
