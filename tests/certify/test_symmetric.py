"""`quantiles` on sums of uniform variables, against the law of Irwin and Hall."""

import numpy as np
import pytest
from scipy import stats

from chanceopt import make_problem
from chanceopt.certify import SolveStatus, solve, storage, verify
from chanceopt.certify.fourier import SumQuantile
from chanceopt.model.bounded import Uniform
from chanceopt.proof.quantiles import SymmetricPoint


@pytest.mark.parametrize(("terms", "level"), [(3, 0.9), (6, 0.99), (12, 0.6)])
def test_the_estimated_quantile_and_its_gradient(terms, level):
    """The quantile is homogeneous, so with equal sizes each slope is an equal share of it."""
    signs = (-1.0) ** np.arange(terms)
    quantile, gradient = SumQuantile([Uniform()] * terms, level)(signs)
    expected = 2 * stats.irwinhall(terms).ppf(level) - terms
    assert quantile == pytest.approx(expected, rel=1e-3)
    assert gradient == pytest.approx(signs * expected / terms, rel=1e-2)


def test_the_gradient_is_that_of_the_estimate_for_many_small_terms():
    """Otherwise the search for the best margin stops short, and its cut closes no box."""
    quantile, sizes, step = SumQuantile([Uniform()] * 30, 0.88), np.linspace(0.1, 1, 30), 1e-5
    rises = [quantile(sizes + move)[0] - quantile(sizes - move)[0] for move in step * np.eye(30)]
    assert quantile(sizes)[1] == pytest.approx(np.array(rises) / (2 * step), rel=5e-4)


def test_a_portfolio_of_like_assets_is_closed_by_cuts_on_its_quantile(tmp_path):
    """The problem is convex and symmetric, so equal shares are best."""
    problem = make_problem(
        decision={"x[i] for i in 1..5": (0, 1)},
        random={"r[i] for i in 1..5": "uniform(0, 0.2)"},
        subject_to="sum(x[i] for i in 1..5) == 1",
        event="sum(r[i]*x[i] for i in 1..5) >= 0.07",
    )
    result = solve(problem, gap=0.005, time_limit=600, threads=1, out=tmp_path)
    assert result.status is SolveStatus.OPTIMAL
    assert result.lower_bound <= stats.irwinhall(5).sf(5 * 0.07 / 0.2) <= result.upper_bound
    evidence = storage.read(tmp_path / "certificate.h5").certificate.evidence
    assert any(isinstance(each, SymmetricPoint) for each in evidence)
    assert verify(tmp_path).upper_bound == result.upper_bound
