"""The file that lets a fit go on after its process has ended. docs/long-fits.md describes it."""

import hashlib
import itertools
import json
import os
import re
import shutil
import signal
import tempfile
import threading
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from sklearn.base import BaseEstimator

import zoo
from inference import loop
from inference.snapshots import Packed, Packer, Unpacker
from inference.tensors import new_seed
from zoo.basics.arguments import require_number
from zoo.basics.numbers import RandomState, generator_for
from zoo.data.files.archives import DAMAGE, read_member, require_honest_sizes
from zoo.data.files.writing import atomically, require_writable
from zoo.fitting.locks import Lock, LockedError

FORMAT = "mixture-zoo checkpoint"
ARRAYS = (
    np.ndarray,
    np.generic,
    torch.Tensor,
    pd.DataFrame,
    pd.Series,
    pd.Index,
    pd.api.extensions.ExtensionArray,
)
MOST_TIME_WRITING = 0.1  # as a share of the fit's
# How the name of a draft of `atomically` ends. A date, such as 20250131, is more likely a user's backup.
DRAFT_SUFFIX = r"(?!20\d\d[01]\d[0-3]\d)[0-9a-f]{8}"


class Checkpoint:
    """A `loop.Keeper`. It belongs to one fit, and never overwrites a file that is not that fit's.

    Use it in a `with` block, which locks the path and reads any checkpoint that is there.
    """

    def __init__(
        self, path: str | PathLike[str], every: float, settings: Mapping[str, object], seed: RandomState
    ) -> None:
        """`settings` are all that the fit depends on besides its data, by name."""
        require_number("checkpoint_every", every)
        self.path, self.every = Path(path).expanduser(), every  # the path as messages give it
        require_writable(self.path)
        self._file = Path(os.path.realpath(self.path))  # the same by any link, and from any working folder
        self._lock = Lock(self._file.with_name(f".{self._file.name}.zoo-lock"))
        self.identity = {"version of mixture-zoo": zoo.__version__}  # first, since it explains any other gap
        self.identity |= {name: fingerprint(value) for name, value in settings.items()}
        self._saved = self.identity
        # The work before the loop has to be repeatable too, so it needs a seed.
        self.seed = seed if isinstance(seed, int) else new_seed(generator_for(seed))
        self.hold: Callable[[object], object] = lambda value: value  # makes a future of a value
        self.due, self.stopping = time.monotonic() + every, False
        self._seeds: list[int] = []  # of the finished runs, and then of the current one
        self._failing = False  # whether the last write failed

    def __enter__(self) -> Self:
        try:
            self._lock.acquire()
        except LockedError:
            raise ValueError(
                f"The checkpoint {self.path} is in use by another fit, which is still running; "
                "wait for it, stop it, or choose another path."
            ) from None
        except OSError as error:
            warnings.warn(
                f"Cannot lock the checkpoint {self.path} ({_reason(error)}), so see that no other fit "
                "uses it.",
                stacklevel=2,
            )
        try:
            if self._file.exists():
                self._saved, self.seed = self._read_head()
                self._compare()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _read_head(self) -> tuple[dict[str, str], int]:
        """Return the identity and the seed of the fit that wrote the file."""
        with self._open() as archive:
            if "head.pt" not in archive.namelist():
                head = json.loads(archive.read("head.json"))
                return dict(head["identity"]), head["seed"]
        raise ValueError(
            f"{self.path} is a checkpoint in the pickle format of an older mixture-zoo, which is not "
            "safe to read; finish the fit with that version, delete it, or choose another path."
        )

    def is_saved(self) -> bool:
        """Whether the path holds a checkpoint from which this fit could go on."""
        try:
            return self._read_head() == (self.identity, self.seed)
        except (OSError, ValueError):
            return False

    def require_same(self, name: str, value: object) -> None:
        """One more thing that the fit depends on."""
        self.identity[name] = fingerprint(value)
        self._compare()

    def _compare(self) -> None:
        if differing := [name for name, value in self.identity.items() if self._saved.get(name) != value]:
            raise ValueError(
                f"{self.path} is the checkpoint of another fit, with a different {differing[0]}; "
                "delete it, or choose another path."
            )

    def recall(self, driver: loop.Driver) -> loop.Record | None:
        self._remove_drafts()  # only here is the file known to be of these data too
        if not self._file.exists():
            return None
        with self._open() as archive:
            starts = json.loads(archive.read("starts.json"))
            self._seeds, like = starts["seeds"], None
            if starts["live"]:  # of the finished runs too, since the guide that wins may be one of theirs
                fresh = (driver.start(torch.Generator().manual_seed(seed)) for seed in self._seeds)
                *finished, current = (loop.Run(step, []) for step in fresh)
                like = loop.Record([], finished, current=current)
            if not isinstance(record := self._read(archive, "record.json", like), loop.Record):
                raise ValueError("it holds no record of a fit")
            return record

    def _read(self, archive: zipfile.ZipFile, name: str, like: loop.Record | None = None) -> object:
        unpacker = Unpacker(partial(read_member, archive), lambda part: self.hold(self._read(archive, part)))
        return unpacker.unpack(json.loads(archive.read(name)), like)

    def keep(self, record: loop.Record) -> None:
        self._seeds[len(record.finished) :] = record.seeds[:1]
        if self.stopping or time.monotonic() >= self.due:
            began = time.monotonic()
            self._try_to_write(record)
            pause = self.every and max(self.every, (time.monotonic() - began) / MOST_TIME_WRITING)
            self.due = time.monotonic() + pause
        if self.stopping:
            raise KeyboardInterrupt

    def remove(self) -> None:
        """Remove the checkpoint of a fit that has ended. A failure is only a warning."""
        self._remove_drafts()
        if not self.is_saved():
            return
        try:
            self._relock()
            self._file.unlink()
        except OSError as error:
            warnings.warn(
                f"The fit has ended, but its checkpoint {self.path} cannot be removed ({_reason(error)}).",
                stacklevel=3,
            )

    def scratch_prefix(self) -> str:
        """Return the prefix for this fit's temporary folder, and remove any such folder that was left by a
        killed fit to the same checkpoint."""
        # The folder's number tells apart containers that have the same paths and share a temporary folder.
        prefix = f"zoo-{fingerprint([str(self._file), self._file.parent.stat().st_ino])[:16]}-"
        if self._lock.is_held:
            for folder in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
                shutil.rmtree(folder, ignore_errors=True)
        return prefix

    def _remove_drafts(self) -> None:
        """Remove the files that killed fits were writing. Without the lock, one might still be in use."""
        if not self._lock.is_held:
            return
        draft_name = re.compile(re.escape(f".{self._file.name}.") + DRAFT_SUFFIX)
        with suppress(OSError):
            for path in self._file.parent.iterdir():
                if draft_name.fullmatch(path.name) and path.is_file() and not path.is_symlink():
                    path.unlink()

    def _relock(self) -> None:
        """Take the lock again if its file has been removed. Fail only if another fit has taken it since."""
        try:
            self._lock.acquire()
        except LockedError:
            raise
        except OSError:
            pass  # a file system that has no locks can still hold a checkpoint

    def _try_to_write(self, record: loop.Record) -> None:
        """Write the checkpoint. Warn of the first in a series of failures, and of one at Ctrl-C."""
        try:
            require_writable(self._file)
            self._relock()
            if self._file.exists() and not self.is_saved():
                raise FileExistsError("another file has taken its place")
            self._write(record)
        except (OSError, MemoryError) as error:
            if self.stopping or not self._failing:
                self._warn_of_failure(error)
            self._failing = True
        else:
            self._failing = False

    def _warn_of_failure(self, error: Exception) -> None:
        sentences = [f"Cannot write the checkpoint {self.path} ({_reason(error)})."]
        if self.is_saved():
            sentences.append("It still holds an earlier state.")
        else:
            sentences.append("There is no earlier one to go on from.")
        if not self.stopping:
            sentences.append("The fit goes on, and will try again.")
        warnings.warn(" ".join(sentences), stacklevel=2)

    @contextmanager
    def patience(self) -> Iterator[None]:
        """The first Ctrl-C waits for the end of the iteration, so that it can be kept. A second does not."""

        def stop_soon(*_: object) -> None:
            self.stopping = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        ours = threading.current_thread() is threading.main_thread()
        ours &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, stop_soon)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def _write(self, record: loop.Record) -> None:
        with atomically(self._file) as file, zipfile.ZipFile(file, "w") as archive:
            numbers = itertools.count()

            def store(array: np.ndarray) -> str:
                with archive.open(name := f"{next(numbers)}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
                return name

            def write(name: str, packed: Packed) -> str:
                archive.writestr(name, json.dumps(packed))
                return name

            def set_aside(value: object) -> str:
                """With a packer of its own, so that only one part is in memory at a time."""
                return write(f"{next(numbers)}.json", Packer(store, set_aside).pack(value))

            write("head.json", {"format": FORMAT, "identity": {**self.identity}, "seed": self.seed})
            packer = Packer(store, set_aside)
            write("record.json", packer.pack(record))
            write("starts.json", {"seeds": [*self._seeds], "live": packer.has_live})

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._file) as archive:
                require_honest_sizes(archive, self._file.stat().st_size)
                yield archive
        except (*DAMAGE, ValueError, LookupError, TypeError, RuntimeError) as error:
            raise ValueError(
                f"{self.path} is not a checkpoint, or is damaged; delete it, or choose another path."
            ) from error


def _reason(error: Exception) -> str:
    """Return the cause of a failure, to go in brackets after the path."""
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return getattr(error, "strerror", None) or str(error).rpartition(": ")[2].rstrip(".")


def fingerprint(value: Any) -> str:
    """The same in every process, for equal settings or data."""
    digest = hashlib.sha256()
    if sparse.issparse(value):
        value = [value.shape, value.data, value.indices, value.indptr]
    if isinstance(value, BaseEstimator):  # such as a vectoriser
        value = value.get_params()
    if isinstance(value, np.random.Generator | np.random.RandomState):
        value = None  # the checkpoint holds the seed that was drawn from it
    if isinstance(value, ARRAYS) and (value := np.asarray(value)).dtype != object:
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).data)
    elif isinstance(value, list | tuple | np.ndarray):
        digest.update("".join(map(fingerprint, value)).encode())
    else:
        digest.update(repr(value).encode())
    return digest.hexdigest()
