"""The stages of a fit: from the user's data down to a model and its rows, and from the outcome back up to
named results. `Estimator.fit` goes through them, and so do shards, `select` and `validate`."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from inference.tensors import flatten
from zoo.basics.memory import SMALLER_FIT, require_memory
from zoo.data.tables import checks
from zoo.data.tables.conversion import to_arrays, to_numpy
from zoo.data.tables.design import needs_float64
from zoo.data.tables.encoding import Data, Encoding, Matrix
from zoo.data.tables.labels import known_codes, labels_read_with, require_known, warn_if_one_class_is_left
from zoo.data.tables.likely_codes import warn_of_likely_codes
from zoo.data.tables.missing import Declared
from zoo.data.text.vectorizers import Vectorizer, brings_its_words
from zoo.estimators.flaws import collapse, lack_of_cells
from zoo.estimators.inputs import InputRules
from zoo.estimators.sampler_results import sampler_results, sampler_warnings
from zoo.estimators.settings import Settings
from zoo.estimators.training import Training, history_table, warn_about_components
from zoo.fitting.model import Model, P, R
from zoo.fitting.outcome import Outcome


@dataclass(eq=False, repr=False)
class Stages(Settings, ABC, Generic[R, P]):
    """The fitted attributes are all the state that there is. The model and its parameters are made from
    them when they are asked for, so they follow any change to an attribute or an argument."""

    vectorizer: Vectorizer | None = field(default=None, init=False)  # an argument, for those that take texts
    missing: Declared | None = field(default=None, init=False)  # and for those that take mixed columns

    input_rules: ClassVar[InputRules]

    # What each estimator has of its own.

    @property
    @abstractmethod
    def model_(self) -> Model[R, P]:
        """The program at this fit's sizes and priors, with its guide and kernels."""

    @abstractmethod
    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        """Set the attributes that `model_` needs, from the training rows of positive weight."""

    @abstractmethod
    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> R:
        """The model's rows, from an encoded matrix. `codes` are their classes, with -1 for an unknown one."""

    def categorical_columns(self, names: list[str]) -> list[str]:
        """Of a table's columns, return those whose categories a model of numbers takes as indicators."""
        return []

    def _learn_labels(self, y: ArrayLike | None, weights: np.ndarray) -> np.ndarray | None:
        """If the fit is to labels: set `classes_`, and return each row's code."""
        return None

    def _check_values(self, matrix: Matrix) -> None:
        self.input_rules.check(matrix, self.encoding_.features, type(self).__name__)

    def _numbers_needed(self, matrix: Matrix, weights: np.ndarray, n_components: int) -> float:
        """About how many a fit holds at once. It errs on the low side, so that no job is wrongly refused."""
        kind, (n_rows, n_columns) = self.fit_method.kind, matrix.shape
        numbers = n_components * (5.0 * n_columns + 2 * n_rows * (kind != "procedure") + n_components)
        numbers += {"nuts": 4, "collapsed-variational": 1}.get(self.fitted_by, 0) * n_components * matrix.size
        return numbers + 8 * weights.sum() * self.fit_method.samples  # a component for each copy of a row

    # The fitted state.

    def fitted_results(self) -> dict[str, Any]:
        """The fitted attributes, by their names without the underscore."""
        return {name[:-1]: value for name, value in vars(self).items() if is_result(name)}

    def fitted_parameters(self) -> P:
        """The results as the kernels take them."""
        tensor = self.tensor_maker
        return self.model_.from_results(lambda name: tensor(vars(self)[f"{name}_"]))

    def with_results(self, results: Mapping[str, object], **settings: object) -> Self:
        """A shallow copy, with other values for these results and arguments."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self) | {f"{name}_": value for name, value in results.items()} | settings)
        return other

    def unfitted(self, **settings: object) -> Self:
        """A shallow copy of the arguments, with any changes, and no results."""
        other = object.__new__(type(self))
        other.__dict__.update(
            {name: value for name, value in vars(self).items() if not is_result(name)} | settings
        )
        return other

    def __sklearn_clone__(self) -> Self:
        """A vectoriser that was fitted beforehand is an argument like any other, and keeps its words."""
        other = super().__sklearn_clone__()
        if brings_its_words(self.vectorizer):
            other.vectorizer = deepcopy(self.vectorizer)
        return other

    @property
    def is_fitted(self) -> bool:
        return "weights_" in vars(self)

    @property
    def has_classes(self) -> bool:
        """Was it fitted to labels?"""
        return "classes_" in vars(self)

    @property
    def _n_components(self) -> int:
        """The number that the fit has, or has chosen, or else the argument."""
        return len(self.weights_) if self.is_fitted else vars(self).get("n_components_", self.n_components)

    def keep_results(self, results: Mapping[str, object]) -> None:
        """Set these fitted attributes, which are named without the underscore."""
        self.__dict__.update({f"{name}_": value for name, value in results.items()})

    # Down.

    def set_up_fit(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[R]:
        """Check everything, and freeze the encoding and all else that depends on the data. It changes the
        estimator, so call it on an `unfitted()` copy."""
        self.check_settings()
        y = self._labels_for(X, y)
        X = self._without_label_column(X, y)
        self.encoding_, matrix = Encoding.learn(
            X, self.input_rules.kind, self.vectorizer, self.missing, self.categorical_columns
        )
        weights = checks.row_weights(sample_weight, matrix.shape[0])
        n_components = 1 if self.n_components is None else int(np.sum(self.n_components, dtype=object))
        checks.require_enough_rows(matrix.shape[0], n_components)
        self._check_values(matrix)
        self._require_room(matrix, weights, n_components)
        warn_of_likely_codes(self.encoding_, matrix, weights, vars(self).get("families"))
        self.n_features_in_ = self.encoding_.n_inputs
        if self.encoding_.names is not None:
            self.feature_names_in_ = np.array(self.encoding_.names, dtype=object)
        self._check_counts(matrix)
        codes, used = self._learn_labels(y, weights), weights > 0
        if y is not None and self.has_classes and -1 not in self.classes_.tolist():
            warn_if_one_class_is_left(y)
        self._calibrate(*((matrix, weights) if used.all() else (matrix[used], weights[used])))

        training = self._training(matrix, weights, codes, checked=True)
        self.data_mark_ = training.mark
        return training

    def training_of(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[R]:
        """What this fit's method would be given for these rows, with all that depends on the data as it
        is."""
        y = self._labels_for(X, y)
        matrix = self.encode_matrix(X)
        weights, codes = checks.row_weights(sample_weight, matrix.shape[0]), self._codes(y, matrix.shape[0])
        return self._training(matrix, weights, codes, checked=False)

    def _training(
        self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None, checked: bool
    ) -> Training[R]:
        (chosen, row_weights), plan = self._taking_part(weights), self.fit_plan()
        if not isinstance(self.init, str) and (checked or len(np.asarray(self.init)) == len(weights)):
            start = checks.starting_responsibilities(self.init, len(weights), self._n_components)
            plan = replace(plan, start=self.tensor_maker(start[chosen]))
        part = matrix if np.array_equal(chosen, np.arange(len(weights))) else matrix[chosen]
        if checked:
            checks.require_distinct_rows(part, vars(self).get("n_components_", self.n_components or 1))
        rows = self.rows_of(part, row_weights, None if codes is None else codes[chosen])
        if codes is not None or not self.model_.exchangeable:
            plan = replace(plan, ordered=False)
        return Training(matrix, weights, codes, rows, plan)

    def set_up_batch(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[R]:
        """More rows to fit, once the encoding is frozen."""
        y = self._labels_for(X, y)
        if y is not None and self.has_classes:
            require_known(y, self.classes_)
        matrix = self.encode_matrix(X)
        weights, codes = checks.row_weights(sample_weight, matrix.shape[0]), self._codes(y, matrix.shape[0])
        return Training(matrix, weights, codes, self.rows_of(matrix, weights, codes), self.fit_plan())

    def encode_matrix(self, X: Data) -> Matrix:
        """X as checked numbers, in the columns that the fit had."""
        check_is_fitted(self)
        matrix = self.encoding_.encode(X, type(self).__name__)
        self._check_values(matrix)
        return matrix

    def encode_rows(self, X: Data, y: ArrayLike | None = None) -> R:
        """X as the model takes it."""
        matrix = self.encode_matrix(X)
        return self.rows_of(matrix, np.ones(matrix.shape[0]), self._codes(y, matrix.shape[0]))

    def ensure_design_precision(self, design: np.ndarray) -> None:
        """Move a float32 fit to float64, with a warning, if a regression on these columns needs it."""
        if self.tensor_maker.dtype == "float32" and needs_float64(design):
            self.dtype_ = "float64"
            warnings.warn(
                "The inputs or covariates are too far from zero, or too nearly collinear, for float32, so "
                "the model uses float64. To keep float32, centre them before you take any powers.",
                stacklevel=2,
            )

    def _labels_for(self, X: Data, y: ArrayLike | None) -> ArrayLike | None:
        """Return y or, if the model needs labels and is given none, those that were read with X."""
        if y is None and (labels := labels_read_with(X)) is not None and get_tags(self).target_tags.required:
            return labels
        return y

    def _without_label_column(self, X: Data, y: ArrayLike | None) -> Data:
        """Drop the column that `zoo.read` marked as the labels, and say so unless that is plainly meant."""
        if self.input_rules.keeps_labels or not isinstance(labels := labels_read_with(X), pd.Series):
            return X
        rest = X.drop(columns=labels.name)
        if y is None and list(rest) != ["text"]:
            warnings.warn(
                f"Column {labels.name!r} holds the file's labels, and is not modelled.", stacklevel=2
            )
        return rest

    def _codes(self, y: ArrayLike | None, n_rows: int) -> np.ndarray | None:
        return known_codes(y, self.classes_, n_rows) if y is not None and self.has_classes else None

    def _require_room(self, matrix: Matrix, weights: np.ndarray, n_components: int) -> None:
        """Before anything of the size of the fit is made."""
        size = f"{n_components:,} components to {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns"
        hungry = self.fit_method.samples or self.fit_method.kind == "collapsed-variational"
        advice = "use fewer components, or a method that holds less, such as 'em' or 'variational'"
        n_bytes = (
            self._numbers_needed(matrix, weights, n_components) * np.dtype(self.tensor_maker.dtype).itemsize
        )
        require_memory(n_bytes, f"Fitting {size} by {self.method_name}", advice if hungry else SMALLER_FIT)

    def _check_counts(self, matrix: Matrix) -> None:
        names, kind = self.encoding_.features, self.input_rules.kind
        if kind == "counts" and self.fit_method.samples:
            checks.refuse_cells(matrix, names, lambda x: x % 1 > 0, self._whole_numbers_rule("X"))
        if kind in ("counts", "binary") and self.encoding_.counter is None:
            checks.warn_of_constants([names[column] for column in checks.constant_columns(matrix)])

    def _taking_part(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which rows the method gets, and with what weights. Each copy of a row has its own latent
        variables, so a sampler gets the copies."""
        if not self.fit_method.samples:
            return np.flatnonzero(weights), weights[weights > 0]
        if len(wrong := np.flatnonzero(weights % 1)):
            raise ValueError(
                f"{self._whole_numbers_rule('sample_weight')}: row {wrong[0]} has {weights[wrong[0]]:g}."
            )
        rows = np.repeat(np.arange(len(weights)), weights.astype(int))
        return rows, np.ones(len(rows))

    def _whole_numbers_rule(self, what: str) -> str:
        others = ", ".join(name for name, method in self.methods.items() if not method.samples)
        return (
            f"method={self.method_name!r} needs whole numbers in {what} (methods that take "
            f"fractions: {others})"
        )

    # Up.

    def adopt_outcome(self, outcome: Outcome[P], weight: float) -> None:
        """Name what a method found on rows of this total weight, and warn of anything amiss."""
        model, method, best = self.model_, self.fit_method, outcome.runs[0]
        self.weights_: np.ndarray
        self.keep_results(to_arrays(model.results(outcome.parameters)))
        if (draws := outcome.draws) is not None:
            self.keep_results({"posterior_std": to_arrays(draws.std), "draws": to_arrays(draws.kept)})
            if draws.log_ratios is not None:
                self.log_ratios_ = to_numpy(draws.log_ratios)
        if draws is not None and method.samples:
            each = (pd.Series([row[2] for row in run.history]) for run in outcome.runs)
            self.chain_objectives_, self.burn_in_ = pd.DataFrame(dict(enumerate(each))), outcome.burn_in
        if outcome.chain_report is not None:
            self.keep_results(sampler_results(outcome.chain_report))
        if method.kind == "optimiser":  # for `partial_fit` to go on from
            self.statistics_ = to_numpy(flatten(best.last.state.statistics))
        self.n_samples_seen_ = weight
        self.history_, self.objective_, self.n_iter_ = (
            history_table(best.history),
            best.last.objective,
            len(best.history),
        )
        self.converged_ = best.last.converged or (method.samples and not outcome.interrupted)
        self.n_failed_ = outcome.n_failed
        if outcome.tally is not None:
            self.starts_ = outcome.tally._asdict()
        if self.n_failed_:
            warnings.warn(
                f"{self.n_failed_} of {self.fit_plan().n_init} starts broke down and were dropped.",
                stacklevel=4,
            )
        if not self.converged_ and self.fit_plan().tol > 0 and not outcome.interrupted:
            message = (
                f"{type(self).__name__} did not converge in {self.n_iter_} iterations; raise max_iter or tol."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        warn_about_components(
            self.weights_, model.profile(outcome.parameters).detach().cpu().numpy(), self.spare_components()
        )
        if outcome.chain_report is not None:
            for message in sampler_warnings(outcome.chain_report, self.has_sparse_prior):
                warnings.warn(message, stacklevel=4)
        if sentence := lack_of_cells(self.fitted_results(), model):
            warnings.warn(sentence, stacklevel=4)
        if flaw := collapse(self.fitted_results(), model):
            self.degenerate_ = flaw
            warnings.warn(f"The fit is degenerate: {flaw}; raise smoothing above 0.", stacklevel=4)

    @property
    def has_sparse_prior(self) -> bool:
        """Whether the prior on the weights is meant to empty some components."""
        return False

    def spare_components(self) -> np.ndarray:
        """For each component, whether the prior was meant to empty it, and has."""
        return np.zeros(len(self.weights_), bool)

    def finish_fit(self, training: Training[R], others: Sequence[P] = (), say: float = 1.0) -> None:
        """Add the results that need the training data. `others` are the parameters of the restarts that did
        not win. After `partial_fit`, the rows are a batch that had this much `say`."""


def is_result(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")
