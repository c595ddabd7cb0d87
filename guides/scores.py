"""q(scores) for mixed membership: one family for each prior, as the variational kernels have them.

Each row has free component counts c, which set its q(scores). `counts`, `expected` and `drawn` are (rows,
components). `context` is what else the prior knows of each row: how many groups of words it shows, or its
label.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import kl_divergence

from guides.distributions import Dirichlet, Gamma, LogDirichlet, LogGamma, above_zero
from guides.point import Sites


class ScoreGuide(ABC):
    # Does something depend on all of a row's components at once? Then they are drawn, and not summed over.
    joins_components: ClassVar[bool] = False

    @abstractmethod
    def log_weights(self, sites: Sites, counts: Tensor, context: Tensor) -> Tensor:
        """E[log score], up to a constant for each row."""

    @abstractmethod
    def sample_compact(self, sites: Sites, counts: Tensor, context: Tensor, expected: Tensor) -> None:
        """The sites of the compact program. `expected` counts each component's words under q(component)."""

    @abstractmethod
    def sample_plain(
        self, sites: Sites, counts: Tensor, context: Tensor, drawn: Tensor, expected: Tensor | None = None
    ) -> None:
        """The sites of the plain program. `drawn` counts each component's words in this draw.

        A kernel that joins components maximises a bound on the ELBO. Given `expected`, a factor "slack" gives
        up the difference, so that Pyro's objective is the kernel's.
        """


class DirichletGuide(ScoreGuide):
    """q(m) = Dirichlet(alpha + c)."""

    def log_weights(self, sites: Sites, counts: Tensor, context: Tensor) -> Tensor:
        return (sites["alpha"] + counts).digamma()

    def sample_compact(self, sites: Sites, counts: Tensor, context: Tensor, expected: Tensor) -> None:
        pyro.sample("log_scores", LogDirichlet(sites["alpha"] + counts).pathwise())

    def sample_plain(
        self, sites: Sites, counts: Tensor, context: Tensor, drawn: Tensor, expected: Tensor | None = None
    ) -> None:
        pyro.sample("scores", Dirichlet(sites["alpha"] + counts))


