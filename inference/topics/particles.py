"""The probability of a document given the loadings, by a particle filter over its words' components.

With the scores integrated out, one more word in component k multiplies the probability by the scores'
posterior mean times the loading. So each word's predictive probability is known given the earlier
words' components, and the product of its means over the particles is an unbiased estimate.
"""

import torch
from torch import Tensor

from inference.emission import Words
from inference.tensors import draw_categories, uniform
from inference.topics.scores import ScorePrior


def log_probabilities(
    words: Words, prior: ScorePrior, exposure: Tensor, n_particles: int, generator: torch.Generator
) -> Tensor:
    """(documents,), for whole counts, and without the number of orders that the words could come in."""
    tokens, n_components = words.documents.tokens, words.likelihoods.shape[1]
    shuffled = tokens.column[(tokens.row + uniform(tokens.row.shape, exposure.double(), generator)).argsort()]
    counts, lengths = exposure.new_zeros(len(tokens), n_particles, n_components), tokens.offsets.diff()
    logs = prior.log_marginal(counts[:, 0], exposure) + words.log_scale
    for place in range(int(lengths.max())):
        rows = (lengths > place).nonzero()[:, 0]
        means = prior.mean(counts[rows].flatten(0, 1), exposure[rows].repeat_interleave(n_particles, 0))
        odds = (
            means.view(len(rows), n_particles, -1)
            * words.likelihoods[shuffled[tokens.offsets[rows] + place], None]
        )
        cumulative = odds.sum(2).cumsum(1)
        logs[rows] += (cumulative[:, -1] / n_particles).log()
        # Systematic resampling: evenly spaced targets, from one random start.
        targets = (
            torch.arange(1, n_particles + 1, device=logs.device).to(logs)
            - uniform((len(rows), 1), logs, generator)
        ) / n_particles
        parents = torch.searchsorted(cumulative, targets * cumulative[:, -1:])[..., None].expand_as(odds)
        drawn = draw_categories(odds.gather(1, parents).flatten(0, 1), generator).view(len(rows), -1)
        counts[rows] = counts[rows].gather(1, parents) + torch.nn.functional.one_hot(drawn, n_components)
    return logs
