"""Checks on arguments, with errors that name the cause."""

import math
from collections.abc import Collection
from numbers import Integral, Real


def require_integer(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")


def require_number(name: str, value: object, *, positive: bool = False) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf or (positive and value == 0):
        kind = "a positive number" if positive else "a number that is not negative"
        raise ValueError(f"{name} must be {kind}, not {value!r}.")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"
