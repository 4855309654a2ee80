"""Recovers the structure that an SDPA file loses: moment patterns, and equalities."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.program import SDP, Block, Rows

# A pattern pays only in a block of this side, whose entries recur this often on average.
_LEAST_PATTERNED_SIDE = 8
_LEAST_REPETITION = 1.5

_Patterns = dict[tuple[int, bytes], sparse.csr_array]  # so that blocks of one shape share theirs


def recover_program(cost: Floats, blocks: list[tuple[int, Rows]], inequalities: Rows) -> SDP:
    """Make a program of `blocks` given as their sides and packed entries. No number is changed."""
    patterns: _Patterns = {}
    recovered = tuple(_block(side, rows, patterns) for side, rows in blocks)
    return SDP(cost, recovered, *_split_pairs(inequalities))


def _block(side: int, entries: Rows, patterns: _Patterns) -> Block:
    """A block in which equal entries share one feature, if enough of them are equal."""
    matrix = entries.coefficients
    if side >= _LEAST_PATTERNED_SIDE:
        varying = np.flatnonzero(np.diff(matrix.indptr))
        distinct, features = np.unique(_first_equal_rows(matrix)[varying], return_inverse=True)
        if 0 < _LEAST_REPETITION * len(distinct) <= len(varying):
            pattern = sparse.csr_array(
                (np.ones(len(varying)), (varying, features)), (len(entries), len(distinct))
            )
            pattern = patterns.setdefault((side, varying.tobytes() + features.tobytes()), pattern)
            return Block(side, entries.constant, pattern, matrix[distinct])
    used, features = np.unique(matrix.indices, return_inverse=True)
    pattern = sparse.csr_array((matrix.data, features, matrix.indptr), (len(entries), len(used)))
    selection = sparse.csr_array(
        (np.ones(len(used)), used, np.arange(len(used) + 1)), (len(used), matrix.shape[1])
    )
    return Block(side, entries.constant, pattern, selection)


def _split_pairs(rows: Rows) -> tuple[Rows, Rows]:
    """The inequalities that have no opposite, and one equality for each pair of opposites."""
    constants = sparse.csr_array(rows.constant[:, None])
    whole = sparse.hstack([rows.coefficients, constants], format="csr")
    # The first row that equals each row, and the first that equals its negative.
    own, opposite = _first_equal_rows(sparse.vstack([whole, -whole], format="csr")).reshape(2, -1)
    single = np.flatnonzero((opposite >= len(rows)) | (opposite == own))
    paired = np.unique(own[(own < opposite) & (opposite < len(rows))])
    return rows.some(single), rows.some(paired)


def _first_equal_rows(matrix: sparse.csr_array) -> Ints:
    """The number of the first row that equals each row.

    A random projection proposes it, and a comparison confirms it.
    """
    projection = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    _, first, labels = np.unique(projection, return_index=True, return_inverse=True)
    differs = np.diff((matrix[first[labels]] != matrix).indptr) > 0
    return np.where(differs, np.arange(len(labels)), first[labels])
