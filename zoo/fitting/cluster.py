"""Dask. Nothing here imports it until a client, an address or a Dask array has been given."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from zoo.basics.extras import import_extra

CONNECTION_SECONDS = 10
_ONE_AT_A_TIME = threading.Lock()


class Cluster:
    """An `Executor`. Values go in as tasks and are not scattered, since only a task can be run again."""

    def __init__(self, client: Any) -> None:
        if not all(hasattr(client, name) for name in ("submit", "nthreads")):
            raise TypeError(f"client must be a distributed.Client, not {client!r}.")
        if not client.nthreads() and getattr(client, "cluster", None) is None:
            warnings.warn("The cluster has no workers yet; the fit will wait for one.", stacklevel=4)
        self.client = client

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, pure=False)

    def hold(self, value: Any) -> Any:
        return self.submit(_Sealed(value))

    def map(self, function: Callable[..., Any], items: Iterable[Any], *shared: Any) -> Iterator[Any]:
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

    def __init__(self, value: Any) -> None:
        self.value, self.__name__ = value, "hold"

    def __call__(self) -> Any:
        return self.value


def _call(function: Callable[..., Any], item: Any, shared: Sequence[Any]) -> Any:
    with alone():
        return function(item, *shared)


@contextmanager
def alone() -> Iterator[None]:
    """Warning filters, and the random state that Pyro uses, belong to a process and not to a thread."""
    with _ONE_AT_A_TIME:
        yield


def each(function: Callable[..., Any], items: Iterable[Any], *shared: Any, client: Any) -> Iterator[Any]:
    """`function(item, *shared)` for each item, here or on a cluster."""
    if client is None:
        return (function(item, *shared) for item in items)
    return Cluster(client).map(function, items, *shared)


def is_dask_array(X: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def current_client() -> Any:
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    with distributed.Client(address, timeout=CONNECTION_SECONDS, set_as_default=False) as client:
        yield client
