"""Dask. Nothing here imports it until a client, an address or a Dask array has been given."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, TypeVar, runtime_checkable

from inference.executors import Future
from zoo.basics.extras import import_extra

T = TypeVar("T")

CONNECTION_SECONDS = 10
_one_at_a_time = threading.RLock()


@runtime_checkable
class Client(Protocol):
    """What is used of a `distributed.Client`."""

    cluster: object

    def submit(self, function: Callable[..., object], *arguments: object, pure: bool) -> Future: ...
    def compute(self, collections: Sequence[object]) -> list[Future]: ...
    def nthreads(self) -> dict[str, int]: ...


class Cluster:
    """An `Executor`. Values go in as tasks and are not scattered, since only a task can be run again."""

    def __init__(self, client: Client) -> None:
        if not isinstance(client, Client):
            raise TypeError(f"client must be a distributed.Client, not {client!r}.")
        if not client.nthreads() and client.cluster is None:
            warnings.warn("The cluster has no workers yet; the fit will wait for one.", stacklevel=4)
        self.client = client

    def submit(self, function: Callable[..., object], *arguments: object) -> Future:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, pure=False)

    def hold(self, value: object) -> Future:
        return self.submit(_Sealed(value))

    def map(self, function: Callable[..., T], items: Iterable[object], *shared: object) -> Iterator[T]:
        """`function(item, *shared)` for each item, in order. What they share is sent once."""
        common = self.hold(shared)
        futures = [self.submit(_call, function, self.hold(item), common) for item in items]
        return (future.result() for future in futures)

    def n_threads(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def close(self) -> None:
        """The workers free a result once its future has gone."""


class _Sealed:
    """Keeps Dask from looking for tasks inside a value, and from rebuilding its lists and dataclasses."""

    def __init__(self, value: object) -> None:
        self.value, self.__name__ = value, "hold"

    def __call__(self) -> object:
        return self.value


def _call(function: Callable[..., T], item: object, shared: Sequence[object]) -> T:
    with alone():
        return function(item, *shared)


@contextmanager
def alone() -> Iterator[None]:
    """For a task that records its warnings, whose filters belong to a process and not to a thread. It may
    take turns at Pyro inside this, but must not come here during a turn."""
    with _one_at_a_time:
        yield


def _forget_other_threads() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def each(
    function: Callable[..., T], items: Iterable[object], *shared: object, client: Client | None
) -> Iterator[T]:
    """`function(item, *shared)` for each item, here or on a cluster."""
    if client is None:
        return (function(item, *shared) for item in items)
    return Cluster(client).map(function, items, *shared)


def is_dask_array(X: object) -> bool:
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def current_client() -> Client | None:
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    with distributed.Client(address, timeout=CONNECTION_SECONDS, set_as_default=False) as client:
        yield client
