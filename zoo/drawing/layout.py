"""A comparison as people read it: narrow tables, few figures, and each note once."""

import math
import textwrap
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

WIDTH = 100
LONGEST_NAME = 40
MOST_DECIMALS = 4
# In the order in which they give way when the table is too wide.
SPARE = ("peak_mb", "perplexity", "log_loss", "iterations", "ari", "accuracy")
SCORES = ("held_out", "gap", "perplexity", "accuracy", "log_loss", "ari", "seconds", "peak_mb", "iterations")
OF_POSTERIOR = ("mean_error", "sd_ratio", "r_hat", "effective_draws", "ess_per_second", "pareto_k")
WHOLE = ("peak_mb", "iterations", "effective_draws")


@dataclass(frozen=True)
class Layout:
    table: pd.DataFrame
    notes: list[list[str]]  # of each row
    remarks: list[str]  # on the whole
    n_seeds: int

    @cached_property
    def names(self) -> pd.Series:
        """Each row in a few words."""
        telling = [name for name in ("model", "method") if self.table[name].nunique() > 1]
        sized = self.table["components"].astype(str).nunique() > 1
        parts = self.table[telling or ["method"] * (not sized)].astype(str)
        parts = parts.assign(k="k=" + self.table["components"].astype(str)) if sized else parts
        return parts.agg(", ".join, axis=1)

    def tables(self) -> list[pd.DataFrame]:
        """The scores and then, for the rows that have any, the measures of the posterior."""
        label = "method" if self.names.equals(self.table["method"].astype(str)) else "model"
        marks = [",".join(str(self._numbered.index(note) + 1) for note in own) for own in self.notes]
        names = pd.DataFrame({label: [_shortened(name) for name in self.names]})
        scores = pd.concat([names, self._cells(SCORES)], axis=1).assign(
            **({"notes": marks} if any(marks) else {})
        )
        for name in SPARE:
            scores = scores.drop(columns=name, errors="ignore") if _width(scores) > WIDTH else scores
        measures = self._cells(OF_POSTERIOR).rename(columns={"effective_draws": "ess"})
        if measures.empty:
            return [self._fitted(scores)]
        measures = pd.concat([names, measures], axis=1)[(measures != "").any(axis=1)]
        return [self._fitted(scores), self._fitted(measures)]

    def sentences(self) -> list[str]:
        counted = "the held-out rows" + (" and the seeds" if self.n_seeds > 1 else ", with one seed")
        said = [f"Larger held_out is better. After ± comes the standard error over {counted}."]
        if self.table["gap"].notna().sum() > 1:
            best = self.table["held_out"].idxmax()
            tied = self.names[self.table["tied"]].drop(best, errors="ignore")
            rest = (
                f"Cannot be told apart from it: {'; '.join(tied)}."
                if len(tied)
                else "It is ahead of all the others."
            )
            said.append(f"Best: {self.names[best]}. {rest}")
        return [
            *said,
            *(f"[{number}] {note}" for number, note in enumerate(self._numbered, 1)),
            *self.remarks,
        ]

    def text(self) -> str:
        sentences = (textwrap.fill(each, WIDTH, subsequent_indent="    ") for each in self.sentences())
        return "\n\n".join([*map(_lines, self.tables()), "\n".join(sentences)])

    @cached_property
    def _numbered(self) -> list[str]:
        return list(dict.fromkeys(note for own in self.notes for note in own))

    def _cells(self, names: tuple[str, ...]) -> pd.DataFrame:
        cells = {}
        for name in (name for name in names if name in self.table and self.table[name].notna().any()):
            errors = self.table.get("spread" if name == "held_out" else f"{name}_error")
            errors = None if name == "seconds" else errors
            pairs = zip(
                self.table[name], [math.nan] * len(self.table) if errors is None else errors, strict=True
            )
            cells[name] = [_cell(name, value, error) for value, error in pairs]
        return pd.DataFrame(cells)

    def _fitted(self, table: pd.DataFrame) -> pd.DataFrame:
        """The names give way last."""
        label = table.columns[0]
        room = table[label].str.len().max() - max(0, _width(table) - WIDTH)
        return table.assign(**{label: [_shortened(name, room) for name in table[label]]})


def _cell(name: str, value: float, error: float) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    figures = 4 if name in ("held_out", "perplexity") else 3
    size = math.floor(math.log10(abs(value))) if value else -MOST_DECIMALS
    if size > 6:
        return f"{value:.3g}"
    most = (
        0
        if name in WHOLE
        else MOST_DECIMALS
        if name in ("held_out", "gap")
        else 2
        if name == "pareto_k"
        else 3
    )
    decimals = min(most, max(0, figures - 1 - size))
    if math.isfinite(error) and error >= 1:
        decimals = min(decimals, max(0, figures - 1 - math.floor(math.log10(error))))
    if name == "gap" and value == error == 0:
        return "0"
    return f"{value:z.{decimals}f}" + (f" ± {error:.{decimals}f}" if math.isfinite(error) else "")


def _shortened(name: str, room: int = LONGEST_NAME) -> str:
    """Names tend to differ at their ends."""
    head = max(room, 8) // 3
    return name if len(name) <= max(room, 8) else f"{name[:head]}~{name[head + 1 - max(room, 8) :]}"


def _width(table: pd.DataFrame) -> int:
    return max(map(len, _lines(table).splitlines()))


def _lines(table: pd.DataFrame) -> str:
    columns = []
    for place, (name, cells) in enumerate(table.items()):
        width, flush_left = max(len(name), *map(len, cells)), place == 0 or name == "notes"
        columns.append([cell.ljust(width) if flush_left else cell.rjust(width) for cell in (name, *cells)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
