"""Small semidefinite programs whose answers are known without a solver."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from chanceopt.sdp import SDP, Block, Rows


def block(constant, *slopes):
    rows, columns = np.tril_indices(len(constant))
    pattern = np.array([np.asarray(slope, dtype=float)[rows, columns] for slope in slopes]).T
    packed = np.asarray(constant, dtype=float)[rows, columns]
    return Block(
        len(constant),
        packed,
        sparse.csr_array(pattern),
        sparse.eye_array(len(slopes), format="csr"),
    )


def program(cost, blocks=(), inequalities=(), equalities=(), magnitudes=None):
    """A row is its coefficients followed by its constant."""

    def rows(table):
        table = np.array(table, dtype=float).reshape(-1, len(cost) + 1)
        return Rows(sparse.csr_array(table[:, :-1]), table[:, -1])

    bounds = None if magnitudes is None else np.array(magnitudes, dtype=float)
    return SDP(
        np.array(cost, dtype=float), tuple(blocks), rows(inequalities), rows(equalities), bounds
    )


def unit(side, *places):
    matrix = np.zeros((side, side))
    for row, column in places:
        matrix[row, column] = matrix[column, row] = 1
    return matrix


def planted(seed, sides=(3, 5), variables=8, equalities=2, inequalities=3):
    """A random program built around a complementary pair of solutions, with its optimal value."""
    rng = np.random.default_rng(seed)
    point, cost, blocks = rng.uniform(-1, 1, variables), np.zeros(variables), []
    for side in sides:
        slopes = rng.standard_normal((variables, side, side))
        slopes = (slopes + slopes.transpose(0, 2, 1)) / 2
        vectors, values = (
            np.linalg.qr(rng.standard_normal((side, side)))[0],
            rng.uniform(0.5, 2, side),
        )
        primal = np.arange(side) < side // 2
        slack, dual = ((vectors * values * part) @ vectors.T for part in (primal, ~primal))
        blocks.append(block(slack - np.tensordot(point, slopes, 1), *slopes))
        cost += np.tensordot(slopes, dual)
    fixed, bounded = (
        rng.standard_normal((equalities, variables)),
        rng.standard_normal((inequalities, variables)),
    )
    active = np.arange(inequalities) % 2
    cost += rng.standard_normal(equalities) @ fixed + active @ bounded
    tables = np.c_[bounded, 1 - active - bounded @ point], np.c_[fixed, -fixed @ point]
    return program(cost, blocks, *tables, magnitudes=np.full(variables, 2)), cost @ point


def with_redundant_equalities(sdp, count):
    mixing = np.random.default_rng(count).standard_normal((count, len(sdp.equalities)))
    rows = Rows(
        sparse.csr_array(mixing @ sdp.equalities.coefficients), mixing @ sdp.equalities.constant
    )
    return replace(sdp, equalities=rows)


def _quartic():
    """The least value of t⁴ - 2t², by its moments."""
    hankel = [np.add.outer(range(3), range(3)) == degree for degree in range(5)]
    return program(
        [0, 0, -2, 0, 1], [block(np.zeros((3, 3)), *hankel)], equalities=[[1, 0, 0, 0, 0, -1]]
    )


def _pentagon():
    """Lovász's theta of the 5-cycle."""
    edges = [unit(5, (corner, (corner + 1) % 5)) for corner in range(5)]
    return program([1, 0, 0, 0, 0, 0], [block(-np.ones((5, 5)), np.eye(5), *edges)])


_PATH = 2 * np.eye(4) - unit(4, (0, 1), (1, 2), (2, 3))
_DISC = block(np.eye(3), unit(3, (0, 1)), unit(3, (0, 2)))
_EMPTY = block(*np.zeros((3, 0, 0)))
_STORED_ZERO = Rows(sparse.csr_array(([0.0], [0], [0, 1]), shape=(1, 2)), np.ones(1))

SOLVABLE = {
    "largest eigenvalue": (program([1], [block(-_PATH, np.eye(4))]), 2 + 2 * np.cos(np.pi / 5)),
    "disc": (program([3, 4], [_DISC]), -5),
    "disc cut by a bound": (program([0, 1], [_DISC], inequalities=[[2, 0, -1.2]]), -0.8),
    "disc on a line": (program([1, 0], [_DISC], equalities=[[1, -1, 0], [2, -2, 0]]), -(0.5**0.5)),
    "no blocks": (
        program([-1, -2], inequalities=[[1, 0, 0], [0, 1, 0], [-1, -1, 4], [0, -1, 3]]),
        -7,
    ),
    "block of side one": (program([1], [block([[-2]], [[1]])]), 2),
    "blocks of side zero": (program([3, 4], [_EMPTY, _DISC, _EMPTY]), -5),
    "row with a stored zero": (replace(program([3, 4], [_DISC]), inequalities=_STORED_ZERO), -5),
    "bounds alone": (program([1, -1], inequalities=[[1, 0, 1], [0, -1, 2]]), -3),
    "unused variable": (
        program([1, 0], [block(-_PATH, np.eye(4), np.zeros((4, 4)))]),
        2 + 2 * np.cos(np.pi / 5),
    ),
    "no cost": (program([0, 0], [_DISC], inequalities=[[1, 1, -1]]), 0),
    "quartic": (_quartic(), -1),
    "pentagon": (_pentagon(), 5**0.5),
    "planted": planted(0),
    "redundant equalities": (with_redundant_equalities(planted(1)[0], 40), planted(1)[1]),
}
INFEASIBLE = {
    "line misses disc": program([1, 0], [_DISC], inequalities=[[1, 1, -2]]),
    "opposite blocks": program([1], [block(-np.eye(3), np.eye(3)), block(-np.eye(3), -np.eye(3))]),
    "beside an empty block": program([1, 0], [_EMPTY, _DISC], inequalities=[[1, 1, -2]]),
    "parallel lines": program([1, 0], [_DISC], equalities=[[1, 1, 0], [1, 1, -1]]),
    "crossed bounds": program([1, 0], [_DISC], inequalities=[[1, 0, -0.5], [-1, 0, 0.25]]),
}
UNBOUNDED = {
    "open cone": program([-1, 0], [block(np.eye(3), np.eye(3), unit(3, (0, 1)))]),
    "free variable": program([0, 1], [block(np.eye(3), unit(3, (0, 1)), np.zeros((3, 3)))]),
}
