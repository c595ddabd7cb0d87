"""Never lose a fit: check where it will go before the work, and find it a place if that fails."""

import itertools
import tempfile
from pathlib import Path
from typing import Any

import click

from zoo.data.files import writing


def require_writable(data: str, *outputs: Path | None) -> None:
    from zoo.fitting.shards import matching

    paths = [path for path in outputs if path is not None and not path.is_char_device()]
    for path in paths:
        writing.require_writable(path)
        if path.exists() and any(map(path.samefile, [data] if Path(data).exists() else matching(data))):
            raise ValueError(f"Writing {path} would destroy the data; choose another name.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Two of the files to be written have the same name.")


def save(estimator: Any, path: Path | None) -> None:
    if path is None:
        return
    try:
        estimator.save(path)
    except OSError as error:
        raise OSError(f"{error} The model is in {_save_anywhere(estimator, 'unsaved')}.") from error
    click.echo(f"Saved {path}", err=True)


def rescue(stopped: Any) -> None:
    """After Ctrl-C. The file is a new one, so that a model that was finished is never replaced."""
    try:
        message = f"The best state so far is in {_save_anywhere(stopped.estimator, 'interrupted')}."
    except OSError as error:
        message = f"The best state so far could not be saved: {error.strerror or error}."
    if stopped.checkpoint:
        message += f" The same command will go on from {stopped.checkpoint}."
    click.echo(f"Interrupted. {message}", err=True)


def _save_anywhere(estimator: Any, why: str) -> Path:
    from zoo.estimators.registry import name_of

    def save_in(folder: Path) -> Path:
        numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
        paths = (folder / f"{name_of(type(estimator))}.{why}{number}.zoo" for number in numbers)
        estimator.save(path := next(path for path in paths if not path.exists()))
        return path

    try:
        return save_in(Path())
    except OSError:
        return save_in(Path(tempfile.gettempdir()))
