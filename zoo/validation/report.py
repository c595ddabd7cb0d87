"""The result of `zoo.validate`."""

import textwrap
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """What `zoo.validate` found. It is true if every check passed.

    Attributes
    ----------
    table : DataFrame
        A row for each check: whether it passed, its error and limit, and the figures.
    not_checked : dict
        What was skipped, and why.
    n_rows, n_sampled : int
        The rows that the fit was checked on, and how many of them the checks of the kernel used.
    """

    subject: str
    table: pd.DataFrame
    not_checked: dict[str, str] = field(default_factory=dict)
    n_rows: int = 0
    n_sampled: int = 0

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        width = self.table.index.str.len().max()
        lines = [
            f"  {'ok' if row.passed else 'FAILED':6} {row.Index:{width}}  error {row.error:<8.2g} "
            f"limit {row.limit:<8.2g} {row.detail}"
            for row in self.table.itertuples()
        ]
        skipped = (
            textwrap.fill(
                f"not checked: {what}, since {why}.", 110, initial_indent="  ", subsequent_indent="    "
            )
            for what, why in self.not_checked.items()
        )
        sampled = "all of them" if self.n_sampled == self.n_rows else f"{self.n_sampled:,} of them"
        rows = f"  The fit was checked on {self.n_rows:,} rows, and its kernel on {sampled}."
        scope = "  These checks are of the computation. They do not say whether the model suits your data."
        verdict = f"{self.subject}: {'passed' if self.passed else 'FAILED'}"
        return "\n".join([verdict, rows, *lines, *skipped, scope])
