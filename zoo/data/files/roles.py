"""Which of a file's columns are features, which are labels, and which are left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from zoo.data.tables.encoding import listing
from zoo.data.tables.identifiers import (
    counts_rows,
    holds_amounts,
    holds_dates,
    identifies,
    is_numbered_address,
    might_identify,
    named_like_an_id,
)
from zoo.data.tables.ratings import Ratings
from zoo.data.tables.sparse_table import SparseTable
from zoo.data.text.scripts import lacks_spaces

TEXT_WORDS = 5  # a column with more words than this in its average cell is free text
FEWEST_NAMES = 20  # fewer distinct words than this, one to a row, may be chance
FEWEST_ITEMS = 3  # beside fewer other columns than this, free text may be what is to be modelled


@dataclass
class Roles:
    label: str | None = None
    text: str | None = None
    features: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason
    suspects: list[str] = field(default_factory=list)  # features that may be IDs

    @classmethod
    def choose(
        cls,
        data: Any,
        label: str | None = None,
        text: str | None = None,
        drop: Sequence[str] = (),
        keep: Sequence[str] = (),
        fitted_on: Sequence[str] = (),
    ) -> "Roles":
        """`fitted_on` has the columns of a model that is already fitted, which settle what is modelled."""
        if not isinstance(data, pd.DataFrame):
            if label and label != data.attrs.get("label") and "set_aside" in data.attrs:
                known = listing(data.attrs["set_aside"], 20)
                raise ValueError(f"--label: there is no annotation {label!r}, only {known}.")
            if label not in (None, "label", data.attrs.get("label")) or text or drop or keep:
                raise ValueError(
                    f"{data.attrs['format']} has no columns to choose as labels or texts, or to drop."
                )
            return cls()
        label = label or data.attrs.get("label")
        for option, names in {"label": [label], "text": [text], "drop": drop, "keep": keep}.items():
            for name in filter(None, names):
                column(data, name, f"--{option}")
        others = [name for name in data if name not in (label, text, *drop)]
        if fitted_on and text is None and set(fitted_on) <= {*others, *data.index.names}:
            unused = {name: "not in the model" for name in data if name not in (label, *fitted_on)}
            return cls(label, None, list(fitted_on), unused)
        ids = {name: "an ID" for name in data.index.names if name and name not in (label, text, *keep)}
        reasons = {name: _unfit(data[name], len(others) > 1) for name in others if name not in keep}
        reasons = {name: reason for name, reason in reasons.items() if reason}
        guessed = [name for name in others if name not in keep and name not in reasons]
        comments = [name for name in guessed if _holds_comments(data[name])]
        if len(others) - len(reasons) - len(comments) >= FEWEST_ITEMS:
            reasons |= dict.fromkeys(comments, "free text")
        features = [
            *(name for name in keep if name not in data),
            *(name for name in others if name not in reasons),
        ]
        if text is None and len(features) == 1 and _is_text(column(data, features[0], "--keep")):
            text = features.pop()
        if text is None and not features:
            raise ValueError("There are no columns left to model; see --text and --keep.")
        left_out = ids | reasons | dict.fromkeys(drop, "dropped")
        if text is not None:
            return cls(label, text, [], left_out | dict.fromkeys(features, "not the text"))
        suspects = [name for name in features if name not in keep and _may_be_an_id(data[name])]
        return cls(label, None, features, left_out, suspects)

    def apply(self, data: Any) -> tuple[Any, Any]:
        """X and y."""
        if isinstance(data, SparseTable) and data.labels is not None:
            return data, data.labels.astype(str) if -1 in data.labels else data.labels  # -1 is a class there
        if not isinstance(data, pd.DataFrame):
            return data, None
        y = None if self.label is None else column(data, self.label, "--label")
        return texts(data, self.text) if self.text else with_index(data, self.features)[self.features], y

    def describe(self, data: Any) -> str:
        if isinstance(data, Ratings):
            return repr(data).strip("<>").removeprefix("Ratings: ").replace(" of ", " ratings by ")
        if isinstance(data, SparseTable):
            size = f"{data.shape[0]:,} rows; modelling {data.shape[1]:,} columns with {data.nnz:,} values"
            return size + "; with labels" * (data.labels is not None)
        kinds = Counter(
            "numeric" if pd.api.types.is_numeric_dtype(column(data, name, "--keep")) else "of levels"
            for name in self.features
        )
        table = f"{len(self.features)} columns ({', '.join(f'{n} {kind}' for kind, n in kinds.items())})"
        parts = [f"{len(data):,} rows", f"modelling {f'the words of {self.text!r}' if self.text else table}"]
        parts += [f"labels in {self.label!r}"] * bool(self.label)
        for reason in dict.fromkeys(self.left_out.values()):
            names = [name for name, why in self.left_out.items() if why == reason]
            parts.append(f"left out {listing(names)} ({reason})")
        return "; ".join(parts)


def column(frame: pd.DataFrame, name: str, option: str) -> pd.Series:
    if name in frame:
        return frame[name]
    if name in frame.index.names:
        return frame.index.get_level_values(name).to_series(index=frame.index)
    raise ValueError(f"{option}: there is no column {name!r}, only {listing(list(frame.columns), 20)}.")


def texts(frame: pd.DataFrame, name: str) -> pd.Series:
    cells = column(frame, name, "--text")
    are_tokens = cells.dtype == object and any(isinstance(cell, list | np.ndarray) for cell in cells)
    return cells if are_tokens else cells.astype("string").fillna("")


def with_index(frame: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    """A feature whose values happen to be distinct may have been taken for an ID."""
    levels = [name for name in frame.index.names if name in wanted and name not in frame]
    if len(frame.index.names) == 1 and frame.index.name is None and "x0" in wanted and "x0" not in frame:
        return frame.assign(x0=frame.index)
    return frame.assign(**{name: frame.index.get_level_values(name) for name in levels})


def _unfit(values: pd.Series, has_company: bool) -> str:
    if holds_dates(values):
        return "dates"
    if not has_company or len(values) < FEWEST_NAMES:
        return ""
    names = not pd.api.types.is_numeric_dtype(values) and identifies(values) and not _is_text(values)
    if names and holds_amounts(values):
        return "numbers written as text"
    return "an ID" if names or counts_rows(values) else ""


def _holds_comments(values: pd.Series) -> bool:
    """Whether these are answers to an optional open question: words that seldom recur, among gaps."""
    if values.dtype.kind != "O" or pd.api.types.infer_dtype(values) != "string" or not values.hasnans:
        return False
    written = values.dropna()
    if len(written) < FEWEST_NAMES or written.nunique() < 0.8 * len(written):
        return False
    return bool(written.str.contains(" ").mean() > 0.5)


def _may_be_an_id(values: pd.Series) -> bool:
    return named_like_an_id(values.name) or might_identify(values) or is_numbered_address(values)


def _is_text(values: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(values):
        return False
    cells = values.head(1000).astype("string").fillna("")
    return values.name == "text" or cells.str.split().str.len().mean() > TEXT_WORDS or lacks_spaces(cells)
