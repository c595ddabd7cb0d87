"""One line of a validation report."""

from typing import NamedTuple


class Check(NamedTuple):
    check: str
    error: float
    limit: float
    detail: str

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.limit)  # so NaN fails
