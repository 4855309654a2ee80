"""The compiled inner loops of the Schur matrix. They release the interpreter's lock, and start no threads.

They work on LANES features at once, one in each lane of a vector. LLVM's own vectoriser does not find that form, so
`Lanes` gives Numba its vector type, which LLVM lowers to whatever registers the processor has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import models, register_model

from chanceopt.algebra import Floats, Ints

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class Lanes(numba.types.Type):
    """LANES doubles in registers."""


_intrinsic: Any = numba.extending.intrinsic
_LANES = Lanes("Lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


@_intrinsic
def _load(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _LANES(array, row), generate


@_intrinsic
def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return numba.void(array, row, value), generate


@_intrinsic
def _spread(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(numba.float64), generate


@_intrinsic
def _multiply_add(typing: Any, left: Any, right: Any, total: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _LANES(left, right, total), generate


def _compiled(*arguments: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile for one signature. Numba keeps the result beside this file, or else in the user's cache folder."""

    def compile_(function: Callable[..., None]) -> Callable[..., None]:
        try:
            return numba.njit(numba.void(*arguments), nogil=True, cache=True)(function)
        except Exception:  # a cache that is damaged, full or nowhere writable must only cost time
            return numba.njit(numba.void(*arguments), nogil=True)(function)

    return compile_


_MATRIX, _VALUES, _INDICES = numba.float64[:, ::1], numba.float64[::1], numba.uint32[::1]
_SPARSE = numba.types.Tuple((_INDICES, _INDICES, _VALUES))
_PLACES = numba.types.UniTuple(_INDICES, 2)
Compressed = tuple[Ints, Ints, Floats]


@_compiled(_MATRIX, _PLACES, _SPARSE, _SPARSE, _INDICES, _SPARSE, numba.intp, _MATRIX, _MATRIX)
def schur_rows(
    weight: Floats,
    places: tuple[Ints, Ints],
    by_feature: Compressed,
    by_entry: Compressed,
    first_entries: Ints,
    by_variable: Compressed,
    first: int,
    work: Floats,
    out: Floats,
) -> None:
    """Row a - first of `out` becomes Σ_b ⟨P_a, W P_b W⟩·weights[b] over the features b that follow a.

    P_a = Σ value·(e_i e_jᵀ + e_j e_iᵀ) over its entries (i, j), so (W P_a W)[k, l] = Σ value·(W_ki W_lj + W_kj W_li).
    Features in the same vector as a count half. `work` has LANES columns.
    """
    rows, columns = places
    feature_starts, feature_entries, feature_values = by_feature
    entry_starts, entry_features, entry_values = by_entry
    variable_starts, variable_features, variable_values = by_variable
    features, zero = len(first_entries), _spread(0.0)
    sums, panel = work[: features + 1], work[features + 1 :]
    for head in range(first, min(first + len(out), features), LANES):
        tail = min(head + LANES, features)
        width = 2 * int(np.intp(feature_starts[head + 1]) - np.intp(feature_starts[head]))
        for k in range(len(weight)):
            for slot in range(k * width, (k + 1) * width):
                _store(panel, slot, zero)
            for a in range(head, tail):
                slot = k * width
                for at in range(feature_starts[a], feature_starts[a + 1]):
                    entry = feature_entries[at]
                    panel[np.uintp(slot), np.uintp(a - head)] = feature_values[at] * weight[k, rows[entry]]
                    panel[np.uintp(slot + 1), np.uintp(a - head)] = weight[k, columns[entry]]
                    slot += 2
        for b in range(features):
            _store(sums, b, zero)
        for entry in range(np.uintp(first_entries[head]), np.uintp(len(rows))):
            upper, lower = rows[entry] * width, columns[entry] * width
            left, right = zero, zero
            for slot in range(0, width, 2):
                left = _multiply_add(_load(panel, upper + slot), _load(panel, lower + slot + 1), left)
                right = _multiply_add(_load(panel, upper + slot + 1), _load(panel, lower + slot), right)
            product = _multiply_add(left, _spread(1.0), right)
            for at in range(entry_starts[entry], entry_starts[entry + np.uintp(1)]):
                b = entry_features[at]
                _store(sums, b, _multiply_add(_spread(entry_values[at]), product, _load(sums, b)))
        for b in range(head):
            _store(sums, b, zero)
        for b in range(head, tail):
            _store(sums, b, _multiply_add(_spread(0.5), _load(sums, b), zero))
        for variable in range(out.shape[1]):
            total = zero
            for at in range(variable_starts[variable], variable_starts[variable + 1]):
                total = _multiply_add(_spread(variable_values[at]), _load(sums, variable_features[at]), total)
            _store(sums, features, total)
            for lane in range(LANES):
                out[np.uintp(head - first + lane), variable] = sums[features, lane]


@_compiled(_MATRIX, _SPARSE, numba.intp, _PLACES, _MATRIX)
def add_rows(rows: Floats, weights: Compressed, first: int, runs: tuple[Ints, Ints], half: Floats) -> None:
    """half += weights[first:]ᵀ @ rows, whose columns lie in runs: from run_starts[r] on, they go to run_targets[r]."""
    starts, variables, values = weights
    run_starts, run_targets = runs
    for a in range(first, min(first + len(rows), len(starts) - 1)):
        for at in range(starts[a], starts[a + 1]):
            source, target, value = rows[a - first], half[variables[at]], values[at]
            for run in range(len(run_targets)):
                start, offset = np.uintp(run_starts[run]), np.uintp(run_targets[run])
                for column in range(np.uintp(run_starts[run + 1]) - start):
                    target[offset + column] += value * source[start + column]
