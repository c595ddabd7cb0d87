"""The family of finite mixtures, in which each row comes from one component."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import entr
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from inference.data import Rows
from inference.groups import GroupedRows
from inference.mixture.em import MixtureParameters
from inference.mixture.logit import GatedParameters
from inference.tensors import new_seed
from zoo.basics.arguments import require_number
from zoo.basics.numbers import RandomState, TensorMaker, generator_for, threads
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, Matrix, count_rows, in_memory, is_text
from zoo.data.tables.labels import allot, blank_unknown, encode_labels
from zoo.estimators import known
from zoo.estimators.covariate_samples import sample_with
from zoo.estimators.covariates import Chosen, Covariates, as_list
from zoo.estimators.estimator import Estimator
from zoo.estimators.stated import Form
from zoo.estimators.training import Training
from zoo.fitting import custom
from zoo.fitting.model import R
from zoo.fitting.outcome import Outcome
from zoo.fitting.plan import Plan
from zoo.modelling.holding import Fixed
from zoo.modelling.mixing import MODE_METHODS, Mixing
from zoo.modelling.mixture import C, MixtureModel

DESCRIBED_COLUMNS = 12  # `summary` shows every column up to this many, and otherwise the telling ones
UNSMOOTHED_TOL = 1e-9
FAR = 3  # fractional row weights whose mean is this many times from one are named in a warning


@dataclass(eq=False, repr=False)
class MixtureEstimator(DensityMixin, Estimator[R, MixtureParameters[C]]):
    """docs/constraints.md explains `weight_concentration`, `covariates`, `fixed` and `from_parameters`."""

    _: KW_ONLY
    use_labels: bool | str = "auto"
    weight_concentration: float = 1.0
    covariates: Chosen = None
    fixed: Mapping[str, Data] | None = None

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

    def bic(self, X: Data, sample_weight: ArrayLike | None = None) -> float:
        """-2 log-likelihood + parameters x log(rows). Smaller is better.

        A weight counts as so many rows, so scale survey weights to a mean of one. The result is then a
        pseudo-BIC, which ignores the weights' design effect and leans towards too many components.
        """
        return self._criterion("bic", X, sample_weight)

    def aic(self, X: Data, sample_weight: ArrayLike | None = None) -> float:
        """-2 log-likelihood + 2 parameters. Smaller is better."""
        return self._criterion("aic", X, sample_weight)

    def icl(self, X: Data, sample_weight: ArrayLike | None = None) -> float:
        """BIC plus twice the entropy of the responsibilities, so that overlap costs. Smaller is better."""
        return self._criterion("icl", X, sample_weight)

    def predict_weights(self, X: Data) -> np.ndarray:
        """Rows x components: the probability of each component given the covariates alone, which are all that
        X needs to have."""
        check_is_fitted(self)
        if (covariates := self.covariate_part) is None:
            return np.tile(self.weights_, (count_rows(X), 1))
        parameters = self.fitted_parameters()
        assert isinstance(parameters, GatedParameters)
        return to_numpy(parameters.log_shares_at(self.tensor_maker(covariates.design(X, alone=True))).exp().T)

    def coefficient_table(self, reference: int = 0) -> pd.DataFrame:
        """`coefficients_` with their names: each component's log-odds against the `reference`."""
        check_is_fitted(self)
        if (covariates := self.covariate_part) is None:
            raise ValueError("The model has no coefficients, since it was fitted without covariates.")
        if reference not in range(len(self.weights_)):
            raise ValueError(
                f"reference must be a component, from 0 to {len(self.weights_) - 1}, not {reference!r}."
            )
        table = pd.DataFrame(
            self.coefficients_ - self.coefficients_[reference], columns=["intercept", *covariates.terms]
        )
        return table.rename_axis(index="component", columns="term")

    def sample(
        self, n_samples: int = 1, *, random_state: RandomState = None, **options: Data
    ) -> tuple[Data, np.ndarray]:
        """Run the Pyro program forward from the fitted parameters: new rows, and the component of each.

        With covariates, one row is drawn for each of the rows `given`, or `n_samples` for a single one.
        Without those, the covariates are drawn from the training rows'.
        """
        if (covariates := self.covariate_part) is None:
            return super().sample(n_samples, random_state=random_state, **options)
        generator = generator_for(self.random_state if random_state is None else random_state)
        return sample_with(self, covariates, n_samples, np.random.default_rng(new_seed(generator)), **options)

    def conditions(self, X: Data) -> dict[str, Data]:
        """The arguments of `sample` for rows like these."""
        return {} if self.covariate_part is None else {"given": X}

    @classmethod
    def from_parameters(cls, *, like: Data = None, **given: Data) -> Self:
        """A model that has these parameters, and can predict, score, sample and be saved with no fit.

        Parameters
        ----------
        like : data, optional
            Some rows of the kind that the model is for. They settle the columns and their levels, where the
            parameters' labels do not: with covariates, and for a program of your own.
        given : the parameters, and any of the estimator's arguments
            The parameters are named and shaped as the fitted attributes are, without the underscore:
            `weights`, `means` and so on. A model for mixed columns takes `profiles`, a table like
            `profiles()`. With covariates, `coefficients` takes the place of `weights`.
        """
        return known.made_from(cls, like, given)

    def summary(self) -> str:
        lines = [super().summary()]
        if n_fixed := sum(site.n_fixed for site in self.model_.fixed_sites.values()):
            lines.append(f"parameters: {self.n_parameters_} free, {n_fixed} fixed")
        if self.covariate_part is not None and len(self.weights_) > 1:
            table = self.coefficient_table().iloc[1:].T.to_string(float_format="{:.4g}".format)
            lines += ["log-odds against component 0:", *(line.rstrip() for line in table.splitlines())]
        return "\n".join(lines)

    def component_table(self) -> pd.DataFrame:
        table = self._describe().rename_axis("component")
        if self.has_classes:
            table.insert(
                0, "class", self.classes_[self.class_components_.argmax(axis=0)], allow_duplicates=True
            )
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        return table

    # For the layers above.

    @property
    def covariate_part(self) -> Covariates | None:
        coding = vars(self).get("covariate_coding_")
        return None if coding is None else Covariates(**coding)

    def parameter_forms(self, rows: R) -> dict[str, Form]:
        """What `from_parameters` must be given, once the estimator has been set up on these rows."""
        return known.forms_of(self, rows)

    def complete_parameters(self, given: Mapping[str, Data]) -> Mapping[str, Data]:
        """For `from_parameters`. Override it to work out parameters from others that are easier to give."""
        return given

    def can_fix(self, name: str) -> bool:
        """May `fixed` hold this parameter?"""
        return name in ("weights", "means", "covariances", "components", "parameters")

    @property
    def has_sparse_prior(self) -> bool:
        return self._argument("weight_concentration") < 1

    def spare_components(self) -> np.ndarray:
        """Return which components may rightly be empty: the noise, and those that a sparse prior emptied."""
        spare = self.has_sparse_prior & (self.weights_ * vars(self).get("n_samples_seen_", 0) < 1)
        if self.has_noise:
            spare[-1] = True
        return spare

    def check_settings(self) -> None:
        super().check_settings()
        concentration, fixed = self._argument("weight_concentration"), self._argument("fixed")
        require_number("weight_concentration", concentration, positive=True)
        if not isinstance(fixed, Mapping | None):
            raise ValueError(
                f"fixed must be a dict from parameters' names to their values, not a {type(fixed).__name__}."
            )
        used = {
            "weight_concentration": concentration != 1,
            "covariates": as_list(self._argument("covariates")),
            "fixed": fixed,
        }
        for name in filter(used.get, used):
            if reason := self._why_not(name):
                raise ValueError(f"{name} does not go with method={self.method_name!r}: {reason}.")

    def check_weights(self, weights: np.ndarray) -> None:
        """Warn if the rows' weights look like shares or survey weights, and not like frequencies."""
        warn_about_weights(weights)

    def fit_plan(self) -> Plan:
        """Without smoothing a probability may be nearly zero and still rising, with gains that are tiny for
        long."""
        plan = super().fit_plan()
        at_edges = (
            self.tol is None and self.fit_method.kind == "optimiser" and vars(self).get("smoothing") == 0
        )
        return replace(plan, tol=UNSMOOTHED_TOL) if at_edges else plan

    def set_up_fit(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[R]:
        if chosen := as_list(self._argument("covariates")):
            training = self._set_up_with(
                Covariates.among(X := in_memory(X), chosen, self.missing), X, y, sample_weight
            )
        else:
            training = super().set_up_fit(X, y, sample_weight)
        self.check_weights(training.weights)
        if fixed := self._argument("fixed"):
            self.fixed_ = known.read_fixed(self, fixed, training.rows)
            ordered = training.plan.ordered and self.model_.exchangeable
            training = replace(training, plan=replace(training.plan, ordered=ordered))
        return training

    def training_of(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[R]:
        training = super().training_of(X := in_memory(X), y, sample_weight)
        return self._with_covariates(training, X, self._taking_part(training.weights)[0])

    def set_up_batch(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[R]:
        return self._with_covariates(
            super().set_up_batch(X := in_memory(X), y, sample_weight), X, slice(None)
        )

    def encode_matrix(self, X: Data) -> Matrix:
        """The modelled columns of X as checked numbers."""
        return super().encode_matrix(
            X if (covariates := self.covariate_part) is None else self._modelled(covariates, X)
        )

    def encode_rows(self, X: Data, y: ArrayLike | None = None) -> R:
        if (covariates := self.covariate_part) is None:
            return super().encode_rows(X, y)
        design = covariates.design(X := in_memory(X))
        return replace(super().encode_rows(X, y), covariates=self.tensor_maker(design))

    def adopt_outcome(self, outcome: Outcome[MixtureParameters[C]], weight: float) -> None:
        super().adopt_outcome(outcome, weight)
        if (covariates := self.covariate_part) is not None and self.fitted_by in MODE_METHODS:
            covariates.warn_if_separated(self.coefficients_)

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
        rows = training.rows if the_same else self.rows_of(training.matrix, training.weights)
        if training.covariates is not None:
            rows = replace(rows, covariates=self.tensor_maker(training.covariates))
        self.labels_, self.n_parameters_ = self.label_rows(rows), self.model_.n_parameters()
        self.row_fingerprint_ = training.row_fingerprint  # of the rows that `labels_` belongs to

    # Its own steps.

    def _argument(self, name: str) -> Data:
        """One of the arguments that `MixtureEstimator` adds."""
        return getattr(self, name)

    def _why_not(self, name: str) -> str:
        """Why the method cannot honour this argument, if it cannot."""
        method = self.method
        if self.fit_method.kind == "procedure":
            return "merging has no such setting, so use GaussianMixture"
        others = " or ".join(repr(each) for each in self.methods if each not in MODE_METHODS)
        if name == "weight_concentration":
            no_mode = self.weight_concentration < 1 and self.fitted_by in MODE_METHODS
            return no_mode * f"below 1 the posterior has no mode to find, so use {others or 'at least 1'}"
        if self.fitted_by in ("variational", "gibbs"):
            return "the posterior is then not conjugate, so use 'em', 'svi' or 'nuts'"
        own_guide = isinstance(method, custom.SVI) and method.guide is not None
        return (name == "fixed" and own_guide) * "a guide of your own could move the fixed numbers"

    def _modelled(self, covariates: Covariates, X: Data) -> Data:
        """A table's only other column may hold texts."""
        rest = covariates.rest(X)
        single = isinstance(rest, pd.DataFrame) and rest.shape[1] == 1
        takes_texts = self.input_rules.kind in ("binary", "counts")
        return rest.iloc[:, 0] if single and takes_texts and is_text(rest.iloc[:, 0]) else rest

    def _set_up_with(
        self, covariates: Covariates, X: Data, y: ArrayLike | None, sample_weight: ArrayLike | None
    ) -> Training[R]:
        design = covariates.design(X)
        self.ensure_design_precision(design)
        rest = self
        if self.missing is not None:
            rest = self.unfitted(missing=covariates.other_codes(), dtype=self.tensor_maker.dtype)
        training = Estimator.set_up_fit(rest, self._modelled(covariates, X), y, sample_weight)
        self.keep_results(rest.fitted_results())
        self.covariate_coding_ = dict(vars(covariates.measured(design, training.weights)))
        training = self._with_covariates(training, X, self._taking_part(training.weights)[0])
        self.n_features_in_, self.data_mark_ = len(covariates.inputs), training.mark
        if covariates.named:
            self.feature_names_in_ = np.array(covariates.inputs, dtype=object)
        return training

    def _with_covariates(
        self, training: Training[R], X: Data, taking_part: np.ndarray | slice
    ) -> Training[R]:
        if (covariates := self.covariate_part) is None:
            return training
        design = covariates.design(X)
        rows = replace(training.rows, covariates=self.tensor_maker(design[taking_part]))
        return replace(training, rows=rows, covariates=design)

    def _criterion(self, criterion: str, X: Data, sample_weight: ArrayLike | None) -> float:
        batch = self.set_up_batch(X, None, sample_weight)
        warn_about_weights(batch.weights)
        if criterion == "icl":
            responsibilities, scores = self._posterior(batch.rows)
            scores = scores - entr(responsibilities).sum(axis=1)
        else:
            scores = self._log_likelihoods(batch.rows)
        weights = to_numpy(batch.rows.weights).astype(float)
        return penalised(
            criterion, weights[weights > 0] @ scores[weights > 0], self.n_parameters_, weights.sum()
        )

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

    def _model_basics(self) -> tuple[Callable[..., None], str, int, int, TensorMaker, Mixing, Fixed]:
        """The first fields of every `MixtureModel`."""
        return (
            self.program,
            self.fitted_by,
            self._n_components,
            len(self.encoding_.features),
            self.tensor_maker,
            *self._mixing_and_fixed(self._argument("weight_concentration")),
        )

    def _mixing_and_fixed(self, concentration: float) -> tuple[Mixing, Fixed]:
        tensor, covariates = self.tensor_maker, self.covariate_part
        values = {name: tensor(own) for name, own in vars(self).get("fixed_", {}).items()}
        mixing = (
            Mixing(concentration, values.get("weights"))
            if covariates is None
            else covariates.mixing(concentration, tensor)
        )
        return mixing, Fixed(values, any_order=isinstance(self.init, str))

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
        shortfalls = (self.weights_ @ self.means_ - self.means_) / unit
        telling = [np.argsort(row, kind="stable")[: min(8, (row <= 0).sum())] for row in shortfalls]
        return pd.DataFrame({"above average in": [", ".join(table.columns[row]) for row in telling]})


def penalised(criterion: str, log_likelihood: float, n_parameters: int, n_rows: float) -> float:
    return float(-2 * log_likelihood + n_parameters * (2 if criterion == "aic" else np.log(n_rows)))


def warn_about_weights(weights: np.ndarray) -> None:
    """Whole numbers are taken for frequencies, which may have any total."""
    used = weights[weights > 0]
    if (used % 1).any() and not 1 / FAR <= used.mean() <= FAR:
        effect = "priors and penalties weigh too much" if used.mean() < 1 else "the fit seems too certain"
        warnings.warn(
            f"sample_weight sums to {used.sum():.6g} over {len(used)} rows, and a row of weight w counts "
            f"as w rows. If these are shares or survey weights, {effect}: pass "
            "sample_weight / sample_weight.mean().",
            stacklevel=5,
        )


def _by_row(values: np.ndarray, rows: Rows) -> np.ndarray:
    """To the model a group of rows is one row."""
    return values[to_numpy(rows.group)] if isinstance(rows, GroupedRows) else values
