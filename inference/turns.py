"""Threads take turns at the state that Pyro and torch keep for the whole process.

That state is Pyro's stack of handlers, its parameter store and its checks, and torch's global generator and
default dtype. Whatever runs a program or a guide, or draws from that generator, does so inside `turn`,
`unchecked` or `tensors.seeded`. Never wait for another thread in a turn, unless the turn is `lent` to it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import pyro

Lock: TypeAlias = "threading.RLock"

_PROCESS = threading.RLock()


class _Mine(threading.local):
    lock: Lock = _PROCESS  # the one that this thread queues at


_mine = _Mine()


@contextmanager
def turn(loan: "Lock | None" = None) -> Iterator[None]:
    """No other thread has a turn meanwhile. Turns may be nested. `loan` is what `lent` gave to another
    thread, within whose turn this one then lies."""
    usual = _mine.lock
    with loan or usual:
        try:
            _mine.lock = loan or usual
            yield
        finally:
            _mine.lock = usual


@contextmanager
def lent() -> Iterator[Lock]:
    """A turn that this thread shares with its helpers, who take turns within it by `turn(loan)`."""
    usual = _mine.lock
    with usual:
        try:
            _mine.lock = threading.RLock()
            yield _mine.lock
        finally:
            _mine.lock = usual


@contextmanager
def unchecked() -> Iterator[None]:
    """A turn without Pyro's checks of arguments and shapes."""
    with turn(), pyro.validation_enabled(False):
        yield


if hasattr(os, "register_at_fork"):  # a child would inherit half of another thread's turn, with no end to it
    os.register_at_fork(
        before=lambda: _mine.lock.acquire(),
        after_in_parent=lambda: _mine.lock.release(),
        after_in_child=lambda: _mine.lock.release(),
    )
