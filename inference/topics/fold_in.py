"""Infer the component counts of documents, with the loadings held fixed."""

from collections.abc import Callable

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.emission import Words
from inference.topics.kernel import Split, Topics, even_counts

MAX_STEPS = 200
WARM_UP_STEPS = 3
TOLERANCE = 1e-5  # a document is done once no count moves by more than this share of its length

Weights = Callable[[Tensor, Tensor], Tensor]  # from component counts and exposure


def fold_in(
    documents: SparseRows,
    loadings: Tensor,
    weights: Weights,
    exposure: Tensor,
    max_steps: int = MAX_STEPS,
) -> Tensor:
    """Iterate c_k = sum_j w_j n_jk, with n_jk proportional to weights(c)_k theta_jk.

    With a prior's `mean` as the weights this is EM for the mode of the log-scores. Under Dirichlet
    and gamma priors that mode is unique, which makes it a fair way to score loadings that different
    methods have fitted. Each document stops by itself, so its result does not depend on the others.
    """
    by_word = loadings.T.contiguous()
    result = even_counts(documents, len(loadings))
    rows = torch.arange(len(documents), device=result.device)
    current, moving = result.clone(), documents.lengths > 0
    for _ in range(max_steps):
        if not moving.any():
            break
        if moving.sum() < 0.7 * len(moving):  # leave the finished documents behind
            result[rows] = current
            kept = moving.nonzero()[:, 0]
            documents, exposure = documents.take(kept), exposure[kept]
            rows, current, moving = rows[kept], current[kept], moving[kept]
        proposed = Split.of(documents, weights(current, exposure), by_word).component_counts()
        proposed = torch.where(moving[:, None], proposed, current)
        moving = (proposed - current).abs_().amax(1) > TOLERANCE * documents.lengths
        current = proposed
    result[rows] = current
    return result


def warm_up(words: Words, topics: Topics, exposure: Tensor) -> Tensor:
    """Rough component counts, from which every method starts."""
    return fold_in(words.documents, words.likelihoods.T, topics.prior.mean, exposure, WARM_UP_STEPS)
