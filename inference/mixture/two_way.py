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

# The least rate of theta's gamma prior. The paper's estimate has a rate of 0, under which an empty cluster
# or component would have an infinite objective.
PRIOR_RATE = 1e-4


@dataclass(frozen=True)
class RatePrior:
    """theta ~ Gamma(1 + counts, exposure), where both grow with the number of words in theta's cluster."""

    smoothing: float  # an imaginary count for each cluster
    word_count: float = 0.0  # and one for each word
    word_exposure: float = 0.0  # over which the latter were seen

    def counts(self, sizes: Tensor) -> Tensor:
        return self.smoothing + self.word_count * sizes

    def exposure(self, sizes: Tensor) -> Tensor:
        return PRIOR_RATE + self.word_exposure * sizes

    def mode(self, counts: Tensor, exposure: Tensor, sizes: Tensor) -> Tensor:
        """Of the posterior, for a cluster's total count over a component's exposure."""
        return (counts + self.counts(sizes)) / (sizes * exposure + self.exposure(sizes))

    def log_density(self, rates: Tensor, sizes: Tensor) -> Tensor:
        rates, counts, exposure = rates.double(), self.counts(sizes.double()), self.exposure(sizes.double())
        return (1 + counts) * exposure.log() - (1 + counts).lgamma() + counts * rates.log() - exposure * rates


@dataclass(frozen=True)
class ClusteredRates:
    rates: Tensor  # (components, clusters): theta
    clusters: Tensor  # (components, words): c(b(m), j)

    @property
    def by_word(self) -> Tensor:
        return self.rates.gather(1, self.clusters)

    def totals(self, by_word: Tensor) -> Tensor:
        """(components, clusters)."""
        return torch.zeros_like(self.rates).scatter_add_(1, self.clusters, by_word)

    @property
    def sizes(self) -> Tensor:
        return self.totals(self.rates.new_ones(()).expand_as(self.clusters))


@dataclass(frozen=True)
class WordTotals(Additive):
    exposure: Tensor  # (components,): N
    counts: Tensor  # (components, words): S


@dataclass(frozen=True)
class TwoWayLikelihood(Likelihood[SparseRows, ClusteredRates, WordTotals]):
    prior: RatePrior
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
        blank = ClusteredRates(
            statistics.counts.new_zeros(len(self.clusters), self.n_clusters), self.clusters
        )
        rates = self.prior.mode(blank.totals(statistics.counts), statistics.exposure[:, None], blank.sizes)
        return ClusteredRates(rates, self.clusters)

    def log_prior(self, components: ClusteredRates) -> float:
        return float(self.prior.log_density(components.rates, components.sizes).sum())

    def expected_log_joint(self, components: ClusteredRates, statistics: WordTotals) -> Tensor:
        """(components,): what the M-step raises, up to a constant."""
        rates, sizes = components.rates.double(), components.sizes
        fits = (
            components.totals(statistics.counts) * rates.log() - sizes * rates * statistics.exposure[:, None]
        )
        return (fits + self.prior.log_density(rates, sizes)).sum(1)


@dataclass(frozen=True)
class TwoWayEM(MixtureEM):
    likelihood: TwoWayLikelihood
    groups: tuple[slice, ...]  # the components that share a clustering; none if words are not clustered

    def update(
        self, parameters: MixtureParameters, statistics: MixtureStatistics, generator: torch.Generator
    ) -> MixtureParameters:
        totals = statistics.components
        components = replace(self.likelihood, clusters=parameters.components.clusters).estimate(totals)
        rates, clusters = components.rates.clone(), components.clusters.clone()
        for group in self.groups:
            clusters[group] = self._recluster(rates[group], totals.counts[group], totals.exposure[group])
        new = ClusteredRates(rates, clusters)
        if self.likelihood.prior.word_count and self.groups:
            new = self._better(new, components, totals)
        return MixtureParameters(statistics.counts / statistics.counts.sum(), new)

    def size(self, data: SparseRows) -> float:  # type: ignore[override]
        return float(data.weights @ data.lengths)

    def _better(self, new: ClusteredRates, old: ClusteredRates, totals: WordTotals) -> ClusteredRates:
        """The prior's normaliser depends a little on the clusters' sizes, which (10) cannot allow for. So a
        class keeps its old clusters where they are better."""
        gains = self.likelihood.expected_log_joint(new, totals) - self.likelihood.expected_log_joint(
            old, totals
        )
        for group in self.groups:
            if gains[group].sum() < 0:
                new.rates[group], new.clusters[group] = old.rates[group], old.clusters[group]
        return new

    def _recluster(self, rates: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
        """(10), with each word's imaginary count. Then each empty cluster takes one of the words that fit
        worst, with that word's own rates written into `rates`, if this raises the objective."""
        prior, one = self.likelihood.prior, rates.new_ones(())
        logs = rates.log()
        shared = prior.word_count * logs.sum(0) - (exposure + prior.word_exposure) @ rates
        fits, clusters = torch.addmm(shared, counts.T, logs).max(1)
        empty = (clusters.bincount(minlength=rates.shape[1]) == 0).nonzero()[: len(clusters), 0]
        if len(empty):
            own = prior.mode(counts, exposure[:, None], one)
            alone = (own.log().sub_(1) * (counts + prior.counts(one))).sum(0)  # with its prior's terms
            gains, words = (alone - fits).topk(len(empty))
            better = gains > (prior.smoothing * logs[:, empty] - PRIOR_RATE * rates[:, empty]).sum(0)
            clusters[words[better]], rates[:, empty[better]] = empty[better], own[:, words[better]]
        return clusters
