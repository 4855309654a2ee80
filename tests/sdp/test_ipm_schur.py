"""Every way of assembling the Schur matrix agrees with its definition."""

from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import sparse

from chanceopt.model import load
from chanceopt.relaxation import build_relaxation
from chanceopt.sdp import Rows
from chanceopt.sdp.ipm import kernels
from chanceopt.sdp.ipm.cones import Orthant, Scaling, Stack
from chanceopt.sdp.ipm.equalities import Elimination
from chanceopt.sdp.ipm.nodes import Nodes
from chanceopt.sdp.ipm.reduced import ReducedProgram
from chanceopt.sdp.ipm.schur import Schur
from chanceopt.sdp.ipm.threads import Threads
from known_programs import block, planted, program, unit

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"


def relaxation(name, order, basis):
    return build_relaxation(load(PROBLEMS / f"{name}.yaml"), order, basis).sdp


def with_equality_groups(sdp):
    """Two dense groups of rows on separate variables, beside the relaxation's own."""
    rng = np.random.default_rng(0)
    rows = np.zeros((12, sdp.variables))
    rows[:7, 1:60:2], rows[7:, 2:42:2] = rng.standard_normal((7, 30)), rng.standard_normal((5, 20))
    coefficients = sparse.vstack(
        [sdp.equalities.coefficients, sparse.csr_array(rows)], format="csr"
    )
    return replace(
        sdp, equalities=Rows(coefficients, np.append(sdp.equalities.constant, np.zeros(12)))
    )


def with_mislabelled_structure(sdp):
    return replace(
        sdp, blocks=tuple(replace(each, pattern=2 * each.pattern) for each in sdp.blocks)
    )


def one_dense_matrix():
    chain = [unit(20, (i, i), (i, (i + 1) % 20)) for i in range(20)]
    return program(np.ones(21), [block(np.eye(20), np.ones((20, 20)), *chain)])


def linear_rows():
    rows = np.vstack([np.eye(40), np.eye(40) - 2 * np.eye(40, k=1), np.arange(80).reshape(2, 40)])
    return program(np.ones(40), inequalities=np.c_[rows, np.ones(len(rows))])


CASES = {
    "small": (lambda: relaxation("simple2", 3, "monomial"), "EntryTerm"),
    "monomial": (lambda: relaxation("example4", 2, "monomial"), "CompiledTerm"),
    "chebyshev in many variables": (lambda: relaxation("example4", 2, "chebyshev"), "CompiledTerm"),
    "chebyshev": (lambda: relaxation("simple2", 9, "chebyshev"), "SampledTerm"),
    "orthonormal": (lambda: relaxation("simple1", 7, "orthonormal"), "SampledTerm"),
    "wrong structure": (
        lambda: with_mislabelled_structure(relaxation("simple2", 9, "chebyshev")),
        "CompiledTerm",
    ),
    "equalities": (
        lambda: with_equality_groups(relaxation("example4", 2, "monomial")),
        "CompiledTerm",
    ),
    "equalities at nodes": (
        lambda: with_equality_groups(relaxation("simple2", 9, "chebyshev")),
        "SampledTerm",
    ),
    "dense": (lambda: planted(0, sides=(25,), variables=10)[0], "DenseTerm"),
    "one dense matrix": (lambda: one_dense_matrix(), "DenseTerm"),
    "tiny blocks": (lambda: planted(0, sides=(3,) * 15)[0], "TinyBlocksTerm"),
    "linear rows": (linear_rows, None),
}


@pytest.mark.parametrize("case", CASES)
def test_schur_matrix(case):
    build, method = CASES[case]
    sdp, rng = build(), np.random.default_rng(1)
    form = ReducedProgram(sdp, Elimination(sdp.equalities))
    rows = form.linear.shape[0]
    cones = [Orthant(rng.uniform(0.5, 2, rows), np.ones(rows))] if rows else []
    for stack in form.stacks:
        count, side = len(stack), stack[0].block.side
        cones.append(Stack(rng.standard_normal((count, side, side)), np.ones((count, side))))
    scaling, schur = Scaling(cones, Threads()), Schur(form, Threads())
    half = schur.assemble(scaling)
    columns = np.array([scaling.scale_slack(form.apply(each)) for each in np.eye(len(form.cost))])
    expected = columns @ columns.T
    assert method is None or method in {type(term).__name__ for term in schur._terms}
    assert np.abs(half + half.T - expected).max() < 1e-11 * np.abs(expected).max()
    half = schur.assemble(scaling, np.float32)
    assert half.dtype == np.float32
    assert np.abs(half + half.T - expected).max() < 1e-5 * np.abs(expected).max()


def test_kernels_compile_without_a_place_for_the_cache():
    source = {}
    exec("def double(values): values[0] *= 2", source)  # Numba has no file to put a cache beside
    values = np.array([21.0])
    kernels._compile(source["double"], numba.float64[::1])(values)
    assert values[0] == 42


def test_a_basis_that_is_not_orthogonal_has_no_nodes():
    assert Nodes.find(relaxation("simple2", 3, "monomial").blocks[0].structure) is None
