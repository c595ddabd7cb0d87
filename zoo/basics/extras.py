"""Libraries that only some features need."""

from importlib import import_module
from typing import Any


class MissingExtraError(ImportError):
    """The message says what to install."""


def import_extra(module: str, extra: str, job: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{job} needs {module.partition('.')[0]}: pip install 'mixture-zoo[{extra}]'."
        ) from error
