"""The Pyro program of every topic model. A model supplies the line that draws the scores.

    theta_k ~ Dirichlet(gamma)            for each component k, within each group of words
    l_i     ~ the model's prior           for each document i
    L_ig    ~ Poisson(sum_k l_ik)         for each group g, unless the model takes lengths as given
    z       ~ Categorical(l_i / sum l_i)  for each of those L_ig words
    word    ~ Categorical(theta_z)        among the words of the group

With a Poisson length this is w_ij ~ Poisson(sum_k l_ik theta_kj), at no cost for the zeros.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from guides.distributions import LogDirichlet
from guides.observations import Word
from guides.topics import Sites
from inference.data import SparseRows
from zoo.models.shared.program import MembershipProgram


@dataclass(frozen=True)
class TopicProgram(MembershipProgram):
    lengths_given: bool
    gamma: float  # 0 for no prior
    group: Tensor  # (words,)

    def components(self, n_components: int) -> dict[str, Tensor]:
        concentration = self.priors["alpha"].new_full((n_components, len(self.group)), self.gamma or 1)
        prior = LogDirichlet(concentration, self.group).to_event(1)
        return {"log_loadings": pyro.sample("log_loadings", prior.mask(self.gamma > 0))}

    def document(self, sites: Sites, batch: SparseRows) -> Tensor:
        lengths, shown = self.lengths(batch), self.shown(batch)
        log_scores = self.scores(sites, shown.sum(1, keepdim=True).to(lengths))
        if not self.lengths_given:
            rate = log_scores.logsumexp(1, keepdim=True).exp().clamp_min(torch.finfo(lengths.dtype).tiny)
            poisson = dist.Poisson(rate.expand_as(lengths), validate_args=False)
            pyro.sample("lengths", poisson.mask(shown).to_event(1), obs=lengths)
        # The counts do not say in which order the words came.
        pyro.factor("orderings", (lengths + 1).lgamma().sum(1) - batch.row_sums((batch.values + 1).lgamma()))
        return log_scores

    def word(self, sites: Sites, words: SparseRows, z: Tensor) -> tuple[Any, Tensor]:
        return Word(sites["log_loadings"], z, self.group, self.group[words.column]), words.column

    def lengths(self, batch: SparseRows) -> Tensor:
        """(documents, groups): the number of words."""
        zeros = batch.values.new_zeros(len(batch), int(self.group.max()) + 1)
        return zeros.index_put_((batch.row, self.group[batch.column]), batch.values, accumulate=True)

    def shown(self, batch: SparseRows) -> Tensor:
        """(documents, groups): False where a group is missing."""
        if batch.missing is None:
            return batch.values.new_ones(len(batch), int(self.group.max()) + 1, dtype=torch.bool)
        return batch.missing.dense() == 0


def simulate(
    program: TopicProgram, lengths: Tensor, given: Mapping[str, Tensor]
) -> tuple[SparseRows, dict[str, Tensor]]:
    """Run the program forward: new counts, and its sites, with "component" in the order of their tokens.

    The number of word sites depends on the lengths, so a model that draws them is first run without words.
    """
    if not program.lengths_given:
        given = replace(program, documents=_placeholders(program, lengths * 0)).forward(given)
        lengths = given["lengths"] * program.shown(program.documents)
    tokens = _placeholders(program, lengths)
    sites = {"word": tokens.column, "component": tokens.column}  # both empty, if there are no words
    sites |= replace(program, documents=tokens).forward({n: v for n, v in given.items() if n != "orderings"})
    cells, order = (tokens.row * tokens.n_columns + sites["word"]).sort(stable=True)
    cells, counts = cells.unique_consecutive(return_counts=True)
    offsets = torch.searchsorted(cells, torch.arange(len(tokens) + 1, device=cells.device) * tokens.n_columns)
    documents = replace(
        tokens, offsets=offsets, column=cells % tokens.n_columns, values=counts.to(tokens.values)
    )
    return documents, sites | {"component": sites["component"][order]}


def _placeholders(program: TopicProgram, lengths: Tensor) -> SparseRows:
    """Tokens of these lengths. Each is some word of its group, which is all that the program reads of it."""
    group, lengths = program.group, lengths.long()
    some_word = group.argsort()[group.bincount().cumsum(0) - 1]
    column = some_word.repeat(len(lengths)).repeat_interleave(lengths.flatten())
    offsets = torch.cat([lengths.new_zeros(1), lengths.sum(1).cumsum(0)])
    ones = program.documents.values.new_ones(len(column))
    return replace(program.documents, offsets=offsets, column=column, values=ones)
