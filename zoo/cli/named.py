"""`module:name` on the command line: a user's method, guide or peer."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path


def is_named(text: str) -> bool:
    return ":" in text


def find(text: str) -> object:
    """The module is one that is installed, one in the working folder, or the path of a Python file."""
    module, _, name = text.rpartition(":")
    first, *rest = name.split(".")
    try:
        return reduce(getattr, rest, _names_in(module)[first])
    except (KeyError, AttributeError):
        raise ValueError(f"{module} has nothing named {name!r}.") from None


def method(text: str) -> object:
    """A name stands for itself, and an autoguide for SVI with it."""
    from pyro.infer.autoguide import AutoGuide

    from zoo.fitting.custom import SVI

    found = find(text) if is_named(text) else text
    return SVI(guide=found) if isinstance(found, type) and issubclass(found, AutoGuide) else found


def sized(found: object, n_components: int | None) -> object:
    """An estimator's class becomes an estimator of this size."""
    from sklearn.base import BaseEstimator

    if not (isinstance(found, type) and issubclass(found, BaseEstimator)):
        return found
    return found() if n_components is None else found(n_components=n_components)


def _names_in(module: str) -> dict[str, object]:
    path = Path(module).expanduser()
    try:
        with _importing_from(path.parent if module.endswith(".py") else Path()):
            if module.endswith(".py") and not path.is_file():
                raise FileNotFoundError("there is no such file")
            return vars(importlib.import_module(path.stem if module.endswith(".py") else module))
    except Exception as error:  # it is the user's code, which may raise anything
        raise ValueError(f"{module} could not be imported: {type(error).__name__}: {error}.") from error


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.insert(0, entry := str(folder.resolve()))
    try:
        yield
    finally:
        sys.path.remove(entry)
