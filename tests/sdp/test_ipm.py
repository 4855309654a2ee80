"""The interior-point solver on programs whose answers are known by construction."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from chanceopt.model import load
from chanceopt.relaxation import build_relaxation
from chanceopt.sdp import SDP, Block, Rows, Settings, Size, Stop, judge
from chanceopt.sdp.ipm import factor, ipm_bytes, solve_ipm
from chanceopt.sdp.ipm.cost import Workload
from chanceopt.sdp.rays import shows_infeasible, shows_unbounded
from known_programs import block, planted, program, unit, with_redundant_equalities

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"


def relaxation(name, order, basis="monomial"):
    return build_relaxation(load(PROBLEMS / f"{name}.yaml"), order, basis).sdp


def assert_solves(sdp, value, accuracy=2e-6, **settings):
    run = solve_ipm(sdp, Settings(**settings))
    judgement = judge(sdp, run.iterate)
    assert run.stop is Stop.CONVERGED
    assert judgement.error < 2e-7
    assert judgement.objective == pytest.approx(value, rel=accuracy, abs=accuracy)
    return run


def any_shape(seed):
    """Many have dependent variables, no blocks, blocks of side 1, or more equalities than variables."""
    rng = np.random.default_rng(seed)
    variables = int(rng.integers(1, 14))
    sides = tuple(rng.integers(1, 7, rng.integers(0, 4)))
    return planted(
        seed,
        sides,
        variables,
        int(rng.integers(0, variables + 2)) * (seed % 2),
        int(rng.integers(0, 5)),
    )


@pytest.mark.parametrize("seed", range(40))
def test_planted_optimum(seed):
    assert_solves(*any_shape(seed))


@pytest.mark.parametrize("seed", range(15))
def test_scales_of_variables_blocks_and_cost_do_not_matter(seed):
    (sdp, value), rng = planted(seed), np.random.default_rng(seed)
    scales, cost_scale = (
        sparse.diags_array(10 ** rng.uniform(-4, 4, sdp.variables)).tocsr(),
        10 ** rng.uniform(0, 4),
    )
    sizes = 10 ** rng.uniform(-3, 3, len(sdp.blocks))
    blocks = tuple(
        Block(b.side, k * b.constant, k * b.pattern, scales)
        for b, k in zip(sdp.blocks, sizes, strict=True)
    )
    rows = (
        Rows(each.coefficients @ scales, each.constant)
        for each in (sdp.inequalities, sdp.equalities)
    )
    assert_solves(SDP(cost_scale * scales @ sdp.cost, blocks, *rows), cost_scale * value, 1e-5)


@pytest.mark.parametrize(
    ("cost", "row", "value"), [(1, [1e-10, -1], 1e10), (1, [1e-10, 1], -1e10), (1, [1, -1e9], 1e9)]
)
def test_a_distant_optimum_is_not_taken_for_a_ray(cost, row, value):
    assert_solves(program([cost], inequalities=[row]), value)


@pytest.mark.parametrize("seed", range(30))
def test_infeasible_program_gives_a_ray(seed):
    (sdp, _), rng = any_shape(seed), np.random.default_rng(seed)
    traceless = [[[a, b], [b, -a]] for a, b in rng.standard_normal((sdp.variables, 2))]
    sdp = replace(
        sdp, blocks=(*sdp.blocks, block(np.diag([-(10 ** rng.uniform(-4, 1)), 0]), *traceless))
    )
    run = solve_ipm(sdp, Settings())
    assert run.stop is Stop.INFEASIBLE
    assert shows_infeasible(sdp, run.iterate)


@pytest.mark.parametrize("rank", [0, 1, 4])
def test_unbounded_program_gives_a_ray(rank):
    rng = np.random.default_rng(rank)
    slopes, root = rng.standard_normal((5, 4, 4)), rng.standard_normal((4, rank))
    slopes += slopes.mT
    sdp = program(
        [1, 1, 1, 1, 1, -6], [block(np.eye(4), *slopes, root @ root.T - slopes.sum(axis=0))]
    )
    run = solve_ipm(sdp, Settings())
    assert run.stop is Stop.UNBOUNDED
    assert shows_unbounded(sdp, run.iterate.point)


def test_redundant_equalities_get_duals_that_give_a_tight_safe_bound():
    sdp, value = planted(3, sides=(9, 12), variables=90, equalities=40)
    sdp = with_redundant_equalities(sdp, 2000)
    assert value - 1e-4 < judge(sdp, assert_solves(sdp, value).iterate).safe_bound <= value


def test_no_interior():
    """Bisecting a complete graph: ⟨ones, X⟩ = 0 and diag X = 1 leave the dual no interior, and fix the value."""
    side = 12
    laplacian = side * np.eye(side) - 1
    slopes = [np.ones((side, side)), *(unit(side, (i, i)) for i in range(side))]
    assert_solves(program([0] + [1] * side, [block(laplacian / 4, *slopes)]), -(side**2) / 4)


def test_many_tiny_blocks():
    assert_solves(*planted(0, sides=(2,) * 30 + (3,) * 20 + (1,) * 5, variables=40))


@pytest.mark.parametrize(
    ("name", "order", "basis", "value"),
    [
        ("simple1", 2, "monomial", 0.66102),
        ("simple2", 5, "monomial", 0.49003),
        ("simple2", 10, "chebyshev", 0.37187),
    ],
)
def test_moment_relaxations(name, order, basis, value):
    assert_solves(relaxation(name, order, basis), -value, 1e-5)


def test_monomials_reach_the_chebyshev_value_at_an_order_that_defeats_cholesky():
    problem = load(PROBLEMS / "simple2.yaml").at({"x": 0.35})
    hard, easy = (build_relaxation(problem, 12, basis).sdp for basis in ("monomial", "chebyshev"))
    value = judge(easy, solve_ipm(easy, Settings()).iterate).objective
    assert judge(hard, solve_ipm(hard, Settings()).iterate).objective == pytest.approx(
        value, abs=1e-4
    )


def test_a_stall_returns_a_useful_bound():
    sdp = build_relaxation(load(PROBLEMS / "simple2.yaml").at({"x": 0.35}), 25, "monomial").sdp
    run = solve_ipm(sdp, Settings())
    assert run.stop is Stop.STALLED
    assert 0.25 < -judge(sdp, run.iterate).safe_bound < 0.37


def test_single_precision_reaches_full_accuracy(monkeypatch):
    monkeypatch.setattr(Workload, "prefers_single", True)
    assert_solves(relaxation("simple2", 5), -0.49003, 1e-5)
    assert_solves(*planted(0, sides=(3,), variables=12))


def test_threads_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(Workload, "shares_blocks", True)
    monkeypatch.setattr("chanceopt.sdp.ipm.compiled._THREADED_WORK", 0)
    sdp = relaxation("example4", 2)
    one, three = (assert_solves(sdp, -1, threads=count) for count in (1, 3))
    assert np.array_equal(one.iterate.point, three.iterate.point)


def test_limits_return_the_best_iterate_and_progress_is_reported():
    (sdp, value), lines = planted(0), []
    run = solve_ipm(sdp, Settings(max_iterations=3, on_progress=lines.append))
    assert (run.stop, run.history, [line.iteration for line in lines]) == (
        Stop.ITERATION_LIMIT,
        tuple(lines),
        [1, 2, 3],
    )
    assert value - 10 < judge(sdp, run.iterate).safe_bound <= value
    hurried = solve_ipm(sdp, Settings(time_limit=0))
    assert (hurried.stop, hurried.iterations) == (Stop.TIME_LIMIT, 1)


def test_memory_estimate_is_enough():
    sdp = relaxation("example2", 2)
    solve_ipm(sdp, Settings(max_iterations=1))  # loads the kernels
    tracemalloc.start()
    solve_ipm(sdp, Settings(max_iterations=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ipm_bytes(Size.of(sdp)) < 5 * peak


def test_a_small_program_does_not_load_numba():
    code = (
        "import sys; from known_programs import planted; from chanceopt.sdp import solve;"
        "print(solve(planted(0, (12, 15), 60)[0], 'ipm').status, 'numba' in sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=Path(__file__).parents[1]
    )
    assert result.stdout.split() == ["optimal", "False"]


def test_an_iteration_far_beyond_the_time_limit_is_not_begun():
    run = solve_ipm(
        program([1], [block(np.eye(700), np.eye(700))]), Settings(time_limit=0, threads=1)
    )
    assert (run.stop, run.iterate, run.iterations) == (Stop.TIME_LIMIT, None, 0)


def test_a_failed_factorisation_is_tried_with_the_next_shift(monkeypatch):
    """The first shift makes the diagonal negative, and no QR factor is there to fall back on."""
    monkeypatch.setattr(Workload, "affords_qr", False)
    monkeypatch.setattr(factor, "_DOUBLE_SHIFTS", (factor._Shift(-2), *factor._DOUBLE_SHIFTS))
    assert_solves(*planted(0))
