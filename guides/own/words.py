"""The distribution of a document's counts, given its shares of the topics."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from guides.distributions import Multinomial, above_zero


class Words(Multinomial):
    """A multinomial over the vocabulary, whose probabilities are `scores @ topics`.

    It is Pyro's `Multinomial` with each word's topic summed out. Given apart like this, the two factors let
    the zoo work on the words that occur, and never on a whole array of documents x vocabulary.

    Parameters
    ----------
    scores : documents x components, summing to one in each row
    topics : components x vocabulary, summing to one in each row
    lengths : the number of words in each document, which is `x.sum(-1)`
    """

    def __init__(self, scores: Tensor, topics: Tensor, lengths: Tensor) -> None:
        self.scores, self.topics, self.total_count = scores, topics, lengths
        batch_shape = torch.broadcast_shapes(lengths.shape, scores.shape[:-1], topics.shape[:-2])
        super(Multinomial, self).__init__(batch_shape, topics.shape[-1:], validate_args=False)

    @cached_property
    def probs(self) -> Tensor:  # type: ignore[override]
        # Draws that Pyro sets side by side come with an axis of one for the documents.
        return self.scores @ (self.topics if self.topics.dim() < 3 else self.topics.squeeze(-3))

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> "Words":
        return Words(self.scores, self.topics, self.total_count.expand(batch_shape))

    def log_probs_at(self, document: Tensor, word: Tensor) -> Tensor:
        """The log-probability of each of these words in the document beside it."""
        return above_zero((self.scores[document] * self.topics.T[word]).sum(-1)).log()
