"""Guides for mixed membership, in the families of the kernels.

The loadings, and the prior's parameters when they are learnt, get a point mass. Each document has
free component counts c, which set q(scores); each word's component has the q that is best for them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, Self

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from guides.charts import Chart
from guides.distributions import LogDirichlet, LogGamma
from guides.point import PointGuide

Sites = Mapping[str, Tensor]


class Documents(Protocol):
    """Sparse rows of counts, as the non-zero entries' `row`, `column` and `values`."""

    @property
    def weights(self) -> Tensor: ...
    @property
    def row(self) -> Tensor: ...
    @property
    def column(self) -> Tensor: ...
    @property
    def values(self) -> Tensor: ...
    def __len__(self) -> int: ...
    def take(self, rows: Tensor | None) -> Self: ...


@contextmanager
def each_document(batch: Documents, n_documents: int, name: str = "documents") -> Iterator[None]:
    """The plate of a minibatch's documents, scaled up to stand for all of them."""
    with pyro.plate(name, len(batch)), poutine.scale(scale=batch.weights * n_documents / len(batch)):
        yield


@contextmanager
def each_word(batch: Documents, n_documents: int) -> Iterator[None]:
    """The plate of a minibatch's entries. An entry stands for as many words as its count."""
    scale = batch.values * batch.weights[batch.row] * n_documents / len(batch)
    with pyro.plate("words", len(scale)), poutine.scale(scale=scale):
        yield


