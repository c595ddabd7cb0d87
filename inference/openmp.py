"""torch's OpenMP threads, and how to keep them from hanging a forked child.

GNU OpenMP keeps a pool of threads between operations. A forked child inherits the record of that pool but not
its threads, and waits for them for ever. So the pool is dismissed before a fork, and each process makes a new
one when it needs it. Where the library is too old for that, the child must keep to one thread.
"""

import ctypes
import os
from collections.abc import Callable
from dataclasses import dataclass

import torch

_SOFT_PAUSE = 1  # omp_pause_soft, which keeps the settings


def function(name: str) -> "ctypes._NamedFuncPointer | None":
    """From the OpenMP library that torch uses, if that can be reached and has it."""
    try:
        return ctypes.CDLL(torch._C.__file__)[name]  # noqa: SLF001
    except (OSError, AttributeError):
        return None


@dataclass
class Pool:
    pause: Callable[[int], int] | None
    dismissed: bool = False  # before the latest fork
    usable: bool = True  # in this process

    def before_fork(self) -> None:
        self.dismissed = self.pause is not None and self.pause(_SOFT_PAUSE) == 0

    def in_child(self) -> None:
        self.usable &= self.dismissed
        if not self.usable:
            self.pause = None  # it would wait for the lost threads too


# Other makers' libraries, which have a function of Intel's, look after forks themselves.
POOL = Pool(function("omp_pause_resource_all"))
if hasattr(os, "register_at_fork") and function("kmp_get_blocktime") is None:
    os.register_at_fork(before=POOL.before_fork, after_in_child=POOL.in_child)
