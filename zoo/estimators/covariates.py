"""The columns of X that predict a row's component, and are not modelled."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from inference.mixture.logit import Logit
from zoo.basics.numbers import TensorMaker
from zoo.data.tables.design import Design
from zoo.data.tables.encoding import ColumnError, Data, as_table, is_text, listing
from zoo.data.tables.indicators import from_indicators, indicator_levels, spelt
from zoo.data.tables.likely_codes import likely_codes, warn_of_codes
from zoo.data.tables.missing import Declared, MissingCodes
from zoo.data.tables.sparse_table import SparseTable
from zoo.data.tables.spellings import level_numbers
from zoo.modelling.mixing import GatedMixing

Chosen: TypeAlias = str | int | Sequence[str | int] | None  # columns, by their names or numbers

MOST_PATTERNS = 4096  # of the training rows' covariates, that a fit keeps
MOST_LEVELS = 50
SEPARATED = 10.0  # log-odds, for a level or for a standard deviation
NEGLIGIBLE = 1e-4  # a term's part in a linear dependence, relative to the largest


@dataclass(frozen=True)
class Covariates:
    """A number enters as it is. A column of levels gets a dummy for each level but its first. Those are the
    terms. The fields are plain values, so that they can be saved."""

    inputs: list[str]  # all the columns of X, which for an array are "x0", "x1" and so on
    named: bool  # were those names the user's?
    names: list[str]  # of the covariates
    levels: Mapping[str, list[str]]
    missing: Declared  # the estimator's codes for a missing answer
    # Of the terms, in the training rows:
    moments: np.ndarray  # (4, terms): the means, standard deviations, lows and highs
    patterns: np.ndarray  # (patterns, terms): their distinct values, or an even sample of very many
    shares: np.ndarray  # (patterns,)
    # The terms' well-conditioned coordinates: see `Design`. A model file may lack them.
    basis: np.ndarray | None = None  # (terms, terms)
    ranges: np.ndarray | None = None  # (2, terms): the coordinates' lows and highs

    @classmethod
    def among(cls, X: Data, chosen: Chosen, missing: Declared | None = None) -> Self:
        """It is not `measured` yet."""
        X, nothing = _table(X), np.zeros(0)
        named = isinstance(X, pd.DataFrame) or (isinstance(X, SparseTable) and X.columns is not None)
        inputs = list(map(str, X.columns)) if named else [f"x{number}" for number in range(X.shape[1])]
        names = [_name_of(column, inputs) for column in as_list(chosen)]
        if len(set(names)) < len(names):
            raise ValueError(f"covariates names a column twice: {listing(names)}.")
        if len(names) == len(inputs):
            raise ValueError("Every column of X is among the covariates, so nothing is left to model.")
        bare = cls(inputs, named, names, {}, MissingCodes.of(missing).declared(), nothing, nothing, nothing)
        columns = bare.columns_of(X).items()
        return replace(bare, levels={name: _levels(own) for name, own in columns if _has_levels(own)})

    def measured(self, design: np.ndarray, weights: np.ndarray) -> Self:
        design, shares = design[weights > 0], weights[weights > 0] / weights.sum()
        means, lows, highs = shares @ design, design.min(axis=0), design.max(axis=0)
        for term in np.flatnonzero(lows == highs):
            raise ValueError(f"The covariate {self.terms[term]!r} is the same in every row; leave it out.")
        scales = np.sqrt(shares @ (design - means) ** 2)
        codes = likely_codes(design)
        warn_of_codes(
            {self.terms[term]: found for term, found in codes.items()}, "drop or fill in those rows"
        )
        analysed = Design.of(design, means, scales)
        self._require_full_rank(analysed.null_space)
        patterns, shares = _patterns(design, shares)
        return replace(
            self,
            moments=np.stack([means, scales, lows, highs]),
            patterns=patterns,
            shares=shares,
            basis=analysed.basis,
            ranges=np.stack([analysed.lows, analysed.highs]),
        )

    @property
    def terms(self) -> list[str]:
        return [term for name in self.names for term in self._terms_of(name)]

    @property
    def places(self) -> list[int]:
        return [self.inputs.index(name) for name in self.names]

    def mixing(self, concentration: float, tensor: TensorMaker) -> GatedMixing:
        means, scales = self.moments[:2]
        basis = np.diag(1 / scales) if self.basis is None else self.basis
        ranges = (self.moments[2:] - means) / scales if self.ranges is None else self.ranges
        double = TensorMaker("float64", tensor.device)
        logit = Logit(double(means), double(basis), double(ranges))
        return GatedMixing(
            concentration, logit=logit, patterns=tensor(self.patterns), shares=tensor(self.shares)
        )

    # Taking X apart.

    def rest(self, X: Data) -> Data:
        """The modelled columns. X need not have the covariates."""
        if is_text(X := as_table(X)):
            return X
        X = _table(X)
        if isinstance(X, pd.DataFrame) and self._by_name(X):
            return X.loc[:, [str(name) not in self.names for name in X.columns]]
        if X.shape[1] != len(self.inputs):
            return X
        others = [place for place in range(len(self.inputs)) if place not in self.places]
        if isinstance(X, SparseTable) and self.named:
            return SparseTable.of(sparse.csr_matrix(X)[:, others], [self.inputs[at] for at in others])
        return X.iloc[:, others] if isinstance(X, pd.DataFrame) else X[:, others]

    def other_codes(self) -> Declared:
        """Those of the codes for a missing answer that are for the modelled columns."""
        codes = MissingCodes.of(self.missing)
        codes.by_column = {name: own for name, own in codes.by_column.items() if name not in self.names}
        return codes.declared()

    def columns_of(self, X: Data, alone: bool = False) -> pd.DataFrame:
        """The covariates as they were given. With `alone`, an array may lack the other columns."""
        X = _table(X)
        if isinstance(X, pd.DataFrame) and self._by_name(X):
            X = X.rename(columns=str)
            if absent := [name for name in self.names if name not in X]:
                raise ValueError(f"The data lacks covariates that the model has: {listing(absent)}.")
            return X[self.names].reset_index(drop=True)
        if X.shape[1] != len(self.inputs) and not (alone and X.shape[1] == len(self.names)):
            raise ValueError(
                f"X has {X.shape[1]} features, but needs {len(self.inputs)}, with the covariates."
            )
        places = self.places if X.shape[1] == len(self.inputs) else list(range(len(self.names)))
        if isinstance(X, pd.DataFrame):
            return X.iloc[:, places].set_axis(self.names, axis=1).reset_index(drop=True)
        own = X[:, places]
        return pd.DataFrame(
            own.toarray() if sparse.issparse(own) else own, columns=self.names
        ).infer_objects()

    def design(self, X: Data, alone: bool = False) -> np.ndarray:
        """Rows x terms."""
        columns = MissingCodes.of(self.missing).blank_columns(self.columns_of(X, alone))
        for name in columns.columns[columns.isna().any()]:
            gaps = np.flatnonzero(columns[name].isna())
            raise ValueError(
                f"The covariate {name!r} is missing (NaN) in {len(gaps)} rows, such as row {gaps[0]}. "
                "Covariates are not modelled, so drop those rows, fill them in, or make 'missing' a level."
            )
        return np.hstack([self._coded(name, columns[name]) for name in self.names])

    # Putting it together again.

    def drawn(self, n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
        """Covariates like those of the training rows."""
        design = pd.DataFrame(rng.choice(self.patterns, n_rows, p=self.shares), columns=self.terms)
        columns = {}
        for name in self.names:
            own = design[self._terms_of(name)].to_numpy()
            columns[name] = from_indicators(own, self.levels[name]) if name in self.levels else own[:, 0]
        return pd.DataFrame(columns)

    def joined(self, rest: pd.DataFrame, columns: pd.DataFrame) -> Data:
        """Simulated rows with their covariates, in the form of the training data if it had these columns."""
        others = [name for name in self.inputs if name not in self.names]
        if rest.shape[1] != len(others):  # texts, or levels, come back as their counts
            return rest.to_numpy()
        whole = rest.set_axis(others, axis=1).join(columns)[self.inputs]
        return whole if self.named else whole.to_numpy()

    def warn_if_separated(self, coefficients: np.ndarray) -> None:
        """Warn of terms that move the log-odds of two components so far that they seem to be diverging.

        A term with two values is judged by the step between them. The others are judged together, by the
        standard deviation of their sum, since large coefficients of correlated terms may cancel.
        """
        means, scales, lows, highs = self.moments
        slopes = coefficients[:, 1:].astype(float)
        is_binary = ((self.patterns == lows) | (self.patterns == highs)).all(axis=0)
        sizes = np.ptp(slopes, axis=0) * np.where(is_binary, highs - lows, scales)
        log_odds = (slopes * ~is_binary) @ (self.patterns - means).T
        variance = max((np.square(log_odds - reference) @ self.shares).max() for reference in log_odds)
        separated = (sizes > SEPARATED) & (is_binary | (variance > SEPARATED**2))
        if terms := [self.terms[at] for at in np.flatnonzero(separated)]:
            warnings.warn(
                f"The covariates {listing(terms)} all but rule out a component for some rows, so their "
                "coefficients may have no finite best value. Merge rare levels, or use method='nuts', which "
                "has a prior.",
                stacklevel=6,
            )

    def _by_name(self, frame: pd.DataFrame) -> bool:
        return self.named and not isinstance(frame.columns, pd.RangeIndex)

    def _terms_of(self, name: str) -> list[str]:
        return [f"{name}={level}" for level in self.levels[name][1:]] if name in self.levels else [name]

    def _coded(self, name: str, column: pd.Series) -> np.ndarray:
        if name not in self.levels:
            numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
            for row in np.flatnonzero(~np.isfinite(numbers))[:1]:
                raise ColumnError(
                    f"The covariate {name!r} must hold finite numbers, but row {row} holds {column[row]}."
                )
            return numbers[:, None]
        codes = level_numbers(column, self.levels[name])
        if unseen := sorted(map(spelt, column[codes < 0].unique())):
            raise ValueError(f"The covariate {name!r} has levels not seen in training: {listing(unseen)}.")
        return np.eye(len(self.levels[name]))[codes, 1:]

    def _require_full_rank(self, null_space: np.ndarray) -> None:
        if null_space.size:
            involved = np.abs(null_space) > NEGLIGIBLE * np.abs(null_space).max(axis=0)
            term = min(np.flatnonzero(combination)[-1] for combination in involved.T)
            raise ValueError(
                f"The covariate {self.terms[term]!r} follows from those before it, so their coefficients "
                "cannot be told apart; leave one out."
            )


def as_list(chosen: Chosen) -> list[str | int]:
    """The argument `covariates`, checked."""
    if chosen is None:
        return []
    columns = np.atleast_1d(np.array(chosen, dtype=object)).tolist()
    if not all(isinstance(each, str | Integral) and not isinstance(each, bool) for each in columns):
        raise ValueError(
            "covariates must be a list of the names or numbers of columns of X; put their values in X itself."
        )
    return columns


def _table(X: Data) -> Data:
    X = as_table(X)
    if isinstance(X, pd.DataFrame | SparseTable):
        return X
    if sparse.issparse(X):
        return X.tocsr()
    if is_text(X) or np.ndim(X) != 2:
        raise ValueError("Covariates are columns of X, so X must be a table or a matrix that has them.")
    return np.asarray(X)


def _name_of(column: str | int, inputs: list[str]) -> str:
    if isinstance(column, str) and column in inputs:
        return column
    if not isinstance(column, str) and -len(inputs) <= column < len(inputs):
        return inputs[column]
    raise ValueError(f"covariates names the column {column!r}, but the data has {listing(inputs, 20)}.")


def _has_levels(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        raise ColumnError(f"The covariate {column.name!r} holds dates or times; give it as a number.")
    return pd.api.types.infer_dtype(column) in ("string", "categorical")


def _levels(column: pd.Series) -> list[str]:
    levels = indicator_levels(column)
    if len(levels) == 1:
        raise ValueError(f"The covariate {column.name!r} is the same in every row; leave it out.")
    if len(levels) > MOST_LEVELS:
        raise ColumnError(
            f"The covariate {column.name!r} has {len(levels)} levels, and each would get coefficients. "
            f"Merge them into at most {MOST_LEVELS}, or give it as a number."
        )
    return levels


def _patterns(design: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    patterns, pattern = np.unique(design, axis=0, return_inverse=True)
    shares = np.bincount(pattern.ravel(), shares)
    if len(patterns) <= MOST_PATTERNS:
        return patterns, shares
    evenly = np.searchsorted(shares.cumsum(), (np.arange(MOST_PATTERNS) + 0.5) / MOST_PATTERNS)
    return patterns[evenly], np.full(MOST_PATTERNS, 1 / MOST_PATTERNS)
