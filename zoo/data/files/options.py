"""What the caller of `zoo.read` says about a file."""

from dataclasses import dataclass, field

from zoo.data.tables.missing import MissingCodes


@dataclass(frozen=True)
class Options:
    """Those that are None are worked out from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    multiline: bool | None = None
    sheet: str | None = None
    verbatim: tuple[str, ...] = ()  # columns of names, where NA and 007 are words like any other
    as_text: tuple[str, ...] = ()  # columns of levels, where 007 is a word but NA is still missing
    keep: tuple[str, ...] = ()  # columns that the result must have, whatever the reader would guess
    missing: MissingCodes = field(default_factory=MissingCodes)

    def missing_in(self, name: str) -> set[str]:
        """Return the codes that are declared missing in this column."""
        return {*self.missing.everywhere, *self.missing.by_column.get(name, ())}

    def wanted(self) -> set[str]:
        """Return the columns that the caller has named, which are neither set aside nor split."""
        return {*self.keep, *self.as_text, *self.verbatim}
