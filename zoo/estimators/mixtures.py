"""The family of finite mixtures, in which each row comes from one component."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import entr
from sklearn.base import DensityMixin

from inference.data import Rows
from inference.groups import GroupedRows
from inference.mixture.em import MixtureParameters
from zoo.basics.numbers import TensorMaker, threads
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.tables.labels import allot, blank_unknown, encode_labels
from zoo.estimators.estimator import Estimator
from zoo.estimators.training import Training
from zoo.fitting.model import R
from zoo.modelling.mixture import C, MixtureModel

DESCRIBED_COLUMNS = 12  # `summary` shows every column up to this many, and otherwise the telling ones


@dataclass(eq=False, repr=False)
class MixtureEstimator(DensityMixin, Estimator[R, MixtureParameters[C]]):
    _: KW_ONLY
    use_labels: bool | str = "auto"

    # Can fits that differ in `n_components` share one set-up, and is EM's objective the bare log-likelihood?
    fits_side_by_side: ClassVar[bool] = False

    score = Estimator.score  # not DensityMixin's, which is empty

    @property
    @abstractmethod
    def model_(self) -> MixtureModel[R, C]: ...

    @abstractmethod
    def _rows(self, matrix: Matrix, weights: np.ndarray) -> R: ...

    @abstractmethod
    def _describe(self) -> pd.DataFrame:
        """A row for each component."""

    def predict_memberships(self, X: Data) -> np.ndarray:
        """The posterior probability of each component."""
        rows = self.encode_rows(X)
        return _by_row(self._posterior(rows)[0], rows)

    def predict_proba(self, X: Data) -> np.ndarray:
        """The posterior probability of each component or, after a fit to labels, of each class."""
        return self._by_outcome(self.predict_memberships(X))

    def predict(self, X: Data) -> np.ndarray:
        """The likeliest component of each row or, after a fit to labels, its likeliest class."""
        return self.label_rows(self.encode_rows(X))

    def label_rows(self, rows: R) -> np.ndarray:
        """`predict`, for rows that are already encoded. It does not look at their labels."""
        if self.has_classes:
            return _by_row(self.classes_[self._by_outcome(self._posterior(rows)[0]).argmax(axis=1)], rows)
        return _by_row(to_numpy(self.model_.kernel().likeliest(self.fitted_parameters(), rows)), rows)

    def score_samples(self, X: Data) -> np.ndarray:
        """The log-likelihood of each row. Rows that share a component as a group share theirs evenly."""
        scores = self._log_likelihoods(rows := self.encode_rows(X))
        if isinstance(rows, GroupedRows):
            scores /= np.bincount(to_numpy(rows.group))
        return _by_row(scores, rows)

    def bic(self, X: Data) -> float:
        """-2 log-likelihood + parameters x log(rows). Smaller is better."""
        scores = self._log_likelihoods(self.encode_rows(X))
        return penalised("bic", scores.sum(), self.n_parameters_, len(scores))

    def aic(self, X: Data) -> float:
        """-2 log-likelihood + 2 parameters. Smaller is better."""
        scores = self._log_likelihoods(self.encode_rows(X))
        return penalised("aic", scores.sum(), self.n_parameters_, len(scores))

    def icl(self, X: Data) -> float:
        """BIC plus twice the entropy of the responsibilities, so that overlap costs. Smaller is better."""
        responsibilities, scores = self._posterior(self.encode_rows(X))
        return penalised("bic", scores.sum() - entr(responsibilities).sum(), self.n_parameters_, len(scores))

    def component_table(self) -> pd.DataFrame:
        table = self._describe().rename_axis("component")
        if self.has_classes:
            table.insert(
                0, "class", self.classes_[self.class_components_.argmax(axis=0)], allow_duplicates=True
            )
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        return table

    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> R:
        """A row may be in any of its class's components, or in any at all if its class is unknown."""
        rows = self._rows(matrix, weights)
        if codes is None:
            return rows
        return replace(rows, labels=self.tensor_maker(self.class_components_[codes] | (codes < 0)[:, None]))

    def finish_fit(
        self, training: Training[R], others: Sequence[MixtureParameters[C]] = (), say: float = 1.0
    ) -> None:
        the_same = training.weights.all() and len(training.rows) == len(training.weights)
        self.labels_ = self.label_rows(
            training.rows if the_same else self.rows_of(training.matrix, training.weights)
        )
        self.n_parameters_ = len(self.weights_) - 1 + self.model_.n_free_parameters()

    def _learn_labels(self, y: ArrayLike | None, weights: np.ndarray) -> np.ndarray | None:
        if self.use_labels not in (True, False, "auto"):
            raise ValueError(f"use_labels must be True, False or 'auto', not {self.use_labels!r}.")
        labels = None if y is None else blank_unknown(y)
        partly_known = labels is not None and 0 < pd.isna(labels).sum() < labels.size
        if not (partly_known if self.use_labels == "auto" else self.use_labels):
            return None
        self.classes_, codes = encode_labels(labels, len(weights), type(self).__name__)
        if self.n_components < len(self.classes_):
            raise ValueError(
                f"n_components={self.n_components} is fewer than the {len(self.classes_)} classes of y."
            )
        self.class_components_ = allot(codes, weights, len(self.classes_), self.n_components)
        return codes

    def _model_basics(self) -> tuple[Callable[..., None], str, int, int, TensorMaker]:
        """The first fields of every `MixtureModel`."""
        return (
            self.program,
            self.fitted_by,
            self._n_components,
            len(self.encoding_.features),
            self.tensor_maker,
        )

    def _log_likelihoods(self, rows: R) -> np.ndarray:
        with threads(self.n_jobs):
            return to_numpy(self.model_.kernel().log_likelihoods(self.fitted_parameters(), rows))

    def _posterior(self, rows: R) -> tuple[np.ndarray, np.ndarray]:
        with threads(self.n_jobs):
            responsibilities, log_likelihoods = self.model_.kernel().posterior(self.fitted_parameters(), rows)
        return to_numpy(responsibilities), to_numpy(log_likelihoods)

    def _by_outcome(self, responsibilities: np.ndarray) -> np.ndarray:
        return responsibilities @ self.class_components_.T if self.has_classes else responsibilities

    def _simulate(self, n_samples: int) -> tuple[Data, np.ndarray]:
        parameters = self.fitted_parameters()
        rows, components = self.model_.at(parameters).simulate(parameters, n_samples)
        return to_numpy(rows).reshape(n_samples, -1), to_numpy(components)

    def _describe_means(self, unit: ArrayLike = 1.0) -> pd.DataFrame:
        """For `_describe`. Differences between means are compared in this `unit`."""
        table = pd.DataFrame(self.means_, columns=self.encoding_.features)
        if table.shape[1] <= DESCRIBED_COLUMNS:
            return table
        telling = np.argsort((self.weights_ @ self.means_ - self.means_) / unit, axis=1, kind="stable")[:, :8]
        return pd.DataFrame({"above average in": [", ".join(table.columns[row]) for row in telling]})


def penalised(criterion: str, log_likelihood: float, n_parameters: int, n_rows: int) -> float:
    return float(-2 * log_likelihood + n_parameters * (2 if criterion == "aic" else np.log(n_rows)))


def _by_row(values: np.ndarray, rows: Rows) -> np.ndarray:
    """To the model a group of rows is one row."""
    return values[to_numpy(rows.group)] if isinstance(rows, GroupedRows) else values
