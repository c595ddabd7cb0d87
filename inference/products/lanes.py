"""Vectors of 64 bytes for compiled loops, which LLVM maps to whatever registers the processor has.

Numba's own vectoriser keeps no sums in registers across a loop, and falls back to scalars for a few dozen
components. Matrices must be contiguous, and `padded` so that a row is a whole number of vectors.
"""

from collections.abc import Sequence
from typing import Any

import numba
import torch
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from torch import Tensor

BYTES = 64
_FLAGS = ("reassoc", "contract", "nsz")


class Lanes(numba.types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count)
        )


def _address(context: Any, builder: Any, matrix: Any, arguments: Any) -> Any:
    array = context.make_array(matrix)(context, builder, arguments[0])
    item = cgutils.get_item_pointer(context, builder, matrix, array, arguments[1:3])
    return builder.bitcast(item, context.get_value_type(Lanes(matrix.dtype)).as_pointer())


def _shuffled(builder: Any, vector: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(cgutils.int32_t, len(places)), places)
    )


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row, column : column + lanes]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, matrix, arguments), align=4)

    return Lanes(matrix.dtype)(matrix, numba.intp, numba.intp), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, matrix, arguments), align=4)

    return numba.void(matrix, numba.intp, numba.intp, vector), generate


@intrinsic
def repeated(_: Any, value: Any) -> Any:
    """The value in every lane."""
    kind = Lanes(value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
        return _shuffled(
            builder, builder.insert_element(empty, arguments[0], cgutils.int32_t(0)), [0] * kind.count
        )

    return kind(value), generate


@intrinsic
def add_product(_: Any, sums: Any, left: Any, right: Any) -> Any:
    """`sums + left * right`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(*arguments[1:], flags=_FLAGS), flags=_FLAGS)

    return sums(sums, sums, sums), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], vector.count // 2
        while half:
            sums = builder.fadd(*(_shuffled(builder, sums, list(range(at, at + half))) for at in (0, half)))
            half //= 2
        return builder.extract_element(sums, cgutils.int32_t(0))

    return vector.dtype(vector), generate


def width_for(n_columns: int, like: Tensor) -> int:
    return n_columns + -n_columns % (BYTES // like.element_size())


def padded(matrix: Tensor) -> Any:
    """As a NumPy array, with zeros up to a whole number of vectors."""
    extra = width_for(matrix.shape[1], matrix) - matrix.shape[1]
    return (torch.nn.functional.pad(matrix, (0, extra)) if extra else matrix).contiguous().numpy()
