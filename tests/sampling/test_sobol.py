"""Sobol points against SciPy's own."""

import numpy as np
import pytest
from scipy.stats import qmc

from chanceopt.sampling import sobol


def drawn(dimension, count, chunk):
    return np.hstack(list(sobol.sobol_uniforms(dimension, count, chunk, np.random.default_rng(7))))


@pytest.mark.parametrize("dimension", [0, 1, 2, 7, 300])
@pytest.mark.parametrize(("count", "chunk"), [(1, 4), (64, 1), (256, 256), (4096, 512)])
def test_the_points_are_scipys(dimension, count, chunk):
    assert sobol._table() is not None
    expected = qmc.Sobol(dimension, bits=30, rng=np.random.default_rng(7)).random(count)
    assert np.array_equal(drawn(dimension, count, chunk), expected.T + 0.5**31)


def test_the_points_are_the_same_without_the_table(monkeypatch):
    expected = drawn(3, 64, 16)
    monkeypatch.setattr(sobol, "_table", lambda: None)
    assert np.array_equal(drawn(3, 64, 16), expected)


def test_beyond_the_table_the_points_are_uniform_in_the_open_cube():
    points = drawn(qmc.Sobol.MAXDIM + 1, 8, 4)
    assert points.shape == (qmc.Sobol.MAXDIM + 1, 8)
    assert 0 < points.min() < points.max() < 1
    assert points.mean() == pytest.approx(0.5, abs=0.005)
