"""Mixtures whose components are made of column families: the naive Bayes mixture and its special cases."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import pyro
import pyro.distributions as dist
from torch import Tensor

from guides.charts import Chart, chart_for
from guides.mixtures import weights_chart
from guides.topics import Sites
from inference.columns.blocks import Blocks
from inference.data import SparseRows
from inference.mixture.em import MixtureParameters
from inference.mixture.linear import LinearLikelihood
from inference.svi import Program
from zoo.basics.arguments import require_number
from zoo.estimators.estimator import Estimator
from zoo.models.shared.conjugate import ConjugateMixture
from zoo.models.shared.mixture import Mode, mix, mixing_weights

# From a minibatch and the components' sites: what maps z to p(x | z), and x.
Observe = Callable[[Any, Sites], tuple[Callable[[Tensor], Any], Tensor]]


def column_parameters(blocks: Blocks, n_components: int) -> dict[str, Tensor]:
    """In a program: draw each block's theta (components, columns, items) from its prior."""
    sites = {}
    for block, prior in zip(blocks.blocks, blocks.priors, strict=True):
        if prior is None:
            somewhere = block.family.estimate(block.family.prior(1.0))
            prior = dist.Delta(somewhere, event_dim=1).mask(False)
        sites[block.site] = pyro.sample(
            block.site, prior.expand((n_components, len(block.columns))).to_event(2)
        )
    return sites


def column_charts(blocks: Blocks, parameters: Tensor) -> dict[str, Chart]:
    return {
        block.site: chart_for(theta, block.family.support) for block, theta in blocks.each_theta(parameters.T)
    }


def require_priors(model: Estimator, blocks: Blocks) -> None:
    """The Bayesian methods need proper priors."""
    for block, prior in zip(blocks.blocks, blocks.priors, strict=True):
        if prior is None:
            cause = (
                "smoothing above 0"
                if block.conjugate
                else f"a `posterior` for the family {block.family.name!r}"
            )
            raise ValueError(f"method={model.method!r} needs a prior, and so {cause}.")


def linear_mixture(
    n_components: int,
    blocks: Blocks,
    observe: Observe,
    mode: Mode,
    data: SparseRows,
    rows: Tensor | None = None,
) -> None:
    weights, sites = mixing_weights(n_components, data.weights, mode), column_parameters(blocks, n_components)
    batch = data.take(rows)
    mix(weights, *observe(batch, sites), batch, len(data), mode)


@dataclass(eq=False, repr=False)
class LinearMixture(ConjugateMixture):
    _: KW_ONLY
    smoothing: float = 0.1

    _result = "means"  # the name of the components' parameters

    @abstractmethod
    def _blocks(self) -> Blocks: ...

    @abstractmethod
    def _observe(self, batch: Any, sites: Sites) -> tuple[Callable[[Tensor], Any], Tensor]:
        """The model's own part of the program."""

    def _check_settings(self) -> None:
        super()._check_settings()
        require_number("smoothing", self.smoothing)

    def _driver(self, data: Any) -> Any:
        if self._method.samples or self.method == "variational":
            require_priors(self, self._blocks())
        return super()._driver(data)

    def _likelihood(self) -> LinearLikelihood:
        return LinearLikelihood(self._blocks())

    def _program(self, data: SparseRows, mode: Mode | None = None) -> Program:
        return partial(
            linear_mixture, self._n_components, self._blocks(), self._observe, mode or self._mode(), data
        )

    def _program_numbers_per_row(self, data: SparseRows) -> float:
        return self._n_components * (1 + len(data.values) / len(data))

    def _posteriors(self, statistics: Tensor) -> dict[str, Any]:
        return self._blocks().posteriors(statistics.T)

    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        return {
            "weights": weights_chart(parameters.weights),
            **column_charts(self._blocks(), parameters.components),
        }

    def _from_sites(self, sites: Mapping[str, Tensor]) -> MixtureParameters:
        return MixtureParameters(sites["weights"], self._blocks().from_sites(sites).T)

    def _results(self, parameters: MixtureParameters) -> dict[str, Tensor]:
        return {"weights": parameters.weights, self._result: parameters.components}

    def _parameters(self) -> MixtureParameters:
        return MixtureParameters(self._tensor(self.weights_), self._tensor(getattr(self, f"{self._result}_")))
