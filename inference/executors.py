"""Where the parts of a fit's data live, and the work on them is done.

The interface is that of a Dask client: `submit` gives a future, and futures among the arguments stand for
their values. So one driver serves data in memory, on disk and on a cluster.
"""

import itertools
import pickle
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol


class Future(Protocol):
    def result(self) -> Any: ...


class Executor(Protocol):
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future: ...

    def hold(self, value: Any) -> Future:
        """A future of a value that many tasks will need."""


class Held:
    def __init__(self, value: Any) -> None:
        self.value = value

    def result(self) -> Any:
        return self.value


class Spilled:
    """A value in a file, which goes when the future does."""

    def __init__(self, value: Any, path: Path) -> None:
        self.path = path
        weakref.finalize(self, path.unlink, missing_ok=True)
        with path.open("wb") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)

    def result(self) -> Any:
        with self.path.open("rb") as file:
            return pickle.load(file)


class InMemory:
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        return self.hold(function(*map(_value, arguments)))

    def hold(self, value: Any) -> Future:
        return Held(value)

    def close(self) -> None:
        """Free what the futures hold."""


class OnDisk(InMemory):
    """Results go to a folder of this user's alone, so that only one task's data is in memory at a time."""

    def __init__(self, prefix: str = "zoo-") -> None:
        self.folder = tempfile.TemporaryDirectory(prefix=prefix)
        self.numbers = itertools.count()

    def hold(self, value: Any) -> Future:
        return Spilled(value, Path(self.folder.name, str(next(self.numbers))))

    def close(self) -> None:
        self.folder.cleanup()


def _value(argument: Any) -> Any:
    return argument.result() if isinstance(argument, Held | Spilled) else argument
