"""The result of `zoo.compare`."""

import json
from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike

import numpy as np
import pandas as pd

import zoo
from zoo.data.files.export import records, to_csv
from zoo.data.files.writing import write_text
from zoo.estimators.estimator import AnyEstimator

LIBRARIES = ("torch", "pyro-ppl", "numpy", "scipy", "pandas", "scikit-learn", "numba")
LABEL_SCORES = ("accuracy", "log_loss", "ari", "nmi", "fowlkes_mallows")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """
    Attributes
    ----------
    table : DataFrame
        A row for each estimator and method, with means over its runs. `held_out` is the mean
        log-probability of a held-out cell or word, so larger is better, and `spread` its standard
        deviation. `gap` is the mean difference from the best row on the same split and seed, and
        `gap_error` that mean's standard error.
    runs : DataFrame
        A row for each fit, with its `fold` and `seed`. `row` says which of the table's it belongs to.
    curves : DataFrame
        The held-out score against the seconds so far, during each row's first run.
    estimators : list
        The first fit behind each row, or None where all failed.
    left_out : dict
        The methods that were not run, and why.
    settings : dict
        What was scored, the splits' seed, and the libraries' versions.
    """

    table: pd.DataFrame
    runs: pd.DataFrame
    curves: pd.DataFrame
    estimators: list[AnyEstimator | None]
    left_out: dict[str, str]
    settings: dict[str, object]

    def brief(self) -> pd.DataFrame:
        """The table without the columns that say nothing here."""
        table = self.table.drop(columns=["nmi", "fowlkes_mallows"], errors="ignore").dropna(axis=1, how="all")
        return table if table["note"].str.len().any() else table.drop(columns="note")

    def to_json(self, path: str | PathLike[str] | None = None) -> str:
        tables = {name: records(getattr(self, name)) for name in ("table", "runs", "curves")}
        text = json.dumps(
            {**tables, "left_out": self.left_out, "settings": self.settings}, indent=2, ensure_ascii=False
        )
        return _written(text, path)

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """The runs, each with the settings and the versions."""
        return _written(to_csv(self.runs.assign(**self.settings)), path)

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """One page with the table and the figure, which needs no other file."""
        from zoo.drawing.comparison import comparison_page  # matplotlib is slow to import

        return _written(comparison_page(self.brief(), self.curves, self.left_out, self.settings), path)

    def __repr__(self) -> str:
        formatters = {"seconds": "{:.2f}".format, "peak_mb": "{:.0f}".format}
        text = self.brief().to_string(
            index=False, float_format="{:.5g}".format, formatters=formatters, na_rep=""
        )
        return "\n".join([text, *(f"Left out {method}: {why}." for method, why in self.left_out.items())])


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    by_row, scores = (
        runs.groupby("row"),
        runs.pivot(index=["fold", "repeat"], columns="row", values="held_out"),
    )
    gaps = scores.sub(scores[scores.mean().idxmax()], axis=0)
    table = by_row[["model", "method", "components"]].first()
    with np.errstate(over="ignore"):
        table = table.assign(
            held_out=scores.mean(), spread=scores.std(), gap=gaps.mean(), gap_error=gaps.sem()
        )
        table["perplexity"] = np.exp(-table["held_out"])
    means = by_row[
        [name for name in (*LABEL_SCORES, "seconds", "peak_mb", "iterations") if name in runs]
    ].mean()
    return table.join(means).assign(note=by_row["note"].agg(lambda notes: " ".join(notes.unique()).strip()))


def versions() -> dict[str, str]:
    return {"mixture-zoo": zoo.__version__} | {name: version(name) for name in LIBRARIES}


def _written(text: str, path: str | PathLike[str] | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
