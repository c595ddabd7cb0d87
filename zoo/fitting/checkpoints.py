"""The file that lets a fit go on after its process has ended. docs/long-fits.md describes it."""

import glob
import hashlib
import itertools
import json
import signal
import threading
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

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


class Checkpoint:
    """A `loop.Keeper`. It belongs to one fit, and never overwrites a file that is not that fit's."""

    def __init__(
        self, path: str | PathLike[str], every: float, settings: Mapping[str, object], seed: RandomState
    ) -> None:
        """`settings` are all that the fit depends on besides its data, by name."""
        require_number("checkpoint_every", every)
        self.path, self.every = Path(path).expanduser(), every
        require_writable(self.path)
        self.identity = {"version of mixture-zoo": zoo.__version__}  # first, since it explains any other gap
        self.identity |= {name: fingerprint(value) for name, value in settings.items()}
        self.hold: Callable[[object], object] = lambda value: value  # makes a future of a value
        self.due, self.stopping = time.monotonic() + every, False
        self._seeds: list[int] = []  # of the finished runs, and then of the current one
        if self.path.exists():
            with self._open() as archive:
                if not (old := "head.pt" in archive.namelist()):
                    head = json.loads(archive.read("head.json"))
                    self._saved, self.seed = dict(head["identity"]), head["seed"]
            if old:
                raise ValueError(
                    f"{self.path} is a checkpoint in the pickle format of an older mixture-zoo, which is not "
                    "safe to read; finish the fit with that version, delete it, or choose another path."
                )
            self._compare()
        else:  # the work before the loop has to be repeatable too, so it needs a seed
            self._saved, self.seed = (
                self.identity,
                seed if isinstance(seed, int) else new_seed(generator_for(seed)),
            )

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
        if not self.path.exists():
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
            self._write(record)
            pause = self.every and max(self.every, (time.monotonic() - began) / MOST_TIME_WRITING)
            self.due = time.monotonic() + pause
        if self.stopping:
            raise KeyboardInterrupt

    def remove(self) -> None:
        """Also the drafts that killed processes have left."""
        for path in (self.path, *self.path.parent.glob(f".{glob.escape(self.path.name)}.{'[0-9a-f]' * 8}")):
            path.unlink(missing_ok=True)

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
        with atomically(self.path) as file, zipfile.ZipFile(file, "w") as archive:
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
            with zipfile.ZipFile(self.path) as archive:
                require_honest_sizes(archive, self.path.stat().st_size)
                yield archive
        except (*DAMAGE, ValueError, LookupError, TypeError, RuntimeError) as error:
            raise ValueError(
                f"{self.path} is not a checkpoint, or is damaged; delete it, or choose another path."
            ) from error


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