class ScoreGuide(ABC):
    """q(scores). `counts` and `assigned` are (documents, components), and `exposure` (documents, 1)."""

    tempering: float = 1.0

    @abstractmethod
    def log_weights(self, sites: Sites, counts: Tensor, exposure: Tensor) -> Tensor:
        """E[log score], up to a constant for each document."""

    @abstractmethod
    def sample(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        """`assigned` is the expected number of words in each component under q(component)."""

    def sample_given(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        """The same, where the words' components have been drawn and `assigned` counts them."""
        self.sample(sites, counts, exposure, assigned)


class DirichletGuide(ScoreGuide):
    """q(m) = Dirichlet(alpha + c)."""

    def log_weights(self, sites: Sites, counts: Tensor, exposure: Tensor) -> Tensor:
        return (sites["alpha"] + counts).digamma()

    def sample(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        pyro.sample("log_scores", LogDirichlet(sites["alpha"] + counts).pathwise())


class LabelledGuide(DirichletGuide):
    """The same, for rows with labels: `exposure` holds each label, one-hot and times its weight.

    A label depends on all of a row's components at once, which Pyro cannot sum over. So the program
    that goes with `sample` has no labels, and the guide is credited Shan and Banerjee's bound (41) on
    their log-probability, with xi at its best for `counts`. `sample_given` goes with the whole program.
    """

    def log_weights(self, sites: Sites, counts: Tensor, exposure: Tensor) -> Tensor:
        lengths = counts.sum(1, keepdim=True).clamp_min(1e-9)
        return (
            super().log_weights(sites, counts, exposure) + self._terms(sites, counts, exposure)[0] / lengths
        )

    def sample(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        linear, constant = self._terms(sites, counts, exposure)
        mean_component = assigned / assigned.sum(1, keepdim=True).clamp_min(1e-9)
        pyro.factor("label", -(mean_component * linear).sum(1) - constant, has_rsample=True)
        super().sample(sites, counts, exposure, assigned)

    def sample_given(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        super().sample(sites, counts, exposure, assigned)

    def _terms(self, sites: Sites, counts: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        totals, weight = sites["eta"].exp().sum(1), labels.sum(1)
        xi = (counts.clamp_min(1e-30).log().softmax(1) @ totals).detach()
        return labels @ sites["eta"].T - (weight / xi)[:, None] * totals, weight * (1 - xi.log())


class GammaGuide(ScoreGuide):
    """q(l_k) = Gamma(alpha_k + c_k, beta_k + e)."""

    def log_weights(self, sites: Sites, counts: Tensor, exposure: Tensor) -> Tensor:
        return (sites["alpha"] + counts).digamma() - (sites["beta"] + exposure).log()

    def sample(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        pyro.sample("log_scores", LogGamma(sites["alpha"] + counts, sites["beta"] + exposure).pathwise())


class SpikedGuide(GammaGuide):
    """The gamma guide, and a gate that depends on the words: on if the component has any, and otherwise
    on with probability s_k. A gate that did not depend on them would have to be on always.

    Against a gate that is always on, this one gains -log s_k times the probability of no words.
    `sample_given` is that guide as it stands. `sample` needs no draws of the words: it leaves the
    gate on, and is credited the gain, with 1 - (the expected count) as a lower bound on the probability.
    """

    def log_weights(self, sites: Sites, counts: Tensor, exposure: Tensor) -> Tensor:
        return super().log_weights(sites, counts, exposure) + (counts < 1) * self._log_on(sites, exposure)

    def sample(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        gain = -((counts < 1) * (1 - assigned) * self._log_on(sites, exposure)).sum(1)
        pyro.sample("gate", dist.Delta(torch.ones_like(counts), log_density=-gain, event_dim=1))
        super().sample(sites, counts, exposure, assigned)

    def sample_given(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        on = torch.where(assigned > 0, 1, self._log_on(sites, exposure).exp())
        pyro.sample("gate", dist.Bernoulli(on).to_event(1))
        super().sample(sites, counts, exposure, assigned)

    def _log_on(self, sites: Sites, exposure: Tensor) -> Tensor:
        silent = torch.log1p(-sites["rho"]) - sites["alpha"] * torch.log1p(exposure / sites["beta"])
        return silent - torch.logaddexp(silent, sites["rho"].log())


@dataclass
class PointScores(ScoreGuide):
    """A point mass on c / e, or on c / sum(c): maximum likelihood."""

    normalised: bool
    tempering: float = 1.0

    def log_weights(self, sites: Sites, counts: Tensor, exposure: Tensor) -> Tensor:
        logs = counts.clamp_min(torch.finfo(counts.dtype).tiny).log()
        return logs.log_softmax(1) if self.normalised else logs - exposure.clamp_min(1).log()

    def sample(self, sites: Sites, counts: Tensor, exposure: Tensor, assigned: Tensor) -> None:
        pyro.sample("log_scores", dist.Delta(self.log_weights(sites, counts, exposure), event_dim=1))


class TopicGuide(torch.nn.Module):
    def __init__(
        self,
        scores: ScoreGuide,
        documents: Documents,
        exposure: Tensor,
        charts: Mapping[str, Chart],
        fixed: Sites,
        counts: Tensor,
        log_likelihoods: Callable[[Sites, Any], Tensor],  # gives (entries, components)
        fast: bool = False,  # do the words of a document share one q(component)?
    ) -> None:
        super().__init__()
        self.log_likelihoods, self.fast = log_likelihoods, fast
        self.scores, self.documents, self.exposure, self.fixed = scores, documents, exposure, dict(fixed)
        self.shared = PointGuide(charts)
        self.log_counts = torch.nn.Parameter(counts.clamp_min(torch.finfo(counts.dtype).tiny).log())

    def values(self) -> dict[str, Tensor]:
        sizes = self.documents.weights @ self.log_counts.exp()
        return self.fixed | self.shared.values() | {"weights": sizes / sizes.sum()}

    def forward(self, rows: Tensor | None = None) -> None:
        sites, batch = self.fixed | self.shared(), self.documents.take(rows)
        chosen = slice(None) if rows is None else rows
        counts, exposure = self.log_counts[chosen].exp(), self.exposure[chosen]
        components = self._components(batch, sites, counts, exposure)
        assigned = counts.new_zeros(counts.shape).index_add_(
            0, batch.row, components.probs * batch.values[:, None]
        )
        with each_document(batch, len(self.documents)):
            self.scores.sample(sites, counts, exposure, assigned)
        if len(batch.values):
            with each_word(batch, len(self.documents)):
                if self.scores.tempering != 1:  # the entropy of q(component) counts 1 / tempering times
                    pyro.factor(
                        "heat", (1 - 1 / self.scores.tempering) * components.entropy(), has_rsample=True
                    )
                pyro.sample("component", components, infer={"enumerate": "parallel"})

    def with_drawn_words(self, tokens: Documents, rows: None = None) -> None:
        """The guide for the same documents as single tokens, whose components are drawn first."""
        sites, counts = self.fixed | self.shared(), self.log_counts.exp()
        with each_word(tokens, len(tokens)):
            components = pyro.sample("component", self._components(tokens, sites, counts, self.exposure))
        assigned = counts.new_zeros(counts.shape).index_put_((tokens.row, components), tokens.values, True)
        with each_document(tokens, len(tokens)):
            self.scores.sample_given(sites, counts, self.exposure, assigned)

    def _components(
        self, batch: Documents, sites: Sites, counts: Tensor, exposure: Tensor
    ) -> dist.Categorical:
        """q(component) of each entry. It is at its optimum, so no gradient need flow through it."""
        with torch.no_grad():
            logits = self.log_likelihoods(sites, batch)
            if self.fast:
                lengths = counts.new_zeros(len(counts)).index_add_(0, batch.row, batch.values)
                shares = (batch.values / lengths[batch.row])[:, None]
                logits = torch.zeros_like(counts).index_add_(0, batch.row, logits * shares)[batch.row]
            logits = logits + self.scores.log_weights(sites, counts, exposure)[batch.row]
            return dist.Categorical(logits=logits * self.scores.tempering, validate_args=False)
