"""The compiled inner loops of the Schur matrix, in single or double precision.

They work on a vector of features at once, one in each lane. They release the interpreter's lock,
and start no threads. Indices are unsigned, which spares Numba its test for negative ones.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.lanes import lane_count, load, multiply_add, spread, store

Compressed = tuple[Ints, Ints, Floats]  # a sparse matrix's starts, indices and values
IndexPair = tuple[Ints, Ints]


class Kernels(NamedTuple):
    """The two functions below, compiled for one type of float."""

    schur_rows: Callable[..., None]
    add_rows: Callable[..., None]


@cache
def kernels_for(dtype: np.dtype) -> Kernels:
    """The kernels for one type of float, compiled or loaded on first use."""
    scalar, indices = numba.from_dtype(dtype), numba.uint32[::1]
    matrix, pair = scalar[:, ::1], numba.types.UniTuple(indices, 2)
    sparse = numba.types.Tuple((indices, indices, scalar[::1]))
    layout = pair, sparse, sparse, indices
    return Kernels(
        _compile(schur_rows, matrix, *layout, sparse, numba.intp, matrix, matrix),
        _compile(add_rows, matrix, sparse, numba.intp, pair, matrix),
    )


def _compile(function: Callable[..., None], *arguments: Any) -> Callable[..., None]:
    """Compile for these types. Numba caches it beside this file, or in the user's cache folder."""
    try:
        return numba.njit(numba.void(*arguments), nogil=True, cache=True)(function)
    except Exception:  # a cache that is damaged, full or nowhere writable must only cost time
        return numba.njit(numba.void(*arguments), nogil=True)(function)


def schur_rows(
    weight: Floats,
    places: IndexPair,
    by_feature: Compressed,
    by_entry: Compressed,
    first_entries: Ints,
    by_variable: Compressed,
    first: int,
    work: Floats,
    out: Floats,
) -> None:
    """Row a - first of `out` becomes Σ_b ⟨P_a, W P_b W⟩·weights[b] over the features b after a.

    P_a = Σ value·(e_i e_jᵀ + e_j e_iᵀ) over its entries (i, j), so
    (W P_a W)[k, l] = Σ value·(W_ki W_lj + W_kj W_li).

    Args:
        weight: the block's W.
        places: the row and the column of each entry of the pattern.
        by_feature, by_entry: the pattern's values, and twice those values by entries.
        first_entries: for each feature, the first entry that it or a later one uses.
        by_variable: the block's weights, by the variables that it uses.
        work: work space, in which each row is one vector.
    """
    rows, columns = places
    feature_starts, feature_entries, feature_values = by_feature
    entry_starts, entry_features, entry_values = by_entry
    variable_starts, variable_features, variable_values = by_variable
    features, lanes, zero = len(first_entries), lane_count(work), spread(work, 0)
    sums, panel = work[: features + 1], work[features + 1 :]
    for head in range(first, min(first + len(out), features), lanes):
        tail = min(head + lanes, features)

        # For each k, the panel has value·W_ki and W_kj for each entry of these features.
        width = 2 * int(np.intp(feature_starts[head + 1]) - np.intp(feature_starts[head]))
        for slot in range(len(weight) * width):
            store(panel, slot, zero)
        for k in range(len(weight)):
            for a in range(head, tail):
                slot, lane = k * width, np.uintp(a - head)
                for at in range(feature_starts[a], feature_starts[a + 1]):
                    entry = feature_entries[at]
                    panel[np.uintp(slot), lane] = feature_values[at] * weight[k, rows[entry]]
                    panel[np.uintp(slot + 1), lane] = weight[k, columns[entry]]
                    slot += 2

        # sums[b] = ⟨P_b, W P_a W⟩, from the entries of the features from here on.
        for b in range(features):
            store(sums, b, zero)
        for entry in range(np.uintp(first_entries[head]), np.uintp(len(rows))):
            upper, lower = rows[entry] * width, columns[entry] * width
            left, right = zero, zero
            for slot in range(0, width, 2):
                at_k, at_l = upper + slot, lower + slot
                left = multiply_add(load(panel, at_k), load(panel, at_l + 1), left)
                right = multiply_add(load(panel, at_k + 1), load(panel, at_l), right)
            product = multiply_add(left, spread(work, 1), right)
            for at in range(entry_starts[entry], entry_starts[entry + np.uintp(1)]):
                b = entry_features[at]
                store(sums, b, multiply_add(spread(work, entry_values[at]), product, load(sums, b)))

        # Earlier features have had their turn, and two in the same vector meet twice.
        for b in range(head):
            store(sums, b, zero)
        for b in range(head, tail):
            store(sums, b, multiply_add(spread(work, 0.5), load(sums, b), zero))

        # From features to variables. The last row of `sums` turns a vector into a column.
        for variable in range(out.shape[1]):
            total = zero
            for at in range(variable_starts[variable], variable_starts[variable + 1]):
                value = spread(work, variable_values[at])
                total = multiply_add(value, load(sums, variable_features[at]), total)
            store(sums, features, total)
            for offset in range(lanes):
                out[np.uintp(head - first + offset), variable] = sums[features, offset]


def add_rows(rows: Floats, weights: Compressed, first: int, runs: IndexPair, half: Floats) -> None:
    """half += weights[first:]ᵀ @ rows.

    The columns of `rows` lie in runs: those from run_starts[r] on go to run_targets[r] on.
    """
    starts, variables, values = weights
    run_starts, run_targets = runs
    for a in range(first, min(first + len(rows), len(starts) - 1)):
        for at in range(starts[a], starts[a + 1]):
            source, target, value = rows[a - first], half[variables[at]], values[at]
            for run in range(len(run_targets)):
                start, offset = np.uintp(run_starts[run]), np.uintp(run_targets[run])
                for column in range(np.uintp(run_starts[run + 1]) - start):
                    target[offset + column] += value * source[start + column]
