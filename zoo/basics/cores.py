"""What the argument `n_jobs` means."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral

import joblib
import torch

from inference import openmp

_SETTING = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_SETTING.acquire, after_in_parent=_SETTING.release, after_in_child=_SETTING.release
    )


def thread_count(n_jobs: int | None) -> int | None:
    """As in joblib, -1 is all the processors that this process may use, -2 is all but one, and so on."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be an integer other than 0, such as 2, or -1 for all processors, not {n_jobs!r}."
        )
    return int(n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs))


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """torch's number of threads, for the calling thread alone. None leaves it as it is."""
    wanted = thread_count(n_jobs)
    with _SETTING:
        before = torch.get_num_threads()
    wanted = (wanted or before) if openmp.POOL.usable else 1
    if wanted == before:
        yield
        return
    try:
        _set_own(wanted)
        yield
    finally:
        _set_own(before)


def _set_own(count: int) -> None:
    """torch keeps a number for each thread, but setting it also sets the number that any new thread will
    begin with, and keep. Only another thread can read that, or put it back without undoing ours."""
    usual = list[int]()
    with _SETTING:
        _in_new_thread(lambda: usual.append(torch.get_num_threads()))
        torch.set_num_threads(count)
        if count != usual[0]:
            _in_new_thread(lambda: torch.set_num_threads(usual[0]))


def _in_new_thread(work: Callable[[], None]) -> None:
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
