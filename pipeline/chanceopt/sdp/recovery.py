"""Structure that a flat list of entries has lost: the patterns of moment matrices, and equalities."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.program import SDP, Block, Rows

_LEAST_PATTERNED_SIDE = 8
_LEAST_REPETITION = 1.5


def recover_program(cost: Floats, blocks: list[tuple[int, Rows]], inequalities: Rows) -> SDP:
    """From each block's side and packed entries. No number is changed."""
    patterns: dict[tuple[int, bytes], sparse.csr_array] = {}
    return SDP(
        cost,
        tuple(_block(side, rows, patterns) for side, rows in blocks),
        *_split_pairs(inequalities),
    )


def _block(side: int, entries: Rows, patterns: dict[tuple[int, bytes], sparse.csr_array]) -> Block:
    """Entries that are the same function of the variables become one feature, where that happens
    often.
    """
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
    whole = sparse.hstack(
        [rows.coefficients, sparse.csr_array(rows.constant[:, None])], format="csr"
    )
    own, opposite = _first_equal_rows(sparse.vstack([whole, -whole], format="csr")).reshape(2, -1)
    single = np.flatnonzero((opposite >= len(rows)) | (opposite == own))
    paired = np.unique(own[(own < opposite) & (opposite < len(rows))])
    return Rows(rows.coefficients[single], rows.constant[single]), Rows(
        rows.coefficients[paired], rows.constant[paired]
    )


def _first_equal_rows(matrix: sparse.csr_array) -> Ints:
    """For each row, the first one that equals it.

    A random projection proposes it, and a comparison confirms it.
    """
    projection = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    _, first, labels = np.unique(projection, return_index=True, return_inverse=True)
    differs = np.diff((matrix[first[labels]] != matrix).indptr) > 0
    return np.where(differs, np.arange(len(labels)), first[labels])
