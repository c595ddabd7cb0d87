"""Li and Zha's generalised EM for the two-way Poisson mixture (section 4).

With responsibilities q, the statistics are N_m = sum_i q_im e_i, where e is the exposure, and S = q'X.
An iteration is two sparse products, and a term of words x components x clusters.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.kernel import Additive
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters, MixtureStatistics

# theta ~ Gamma(1 + smoothing, this). The paper's estimate has a rate of 0, under which an empty cluster
# or component would have an infinite objective.
PRIOR_RATE = 1e-4


@dataclass(frozen=True)
class ClusteredRates:
    rates: Tensor  # (components, clusters): theta
    clusters: Tensor  # (components, words): c(b(m), j)

    @property
    def by_word(self) -> Tensor:
        return self.rates.gather(1, self.clusters)


@dataclass(frozen=True)
class WordTotals(Additive):
    exposure: Tensor  # (components,): N
    counts: Tensor  # (components, words): S


@dataclass(frozen=True)
class TwoWayLikelihood(Likelihood[SparseRows, ClusteredRates, WordTotals]):
    smoothing: float
    clusters: Tensor  # (components, words): those that `estimate` takes as given
    n_clusters: int
    mean_length: float | None  # the length whose exposure is 1; None if every document's is
    share: float = 1.0  # of the words that are on show

    def exposure(self, rows: SparseRows) -> Tensor:
        return (
            torch.full_like(rows.weights, self.share)
            if self.mean_length is None
            else rows.lengths / self.mean_length
        )

    def log_density(self, components: ClusteredRates, rows: SparseRows) -> Tensor:
        exposure, logs = self.exposure(rows), components.rates.log().T.gather(0, components.clusters.T)
        constant = rows.lengths.xlogy(exposure) - rows.log_factorials
        return torch.addr(
            rows.project(logs).T + constant, components.by_word.sum(1), exposure, alpha=-1
        ).contiguous()

    def summarise(self, rows: SparseRows, responsibilities: Tensor) -> WordTotals:
        return WordTotals(responsibilities @ self.exposure(rows), rows.accumulate(responsibilities.T).T)

    def estimate(self, statistics: WordTotals) -> ClusteredRates:  # (9)
        zeros = statistics.counts.new_zeros(len(self.clusters), self.n_clusters)
        counts = zeros.scatter_add(1, self.clusters, statistics.counts)
        sizes = zeros.scatter_add_(1, self.clusters, zeros.new_ones(()).expand_as(self.clusters))
        return ClusteredRates(self.mode(counts, sizes * statistics.exposure[:, None]), self.clusters)

    def log_prior(self, components: ClusteredRates) -> float:
        shape, rate = components.rates.new_tensor([1 + self.smoothing, PRIOR_RATE], dtype=torch.float64)
        constant = components.rates.numel() * (shape * rate.log() - shape.lgamma())
        return float(constant) + float(self.prior_terms(components.rates).sum(dtype=torch.float64))

    def mode(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return (counts + self.smoothing) / (exposure + PRIOR_RATE)

    def prior_terms(self, rates: Tensor) -> Tensor:
        return self.smoothing * rates.log() - PRIOR_RATE * rates


@dataclass(frozen=True)
class TwoWayEM(MixtureEM):
    likelihood: TwoWayLikelihood
    groups: tuple[slice, ...]  # the components that share a clustering; none if words are not clustered

    def update(
        self, parameters: MixtureParameters, statistics: MixtureStatistics, generator: torch.Generator
    ) -> MixtureParameters:
        totals = statistics.components
        components = replace(self.likelihood, clusters=parameters.components.clusters).estimate(totals)
        rates, clusters = components.rates, components.clusters.clone()
        for group in self.groups:
            clusters[group] = self._recluster(rates[group], totals.counts[group], totals.exposure[group])
        return MixtureParameters(statistics.counts / statistics.counts.sum(), ClusteredRates(rates, clusters))

    def size(self, data: SparseRows) -> float:  # type: ignore[override]
        return float(data.weights @ data.lengths)

    def _recluster(self, rates: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
        """(10). Then each empty cluster takes one of the words that fit worst, with that word's own rates
        written into `rates`, if this raises the objective."""
        fits, clusters = torch.addmm(-exposure @ rates, counts.T, rates.log()).max(1)
        empty = (clusters.bincount(minlength=rates.shape[1]) == 0).nonzero()[: len(clusters), 0]
        if len(empty):
            own, prior = self.likelihood.mode(counts, exposure[:, None]), self.likelihood.prior_terms
            alone = (own.log().sub_(1) * (counts + self.likelihood.smoothing)).sum(
                0
            )  # with its prior's terms
            gains, words = (alone - fits).topk(len(empty))
            better = gains > prior(rates[:, empty]).sum(0)
            clusters[words[better]], rates[:, empty[better]] = empty[better], own[:, words[better]]
        return clusters
