"""Zero-order collapsed variational Bayes (Asuncion, Welling, Smyth and Teh, 2009).

It is the collapsed sampler with expected counts in place of drawn ones: each entry keeps its shares
of the components, and sets them to Table IV's odds given all the other words. That maximises no
bound. The objective is the sum of each word's log-probability given the others, which the update
works out anyway; it is taken during the pass, and may fall.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from inference.compiled import compiled
from inference.loop import Step
from inference.topics.collapsed import Collapsed, Priors
from inference.topics.gibbs import BLOCK_NUMBERS
from inference.topics.kernel import Shares, Topics
from inference.topics.scores import ProperPrior


@dataclass(frozen=True)
class CollapsedVariational(Collapsed):
    tolerance: float = 0.0
    learn_priors: bool = False

    def start(self, generator: torch.Generator) -> Step:
        topics, documents = self.initial(generator), self.documents
        shares = self.starting_weights(topics).index_select(0, documents.row)
        loadings, size = topics.loadings.T.contiguous(), max(1, BLOCK_NUMBERS // shares.shape[1])
        for block, column in zip(shares.split(size), documents.column.split(size), strict=True):
            block.mul_(loadings.index_select(0, column)).div_(block.sum(1, keepdim=True))
        return self.pass_over(self.at(shares), topics.prior)

    def at(self, shares: Tensor) -> Shares:
        documents, size = self.documents, max(1, BLOCK_NUMBERS // shares.shape[1])
        word_counts = shares.new_zeros(documents.n_columns, shares.shape[1])
        amounts = (documents.values * documents.weights[documents.row])[:, None]
        for block, column, amount in zip(
            *(t.split(size) for t in (shares, documents.column, amounts)), strict=True
        ):
            word_counts.index_add_(0, column, block * amount)
        return Shares(shares, shares.new_zeros(len(documents), shares.shape[1]), word_counts)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        prior = step.parameters.prior
        if self.learn_priors:
            prior = prior.learn(prior.moments(step.state.counts, self.exposure, self.documents.weights))
        return self.pass_over(step.state, prior, step.objective)

    def pass_over(self, state: Shares, prior: ProperPrior, before: float = -np.inf) -> Step:
        documents = self.documents
        recounted = torch.zeros_like(state.word_counts)  # so that rounding errors do not pile up
        arrays = (documents.offsets, documents.column, documents.values, documents.weights, *state)
        totals = self.loading_prior.totals(state.word_counts)
        objective = _update(*(t.numpy() for t in (*arrays, totals, recounted)), self.priors(prior))
        topics = Topics.estimate(recounted, self.loading_prior, prior)
        return Step(
            topics, objective, abs(objective - before) < self.tolerance, state._replace(word_counts=recounted)
        )


@compiled
def _update(
    offsets: np.ndarray,
    word: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    counts: np.ndarray,
    word_counts: np.ndarray,
    totals: np.ndarray,
    recounted: np.ndarray,
    priors: Priors,
) -> float:
    alpha, scale, _, exposure, gamma, gamma_totals, group = priors
    real, components = alpha.dtype.type, range(len(alpha))
    zero, odds, objective = real(0), np.empty_like(alpha), 0.0
    for i in range(len(weights)):
        entries, e = range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])), np.uint32(exposure[i])
        counts[i] = 0
        for entry in entries:
            for k in components:
                counts[i, k] += values[entry] * shares[entry, k]
        for entry in entries:
            j = np.uint32(word[entry])
            g, value, amount = np.uint32(group[j]), values[entry], values[entry] * weights[i]
            own, own_weighted = min(value, real(1)), min(value, real(1)) * min(weights[i], real(1))
            total, document_total = zero, zero
            for k in components:  # one word's worth is left out of the counts
                share = shares[entry, k]
                factor = (max(counts[i, k] - own * share, zero) + alpha[k]) * scale[e, k]
                in_word = max(word_counts[j, k] - own_weighted * share, zero) + gamma
                odds[k] = (
                    factor * in_word / (max(totals[g, k] - own_weighted * share, zero) + gamma_totals[g, 0])
                )
                total += odds[k]
                document_total += factor
            objective += amount * np.log(total / document_total)
            normaliser = real(1) / total
            for k in components:
                share = odds[k] * normaliser
                odds[k] = share - shares[entry, k]
                shares[entry, k] = share
                recounted[j, k] += amount * share
            for k in components:
                counts[i, k] += value * odds[k]
                word_counts[j, k] += amount * odds[k]
                totals[g, k] += amount * odds[k]
    return objective
