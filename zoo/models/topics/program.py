"""The Pyro program of every topic model. A model supplies the line that draws the scores.

    theta_k ~ Dirichlet(gamma)            for each component k, within each group of words
    l_i     ~ the model's prior           for each document i
    L_ig    ~ Poisson(sum_k l_ik)         for each group g, unless the model takes lengths as given
    z       ~ Categorical(l_i / sum l_i)  for each of those L_ig words
    word    ~ Categorical(theta_z)        among the words of the group

With a Poisson length this is w_ij ~ Poisson(sum_k l_ik theta_kj), at no cost for the zeros.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from guides.distributions import LogDirichlet, Word
from guides.topics import Sites, each_document, each_word
from inference.data import SparseRows

HYPERPRIOR_SPREAD = 1.5  # under NUTS, a learnt parameter is log-normal about its starting value


@dataclass(frozen=True)
class TopicProgram:
    documents: SparseRows
    scores: Callable[[Sites, Tensor], Tensor]  # from the priors' parameters and the exposure, log l
    lengths_given: bool
    priors: Sites  # alpha and the like, (components,) each
    gamma: float  # 0 for no prior
    group: Tensor  # (words,)
    learnt: bool = False  # are the priors' parameters sites?
    by_token: bool = False  # a site for each word, and not for each distinct word of a document
    summed: bool = False  # sum the components out, for NUTS

    def __call__(self, rows: Tensor | None = None) -> None:
        priors = {name: self._parameter(name, value) for name, value in self.priors.items()}
        concentration = priors["alpha"].new_full((len(priors["alpha"]), len(self.group)), self.gamma or 1)
        loading_prior = LogDirichlet(concentration, self.group).to_event(1)
        log_loadings = pyro.sample("log_loadings", loading_prior.mask(self.gamma > 0))

        batch = self.documents.take(rows)
        lengths, shown = self.lengths(batch), self.shown(batch)
        with each_document(batch, len(self.documents)):
            log_scores = self.scores(priors, shown.sum(1, keepdim=True).to(lengths))
            if not self.lengths_given:
                rate = log_scores.logsumexp(1, keepdim=True).exp().clamp_min(torch.finfo(lengths.dtype).tiny)
                poisson = dist.Poisson(rate.expand_as(lengths), validate_args=False)
                pyro.sample("lengths", poisson.mask(shown).to_event(1), obs=lengths)
            # The counts do not say in which order the words came.
            pyro.factor(
                "orderings", (lengths + 1).lgamma().sum(1) - batch.row_sums((batch.values + 1).lgamma())
            )

        words = batch.tokens if self.by_token else batch
        if len(words.values):
            with each_word(words, len(self.documents)):
                self._words(words, log_scores.log_softmax(1)[words.row], log_loadings)

    def _words(self, words: SparseRows, log_shares: Tensor, log_loadings: Tensor) -> None:
        if self.summed:
            pyro.factor("word", (log_shares + log_loadings.T[words.column]).logsumexp(1))
        else:
            z = pyro.sample("component", dist.Categorical(logits=log_shares, validate_args=False))
            pyro.sample("word", Word(log_loadings, z, self.group, self.group[words.column]), obs=words.column)

    def _parameter(self, name: str, value: Tensor) -> Tensor:
        if not self.learnt:
            return value
        hyperprior = dist.LogNormal(value.clamp_min(1e-30).log(), HYPERPRIOR_SPREAD).to_event(1)
        return pyro.sample(name, hyperprior.mask(self.summed))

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
        given = _forward(replace(program, documents=_placeholders(program, lengths * 0)), given)
        lengths = given["lengths"] * program.shown(program.documents)
    tokens = _placeholders(program, lengths)
    sites = {"word": tokens.column, "component": tokens.column}  # both empty, if there are no words
    sites |= _forward(
        replace(program, documents=tokens), {n: v for n, v in given.items() if n != "orderings"}
    )
    cells, order = (tokens.row * tokens.n_columns + sites["word"]).sort(stable=True)
    cells, counts = cells.unique_consecutive(return_counts=True)
    offsets = torch.searchsorted(cells, torch.arange(len(tokens) + 1, device=cells.device) * tokens.n_columns)
    documents = replace(
        tokens, offsets=offsets, column=cells % tokens.n_columns, values=counts.to(tokens.values)
    )
    return documents, sites | {"component": sites["component"][order]}


def _forward(program: TopicProgram, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    trace: Any = poutine.trace(poutine.condition(poutine.uncondition(program), given)).get_trace()
    nodes = poutine.util.prune_subsample_sites(trace).nodes
    return {name: node["value"] for name, node in nodes.items() if node["type"] == "sample"}


def _placeholders(program: TopicProgram, lengths: Tensor) -> SparseRows:
    """Tokens of these lengths. Each is some word of its group, which is all that the program reads of it."""
    group, lengths = program.group, lengths.long()
    some_word = group.argsort()[group.bincount().cumsum(0) - 1]
    column = some_word.repeat(len(lengths)).repeat_interleave(lengths.flatten())
    offsets = torch.cat([lengths.new_zeros(1), lengths.sum(1).cumsum(0)])
    ones = program.documents.values.new_ones(len(column))
    return replace(program.documents, offsets=offsets, column=column, values=ones)
