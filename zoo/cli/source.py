"""From a command's DATA and column options to X and y, saying how."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import click
import pandas as pd

import zoo
from zoo.basics.notes import Notes
from zoo.data.files.paths import expanded
from zoo.data.files.roles import Roles, column, texts, with_index
from zoo.data.files.triples import naming_columns, rating_columns, to_ratings
from zoo.data.tables.encoding import Data, Encoding, listing
from zoo.data.tables.missing import Declared, MissingCodes
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.summary import family_lines


def load(data: str, needed: Iterable[str | None] = (), **reading: Any) -> Any:
    """What `zoo.read` gives, with the `needed` columns kept. A path comes before a data set's name."""
    if expanded(data).exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # each is among the notes
            return zoo.read(data, keep=list(filter(None, needed)), **reading)
    if data not in zoo.datasets.names():
        raise FileNotFoundError(f"{data} is neither a file nor one of {', '.join(zoo.datasets.names())}.")
    found = zoo.datasets.load(data)
    frame = pd.DataFrame(found.X)
    if found.y is not None:
        frame = frame.assign(**{found.y.name: found.y})
        frame.attrs["label"] = found.y.name
    notes, codes = Notes(), MissingCodes.of(reading.get("missing"))
    frame = codes.blank_table(frame, spared=naming_columns(frame, is_ratings=False))
    codes.report(notes)
    frame.attrs |= {"notes": notes.remarks, "format": "a named data set"}
    return frame


def features_and_labels(
    data: str,
    *,
    label: str | None,
    text: str | None,
    drop: Sequence[str],
    keep: Sequence[str],
    fitted_on: Sequence[str] = (),
    needed: Sequence[str] = (),
    **reading: Any,
) -> tuple[Any, Any]:
    content = load(data, [label, text, *drop, *keep, *fitted_on, *needed], **reading)
    chosen = label or text or drop or keep or reading["format"]
    if isinstance(content, pd.DataFrame) and not chosen and rating_columns(content):
        content = _as_ratings(content)
    roles = Roles.choose(content, label, text, drop, keep, fitted_on)
    tell(data, content, roles)
    return roles.apply(content)


def is_pattern(data: str) -> bool:
    return not expanded(data).exists() and any(mark in data for mark in "*?[")


def shards_of(pattern: str, **options: Any) -> zoo.Shards:
    options.pop("fitted_on", None)
    options.pop("needed", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        shards = zoo.Shards(pattern, **options)
    click.echo(f"{pattern}, {len(shards):,} shards; {shards.description}", err=True)
    _note(shards.notes, shards.roles)
    return shards


def features_for(
    encoding: Encoding, name: str, content: Any, text: str | None, covariates: Sequence[str] = ()
) -> tuple[Any, pd.Index]:
    """X as a fitted model wants it, and the rows' names."""
    if isinstance(content, pd.DataFrame) and encoding.ratings:
        content = _as_ratings(content)
    if not isinstance(content, pd.DataFrame):
        tell(name, content, Roles.choose(content, text=text))
        if isinstance(content, zoo.Ratings):
            return content, content.users.rename("user")
        return content, content.attrs.get("documents", pd.RangeIndex(content.shape[0]))
    if encoding.counter is not None and content.shape[1] != len(encoding.features):
        text = text or (
            encoding.text_column if encoding.text_column in content else Roles.choose(content).text
        )
        if text is None:
            raise ValueError("The model was fitted on texts; say with --text which column holds them.")
    unnamed = [name for name in content if name != content.attrs.get("label")]
    X = texts(content, text) if text else with_index(content, [*(encoding.names or []), *covariates])
    used = [text] if text else [name for name in [*(encoding.names or unnamed), *covariates] if name in X]
    left_out = {name: "not in the model" for name in content if name not in used}
    tell(name, content if text else X, Roles(None, text, [] if text else used, left_out))
    return X if text or encoding.names else X[used], content.index


def row_names(content: object, name: str) -> pd.Index:
    if not isinstance(content, pd.DataFrame):
        raise ValueError("--id names a column, so DATA must be a table.")
    return pd.Index(column(content, name, "--id"), name=name)


def remember_codes(estimator: AnyEstimator, X: Data, missing: Declared | None) -> None:
    """Give --missing to a model that can keep it, so that `zoo predict` need not be told again."""
    if not missing or estimator.get_params().get("missing", ()) is not None:
        return
    codes = MissingCodes.of(missing)
    modelled = (
        X.roles.features if isinstance(X, zoo.Shards) else X.columns if isinstance(X, pd.DataFrame) else ()
    )
    codes.by_column = {name: own for name, own in codes.by_column.items() if name in modelled}
    estimator.set_params(missing=codes.declared())


def tell_families(estimator: AnyEstimator) -> None:
    for line in family_lines(estimator):
        click.echo(line, err=True)


def tell(name: str, content: Any, roles: Roles) -> None:
    """One line for what is modelled, and one for what was unusual about the file."""
    click.echo(f"{name}, {content.attrs['format']}: {roles.describe(content)}", err=True)
    _note(content.attrs["notes"], roles)


def _note(remarks: list[str], roles: Roles) -> None:
    # The command has its own words for dates and for absent columns.
    notes = [note for note in remarks if not note.startswith(("dates or times", "to be kept"))]
    notes += [f"{listing(roles.suspects)} may be an ID, but is modelled; see --drop"] * bool(roles.suspects)
    if notes:
        click.echo(f"Note: {'; '.join(notes)}", err=True)


def _as_ratings(frame: pd.DataFrame) -> zoo.Ratings:
    notes = Notes([note for note in frame.attrs["notes"] if "named like an ID" not in note])
    ratings = to_ratings(frame, notes)
    ratings.attrs = {"notes": notes.remarks, "format": "ratings"}
    return ratings
