"""How a finite mixture's rows come by their components: the prior on the weights, and any covariates.

A program says `weights ~ Dirichlet(1)` and `z ~ Categorical(weights)`. This part changes those two lines from
outside, and makes the same changes to the kernel.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import TypeVar

import torch
from torch import Tensor

from guides import covariates, handlers
from guides.charts import Chart, LinearMap
from guides.covariates import SLOPES
from guides.mixtures import weights_chart
from guides.point import Sites
from inference.data import Rows
from inference.mixture.bayes import MixtureGibbs, MixtureVariational
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.mixture.logit import GatedEM, GatedParameters, Logit
from inference.mixture.weights import WeightsEM
from zoo.fitting.model import Results

C = TypeVar("C")

MODE_METHODS = ("em", "svi")  # they look for the posterior's mode


@dataclass(frozen=True)
class Mixing:
    """Every row has the same weights."""

    concentration: float = 1.0  # of the Dirichlet prior on them
    fixed: Tensor | None = None  # (components,), with NaN for the weights that are free

    n_covariates = property(lambda self: 0)

    # The program.

    @contextmanager
    def applied(self, n_components: int, rows: Rows) -> Iterator[None]:
        """Run the program within this."""
        with handlers.concentrated(self.concentration, rows.weights):
            yield

    def draw_own(self, n_components: int) -> dict[str, Tensor]:
        """In a program: the sites that it does not have itself."""
        return {}

    def log_shares(self, sites: Sites, rows: Rows) -> Tensor:
        """log p(z), which broadcasts to components x rows."""
        return sites["weights"].log()[:, None]

    def left_out(self, flat_priors: set[str], method: str) -> set[str]:
        """The sites whose priors the method's objective lacks, given those that it usually does."""
        return flat_priors - {"weights"} if self._in_objective(method) != 1 else flat_priors

    # The kernel.

    def kernel(self, own: MixtureEM, method: str, extra_counts: Tensor | float = 0.0) -> MixtureEM:
        """`extra_counts` come from a prior that the program states itself."""
        if isinstance(own, MixtureVariational | MixtureGibbs):
            return replace(own, concentration=self.concentration)
        concentration = self._in_objective(method)
        if concentration == 1 and self.fixed is None:
            return own
        return WeightsEM(own.likelihood, own, concentration, extra_counts + concentration - 1, self.fixed)

    def _in_objective(self, method: str) -> float:
        """Other methods use EM only for a start, which needs no prior. Below 1 there is no mode."""
        return max(self.concentration, 1.0) if method in MODE_METHODS else 1.0

    # The parameters.

    def sites(self, parameters: MixtureParameters[C]) -> dict[str, Tensor]:
        return {"weights": parameters.weights}

    def charts(self, parameters: MixtureParameters[C]) -> dict[str, Chart]:
        return {"weights": weights_chart(parameters.weights)}

    def from_sites(self, sites: Sites, components: C) -> MixtureParameters[C]:
        return MixtureParameters(sites["weights"], components)

    def results(self, parameters: MixtureParameters[C]) -> dict[str, Tensor]:
        return {"weights": parameters.weights}

    def from_results(self, result: Results, components: C) -> MixtureParameters[C]:
        return MixtureParameters(result("weights"), components)


@dataclass(frozen=True, kw_only=True)
class GatedMixing(Mixing):
    """Each row's weights depend on its covariates. The site "weights" is for a row that has their means, and
    the result of that name is the mean over the training rows."""

    logit: Logit
    patterns: Tensor  # (patterns, covariates): values that the training rows had
    shares: Tensor  # (patterns,): how many had each, summing to one

    n_covariates = property(lambda self: self.patterns.shape[1])

    @contextmanager
    def applied(self, n_components: int, rows: Rows) -> Iterator[None]:
        """Placeholders have no covariates, and so keep the program's own "z"."""
        slopes = self.draw_own(n_components)[SLOPES]
        given = rows.covariates
        with (
            handlers.concentrated(self.concentration, rows.weights),
            nullcontext() if given is None else covariates.predicting(slopes, self._centred(given)),
        ):
            yield

    def draw_own(self, n_components: int) -> dict[str, Tensor]:
        return {SLOPES: covariates.draw_slopes(n_components, self.logit.basis.to(self.shares))}

    def log_shares(self, sites: Sites, rows: Rows) -> Tensor:
        assert rows.covariates is not None
        return covariates.log_shares(sites["weights"], self._slopes(sites), self._centred(rows.covariates)).T

    def left_out(self, flat_priors: set[str], method: str) -> set[str]:
        return super().left_out(flat_priors, method) | {SLOPES}

    def kernel(self, own: MixtureEM, method: str, extra_counts: Tensor | float = 0.0) -> GatedEM:
        concentration = self._in_objective(method)
        return GatedEM(own.likelihood, own, concentration, extra_counts + concentration - 1, self.logit)

    def sites(self, parameters: MixtureParameters[C]) -> dict[str, Tensor]:
        assert isinstance(parameters, GatedParameters)
        weights = parameters.log_shares_at(self.logit.means[None])[:, 0].exp()
        return {"weights": weights, SLOPES: parameters.coefficients[1:, 1:].T}

    def charts(self, parameters: MixtureParameters[C]) -> dict[str, Chart]:
        sites = self.sites(parameters)
        slopes = LinearMap(sites[SLOPES], self.logit.basis.to(self.shares))
        return {"weights": weights_chart(sites["weights"])} | (
            {SLOPES: slopes} if slopes.start.numel() else {}
        )

    def from_sites(self, sites: Sites, components: C) -> GatedParameters[C]:
        slopes = torch.nn.functional.pad(self._slopes(sites), (1, 0)).T
        intercepts = sites["weights"].log() - slopes @ self.logit.means.to(slopes)
        coefficients = torch.cat([intercepts[:, None], slopes], 1)
        return self.averaged(GatedParameters.of(sites["weights"], components, coefficients))

    def averaged(self, parameters: GatedParameters[C]) -> GatedParameters[C]:
        """With the weights that its coefficients give."""
        return replace(parameters, weights=parameters.log_shares_at(self.patterns).exp() @ self.shares)

    def results(self, parameters: MixtureParameters[C]) -> dict[str, Tensor]:
        assert isinstance(parameters, GatedParameters)
        return {"weights": parameters.weights, "coefficients": parameters.coefficients}

    def from_results(self, result: Results, components: C) -> GatedParameters[C]:
        return GatedParameters.of(result("weights"), components, result("coefficients"))

    def _slopes(self, sites: Sites) -> Tensor:
        """A single component has none."""
        return sites.get(SLOPES, self.shares.new_zeros(self.n_covariates, 0))

    def _centred(self, values: Tensor) -> Tensor:
        return (values - self.logit.means).to(values)
