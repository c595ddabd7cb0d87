"""Compiled twins of the few products that the kernels spend their time in, and that torch does slowly on a
CPU: sparse times dense, and quadratic features times a thin matrix. No model's maths is here.

They take over for large work alone, since loading Numba takes a second. Anything else stays with torch: small
data, another device, or a gradient. This module imports nothing slow.
"""

from torch import Tensor

FEWEST_OPERATIONS = 2**22


def worth_compiling(n_operations: float, *tensors: Tensor) -> bool:
    return n_operations >= FEWEST_OPERATIONS and all(
        each.is_cpu and not each.requires_grad for each in tensors
    )
