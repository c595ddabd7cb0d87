"""Mixture and mixed-membership models, with fast kernels that answer to Pyro programs.

Names are imported when first used, so that `zoo --help` does not wait for torch. They are listed in
`__init__.pyi`, which serves type checkers and editors too.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    name.name: line.module
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_text()).body
    if isinstance(line, ast.ImportFrom)
    for name in line.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'zoo' has no attribute {name!r}")
    return (
        import_module(f"zoo.{name}") if _HOMES[name] == "zoo" else getattr(import_module(_HOMES[name]), name)
    )


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
