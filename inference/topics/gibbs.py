"""Direct Gibbs sampling: Figure 6 and Table III. Given the scores and the loadings, all words move at once.

Both topic samplers report the same objective: log p(words, their components), with the scores and
the loadings integrated out.
"""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from inference.batch import Batch, BatchState
from inference.data import SparseRows
from inference.emission import Words
from inference.kernel import Summary
from inference.loop import Step
from inference.tensors import draw_categories, exp_floored_
from inference.topics.fold_in import warm_up
from inference.topics.kernel import TopicKernel, Topics, TopicStatistics, weighted_total
from inference.topics.loadings import LoadingPrior

BLOCK_NUMBERS = 2**19  # words x components at a time, to stay in the cache


@dataclass(frozen=True)
class Tallies:
    """All that matters of the words' components."""

    counts: Tensor  # (documents, components): c
    word_counts: Tensor  # (words, components): v, summed over the documents

    @classmethod
    def of(cls, tokens: SparseRows, components: Tensor, n_components: int) -> Self:
        def tally(index: Tensor, size: int) -> Tensor:
            cells = (index * n_components + components).bincount(minlength=size * n_components)
            return cells.view(size, n_components).to(tokens.values)

        return cls(tally(tokens.row, len(tokens)), tally(tokens.column, tokens.n_columns))


@dataclass(frozen=True)
class DrawnTopics(Topics):
    """`loadings` is the mean given the words' components, which averages with less noise than draws do."""

    drawn: Tensor  # (components, words): a draw, for the spread


def drawn_topics(tallies: Tallies, topics: Topics, prior: LoadingPrior, generator: torch.Generator) -> Topics:
    drawn = prior.draw(tallies.word_counts, generator).T
    return DrawnTopics(**vars(Topics.estimate(tallies.word_counts, prior, topics.prior)), drawn=drawn)


def draw_components(
    tokens: SparseRows, weights: Tensor, loadings: Tensor, generator: torch.Generator
) -> Tensor:
    """A component for each token, in proportion to weights (documents, K) x loadings (words, K)."""
    size = max(1, BLOCK_NUMBERS // weights.shape[1])
    loadings = loadings.contiguous()
    blocks = zip(tokens.row.split(size), tokens.column.split(size), strict=True)
    odds = (weights.index_select(0, row).mul_(loadings.index_select(0, column)) for row, column in blocks)
    return torch.cat([draw_categories(block, generator) for block in odds])


def starting_weights(words: Words, topics: Topics, exposure: Tensor) -> Tensor:
    return topics.prior.mean(warm_up(words, topics, exposure), exposure)


@dataclass(frozen=True)
class Sweep:
    counts: Tensor  # (documents, components)
    log_orderings: Tensor  # (documents,)
    number: int = 0


@dataclass(frozen=True)
class DirectGibbs(TopicKernel):
    learning_sweeps: int = 0  # the prior of the scores is learnt in these, and then held still

    def summarise(
        self, parameters: Topics, chunk: SparseRows, local: Sweep | None, generator: torch.Generator
    ) -> Summary[TopicStatistics]:
        prior, exposure = parameters.prior, self.emission.exposure(chunk)
        words = self.emission.words(parameters.loadings.T, chunk)
        if local is None:
            weights = starting_weights(words, parameters, exposure)
            local = Sweep(weights, self.emission.log_orderings(chunk, prior.lengths_given))
        else:
            logs = prior.draw_logs(local.counts, exposure, generator)
            weights = exp_floored_(logs - logs.amax(1, keepdim=True)).masked_fill_(logs.isneginf(), 0)
        tokens = words.documents.tokens
        tallies = Tallies.of(
            tokens, draw_components(tokens, weights, words.likelihoods, generator), weights.shape[1]
        )
        learning = local.number < self.learning_sweeps
        moments = prior.moments(tallies.counts, exposure, chunk.weights) if learning else None
        logs = prior.log_marginal(tallies.counts, exposure) + local.log_orderings
        statistics = TopicStatistics(words.sums(tallies.word_counts), tallies.counts.sum(0), moments)
        return Summary(
            statistics,
            weighted_total(chunk, logs),
            Sweep(tallies.counts, local.log_orderings, local.number + 1),
        )

    def update(self, parameters: Topics, statistics: TopicStatistics, generator: torch.Generator) -> Topics:
        loadings = self.emission.draw(statistics.word_counts, generator)
        return replace(super().update(parameters, statistics, generator), loadings=loadings.T)

    def shared_objective(self, parameters: Topics, statistics: TopicStatistics) -> float:
        return self.emission.log_marginal(statistics.word_counts)


@dataclass(frozen=True)
class DirectSampler(Batch):
    kernel: DirectGibbs

    def tallies(self, step: Step) -> Tallies:
        counts = torch.cat([sweep.counts for sweep in step.state.locals])
        return Tallies(counts, step.state.statistics.word_counts)

    def at(self, components: Tensor, topics: Topics) -> Step:
        """A chain, on data of one chunk, that stands at these components of the tokens."""
        (chunk,), emission = self.chunks, self.kernel.emission
        assert isinstance(chunk, SparseRows)
        words = emission.words(topics.loadings.T, chunk)
        tallies = Tallies.of(words.documents.tokens, components, len(topics.weights))
        sweep = Sweep(tallies.counts, emission.log_orderings(chunk, topics.prior.lengths_given))
        statistics = TopicStatistics(words.sums(tallies.word_counts), tallies.counts.sum(0))
        return Step(topics, -torch.inf, state=BatchState(statistics, [sweep]))
