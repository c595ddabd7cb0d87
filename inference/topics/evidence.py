"""The evidence p(words | K, priors), by annealed importance sampling (Neal, 2001).

The path runs over the words' components z, and every point on it is a model that the collapsed
sampler can sweep. It starts where gamma is infinite, so that all words are equally likely, and z
follows a Dirichlet-multinomial, which can be drawn exactly. Along it gamma shrinks geometrically to
its value, and the document factors are raised to a power that goes from 0 to 1.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from inference.data import SparseRows
from inference.topics.collapsed import CollapsedGibbs
from inference.topics.gibbs import Tallies, draw_components
from inference.topics.kernel import Topics, weighted_total
from inference.topics.loadings import LoadingPrior
from inference.topics.scores import DirichletScores

FIRST_GAMMA = 10  # times the count of the most frequent word: as good as infinite


def annealed_log_weight(
    documents: SparseRows,
    topics: Topics,
    loading_prior: LoadingPrior,
    n_steps: int,
    generator: torch.Generator,
) -> float:
    """One run. The exponential of the result is an unbiased estimate of the evidence."""
    sampler = CollapsedGibbs(documents, loading_prior, lambda _: topics)
    base, exposure, tokens = DirichletScores(topics.prior.alpha), sampler.exposure, documents.tokens
    n_components = len(topics.weights)
    scores = base.draw_logs(exposure.new_zeros(len(documents), n_components), exposure, generator).exp()
    step = sampler.at(draw_components(tokens, scores, torch.ones_like(topics.loadings.T), generator), topics)

    def score_gap(counts: Tensor) -> float:
        if topics.prior.lengths_given:
            return 0.0
        gaps = topics.prior.log_marginal(counts, exposure) - base.log_marginal(counts, exposure)
        return weighted_total(documents, gaps)

    def word_term(tallies: Tallies, gamma: float) -> float:
        if np.isinf(gamma):
            return -float(loading_prior.sizes.double().log()[loading_prior.group[tokens.column]].sum())
        return replace(loading_prior, gamma=gamma).log_marginal(tallies.word_counts)

    first = max(FIRST_GAMMA * float(tokens.column.bincount().max()), loading_prior.gamma)
    gammas = [np.inf, *np.geomspace(loading_prior.gamma, first, n_steps)[::-1].tolist()]
    target = sampler.priors(topics.prior)
    log_weight = weighted_total(documents, loading_prior.log_orderings(documents, topics.prior.lengths_given))
    log_weight += word_term(sampler.tallies(step), np.inf)
    for t in range(1, n_steps + 1):
        tallies, power, gamma = sampler.tallies(step), t / n_steps, gammas[t]
        log_weight += word_term(tallies, gamma) - word_term(tallies, gammas[t - 1])
        log_weight += score_gap(tallies.counts) / n_steps
        priors = target._replace(
            scale=target.scale**power,
            on=target.on**power,
            gamma=np.float64(gamma),
            gamma_totals=target.gamma_totals * (gamma / loading_prior.gamma),
        )
        sampler.sweep(step.state[0], priors, generator)
    return log_weight
