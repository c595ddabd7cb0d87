"""The mixed-membership classifiers, DLDA and DMMNB, in which y ~ softmax(eta' mean(z))."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from inference.data import Rows
from inference.tensors import shuffled
from inference.topics.kernel import Topics
from zoo.basics.arguments import is_auto, require_integer, require_number
from zoo.basics.numbers import threads
from zoo.data.tables.conversion import to_arrays, to_numpy
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.tables.labels import accuracy, allot, encode_labels
from zoo.estimators.memberships import MembershipEstimator, for_each_component
from zoo.estimators.training import Training
from zoo.fitting.custom import MethodChoice
from zoo.fitting.job import Job
from zoo.modelling.compact import S
from zoo.modelling.folding import component_counts, shares_of
from zoo.modelling.membership import LABEL_JOINS

EXTRA_COMPONENTS = 10
SEARCHED_STARTS = range(0, 101, 10)
SEARCH_ITERATIONS = 5  # the start acts on the first alone
VALIDATION_SHARE = 0.1
REFIT_STRENGTH = 0.1  # of the ridge penalty


@dataclass(eq=False, repr=False)
class SupervisedEstimator(ClassifierMixin, MembershipEstimator[S]):
    """See `DLDA` for the arguments. The fitted attributes are those of the best restart, and `restarts_` has
    the others'."""

    n_components: int | None = None  # type: ignore[assignment]
    _: KW_ONLY
    method: MethodChoice = "fast-variational"
    n_init: int = 5
    alpha: ArrayLike = 0.1
    learn_priors: bool = False
    average_restarts: bool = True
    label_weight: float | str = "auto"
    refit: bool = True
    eta_start: float | str = 5.0
    reference_class: bool = False

    without_nuts = LABEL_JOINS

    @abstractmethod
    def _rows(self, matrix: Matrix, weights: np.ndarray) -> S: ...

    @abstractmethod
    def _describe(self) -> pd.DataFrame:
        """A row for each component."""

    @classmethod
    def as_published(cls, n_components: int | None = None, **settings: object) -> Self:
        """With the settings of Shan and Banerjee's section 7.3, and none of ours."""
        paper = cls(n_components, label_weight=1.0, refit=False, eta_start="search", reference_class=True)
        return paper.set_params(
            **{"init": "random", "n_init": 1, "alpha": "auto", "learn_priors": True} | settings
        )

    def predict_proba(self, X: Data) -> np.ndarray:
        """The probability of each of `classes_`."""
        rows, restarts = self.encode_rows(X), map(self.with_results, [{}, *self.restarts_])
        logits = [
            self._mean_components(each.fitted_parameters(), rows) @ each.coef_ + each.intercept_
            for each in restarts
        ]
        return softmax(logits, axis=2).mean(axis=0)

    def score(self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:  # type: ignore[override]
        """Return the accuracy on the rows whose labels are known."""
        return accuracy(y, self.predict(X), sample_weight)

    def class_associations(self) -> pd.DataFrame:
        """Components x classes: the probability of each class for a row that is all in one component."""
        check_is_fitted(self)
        table = pd.DataFrame(softmax(self.coef_ + self.intercept_, axis=1), columns=self.outcome_names())
        return table.rename_axis("component")

    def component_table(self) -> pd.DataFrame:
        table, associations = self._describe(), self.class_associations()
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        table.insert(1, "speaks for", associations.idxmax(axis=1), allow_duplicates=True)
        table.insert(2, "with probability", associations.max(axis=1), allow_duplicates=True)
        return table

    def check_settings(self) -> None:
        super().check_settings()
        if not is_auto(self.label_weight):
            require_number("label_weight", self.label_weight, positive=True)
        if self.eta_start != "search":
            require_number("eta_start", self.eta_start)

    def _check_n_components(self) -> None:
        if self.n_components is not None:
            require_integer("n_components", self.n_components)

    # Setting up.

    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> S:
        """A row's label is one-hot times its weight, or zeros if it is unknown."""
        rows = self._rows(matrix, weights)
        if codes is None:
            return rows
        return replace(
            rows,
            labels=self.label_weight_ * self.tensor_maker(codes[:, None] == np.arange(len(self.classes_))),
        )

    def set_up_fit(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[S]:
        training = super().set_up_fit(X, y, sample_weight)
        if self.eta_start == "search":
            self._start_eta_at(self._best_start(training))
        return training

    def _learn_labels(self, y: ArrayLike | None, weights: np.ndarray) -> np.ndarray:
        self.classes_, codes = encode_labels(y, len(weights), type(self).__name__)
        known, n_classes = codes >= 0, len(self.classes_)
        self.class_sizes_ = np.bincount(codes[known], weights[known], n_classes)
        if np.count_nonzero(self.class_sizes_) < 2:
            raise ValueError(f"{type(self).__name__} needs two classes or more, but y has one class.")
        spare = min(EXTRA_COMPONENTS, int(self.class_sizes_.sum()) // 10)
        self.n_components_ = self.n_components or n_classes + spare
        self.class_components_ = allot(codes, weights, n_classes, self.n_components_)
        return codes

    def _calibrate_label(self, mean_length: float) -> None:
        """For `_calibrate`, which knows how many words or cells the average row has."""
        self.label_weight_ = mean_length if is_auto(self.label_weight) else float(self.label_weight)
        if not is_auto(self.alpha):
            self.alpha_ = for_each_component("alpha", self.alpha, self.n_components_)
        elif self.n_components_ == len(self.classes_):
            self.alpha_ = np.maximum(self.class_sizes_ / self.class_sizes_.sum(), 1e-6)
        else:
            self.alpha_ = np.full(self.n_components_, 1 / self.n_components_)
        self._start_eta_at(0.0 if self.eta_start == "search" else float(self.eta_start))

    def _start_eta_at(self, start: float) -> None:
        own = self.class_components_.T
        self.eta_start_, self.eta_ = start, start * (own * self._free if self.reference_class else own - 1.0)

    @property
    def _free(self) -> np.ndarray:
        free = np.ones(self.class_components_.T.shape)
        free[:, -1] = not self.reference_class
        return free

    @property
    def _label_priors(self) -> dict[str, Tensor]:
        tensor = self.tensor_maker
        return self._priors("alpha", "eta") | {
            "free": tensor(self._free),
            "own": tensor(self.class_components_.T),
        }

    def _best_start(self, training: Training[S]) -> float:
        """The start for eta that does best on a tenth of the labelled training rows, fitted on the others."""
        rows, plan, labels = training.rows, training.plan, training.rows.labels
        assert labels is not None
        order = shuffled(len(rows), plan.generator(), labels.device)
        held = order[labels[order].any(1)][: max(1, round(VALIDATION_SHARE * len(rows)))]
        kept = order[~torch.isin(order, held)]
        rest, check, truth = rows.take(kept), rows.take(held), to_numpy(labels[held].argmax(1))
        start = plan.start[kept] if isinstance(plan.start, Tensor) else plan.start
        short = replace(plan, start=start, n_init=1, max_iter=SEARCH_ITERATIONS, progress=False)

        def held_out_accuracy(eta_start: float) -> float:
            self._start_eta_at(eta_start)
            outcome = Job().fit(self.model_, rest, self.fit_method, short)
            if outcome.interrupted:
                raise KeyboardInterrupt
            predictor = self._predictor(outcome.parameters, rest)
            logits = (
                self._mean_components(outcome.parameters, check) @ predictor["coef"] + predictor["intercept"]
            )
            return float(to_numpy(check.weights) @ (logits.argmax(axis=1) == truth))

        return float(max(SEARCHED_STARTS, key=held_out_accuracy))

    # Predicting.

    def finish_fit(self, training: Training[S], others: Sequence[Topics] = (), say: float = 1.0) -> None:
        """After `partial_fit` only the best restart goes on, and a batch that lacks a class has no say in
        coefficients that are fitted afresh."""
        rows, model, before = training.rows, self.model_, self.fitted_results()
        kept = others if self.average_restarts else ()
        self.restarts_ = [to_arrays(model.results(topics)) | self._predictor(topics, rows) for topics in kept]
        found, say = (
            self._predictor(self.fitted_parameters(), rows),
            say * _has_every_class(rows) if self.refit else 1,
        )
        self.keep_results(
            {
                name: (1 - say) * before[name] + say * new if name in before else new
                for name, new in found.items()
            }
        )

    def _mean_components(self, topics: Topics, rows: S) -> np.ndarray:
        """The expected mean of z, inferred without the labels. A row with nothing in it gets the prior's.

        The fast family puts a row all in one component, however close the contest. With `refit` the row is
        spread over the contenders, on a log-likelihood that is divided by the root of the row's length.
        """
        model = self.model_
        if self.refit and self.method == "fast-variational":
            logs = model.emission.project(model.emission.coefficients(topics.loadings.T), rows)
            return to_numpy(
                (logs / rows.lengths.clamp_min(1).sqrt()[:, None] + topics.weights.log()).softmax(1)
            )
        with threads(self.n_jobs):
            counts = component_counts(model, topics, replace(rows, labels=None))
        return to_numpy(shares_of(torch.where(counts.any(1, keepdim=True), counts, topics.prior.alpha)))

    def _predictor(self, topics: Topics, rows: S) -> dict[str, np.ndarray]:
        """The fit's memberships have seen the labels and a prediction's have not, so eta is fitted again."""
        coef = to_numpy(topics.prior.eta)
        intercept = np.zeros_like(coef[0])
        if self.refit and rows.labels is not None and _has_every_class(rows):
            weight, label = map(to_numpy, rows.labels.max(1))
            known, shares = weight > 0, self._mean_components(topics, rows).astype(float)
            regression = LogisticRegression(C=1 / REFIT_STRENGTH, solver="newton-cholesky", tol=1e-10)
            regression.fit(shares[known], label[known], to_numpy(rows.weights)[known])
            coef[:], n_fitted = 0, len(regression.coef_)  # with two classes, only the second has coefficients
            coef[:, -n_fitted:], intercept[-n_fitted:] = regression.coef_.T, regression.intercept_
        return {"coef": coef, "intercept": intercept}


def _has_every_class(rows: Rows) -> bool:
    return rows.labels is not None and bool(rows.labels.any(0).all())
