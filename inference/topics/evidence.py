"""The evidence p(words | K, priors), by annealed importance sampling (Neal, 2001).

The path runs over the words' components z, and every point on it is a model that the collapsed
sampler can sweep. It starts where gamma is infinite, so that all words are equally likely, and z
follows a Dirichlet-multinomial, which can be drawn exactly. In the first half gamma shrinks to its value.
Meanwhile alpha is worth a whole document, since under a small one documents are frozen in the
components that they drew by chance; it shrinks in the second half. All along, the rest of the document
factors is raised to a power that goes from 0 to 1.
"""

import itertools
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
    prior, exposure, tokens = topics.prior, sampler.exposure, documents.tokens
    first_gamma = max(FIRST_GAMMA * float(tokens.column.bincount().max()), loading_prior.gamma)
    first_alpha = prior.alpha.clamp_min(float(documents.lengths.mean()) / len(prior.alpha))

    def point(t: float) -> tuple[Tensor, float]:
        alpha = first_alpha * (prior.alpha / first_alpha) ** max(2 * t - 1, 0)
        return alpha, first_gamma * (loading_prior.gamma / first_gamma) ** min(2 * t, 1)

    def log_density(tallies: Tallies, t: float) -> float:
        alpha, gamma = point(t)
        scores = DirichletScores(alpha).log_marginal(tallies.counts, exposure)
        if not prior.lengths_given:
            scores += t * prior.log_marginal(tallies.counts, exposure)
            scores -= t * DirichletScores(prior.alpha).log_marginal(tallies.counts, exposure)
        if t == 0:
            words = -float(loading_prior.sizes.double().log()[loading_prior.group[tokens.column]].sum())
        else:
            words = replace(loading_prior, gamma=gamma).log_marginal(tallies.word_counts)
        return weighted_total(documents, scores) + words

    no_counts = exposure.new_zeros(len(documents), len(first_alpha))
    scores = DirichletScores(first_alpha).draw_logs(no_counts, exposure, generator).exp()
    step = sampler.at(draw_components(tokens, scores, torch.ones_like(topics.loadings.T), generator), topics)
    log_weight = weighted_total(documents, loading_prior.log_orderings(documents, prior.lengths_given))
    log_weight += log_density(Tallies(no_counts, no_counts), 0)  # the start's normaliser
    target = sampler.priors(prior)
    for before, t in itertools.pairwise(np.linspace(0, 1, n_steps + 1).tolist()):
        tallies, (alpha, gamma) = sampler.tallies(step), point(t)
        log_weight += log_density(tallies, t) - log_density(tallies, before)
        priors = target._replace(
            alpha=alpha.numpy(),
            scale=target.scale**t,
            on=target.on**t,
            gamma=np.float64(gamma),
            gamma_totals=target.gamma_totals * (gamma / loading_prior.gamma),
        )
        sampler.sweep(step.state[0], priors, generator)
    return log_weight