class LabelledGuide(DirichletGuide):
    """The same, for rows with labels: `context` holds each label, one-hot and times its weight.

    The kernel puts Shan and Banerjee's bound (41) in place of the label's expected log-probability, with xi
    at its best for `counts`. The compact program has no labels, and its guide is credited that bound.
    """

    joins_components = True

    def log_weights(self, sites: Sites, counts: Tensor, context: Tensor) -> Tensor:
        lengths = counts.sum(1, keepdim=True).clamp_min(1e-9)
        return super().log_weights(sites, counts, context) + self._terms(sites, counts, context)[0] / lengths

    def sample_compact(self, sites: Sites, counts: Tensor, context: Tensor, expected: Tensor) -> None:
        pyro.factor("label_bound", -self._bound(sites, counts, context, expected), has_rsample=True)
        super().sample_compact(sites, counts, context, expected)

    def sample_plain(
        self, sites: Sites, counts: Tensor, context: Tensor, drawn: Tensor, expected: Tensor | None = None
    ) -> None:
        super().sample_plain(sites, counts, context, drawn)
        if expected is not None:
            exact = (context * (_shares(drawn) @ sites["eta"]).log_softmax(-1)).sum(-1)
            pyro.factor("slack", exact - self._bound(sites, counts, context, expected), has_rsample=True)

    def _bound(self, sites: Sites, counts: Tensor, labels: Tensor, expected: Tensor) -> Tensor:
        linear, constant = self._terms(sites, counts, labels)
        return (_shares(expected) * linear).sum(1) + constant

    def _terms(self, sites: Sites, counts: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        totals, weight = sites["eta"].exp().sum(1), labels.sum(1)
        xi = (counts.clamp_min(1e-30).log().softmax(1) @ totals).detach()
        return labels @ sites["eta"].T - (weight / xi)[:, None] * totals, weight * (1 - xi.log())


class GammaGuide(ScoreGuide):
    """q(l_k) = Gamma(alpha_k + c_k, beta_k + e), where e is the context."""

    def log_weights(self, sites: Sites, counts: Tensor, context: Tensor) -> Tensor:
        return (sites["alpha"] + counts).digamma() - (sites["beta"] + context).log()

    def sample_compact(self, sites: Sites, counts: Tensor, context: Tensor, expected: Tensor) -> None:
        pyro.sample("log_scores", LogGamma(sites["alpha"] + counts, sites["beta"] + context).pathwise())

    def sample_plain(
        self, sites: Sites, counts: Tensor, context: Tensor, drawn: Tensor, expected: Tensor | None = None
    ) -> None:
        pyro.sample("scores", Gamma(sites["alpha"] + counts, sites["beta"] + context).to_event(1))


class SpikedGuide(GammaGuide):
    """A gate that is open if the component has any words, and otherwise open with probability s_k. Behind an
    open gate is the gamma guide, and behind a closed one the prior.

    Against a gate that is always open, this one gains -log s_k times the probability of no words. The kernel
    takes 1 - (the expected count) as a lower bound on that probability. The compact guide needs no draws of
    the words: it leaves the gate open, and is credited that much of the gain.
    """

    joins_components = True

    def log_weights(self, sites: Sites, counts: Tensor, context: Tensor) -> Tensor:
        return super().log_weights(sites, counts, context) + (counts < 1) * self._log_open(sites, context)

    def sample_compact(self, sites: Sites, counts: Tensor, context: Tensor, expected: Tensor) -> None:
        gain = self._gain(sites, counts, context, expected).sum(1)
        pyro.sample("gate", dist.Delta(torch.ones_like(counts), log_density=-gain, event_dim=1))
        super().sample_compact(sites, counts, context, expected)

    def sample_plain(
        self, sites: Sites, counts: Tensor, context: Tensor, drawn: Tensor, expected: Tensor | None = None
    ) -> None:
        alpha, beta, log_open = sites["alpha"], sites["beta"], self._log_open(sites, context)
        gate = pyro.sample("gate", dist.Bernoulli(torch.where(drawn > 0, 1, log_open.exp())).to_event(1))
        pyro.sample("amounts", Gamma(alpha + gate * counts, beta + gate * context).to_event(1))
        if expected is not None:
            misfit = kl_divergence(
                dist.Gamma(alpha + counts, beta + context), dist.Gamma(alpha, beta + context)
            )
            exact = (1 - gate) * misfit - (drawn == 0) * log_open
            pyro.factor(
                "slack", (exact - self._gain(sites, counts, context, expected)).sum(-1), has_rsample=True
            )

    def _gain(self, sites: Sites, counts: Tensor, context: Tensor, expected: Tensor) -> Tensor:
        return -((counts < 1) * (1 - expected) * self._log_open(sites, context))

    def _log_open(self, sites: Sites, context: Tensor) -> Tensor:
        silent = torch.log1p(-sites["rho"]) - sites["alpha"] * torch.log1p(context / sites["beta"])
        return silent - torch.logaddexp(silent, sites["rho"].log())


@dataclass(frozen=True)
class PointScores(ScoreGuide):
    """A point mass on c / e, or on c / sum(c): maximum likelihood."""

    normalised: bool

    def log_weights(self, sites: Sites, counts: Tensor, context: Tensor) -> Tensor:
        logs = counts.clamp_min(torch.finfo(counts.dtype).tiny).log()
        return logs.log_softmax(1) if self.normalised else logs - context.clamp_min(1).log()

    def sample_compact(self, sites: Sites, counts: Tensor, context: Tensor, expected: Tensor) -> None:
        pyro.sample("log_scores", dist.Delta(self.log_weights(sites, counts, context), event_dim=1))

    def sample_plain(
        self, sites: Sites, counts: Tensor, context: Tensor, drawn: Tensor, expected: Tensor | None = None
    ) -> None:
        pyro.sample(
            "scores", dist.Delta(above_zero(self.log_weights(sites, counts, context).exp()), event_dim=1)
        )


def _shares(counts: Tensor) -> Tensor:
    return counts / counts.sum(-1, keepdim=True).clamp_min(1e-9)
