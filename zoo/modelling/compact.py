"""The mixed-membership programs in a compact form, for SVI and NUTS on real data and for `sample`.

A plain program has a site for each word, and makes a copy of the vocabulary for each. Here a row's repeats
of a word are one entry, nothing is copied, and the scores and loadings are kept as logarithms, which small
concentrations need. `zoo.validate` holds the log joint of this form equal to the plain program's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Generic, TypeVar

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor
from torch.distributions.constraints import Constraint

from guides import handlers
from guides.distributions import LogDirichlet, LogGamma, above_zero, sum_by_row
from guides.point import Sites
from guides.sparse import Word
from guides.topics import row_weights, weighted_plate, word_weights
from inference.columns.cells import Cells
from inference.data import SparseRows
from inference.topics.label import ETA_PRIOR
from zoo.modelling import columns

S = TypeVar("S", bound=SparseRows)
DrawScores = Callable[[Sites, int], Tensor]  # from the priors' parameters and the number of rows, log l

HYPERPRIOR_SPREAD = 1.5  # under NUTS, a learnt parameter is log-normal about its starting value
LOG_ZERO = -1e5  # finite, so that a document with every gate closed still has gradients and shares


def dirichlet_scores(priors: Sites, n_rows: int) -> Tensor:
    return pyro.sample("log_scores", LogDirichlet(priors["alpha"].expand(n_rows, -1)))


def gamma_scores(priors: Sites, n_rows: int) -> Tensor:
    return pyro.sample("log_scores", LogGamma(priors["alpha"].expand(n_rows, -1), priors["beta"]))


def gated_scores(priors: Sites, n_rows: int) -> Tensor:
    gate = pyro.sample("gate", dist.Bernoulli((1 - priors["rho"]).expand(n_rows, -1)).to_event(1))
    return torch.where(gate > 0, gamma_scores(priors, n_rows), LOG_ZERO)


@dataclass(frozen=True)
class CompactProgram(ABC, Generic[S]):
    rows: S
    scores: DrawScores
    priors: Sites  # alpha and the like
    _: KW_ONLY
    flat: Sequence[str] = ()  # the sites whose priors are left out
    learnt: Sequence[str] = ()  # those of `priors` that are sites
    summed: bool = False  # sum the components and any gates out
    with_labels: bool = False  # observe them; Pyro then cannot sum over the components

    def __call__(self, rows: Tensor | None = None) -> None:
        with handlers.without_priors(self.flat):
            self._run(self.rows.take(rows))

    @abstractmethod
    def components(self, n_components: int) -> dict[str, Tensor]:
        """Draw the components' parameters."""

    @abstractmethod
    def word(self, sites: Sites, words: S, z: Tensor) -> tuple[TorchDistribution, Tensor]:
        """p(x | z), and x."""

    def whole_row(self, batch: S, log_scores: Tensor) -> None:
        """Observe whatever belongs to a row as a whole."""

    def _run(self, batch: S) -> None:
        sites = {**self.priors, **{name: self._learnt(name) for name in self.learnt}}
        sites |= self.components(len(sites["alpha"]))
        if "eta" in sites:
            strength = torch.full_like(sites["free"], ETA_PRIOR)
            prior = dist.TransformedDistribution(
                dist.Gamma(strength, strength), dist.transforms.ExpTransform().inv
            )
            sites["eta"] = pyro.sample("eta", prior.mask(sites["free"] > 0).to_event(2))
        with weighted_plate("documents", row_weights(batch, len(self.rows))):
            if self.summed and "rho" in sites:
                log_amounts = gamma_scores(sites, len(batch))
                pyro.factor("word", self._by_gates(sites, batch, log_amounts)[0].logsumexp(0))
                return
            log_scores = self.scores(sites, len(batch))
            self.whole_row(batch, log_scores)
        if not len(batch.values):
            return
        log_shares = log_scores.log_softmax(1)
        with weighted_plate("words", word_weights(batch, len(self.rows))):
            if self.summed:
                pyro.factor("word", self._by_component(sites, batch, log_shares).logsumexp(0))
                return
            z = pyro.sample("component", dist.Categorical(logits=log_shares[batch.row], validate_args=False))
            law, x = self.word(sites, batch, z)
            pyro.sample("word", law, obs=x)
        if self.with_labels and "eta" in sites:
            logits = batch.row_sums(sites["eta"][z] * batch.values[:, None]) / lengths_or_one(batch)[:, None]
            weights, label = labels_of(batch)
            with weighted_plate("labels", (weights * row_weights(batch, len(self.rows))).clamp_min(1e-30)):
                pyro.sample("label", dist.Categorical(logits=logits), obs=label)

    def component_sizes(self, sites: Sites) -> Tensor:
        """How many of all the words each component is expected to have made, given the continuous sites."""
        rows, sites = self.rows, {**self.priors, **sites}
        shares = self._by_component(sites, rows, sites["log_scores"]).softmax(0)
        if "rho" in sites:
            log_joints, gates, totals = self._by_gates(sites, rows, sites["log_scores"])
            shares = shares * (gates.T @ (log_joints.softmax(0)[:, rows.row] / totals))
        return shares @ word_weights(rows, len(rows))

    def _by_component(self, sites: Sites, batch: S, log_scores: Tensor) -> Tensor:
        """(components, entries): the logarithm of the score times the word's probability."""
        law, x = self.word(sites, batch, torch.arange(log_scores.shape[1], device=log_scores.device)[:, None])
        return log_scores.T[:, batch.row] + law.log_prob(x)

    def _by_gates(self, sites: Sites, batch: S, log_amounts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each of the 2^K ways to set a document's gates: log p(gates, counts), (ways, documents); the
        gates, (ways, components); and the share of each entry's rate that they let through. Given the scores,
        a word's count is Poisson."""
        bits = 2 ** torch.arange(log_amounts.shape[1], device=log_amounts.device)
        gates = (torch.arange(2 ** len(bits), device=bits.device)[:, None] & bits > 0).to(log_amounts)
        terms = self._by_component(sites, batch, log_amounts)
        totals = above_zero(gates @ terms.softmax(0))
        words = sum_by_row(((totals.log() + terms.logsumexp(0)) * batch.values).T, batch.row, len(batch)).T
        log_prior = dist.Bernoulli(1 - sites["rho"], validate_args=False).log_prob(gates).sum(1, keepdim=True)
        rates = gates @ log_amounts.exp().T * self.exposure(batch)
        return log_prior + words - rates - batch.row_sums((batch.values + 1).lgamma()), gates, totals

    def exposure(self, batch: S) -> Tensor:
        """(rows,): how many groups of words each row shows."""
        return torch.ones_like(batch.weights)

    def _learnt(self, name: str) -> Tensor:
        hyperprior = dist.LogNormal(self.priors[name].clamp_min(1e-30).log(), HYPERPRIOR_SPREAD).to_event(1)
        return pyro.sample(name, hyperprior.mask(self.summed))


@dataclass(frozen=True)
class CompactTopics(CompactProgram[SparseRows]):
    lengths_given: bool
    gamma: float
    group: Tensor  # (words,)

    def components(self, n_components: int) -> dict[str, Tensor]:
        concentration = self.priors["alpha"].new_full((n_components, len(self.group)), self.gamma)
        return {
            "log_loadings": pyro.sample("log_loadings", LogDirichlet(concentration, self.group).to_event(1))
        }

    def whole_row(self, batch: SparseRows, log_scores: Tensor) -> None:
        lengths = group_lengths(batch, self.group)
        if not self.lengths_given:
            rate = log_scores.logsumexp(1, keepdim=True).exp().clamp_min(torch.finfo(lengths.dtype).tiny)
            poisson = dist.Poisson(rate.expand_as(lengths), validate_args=False)
            pyro.sample("lengths", poisson.mask(~lengths.isnan()).to_event(1), obs=lengths.nan_to_num())
        pyro.factor("orderings", log_orderings(batch, lengths))

    def word(self, sites: Sites, words: SparseRows, z: Tensor) -> tuple[TorchDistribution, Tensor]:
        return Word(sites["log_loadings"], z, self.group, self.group[words.column]), words.column

    def exposure(self, batch: SparseRows) -> Tensor:
        return (~group_lengths(batch, self.group).isnan()).sum(1).to(batch.weights)

    def simulate(self, lengths: Tensor, given: Sites) -> tuple[SparseRows, dict[str, Tensor]]:
        """Run forward: new counts, and the sites, with "component" in the order of the counts' tokens.

        The number of word sites depends on the lengths, so a model that draws them first runs without words.
        """
        shown = ~group_lengths(self.rows, self.group).isnan()
        if not self.lengths_given:
            first = handlers.simulated(replace(self, rows=self._placeholders(lengths * 0)), given)
            given, lengths = (
                {name: first[name] for name in first if name != "orderings"},
                first["lengths"] * shown,
            )
        tokens = self._placeholders(lengths)
        sites = {"word": tokens.column, "component": tokens.column}  # both empty, if there are no words
        sites |= handlers.simulated(replace(self, rows=tokens), given)
        cells, order = (tokens.row * tokens.n_columns + sites["word"]).sort(stable=True)
        cells, counts = cells.unique_consecutive(return_counts=True)
        offsets = torch.searchsorted(
            cells, torch.arange(len(tokens) + 1, device=cells.device) * tokens.n_columns
        )
        documents = replace(
            tokens, offsets=offsets, column=cells % tokens.n_columns, values=counts.to(tokens.values)
        )
        return documents, sites | {"component": sites["component"][order]}

    def _placeholders(self, lengths: Tensor) -> SparseRows:
        """Tokens of these lengths. Each is some word of its group, which is all that is read of it."""
        lengths, some_word = lengths.long(), self.group.argsort()[self.group.bincount().cumsum(0) - 1]
        column = some_word.repeat(len(lengths)).repeat_interleave(lengths.flatten())
        offsets = torch.cat([lengths.new_zeros(1), lengths.sum(1).cumsum(0)])
        return replace(
            self.rows, offsets=offsets, column=column, values=self.rows.values.new_ones(len(column))
        )


class CompactTable(CompactProgram[Cells]):
    def components(self, n_components: int) -> dict[str, Tensor]:
        return {
            name: pyro.sample(name, law)
            for name, law in columns.priors(self.rows.table, n_components).items()
        }

    def word(self, sites: Sites, words: Cells, z: Tensor) -> tuple[TorchDistribution, Tensor]:
        return Cell(words, sites, z), words.x

    def simulate(self, given: Sites) -> tuple[Cells, dict[str, Tensor]]:
        sites = handlers.simulated(self, given)
        return replace(self.rows, x=sites["word"]), sites


class Cell(TorchDistribution):
    """All the observed cells of a table, each from its column's family and its own component."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {}
    support = constraints.dependent

    def __init__(self, cells: Cells, sites: Sites, component: Tensor) -> None:
        self.cells, self.sites, self.component = cells, sites, component
        super().__init__(torch.broadcast_shapes(component.shape, cells.x.shape), validate_args=False)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        x = torch.empty_like(self.cells.x)
        for block, chosen, places in self.cells.each_block():
            theta = self.sites[block.site][self.component[chosen], places]
            x[chosen] = block.family.at(places).distribution(theta).sample().to(x)
        return x

    def log_prob(self, value: Tensor) -> Tensor:
        logs = columns.cell_log_probs(self.sites, replace(self.cells, x=value))
        return logs[torch.arange(len(value), device=value.device), self.component]


def group_lengths(rows: SparseRows, group: Tensor) -> Tensor:
    """(documents, groups): the number of words, or NaN where a group is missing."""
    lengths = rows.values.new_zeros(len(rows), int(group.max()) + 1)
    lengths.index_put_((rows.row, group[rows.column]), rows.values, accumulate=True)
    return lengths if rows.missing is None else lengths.masked_fill_(rows.missing.dense() > 0, torch.nan)


def log_orderings(rows: SparseRows, lengths: Tensor) -> Tensor:
    """(documents,): counts do not say in which order the words came, so every order counts."""
    return (lengths.nan_to_num() + 1).lgamma().sum(1) - rows.row_sums((rows.values + 1).lgamma())


def lengths_or_one(rows: SparseRows) -> Tensor:
    return torch.where(rows.lengths > 0, rows.lengths, 1)


def labels_of(rows: SparseRows) -> tuple[Tensor, Tensor]:
    """Each row's label: its weight, and its class. The weight is 0 if the label is unknown, or if the row has
    no words whose components it could depend on."""
    labels = rows.weights.new_zeros(len(rows), 1) if rows.labels is None else rows.labels
    weights, classes = (labels * (rows.lengths > 0)[:, None]).max(1)
    return weights, classes
