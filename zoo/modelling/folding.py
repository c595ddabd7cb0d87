"""What a fitted mixed-membership model says of new rows, with its components held fixed."""

from collections.abc import Iterator

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.tensors import nonzero
from inference.topics.kernel import Topics
from inference.topics.particles import log_probabilities
from zoo.modelling.compact import S
from zoo.modelling.membership import MembershipModel

CHUNK_NUMBERS = 2**20  # rows x components that are folded in at a time


def shares_of(scores: Tensor) -> Tensor:
    return scores / nonzero(scores.sum(-1, keepdim=True))


def folded(
    model: MembershipModel[S], topics: Topics, rows: S, share: float = 1.0
) -> Iterator[tuple[S, Tensor, Tensor]]:
    """Each chunk with its component counts and exposure, when this `share` of the words is on show."""
    kernel, size = model.kernel(), CHUNK_NUMBERS / model.n_components / model.emission.numbers_per_row(rows)
    for chunk in rows.split(max(1, int(size))):
        exposure = share * model.emission.exposure(chunk)
        yield chunk, kernel.infer(topics, chunk, exposure), exposure


def component_counts(model: MembershipModel[S], topics: Topics, rows: S) -> Tensor:
    return torch.cat([counts for _, counts, _ in folded(model, topics, rows)])


def mean_scores(model: MembershipModel[S], topics: Topics, rows: S, share: float = 1.0) -> Tensor:
    return torch.cat(
        [topics.prior.mean(counts, exposure) for _, counts, exposure in folded(model, topics, rows, share)]
    )


def lower_bounds(model: MembershipModel[S], topics: Topics, rows: S) -> Tensor:
    kernel = model.kernel()
    return torch.cat(
        [kernel.bounds(topics, chunk, counts) for chunk, counts, _ in folded(model, topics, rows)]
    )


def query_scores(model: MembershipModel[S], topics: Topics, queries: SparseRows, rows: S) -> Tensor:
    """Queries x documents. Each word of a query is predicted, and then added to the document's counts."""

    def score(words: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
        total = counts.new_zeros(len(counts))
        for word in words:
            joint = shares_of(topics.prior.mean(counts, exposure)) * topics.loadings[:, word]
            total, counts = total + nonzero(joint.sum(1)).log(), counts + shares_of(joint)
        return total

    each = queries.tokens.column.split(queries.tokens.offsets.diff().tolist())
    return torch.cat(
        [torch.stack([score(words, c, e) for words in each]) for _, c, e in folded(model, topics, rows)], 1
    )


def filtered(
    model: MembershipModel[S],
    topics: Topics,
    rows: S,
    n_particles: int,
    n_runs: int,
    generator: torch.Generator,
) -> Tensor:
    """Runs x rows: logarithms of independent, unbiased estimates of each row's probability."""
    emission, parts = model.emission, []
    for chunk in rows.split(max(1, CHUNK_NUMBERS // n_particles // model.n_components)):
        given = emission.words(topics.loadings.T, chunk), topics.prior.unlabelled(), emission.exposure(chunk)
        runs = torch.stack([log_probabilities(*given, n_particles, generator) for _ in range(n_runs)])
        parts.append(runs + emission.log_orderings(chunk, topics.prior.lengths_given))
    return torch.cat(parts, 1)
