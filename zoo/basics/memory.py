"""Refuse at once what this process could never hold."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

BYTES_A_COLUMN = 200  # its name, and the least that any model keeps for it
SMALLER_FIT = "use fewer components or columns, dtype='float32', or shards of the rows"

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError):
    """A job that would run out of memory. The message gives the way out."""


def memory_limit() -> float:
    """The least of the machine's memory, its container's limit, and `ulimit -v` and `-d`, in bytes."""
    limits = [_machine_limit()]
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def require_memory(n_bytes: float, job: str, advice: str) -> None:
    _require(n_bytes, memory_limit(), job, advice)


def require_spare_memory(n_bytes: float, job: str, advice: str) -> None:
    """As `require_memory`, but what the process has already mapped counts against `ulimit -v`."""
    limit = memory_limit()
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limit = min(limit, address_space - psutil.Process().memory_info().vms)
    _require(n_bytes, limit, job, advice)


def _require(n_bytes: float, limit: float, job: str, advice: str) -> None:
    if n_bytes > limit:
        raise TooLargeError(
            f"{job} needs about {n_bytes / 1e9:,.1f} GB, and there are {limit / 1e9:,.1f}; {advice}."
        )


def require_shape(n_rows: int, n_columns: int, n_values: int) -> None:
    """For a sparse matrix, whose shape costs nothing to claim."""
    require_memory(
        32 * n_rows + BYTES_A_COLUMN * n_columns + 32 * n_values,
        f"A matrix of {n_rows:,} rows and {n_columns:,} columns with {n_values:,} values",
        "check those sizes, number the columns that are in use from 0, or split the rows into shards",
    )


@contextmanager
def allocation_errors() -> Iterator[None]:
    """For what the estimates miss. torch's own error is a RuntimeError, and names no way out."""
    try:
        yield
    except RuntimeError as error:
        if "allocate memory" not in str(error):
            raise
        raise MemoryError(f"The fit ran out of memory; {SMALLER_FIT}.") from error


@cache
def _machine_limit() -> float:
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
