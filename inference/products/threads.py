"""Run compiled loops, which release the interpreter's lock, on several cores."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import FrameType

from inference import openmp

_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

# torch's OpenMP threads spin for a while after every operation. Threads of our own would have to fight them
# for the cores, which doubles the time, so the loops run on torch's where its library can be reached.
_PARALLEL = openmp.function("GOMP_parallel")
if _PARALLEL is not None:
    _PARALLEL.argtypes, _PARALLEL.restype = (_TASK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint), None


def in_threads(work: Callable[[int, int, int], object], edges: Sequence[int]) -> None:
    """`work(number, start, stop)` for each stretch between the edges, all at once."""
    stretches = list(zip(range(len(edges) - 1), edges, edges[1:], strict=False))
    waiting, errors = iter(stretches), list[BaseException]()

    def take_turns(_: object) -> None:
        try:
            for stretch in waiting:
                work(*stretch)
        except BaseException as error:  # none can pass through a C library
            errors.append(error)

    if len(stretches) > 1 and _PARALLEL is not None and openmp.POOL.usable:
        with _ctrl_c_put_off():
            _PARALLEL(_TASK(take_turns), None, len(stretches), 0)
    elif len(stretches) > 1:
        with ThreadPoolExecutor(len(stretches)) as pool:
            pool.map(take_turns, stretches)
    take_turns(None)
    if errors:
        raise errors[0]


@contextmanager
def _ctrl_c_put_off() -> Iterator[None]:
    """Python may raise KeyboardInterrupt as it enters a callback, before any `try`, and ctypes would print it
    and go on. So the signal is only noted, and its handler is called afterwards."""
    handler, pressed = signal.getsignal(signal.SIGINT), list[FrameType | None]()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        signal.signal(signal.SIGINT, lambda _, frame: pressed.append(frame))
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(signal.SIGINT, pressed[0])
