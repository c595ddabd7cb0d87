"""Numba, for loops that are sequential by nature. Importing it is slow, so import this module late."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

# Sums may be reordered, which lets them be vectorised. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


inlined = numba.njit(inline="always", **_OPTIONS)  # for a helper in an inner loop, where a call would cost


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """In a compiled loop: ask for the memory at `matrix[row, column]`, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(matrix)(context, builder, arguments[0])
        address = cgutils.get_item_pointer(context, builder, matrix, array, arguments[1:])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        flags = map(cgutils.int32_t, (0, 3, 1))  # for reading, into the nearest cache, as data
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *flags])

    return numba.void(matrix, numba.intp, numba.intp), generate
