"""Run compiled loops, which release the interpreter's lock, on several cores."""

import ctypes
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch

_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

# torch's OpenMP threads spin for a while after every operation. Threads of our own would have to fight them
# for the cores, which doubles the time, so the loops run on torch's where its library can be reached.
try:
    _PARALLEL: Any = ctypes.CDLL(torch._C.__file__).GOMP_parallel  # noqa: SLF001
    _PARALLEL.argtypes, _PARALLEL.restype = (_TASK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint), None
except (OSError, AttributeError):
    _PARALLEL = None


def in_threads(work: Callable[[int, int, int], Any], edges: Sequence[int]) -> None:
    """`work(number, start, stop)` for each stretch between the edges, all at once."""
    stretches = list(zip(range(len(edges) - 1), edges, edges[1:], strict=False))
    waiting, errors = iter(stretches), list[BaseException]()

    def take_turns(_: Any) -> None:
        try:
            for stretch in waiting:
                work(*stretch)
        except BaseException as error:  # Ctrl-C too; none can pass through a C library
            errors.append(error)

    if len(stretches) > 1 and _PARALLEL is not None:
        _PARALLEL(_TASK(take_turns), None, len(stretches), 0)
    elif len(stretches) > 1:
        with ThreadPoolExecutor(len(stretches)) as pool:
            pool.map(take_turns, stretches)
    take_turns(None)
    if errors:
        raise errors[0]
