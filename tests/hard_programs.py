"""Random members of three families that are hard for interior-point methods.

They have the form of SDPLIB's `hinf`, `control` and `qap` (Borchers, "SDPLIB 1.2", 1999).
"""

from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import linalg

from known_programs import block, program, unit


def from_functions(cost, *functions):
    """The program whose blocks are these affine functions of the variables."""
    blocks = []
    for function in functions:
        constant = function(np.zeros(len(cost)))
        blocks.append(block(constant, *(function(axis) - constant for axis in np.eye(len(cost)))))
    return program(cost, blocks)


def symmetric(entries, side):
    matrix = np.zeros((side, side))
    matrix[np.triu_indices(side)] = entries
    return matrix + np.triu(matrix, 1).T


def h_infinity(seed, states=3, spread=1.0):
    """The least H∞ norm that output feedback can give a plant (Gahinet and Apkarian, 1994).

    The units of the states differ by up to 10^spread. With an odd seed the control costs nothing,
    and the optimum is not attained.
    """
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-spread, spread, states)
    dynamics = rng.standard_normal((states, states)) * units[:, None] / units
    inputs = rng.standard_normal((states, 3)) * units[:, None]  # two disturbances, one control
    outputs = rng.standard_normal((3, states)) / units  # two errors, one measurement
    direct = rng.standard_normal((3, 3))
    direct[:2, 2] *= 1 - seed % 2
    count = states * (states + 1) // 2

    def bounded_real(gain, lyapunov, dynamics, inputs, outputs, direct):
        free = linalg.null_space(np.r_[inputs[:, 2], direct[:2, 2]][None, :])
        drift, seen = dynamics @ lyapunov, outputs[:2] @ lyapunov
        matrix = np.block(
            [
                [drift + drift.T, seen.T, inputs[:, :2]],
                [seen, -gain * np.eye(2), direct[:2, :2]],
                [inputs[:, :2].T, direct[:2, :2].T, -gain * np.eye(2)],
            ]
        )
        frame = linalg.block_diag(free, np.eye(2))
        return -frame.T @ matrix @ frame

    def first(y):
        return symmetric(y[1 : 1 + count], states)

    def second(y):
        return symmetric(y[1 + count :], states)

    return from_functions(
        np.eye(1 + 2 * count)[0],
        lambda y: bounded_real(y[0], first(y), dynamics, inputs, outputs, direct),
        lambda y: bounded_real(y[0], second(y), dynamics.T, outputs.T, inputs.T, direct.T),
        lambda y: np.block([[first(y), np.eye(states)], [np.eye(states), second(y)]]),
    )


def control(seed, states=5):
    """The margin of a quadratic Lyapunov function under diagonal feedback of norm 1 at most."""
    dynamics, inputs, outputs = np.random.default_rng(seed).uniform(-100, 100, (3, states, states))
    count = states * (states + 1) // 2

    def decay(y):
        lyapunov, weights = symmetric(y[:count], states), np.diag(y[count:-1])
        corner = -lyapunov @ dynamics - dynamics.T @ lyapunov - outputs.T @ weights @ outputs
        matrix = np.block([[corner, -lyapunov @ inputs], [-inputs.T @ lyapunov, weights]])
        return matrix - y[-1] * np.eye(2 * states)

    cost = -np.eye(count + states + 1)[-1]
    return from_functions(cost, decay, lambda y: symmetric(y[:count], states) - np.eye(states))


def assignment(seed, size=4):
    """A relaxation of quadratic assignment, whose dual has no interior (Zhao and others, 1998).

    The dual is the moment matrix of 1 and the entries of a permutation matrix.
    """
    rng, side = np.random.default_rng(seed), 1 + size**2
    flows, distances = (np.triu(rng.integers(0, 10, (size, size)), 1) for _ in range(2))
    prices = linalg.block_diag(0, np.kron(flows + flows.T, distances + distances.T))
    cells = 1 + np.arange(size**2).reshape(size, size)
    lines = [*cells, *cells.T]
    everything = unit(side, *combinations_with_replacement(cells.ravel(), 2))
    rows = [(unit(side, (0, 0)), 1), (everything, size**2)]
    rows += [(unit(side, *zip(line, line, strict=True)), 1) for line in lines[:-1]]
    rows += [(unit(side, (0, cell)) - 2 * unit(side, (cell, cell)), 0) for cell in cells.ravel()]
    rows += [(unit(side, pair), 0) for line in lines for pair in combinations(line, 2)]
    slopes, cost = zip(*rows, strict=True)
    return program(cost, [block(prices, *slopes)])


def decoy(seed, faintness):
    """A program with its optimum, and a far better point that misses one constraint only faintly.

    It minimises y₀ subject to y₀ ≥ 1, |y₁| ≤ 1 and faintness·(y₀ + y₁ - optimum - 1) ≥ 0. A
    rotation mixes these in one block, so that no scaling of rows reveals the last.
    """
    rng = np.random.default_rng(seed)
    optimum, rotation = rng.uniform(10, 400), np.linalg.qr(rng.standard_normal((4, 4)))[0]

    def matrix(y):
        rows = [y[0] - 1, 1 - y[1], 1 + y[1], faintness * (y[0] + y[1] - optimum - 1)]
        return rotation * rows @ rotation.T

    return from_functions([1, 0], matrix), optimum
