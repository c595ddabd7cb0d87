"""From a command's DATA and column options to X and y."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

import zoo
from zoo.data.encoding import listing

TEXT_WORDS = 5  # a column with more words than this in its average cell is free text


def load(data: str, **reading: Any) -> tuple[pd.DataFrame, str | None]:
    """The table, and the column that is known to hold labels. A path comes before a data set's name."""
    if Path(data).expanduser().exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # each is among the notes
            frame = zoo.read(data, **reading)
        for note in frame.attrs["notes"]:
            click.echo(note, err=True)
        return frame.rename(columns=str), "label" if Path(data).is_dir() and "label" in frame else None
    if data not in zoo.datasets.names():
        raise FileNotFoundError(f"{data} is neither a file nor one of {', '.join(zoo.datasets.names())}.")
    found = zoo.datasets.load(data)
    frame = pd.DataFrame(found.X)
    return (frame, None) if found.y is None else (frame.assign(**{found.y.name: found.y}), found.y.name)


def features_and_labels(
    data: str, *, label: str | None, text: str | None, drop: Sequence[str], **reading: Any
) -> tuple[Any, pd.Series | None]:
    frame, known_label = load(data, **reading)
    label = label or known_label
    labels = None if label is None else column(frame, label, "--label")
    for name in drop:
        column(frame, name, "--drop")
    frame = frame.drop(columns=[*drop, *([label] if label else [])], errors="ignore")
    text = text or _text_column(frame)
    if text is None and frame.columns.empty:
        raise ValueError(f"{data} has no columns left to model.")
    modelled = f"the words of {text!r}" if text else f"{frame.shape[1]} columns"
    click.echo(
        f"{data}: {len(frame):,} rows; modelling {modelled}" + f"; labels in {label!r}" * bool(label),
        err=True,
    )
    return texts(frame, text) if text else frame, labels


def texts(frame: pd.DataFrame, name: str) -> pd.Series:
    return column(frame, name, "--text").astype("string").fillna("")


def column(frame: pd.DataFrame, name: str, option: str) -> pd.Series:
    if name in frame:
        return frame[name]
    if name == frame.index.name:
        return frame.index.to_series()
    raise ValueError(f"{option}: there is no column {name!r}, only {listing(list(frame.columns), 20)}.")


def _text_column(frame: pd.DataFrame) -> str | None:
    """The column to model without being told: free text, if there is nothing else."""
    if frame.shape[1] != 1 or pd.api.types.is_numeric_dtype(only := frame.iloc[:, 0]):
        return None
    is_text = only.name == "text" or only.astype("string").str.split().str.len().fillna(0).mean() > TEXT_WORDS
    return only.name if is_text else None
