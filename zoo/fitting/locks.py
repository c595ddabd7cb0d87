"""An exclusive lock between processes and threads, which leaves no file behind."""

import os
from contextlib import suppress
from pathlib import Path

import filelock


class LockedError(OSError):
    """Another process or thread holds the lock."""


class Lock:
    """The operating system's lock on the file at `path`. It is released when its process ends, even by being
    killed, so the file alone locks nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = filelock.FileLock(path, timeout=0)
        self._locked_file: os.stat_result | None = None

    @property
    def is_held(self) -> bool:
        """Whether this object holds the lock. Removing the file, or its folder, takes the lock away."""
        try:
            return self._locked_file is not None and os.path.samestat(self._locked_file, self.path.stat())
        except OSError:
            return False

    def acquire(self) -> None:
        """Take the lock unless it is held already. Raise `LockedError` at once if another has it."""
        if self.is_held:
            return
        self.release()
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise LockedError("another fit is using it") from None
        self._locked_file = self.path.stat()

    def release(self) -> None:
        # The file must go while it is still locked, or it could be another's by then. Windows does not allow
        # that, and there filelock removes it.
        if self.is_held:
            with suppress(OSError):
                self.path.unlink()
        self._locked_file = None
        self._lock.release()
