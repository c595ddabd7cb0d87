"""The family of mixed-membership models, in which each row is a blend of the components."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from inference.topics.kernel import Topics
from zoo.basics.numbers import threads
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, in_memory
from zoo.estimators.estimator import Estimator
from zoo.modelling import folding
from zoo.modelling.compact import S
from zoo.modelling.membership import MembershipModel


class MembershipEstimator(TransformerMixin, Estimator[S, Topics]):
    @property
    @abstractmethod
    def model_(self) -> MembershipModel[S]: ...

    def transform(self, X: Data) -> np.ndarray:
        """Rows x components: the posterior mean of the scores."""
        return to_numpy(self._fold_in(folding.mean_scores, X))

    def fit_transform(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Fit the model, and give `transform` of the same rows."""
        X = in_memory(X)
        return self.fit(X, y, sample_weight).transform(X)

    def component_counts(self, X: Data) -> np.ndarray:
        """Rows x components: how many of a row's words or cells each component is expected to have made."""
        return to_numpy(self._fold_in(folding.component_counts, X))

    def predict_memberships(self, X: Data) -> np.ndarray:
        """Each row's shares of the components."""
        return to_numpy(folding.shares_of(self._fold_in(folding.mean_scores, X)))

    def membership_entropy(self, X: Data) -> np.ndarray:
        """How mixed each row is, in nats: from 0 for one component alone, to log(n_components)."""
        return entr(self.predict_memberships(X)).sum(axis=1)

    def score_samples(self, X: Data) -> np.ndarray:
        """A lower bound on each row's log-likelihood. To compare models or methods, use `zoo.perplexity`."""
        return to_numpy(self._fold_in(folding.lower_bounds, X))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        check_is_fitted(self)
        return np.array([f"component_{k}" for k in range(len(self.weights_))], dtype=object)

    def usual_grid(self) -> dict[str, Sequence[object]]:
        return {"n_components": (2, 3, 5, 8, 12, 20)}

    def _fold_in(self, function: Callable[[MembershipModel[S], Topics, S], Tensor], X: Data) -> Tensor:
        rows = self.encode_rows(X)
        with threads(self.n_jobs):
            return function(self.model_, self.fitted_parameters(), rows)

    def _priors(self, *names: str) -> dict[str, Tensor]:
        """These fitted attributes, for the model."""
        return {name: self.tensor_maker(vars(self)[f"{name}_"]) for name in names}


def for_each_component(
    name: str, value: ArrayLike, n_components: int, *, probability: bool = False
) -> np.ndarray:
    """From an argument that is one number, or one for each component."""
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), (n_components,)):
        raise ValueError(f"{name} must be a number, or one for each component, not {value!r}.")
    if not ((numbers >= 0) & (numbers < 1) if probability else (numbers > 0) & (numbers < np.inf)).all():
        raise ValueError(f"{name} must be {'in [0, 1)' if probability else 'positive'}, not {value!r}.")
    return np.full(n_components, numbers, dtype=float)


def drawn_scores(sites: Mapping[str, Tensor]) -> np.ndarray:
    """Those of a simulation."""
    return to_numpy(sites["log_scores"].exp() * sites.get("gate", 1))
