"""A vector type for Numba: one cache line of floats, which is 8 doubles or 16 singles.

LLVM's own vectoriser does not find the form that the Schur kernels need, with one feature in each
lane. It lowers this type to whatever registers the processor has. Every function here takes an
array whose rows are such vectors, and whose type of float decides the number of lanes.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.extending import models, register_model

LINE_BYTES = 64

_intrinsic: Any = numba.extending.intrinsic


class Lanes(numba.types.Type):
    """A vector of floats in registers."""

    def __init__(self, scalar: Any) -> None:
        super().__init__(f"Lanes({scalar})")
        self.scalar = scalar
        self.count = 8 * LINE_BYTES // scalar.bitwidth

    @property
    def vector(self) -> Any:
        scalar = ir.DoubleType() if self.scalar == numba.float64 else ir.FloatType()
        return ir.VectorType(scalar, self.count)


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


@_intrinsic
def lane_count(typing: Any, array: Any) -> Any:
    """The number of lanes, as a constant that lets LLVM unroll loops."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(numba.intp, Lanes(array.dtype).count)

    return numba.intp(array), generate


@_intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """array[row]."""
    lanes = Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=lanes.scalar.bitwidth // 8, typ=lanes.vector)

    return lanes(array, row), generate


@_intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """array[row] = value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=value.scalar.bitwidth // 8)
        return context.get_dummy_value()

    return numba.void(array, row, value), generate


@_intrinsic
def spread(typing: Any, array: Any, value: Any) -> Any:
    """The value in every lane of a vector like the array's rows."""
    lanes = Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(lanes.vector(None), arguments[1], ir.IntType(32)(0))
        all_from_first = ir.VectorType(ir.IntType(32), lanes.count)(None)
        return builder.shuffle_vector(first, first, all_from_first)

    return lanes(array, lanes.scalar), generate


@_intrinsic
def multiply_add(typing: Any, left: Any, right: Any, total: Any) -> Any:
    """left·right + total, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return total(left, right, total), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    return builder.gep(builder.bitcast(array.data, Lanes(kind.dtype).vector.as_pointer()), [row])
