"""The result of `zoo.compare`."""

import itertools
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

import zoo
from zoo.basics.arguments import require_choice
from zoo.data.files.export import records, to_csv
from zoo.data.files.writing import write_text
from zoo.drawing.layout import Layout
from zoo.estimators import posterior
from zoo.estimators.estimator import AnyEstimator
from zoo.evaluation import posteriors, uncertainty
from zoo.evaluation.entries import Entry
from zoo.evaluation.references import References
from zoo.evaluation.trial import Trial
from zoo.evaluation.uncertainty import Run, Scored

LIBRARIES = ("torch", "pyro-ppl", "numpy", "scipy", "pandas", "scikit-learn", "numba")
LABEL_SCORES = ("accuracy", "log_loss", "ari", "nmi", "fowlkes_mallows")
COSTS = ("seconds", "peak_mb", "iterations")
DIAGNOSTICS = ("r_hat", "effective_draws", "ess_per_second", "chains", "pareto_k")
REFERENCE = -1  # in place of a row's number


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `zoo.compare` found. Print it for the main columns; docs/evaluation.md explains them all.

    Attributes
    ----------
    table : DataFrame
        A row for each estimator and method, with means over its runs. `held_out` is the mean
        log-probability of a held-out cell or word, so larger is better, and `spread` its standard error.
        `gap` is the difference from the best row, `gap_error` its standard error, and `tied` says that the
        row cannot be told apart from the best.
    pairs : DataFrame
        `gap`, `gap_error` and `tied` for every two rows.
    runs : DataFrame
        A row for each fit, with its `fold` and `seed`. `row` says which of the table's it belongs to.
    curves : DataFrame
        The held-out score and the error of the means against the seconds so far, in each row's first run.
    estimators : list
        The first fit behind each row, or None where all failed.
    reference : the fitted reference of the first estimator, or None
    left_out : dict
        The methods that were not run, and why.
    interrupted : bool, whether Ctrl-C cut it short
    settings : dict
        What was scored, the splits' seed, and the libraries' versions.
    """

    table: pd.DataFrame
    runs: pd.DataFrame
    curves: pd.DataFrame
    estimators: list[AnyEstimator | None]
    left_out: dict[str, str] = field(default_factory=dict)
    settings: dict[str, object] = field(default_factory=dict)
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[list[str]] = field(default_factory=list)  # of each row
    reference: AnyEstimator | None = None
    about_reference: str = ""
    beside_reference: dict[int, AnyEstimator] = field(default_factory=dict)  # the fits to its rows
    interrupted: bool = False

    def brief(self) -> pd.DataFrame:
        """The table without the columns that say nothing here."""
        unsaid = [f"{name}{part}" for name in ("nmi", "fowlkes_mallows") for part in ("", "_error")]
        table = self.table.drop(columns=unsaid, errors="ignore").dropna(axis=1, how="all")
        return table if table["note"].str.len().any() else table.drop(columns="note")

    def marginals(self, name: str | None = None, most: int = 8) -> pd.DataFrame:
        """Each row's draws of a few numbers, of one result or of all, in the reference's standard deviations
        from its mean. `row` is -1 for the reference, and a point estimate has one draw."""
        if (reference := self.reference) is None:
            raise ValueError("This comparison has no reference; pass one to zoo.compare as `reference`.")
        names = posteriors.identified(reference)
        if name is not None:
            require_choice("name", name, names)
        names = [each for each in ([name] if name else names) if reference.posterior_std_[each].any()][:most]
        parts = [part for each in names for part in self._marginals(reference, each, most // len(names))]
        return pd.concat(parts, ignore_index=True)

    def _marginals(self, reference: AnyEstimator, name: str, most: int) -> Iterator[pd.DataFrame]:
        """Of a long result the largest numbers are shown, and of a short one some from end to end."""
        theirs, labels = (
            posterior.readable(reference, name, reference.draws_[name]),
            posterior.labels(reference, name),
        )
        mean, std = theirs.mean(axis=0), theirs.std(axis=0)
        varying = np.flatnonzero(std > 1e-12 * np.abs(mean))
        varying = (
            np.sort(varying[np.argsort(-mean[varying])[: 4 * most]]) if name == "components" else varying
        )
        chosen = varying[np.unique(np.linspace(0, len(varying) - 1, most).round().astype(int))]
        for row, fit in {REFERENCE: reference, **self.beside_reference}.items():
            with suppress(ValueError):  # it is a fit of another model
                if (draws := posteriors.marginal_draws(fit, reference, name)) is not None:
                    for number in chosen:
                        label = " ".join(str(part) for part in labels[number] if part not in ("", "all"))
                        value = (draws[:, number] - mean[number]) / std[number]
                        yield pd.DataFrame({"row": row, "number": label, "value": value})

    def to_json(self, path: str | PathLike[str] | None = None) -> str:
        tables = {name: records(getattr(self, name)) for name in ("table", "pairs", "runs", "curves")}
        rest = {"left_out": self.left_out, "reference": self.about_reference, "settings": self.settings}
        return _written(json.dumps(tables | rest, indent=2, ensure_ascii=False), path)

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """The runs, each with the settings and the versions."""
        return _written(to_csv(self.runs.assign(**self.settings)), path)

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """One page with the tables and the figures, which needs no other file."""
        from zoo.drawing.comparison import comparison_page  # matplotlib is slow to import

        marginals = None if self.reference is None else self.marginals()
        return _written(comparison_page(self.layout(), self.curves, marginals, self.settings), path)

    def __repr__(self) -> str:
        return self.layout().text()

    def layout(self) -> Layout:
        """As it is printed."""
        remarks = [
            self.about_reference,
            *(f"Left out {method}: {why}." for method, why in self.left_out.items()),
        ]
        return Layout(self.table, self.notes, list(filter(None, remarks)), self.runs["repeat"].max() + 1)


class Line(NamedTuple):
    """All the runs behind a row of the table."""

    entry: Entry
    runs: list[tuple[int | None, int, int]]  # the fold, the repeat and the seed
    trials: list[Trial | Exception]

    def done(self, held_out: bool = True) -> dict[Run, Trial]:
        """Those on a split, or else those on all the rows."""
        each = zip(self.runs, self.trials, strict=True)
        return {
            (fold or 0, repeat): trial
            for (fold, repeat, _), trial in each
            if isinstance(trial, Trial) and (fold is not None) == held_out
        }

    @property
    def first(self) -> Trial | None:
        return next(iter(self.done().values()), None)

    @property
    def scored(self) -> dict[Run, Scored]:
        return {run: trial.scored for run, trial in self.done().items() if trial.scored is not None}

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for trial in self.trials for note in _notes_of(trial)))


def tabulate(lines: list[Line], references: References) -> Comparison:
    scores = [uncertainty.of_scores(line.scored) for line in lines]
    best = lines[int(np.nanargmax([score.mean for score in scores]))]
    table = pd.DataFrame(_summary(line, score, best) for line, score in zip(lines, scores, strict=True))
    table = table[[*table.columns.drop("note"), "note"]]
    runs = pd.DataFrame(
        {"row": row, **_names(line.entry), "fold": fold, "repeat": repeat, "seed": seed}
        | (trial.row if isinstance(trial, Trial) else {})
        | {"note": " ".join(_notes_of(trial))}
        for row, line in enumerate(lines)
        for (fold, repeat, seed), trial in zip(line.runs, line.trials, strict=True)
    )
    pairs = pd.DataFrame(
        (
            {"row": a, "other": b, **_gap(lines[a], lines[b])}
            for a, b in itertools.combinations(range(len(lines)), 2)
        ),
        columns=["row", "other", "gap", "gap_error", "tied"],
    )
    firsts = [
        (row, line.done(held_out).get((0, 0))) for row, line in enumerate(lines) for held_out in (True, False)
    ]
    curves = pd.DataFrame({"row": row, **point} for row, trial in firsts if trial for point in trial.curve)
    return Comparison(
        table,
        runs,
        curves.reindex(columns=["row", "seconds", "held_out", *["mean_error"] * bool(references.fits)]),
        [line.first.fit if line.first else None for line in lines],
        pairs=pairs,
        notes=[line.notes for line in lines],
        reference=next(iter(references.fits.values()), None),
        about_reference=references.about,
        beside_reference={
            row: trial.fit
            for row, trial in firsts
            if trial and "mean_error" in trial.row and not lines[row].entry.base
        },
    )


def _summary(line: Line, score: uncertainty.Estimate, best: Line) -> dict[str, object]:
    row = _names(line.entry) | ({"components": line.first.row["components"]} if line.first else {})
    with np.errstate(over="ignore"):
        row |= {
            "held_out": score.mean,
            "spread": score.error,
            **_gap(line, best),
            "perplexity": np.exp(-score.mean),
        }
    on_splits = line.done()
    of_posterior = line.done(held_out=False) or on_splits
    for name in (*LABEL_SCORES, *COSTS, "mean_error", "sd_ratio", *DIAGNOSTICS):
        trials = on_splits if name in LABEL_SCORES + COSTS else of_posterior
        if values := {run: trial.row[name] for run, trial in trials.items() if name in trial.row}:
            variances = pd.Series(
                {run: trials[run].variances.get(name) for run in values}, dtype=float
            ).dropna()
            found = uncertainty.combined(values, variances.groupby(level=0).mean().to_dict())
            row |= {name: found.mean} | (
                {} if name in (*DIAGNOSTICS, *COSTS[1:]) else {f"{name}_error": found.error}
            )
    return row | {"note": " ".join(line.notes)}


def _gap(line: Line, other: Line) -> dict[str, object]:
    gap = uncertainty.of_gap(line.scored, other.scored)
    return {
        "gap": gap.mean,
        "gap_error": gap.error,
        "tied": bool(np.isfinite(gap.mean) and gap.could_be_zero),
    }


def _names(entry: Entry) -> dict[str, object]:
    return {"model": entry.model, "method": entry.method, "components": entry.estimator.n_components}


def _notes_of(trial: Trial | Exception) -> list[str]:
    return trial.notes if isinstance(trial, Trial) else [f"failed: {trial}"]


def versions() -> dict[str, str]:
    return {"mixture-zoo": zoo.__version__} | {name: version(name) for name in LIBRARIES}


def _written(text: str, path: str | PathLike[str] | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
