"""What every mixed-membership model shares, whether its rows are documents or a table's."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from scipy.special import entr
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from guides.charts import Chart
from guides.topics import ScoreGuide, Sites, TopicGuide
from inference.data import SparseRows
from inference.emission import Emission
from inference.tensors import nonzero
from inference.topics.fold_in import warm_up
from inference.topics.kernel import Topics
from inference.topics.particles import log_probabilities
from inference.topics.scores import ProperPrior, ScorePrior
from inference.topics.variational import TopicVariational
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.estimator import Estimator
from zoo.models.shared.program import MembershipProgram

CHUNK_NUMBERS = 2**20  # rows x components that are folded in at a time


def shares_of(scores: Tensor) -> Tensor:
    return scores / nonzero(scores.sum(1, keepdim=True))


class MembershipModel(TransformerMixin, Estimator):
    _score_prior: ClassVar[type[ScorePrior]]

    def transform(self, X: Any) -> np.ndarray:
        """Rows x components: the posterior mean of the scores."""
        return to_numpy(self._mean_scores(self._data(X)))

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        return self.fit(X, y, sample_weight).transform(X)

    def component_counts(self, X: Any) -> np.ndarray:
        """Rows x components: how many of a row's words or cells each component is expected to have made."""
        return to_numpy(torch.cat([counts for _, counts, _ in self._folded(self._data(X))]))

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each row's memberships: its shares of the components."""
        return self._memberships(X)

    def membership_entropy(self, X: Any) -> np.ndarray:
        """How mixed each row is, in nats: from 0 for one component alone, to log(n_components)."""
        return entr(self._memberships(X)).sum(axis=1)

    def score_samples(self, X: Any) -> np.ndarray:
        """A lower bound on each row's log-likelihood. To compare models or methods, use `zoo.perplexity`."""
        data, topics, kernel = self._data(X), self._parameters(), self._kernel()
        return to_numpy(
            torch.cat([kernel.bounds(topics, chunk, counts) for chunk, counts, _ in self._folded(data)])
        )

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        return np.array([f"component_{k}" for k in range(len(self.weights_))], dtype=object)

    # The scores' side.

    @abstractmethod
    def _scores(self, priors: Sites, exposure: Tensor) -> Tensor:
        """The model's own part of the program: it draws the logarithms of the scores."""

    @abstractmethod
    def _score_guide(self) -> ScoreGuide: ...

    @abstractmethod
    def _priors(self) -> dict[str, Tensor]:
        """The parameters of the program's prior on the scores."""

    @abstractmethod
    def _prior(self, sites: Sites) -> Any:
        """The kernel's prior, from those parameters."""

    @abstractmethod
    def _kernel(self) -> TopicVariational: ...

    def _prior_charts(self, prior: Any) -> dict[str, Chart]:
        """A chart for each of the prior's parameters that is learnt."""
        return {}

    def _prior_results(self, prior: Any) -> dict[str, Tensor]:
        return dict(vars(prior))

    def _program_options(self) -> dict[str, Any]:
        return {}

    # The components' side.

    @abstractmethod
    def _emission(self) -> Emission: ...

    @abstractmethod
    def _program(self, data: Any, **options: Any) -> MembershipProgram: ...

    @abstractmethod
    def _component_charts(self, loadings: Tensor) -> dict[str, Chart]: ...

    @abstractmethod
    def _loadings_from(self, sites: Sites) -> Tensor: ...

    @abstractmethod
    def _log_likelihoods(self, sites: Sites, batch: Any) -> Tensor:
        """For the guide: (entries, components)."""

    @abstractmethod
    def _draw_rows(self, n_samples: int) -> tuple[Any, dict[str, Tensor]]:
        """Simulated rows, and the sites of the program that drew them."""

    # Both together.

    def _memberships(self, X: Any) -> np.ndarray:
        return to_numpy(shares_of(self._mean_scores(self._data(X))))

    def _usual_grid(self) -> dict[str, list[Any]]:
        return {"n_components": [2, 3, 5, 8, 12, 20]}

    def _simulate(self, n_samples: int, **options: Any) -> tuple[Any, np.ndarray]:
        X, sites = self._draw_rows(n_samples, **options)
        return X, to_numpy(sites["log_scores"].exp() * sites.get("gate", 1))

    def _simulation_program(self, data: Any) -> tuple[Any, dict[str, Tensor]]:
        """The program, and the values of any global sites besides the components'."""
        return self._program(data, learnt=False), {}

    def _charts(self, parameters: Topics) -> dict[str, Chart]:
        return self._component_charts(parameters.loadings) | self._prior_charts(parameters.prior)

    def _from_sites(self, sites: Mapping[str, Tensor]) -> Topics:
        weights = sites["weights"] if "weights" in sites else sites["log_scores"].softmax(1).mean(0)
        return Topics(self._loadings_from(sites), self._prior({**self._priors(), **sites}), weights)

    def _guide(self, data: SparseRows, parameters: Topics, locals_: list[Any] | None = None) -> TopicGuide:
        kernel = self._kernel()
        if locals_:
            counts = torch.cat([local.scored for local in locals_])
        else:
            words = kernel.emission.words(parameters.loadings.T, data)
            counts = warm_up(words, parameters, kernel.emission.exposure(data))
        parts = self._charts(parameters), self._priors(), counts, self._log_likelihoods
        return TopicGuide(
            self._score_guide(), data, kernel.context(data), *parts, self.method == "fast-variational"
        )

    def _program_numbers_per_row(self, data: SparseRows) -> float:
        return self._n_components * (1 + len(data.values) / len(data))

    def _folded(
        self, data: Any, kernel: Any = None, share: float = 1.0
    ) -> Iterator[tuple[Any, Tensor, Tensor]]:
        """Each chunk with its component counts and exposure, when this `share` of the words is on show."""
        topics, kernel = self._parameters(), kernel or self._kernel()
        size = CHUNK_NUMBERS / len(topics.weights) / kernel.emission.numbers_per_row(data)
        for chunk in data.split(max(1, int(size))):
            exposure = share * kernel.emission.exposure(chunk)
            with self._threads():
                counts = kernel.infer(topics, chunk, exposure)
            yield chunk, counts, exposure

    def _mean_scores(self, data: Any, kernel: Any = None, share: float = 1.0) -> Tensor:
        prior = self._parameters().prior
        return torch.cat(
            [prior.mean(counts, exposure) for _, counts, exposure in self._folded(data, kernel, share)]
        )

    def _filtered(self, X: Any, n_particles: int, n_runs: int, generator: torch.Generator) -> np.ndarray:
        """Runs x rows: logarithms of independent, unbiased estimates of each row's probability."""
        model = self._with(dtype="float64")
        data, topics, emission = model._data(X), model._parameters(), model._emission()
        if not isinstance(topics.prior, ProperPrior):
            raise ValueError(
                f"{type(self).__name__} has no prior for the scores, so a new row has no probability."
            )
        if (data.values % 1).any():
            raise ValueError("A row has a probability only if its counts are whole.")
        parts = []
        for chunk in data.split(max(1, CHUNK_NUMBERS // n_particles // len(topics.weights))):
            given = (
                emission.words(topics.loadings.T, chunk),
                topics.prior.unlabelled(),
                emission.exposure(chunk),
            )
            runs = torch.stack([log_probabilities(*given, n_particles, generator) for _ in range(n_runs)])
            parts.append(runs + emission.log_orderings(chunk, topics.prior.lengths_given))
        return to_numpy(torch.cat(parts, 1))

    def _scoring_kernel(self) -> TopicVariational:
        """Held-out words are predicted in one way, whichever family the fit used."""
        return self._kernel()
