"""`n_jobs` reaches every method that computes, in shipped estimators and in users' subclasses alike."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Protocol

from zoo.basics.cores import threads

# A fit sets the threads once for all of these, and its warnings count the calls up to the user's line.
STAGES_OF_A_FIT = ("fit", "partial_fit", "run_job", "set_up_fit", "set_up_batch")
REPORTS = ("summary", "component_table", "posterior_table", "interval", "profiles", "top_words")


class HasJobs(Protocol):
    n_jobs: int | None


def honour_n_jobs(cls: type) -> None:
    """Wrap each public method that this class defines, if it has an argument `X` or is a report."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") or name in STAGES_OF_A_FIT:
            continue
        if _takes_data(member) or (name in REPORTS and inspect.isfunction(member)):
            setattr(cls, name, _in_own_threads(member))
        elif _takes_data(getattr(member, "fn", None)):  # behind scikit-learn's `available_if`
            member.fn = _in_own_threads(member.fn)


def _takes_data(member: object) -> bool:
    return inspect.isfunction(member) and "X" in inspect.signature(member).parameters


def _in_own_threads(method: Callable[..., object]) -> Callable[..., object]:
    @wraps(method)
    def limited(self: HasJobs, *arguments: object, **options: object) -> object:
        with threads(self.n_jobs):
            return method(self, *arguments, **options)

    return limited
