"""Both local solvers, on a program whose optimum is known."""

import numpy as np
import pytest

from chanceopt.sampling.local import NonlinearProgram


@pytest.mark.parametrize("size", [10, 150], ids=["SLSQP", "the method of multipliers"])
def test_the_point_of_a_simplex_nearest_the_origin_with_one_large_entry(size):
    """With x₀ ≥ 1/2, the other entries share the rest equally."""
    rows = np.vstack([np.eye(size)[0], np.ones(size)])
    program = NonlinearProgram(
        objective=lambda x: (x @ x, 2 * x),
        constraints=lambda x: (rows @ x - [0.5, 1], rows),
        equalities=1,
        low=np.zeros(size),
        high=np.ones(size),
        lengths=np.ones(size),
    )
    found = program.minimise(np.linspace(0, 1, size), steps=200, tolerance=1e-12)
    assert found == pytest.approx([0.5, *[0.5 / (size - 1)] * (size - 1)], abs=1e-5)
