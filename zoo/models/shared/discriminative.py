"""What DLDA and DMMNB add to their unsupervised models: y ~ softmax(eta' mean(z))."""

import copy
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from guides.charts import Chart, Shift
from guides.topics import LabelledGuide, Sites
from inference.svi import Program
from inference.tensors import shuffled
from inference.topics.label import LabelledScores
from zoo.basics.arguments import is_auto, require_integer, require_number
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.labels import allot, encode_labels
from zoo.estimators.settings import generator_for
from zoo.fitting.job import Job
from zoo.fitting.methods import SVI, Method
from zoo.models.shared.averaging import Classifier
from zoo.models.shared.membership import shares_of
from zoo.models.shared.priors import WithPriors
from zoo.models.shared.topics.methods import VARIATIONAL

EXTRA_COMPONENTS = 10
SEARCHED_STARTS = range(0, 101, 10)
SEARCH_ITERATIONS = 5  # the start acts on the first alone
VALIDATION_SHARE = 0.1
REFIT_STRENGTH = 0.1  # of the ridge penalty


@dataclass(eq=False, repr=False)
class Discriminative(Classifier, WithPriors):
    """See `DLDA` for the arguments."""

    _: KW_ONLY
    label_weight: float | str = "auto"
    refit: bool = True
    eta_start: float | str = 5.0
    reference_class: bool = False

    methods: ClassVar[Mapping[str, Method]] = {
        "fast-variational": VARIATIONAL,
        "variational": VARIATIONAL,
        "svi": SVI,
    }

    @classmethod
    def as_published(cls, n_components: int | None = None, **settings: Any) -> Self:
        """With the settings of Shan and Banerjee's section 7.3, and none of ours."""
        paper: dict[str, Any] = {
            "label_weight": 1.0,
            "refit": False,
            "eta_start": "search",
            "reference_class": True,
        }
        paper |= {"init": "random", "n_init": 1, "alpha": "auto", "learn_priors": True}
        return cls(n_components, **paper | settings)

    def class_associations(self) -> pd.DataFrame:
        """Components x classes: the probability of each class for a row that is all in one component."""
        check_is_fitted(self)
        return pd.DataFrame(
            softmax(self.coef_ + self.intercept_, axis=1), columns=self._outcomes()
        ).rename_axis("component")

    def _check_n_components(self) -> None:
        if self.n_components is not None:
            require_integer("n_components", self.n_components)

    def _check_settings(self) -> None:
        super()._check_settings()
        if not is_auto(self.label_weight):
            require_number("label_weight", self.label_weight, positive=True)
        if self.eta_start != "search":
            require_number("eta_start", self.eta_start)

    def _learn_labels(self, y: Any, weights: np.ndarray) -> np.ndarray:
        self.classes_, codes = encode_labels(y, len(weights), type(self).__name__)
        known, n_classes = codes >= 0, len(self.classes_)
        self.class_sizes_ = np.bincount(codes[known], weights[known], n_classes)
        if np.count_nonzero(self.class_sizes_) < 2:
            raise ValueError(f"{type(self).__name__} needs two classes or more, but y has one class.")
        spare = min(EXTRA_COMPONENTS, int(self.class_sizes_.sum()) // 10)
        self.n_components_ = self.n_components or n_classes + spare
        self.class_components_ = allot(codes, weights, n_classes, self.n_components_)
        return codes

    def _labelled(self, data: Any, codes: np.ndarray) -> Any:
        if not hasattr(self, "label_weight_"):
            mean_length = float(data.weights @ data.lengths / data.weights.sum())
            self.label_weight_ = mean_length if is_auto(self.label_weight) else self.label_weight
        return replace(
            data, labels=self.label_weight_ * self._tensor(codes[:, None] == np.arange(len(self.classes_)))
        )

    def _own_components(self, data: Any) -> Tensor:
        own = data.labels.sign() @ self._tensor(self.class_components_)
        return torch.where(own.any(1, keepdim=True), own, 1)

    def _set_priors(self) -> None:
        if not is_auto(self.alpha):
            super()._set_priors()
        elif self.n_components_ == len(self.classes_):
            self.alpha_ = np.maximum(self.class_sizes_ / self.class_sizes_.sum(), 1e-6)
        else:
            self.alpha_ = np.full(self.n_components_, 1 / self.n_components_)
        self._set_eta(0.0 if self.eta_start == "search" else float(self.eta_start))

    def _set_eta(self, start: float) -> None:
        own = self.class_components_.T
        self.eta_start_, self.eta_ = (
            start,
            start * (own * self._free() if self.reference_class else own - 1.0),
        )

    def _free(self) -> np.ndarray:
        free = np.ones(self.class_components_.T.shape)
        free[:, -1] = not self.reference_class
        return free

    def _prior(self, sites: Sites) -> LabelledScores:
        eta = sites["eta"] if "eta" in sites else self._tensor(self.eta_)
        return LabelledScores(sites["alpha"], eta, self._tensor(self._free()))

    def _prior_results(self, prior: LabelledScores) -> dict[str, Tensor]:
        return {"alpha": prior.alpha, "eta": prior.eta}

    def _prior_charts(self, prior: LabelledScores) -> dict[str, Chart]:
        return super()._prior_charts(prior) | {"eta": Shift(prior.eta, prior.free)}

    def _program_options(self) -> dict[str, Any]:
        return super()._program_options() | {"free_eta": self._tensor(self._free())}

    def _score_guide(self) -> LabelledGuide:
        return LabelledGuide()

    def _tighter_bound(self, data: Any, guide: Any) -> tuple[Program, Program] | None:
        if (data.values % 1).any():
            return None
        return self._program(data, by_token=True), partial(guide.with_drawn_words, data.tokens)

    def _before_training(self, data: Any) -> None:
        if self.eta_start == "search":
            self._set_eta(self._best_start(data))

    def _best_start(self, data: Any) -> float:
        """The start for eta that does best on a tenth of the labelled training rows, fitted on the others."""
        order = shuffled(len(data), generator_for(self.random_state), data.weights.device)
        held = order[data.labels[order].any(1)][: max(1, round(VALIDATION_SHARE * len(data)))]
        kept = order[~torch.isin(order, held)]
        rest, check = data.take(kept), data.take(held)

        def accuracy(start: float) -> float:
            trial = copy.copy(self).set_params(
                eta_start=start, n_init=1, max_iter=SEARCH_ITERATIONS, verbose=False
            )
            trial._set_eta(start)
            trial._watch, trial._job = None, Job()
            if not isinstance(self.init, str):
                trial._start = self._start[kept]
            trial._train(rest)
            if trial._job.stopped:
                raise KeyboardInterrupt
            right = trial._class_probabilities(replace(check, labels=None)).argmax(axis=1) == to_numpy(
                check.labels.argmax(1)
            )
            return float(to_numpy(check.weights) @ right)

        return float(max(SEARCHED_STARTS, key=accuracy))

    def _mean_components(self, data: Any) -> np.ndarray:
        """The expected mean of z, inferred without the labels. A row with nothing in it gets the prior's.

        The fast family puts a row all in one component, however close the contest. With `refit` the row is
        spread over the contenders, on a log-likelihood that is divided by the root of the row's length.
        """
        topics, emission = self._parameters(), self._emission()
        if self.refit and self.method == "fast-variational":
            logs = emission.project(emission.coefficients(topics.loadings.T), data)
            return to_numpy(
                (logs / data.lengths.clamp_min(1).sqrt()[:, None] + topics.weights.log()).softmax(1)
            )
        counts = torch.cat([counts for _, counts, _ in self._folded(replace(data, labels=None))])
        return to_numpy(shares_of(torch.where(counts.any(1, keepdim=True), counts, topics.prior.alpha)))

    def _class_probabilities(self, data: Any) -> np.ndarray:
        return softmax(self._mean_components(data) @ self.coef_ + self.intercept_, axis=1)

    def _for_prediction(self, data: Any) -> dict[str, np.ndarray]:
        """The fit's memberships have seen the labels and a prediction's have not, so eta is fitted again."""
        coef, intercept = self.eta_.copy(), np.zeros_like(self.eta_[0])
        if self.refit and _has_every_class(data):
            weight, label = map(to_numpy, data.labels.max(1))
            known = weight > 0
            regression = LogisticRegression(C=1 / REFIT_STRENGTH, solver="newton-cholesky", tol=1e-10)
            regression.fit(
                self._mean_components(data)[known].astype(float), label[known], to_numpy(data.weights)[known]
            )
            coef[:], n_fitted = 0, len(regression.coef_)  # with two classes, only the second has coefficients
            coef[:, -n_fitted:], intercept[-n_fitted:] = regression.coef_.T, regression.intercept_
        return {"coef": coef, "intercept": intercept}

    def _after_a_batch(self, data: Any, rate: float) -> None:
        """A batch that lacks a class has no say in coefficients that are fitted afresh."""
        super()._after_a_batch(data, rate * _has_every_class(data) if self.refit else 1.0)

    def _describe(self) -> pd.DataFrame:
        table, associations = super()._describe(), self.class_associations()  # type: ignore[safe-super]
        table.insert(1, "speaks for", associations.idxmax(axis=1), allow_duplicates=True)
        table.insert(2, "with probability", associations.max(axis=1), allow_duplicates=True)
        return table

    def _simulate(self, n_samples: int, **options: Any) -> tuple[Any, np.ndarray]:
        X, sites = self._draw_rows(n_samples, **options)
        return X, self.classes_[to_numpy(sites["y"])]

    def _simulation_program(self, data: Any) -> tuple[Any, dict[str, Tensor]]:
        program = self._program(self._labelled(data, np.zeros(len(data))), learnt=False, by_token=True)
        return program, {"eta": self._tensor(self.eta_)}

    def _planted_data(self, n_rows: int, random_state: int) -> tuple[Any, Any]:
        return self.sample(n_rows, random_state=random_state)

    def _planted_alpha(self, usual: float) -> np.ndarray:
        """The bound on the label is tight, and so eta unbiased, only for rows that are nearly of one
        component."""
        return np.full(3, 0.003)

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        truth, n_rows, limits = super()._planted()  # type: ignore[safe-super]
        truth.set_params(label_weight=1.0, n_init=1, reference_class=self.reference_class)
        truth.classes_, truth.class_components_ = np.array(list("abc")), np.eye(3, dtype=bool)
        truth.eta_, truth.label_weight_ = 3.0 * (np.eye(3) - np.eye(3)[:, 2:]), 1.0
        return truth, n_rows, limits | {"class probabilities": 0.15}

    def _recovered(self, parameters: Any) -> dict[str, Tensor]:
        return super()._recovered(parameters) | {"class probabilities": parameters.prior.eta.softmax(1)}


def _has_every_class(data: Any) -> bool:
    return data.labels is not None and bool(data.labels.any(0).all())
