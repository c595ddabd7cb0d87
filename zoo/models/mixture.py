"""What every finite mixture shares.

weights ~ Dirichlet(1)
z_i     ~ Categorical(weights)        for each row i
x_i     ~ p(x | component z_i)
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from scipy.special import entr
from sklearn.base import DensityMixin
from torch import Tensor

from guides.charts import Chart
from guides.point import PointGuide
from inference.data import Rows
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters
from zoo.data.conversion import split_missing, to_numpy
from zoo.data.encoding import Matrix
from zoo.estimator import Estimator
from zoo.methods import EM, NUTS, SVI, Method

SIMULATION_NUMBERS = 2**22
DESCRIBED_COLUMNS = 12  # `summary` shows every column up to this many, and otherwise the telling ones


def mixing_weights(n_components: int, like: Tensor) -> Tensor:
    """The prior is flat, so it is masked: objectives are then plain log-likelihoods."""
    return pyro.sample("weights", dist.Dirichlet(like.new_ones(n_components)).mask(False))


def mix(
    weights: Tensor, component: Callable[[Tensor], Any], x: Tensor, row_weights: Tensor, summed: bool = False
) -> None:
    """Draw each row's component and observe the row. `component` maps z to p(x | z).

    Pyro's enumeration sums z out when all rows weigh the same. Otherwise, or on request, it is done here.
    """
    with pyro.plate("rows", len(row_weights)):
        if summed or (row_weights != row_weights[0]).any():
            every = torch.arange(len(weights), device=weights.device)[:, None]
            log_joint = weights.log()[every] + component(every).log_prob(x)
            pyro.factor("x", row_weights * log_joint.logsumexp(0))
        else:
            with poutine.scale(scale=float(row_weights[0])):
                z = pyro.sample("z", dist.Categorical(weights), infer={"enumerate": "parallel"})
                pyro.sample("x", component(z), obs=x)


class Mixture(DensityMixin, Estimator):
    methods: ClassVar[Mapping[str, Method]] = {"em": EM, "svi": SVI, "nuts": NUTS}

    means_: np.ndarray

    score = Estimator.score  # not DensityMixin's, which is empty

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each row's responsibilities: the posterior probability of each component."""
        return self._posterior(self._data(X))[0]

    def score_samples(self, X: Any) -> np.ndarray:
        """The log-likelihood of each row."""
        return self._posterior(self._data(X))[1]

    def bic(self, X: Any) -> float:
        """-2 log-likelihood + parameters x log(rows). Smaller is better."""
        scores = self.score_samples(X)
        return float(-2 * scores.sum() + self.n_parameters_ * np.log(len(scores)))

    def aic(self, X: Any) -> float:
        """-2 log-likelihood + 2 parameters. Smaller is better."""
        return float(-2 * self.score_samples(X).sum() + 2 * self.n_parameters_)

    def icl(self, X: Any) -> float:
        """BIC plus twice the entropy of the responsibilities, so that overlap costs. Smaller is better."""
        return self.bic(X) + 2 * float(entr(self.predict_proba(X)).sum())

    @abstractmethod
    def _likelihood(self) -> Likelihood: ...

    @abstractmethod
    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        """A chart for each of the program's global sites, centred on these parameters."""

    @abstractmethod
    def _n_component_parameters(self) -> int: ...

    def _kernel(self) -> MixtureEM:
        return MixtureEM(self._likelihood())

    def _guide(self, data: Any, parameters: Any, locals_: list[Any] | None = None) -> PointGuide:
        return PointGuide(self._charts(parameters))

    def _posterior_charts(self, data: Rows, parameters: Any) -> Mapping[str, Chart]:
        return self._charts(parameters)

    def _posterior(self, data: Rows) -> tuple[np.ndarray, np.ndarray]:
        with self._threads():
            responsibilities, log_likelihood = self._kernel().posterior(self._parameters(), data)
        return to_numpy(responsibilities), to_numpy(log_likelihood)

    def _finish(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.labels_ = self._posterior(self._rows(matrix, weights))[0].argmax(axis=1)
        self.n_parameters_ = self.n_components - 1 + self._n_component_parameters()

    def _simulate(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        sites = {name: chart(chart.origin) for name, chart in self._charts(self._parameters()).items()}
        n_columns = self.means_.shape[1]
        block = max(256, SIMULATION_NUMBERS // n_columns**2)
        rows, components = [], []
        for size in np.diff([*range(0, n_samples, block), n_samples]):
            program = self._program(self._rows(np.zeros((size, n_columns)), np.ones(size)))
            nodes = poutine.trace(poutine.condition(poutine.uncondition(program), sites)).get_trace().nodes
            rows.append(to_numpy(nodes["x"]["value"]))
            components.append(to_numpy(nodes["z"]["value"]))
        return np.concatenate(rows), np.concatenate(components)

    def _held_out(self, X: Any, generator: torch.Generator) -> tuple[float, float]:
        matrix = self._matrix(X)
        scores = self._posterior(self._rows(matrix, np.ones(matrix.shape[0])))[1]
        return float(scores.sum(dtype=float)), float(np.prod(matrix.shape) - split_missing(matrix)[1].nnz)

    def _describe(self) -> pd.DataFrame:
        table = pd.DataFrame(self.means_, columns=self.encoding_.features).rename_axis("component")
        if table.shape[1] > DESCRIBED_COLUMNS:
            excess = self._standardised(self.means_ - self.weights_ @ self.means_)
            telling = np.argsort(-excess, axis=1, kind="stable")[:, :8]
            table = table.iloc[:, :0].assign(
                **{"above average in": [", ".join(table.columns[t]) for t in telling]}
            )
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        return table

    def _standardised(self, differences: np.ndarray) -> np.ndarray:
        """Differences between means, on a scale that the columns share."""
        return differences
