"""The priors of the scores: all that sets the three models apart.

Every method needs the same few things from a prior, as functions of the component counts c
(documents, components) and the exposure e (documents, 1), the number of word groups observed. The
paper has e = 1. The counts may be expected counts, and so fractional.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from inference.kernel import Additive
from inference.tensors import floor_of, log_gamma_draws, nonzero, uniform

LEARNING_STEPS = 20
NEWTON_STEPS = 4
HALVINGS = 12
ALPHA_RANGE = (1e-6, 1e6)
# Of a Dirichlet's alpha in one step. While the components are still alike, every row looks evenly mixed, and
# alpha would run off to where no row can leave that mix again.
MOST_GROWTH = 1.25
LEAST_LEFT = 0.25  # of it after one of Newton's steps, since the way back from an overshoot is slow
ROUNDING = 1e-14
MAX_RHO = 1 - 1e-6


@dataclass(frozen=True)
class ScoreMoments(Additive):
    """What `learn` needs: sums over documents, (components,) each. See `moments` for the terms."""

    documents: Tensor
    logs: Tensor
    scores: Tensor
    exposed: Tensor
    spikes: Tensor

    @classmethod
    def total(cls, weights: Tensor, logs: Tensor, **others: Tensor) -> Self:
        sums = {name: (weights @ others[name]).double() for name in others}
        zeros = dict.fromkeys(("scores", "exposed", "spikes"), logs.new_zeros(logs.shape[1]).double())
        return cls(weights.sum().double(), (weights @ logs).double(), **zeros | sums)


@dataclass(frozen=True)
class ScorePrior(ABC):
    lengths_given: ClassVar[bool]  # does the model condition on the documents' lengths?
    labelled: ClassVar[bool] = False

    def log_density(self) -> float:
        """Of the prior's own parameters, if they have a prior."""
        return 0.0

    @abstractmethod
    def log_marginal(self, counts: Tensor, exposure: Tensor) -> Tensor:
        """(documents,): the factor that is left of the scores once they are integrated out."""

    @abstractmethod
    def log_weights(self, counts: Tensor, exposure: Tensor) -> Tensor:
        """The slope of `log_marginal`, which is E[log score]: the variational update's weights."""

    @abstractmethod
    def mean(self, counts: Tensor, exposure: Tensor) -> Tensor:
        """The posterior mean of the scores, which is also the document's factor in Table IV."""


@dataclass(frozen=True)
class ProperPrior(ScorePrior):
    """A prior that can be sampled from and learnt."""

    alpha: Tensor  # (components,)

    def unlabelled(self) -> "ProperPrior":
        return self

    @abstractmethod
    def factors(self, exposure: Tensor) -> tuple[Tensor, Tensor]:
        """Table IV's document factor is (c_k + alpha_k) times the first, and the second if c_k = 0."""

    @abstractmethod
    def draw_logs(self, counts: Tensor, exposure: Tensor, generator: torch.Generator) -> Tensor:
        """The logarithm of a draw from the posterior of the scores: Table III."""

    @abstractmethod
    def moments(self, counts: Tensor, exposure: Tensor, weights: Tensor) -> ScoreMoments: ...

    @abstractmethod
    def learn(self, moments: ScoreMoments) -> Self:
        """An M-step for the prior's own parameters. It never lowers the summed `log_marginal`."""


@dataclass(frozen=True)
class DirichletScores(ProperPrior):
    """m ~ Dirichlet(alpha)."""

    lengths_given = True

    def log_marginal(self, counts: Tensor, exposure: Tensor) -> Tensor:  # (11)
        total = self.alpha.sum()
        rising = (self.alpha + counts).lgamma_().sub_(self.alpha.lgamma())
        return rising.sum(1) + total.lgamma() - (total + counts.sum(1)).lgamma()

    def log_weights(self, counts: Tensor, exposure: Tensor) -> Tensor:  # (18)
        posterior = self.alpha + counts
        return posterior.digamma().sub_(posterior.sum(1, keepdim=True).digamma())

    def mean(self, counts: Tensor, exposure: Tensor) -> Tensor:
        posterior = self.alpha + counts
        return posterior.div_(posterior.sum(1, keepdim=True))

    def factors(self, exposure: Tensor) -> tuple[Tensor, Tensor]:
        ones = self.alpha.new_ones(len(exposure), len(self.alpha))
        return ones, ones

    def draw_logs(self, counts: Tensor, exposure: Tensor, generator: torch.Generator) -> Tensor:
        return log_gamma_draws(self.alpha + counts, generator).log_softmax(1)

    def moments(self, counts: Tensor, exposure: Tensor, weights: Tensor) -> ScoreMoments:
        return ScoreMoments.total(weights, self.log_weights(counts, exposure))

    def log_vertices(self, lengths: Tensor, exposure: Tensor) -> Tensor:
        """(documents, components): `log_marginal` if all of a document's words were in that component."""
        total, lengths = self.alpha.sum(), lengths[:, None]
        return (
            (self.alpha + lengths).lgamma()
            - self.alpha.lgamma()
            + total.lgamma()
            - (total + lengths).lgamma()
        )

    def learn(self, moments: ScoreMoments) -> Self:
        """Newton's method, (21) of Shan and Banerjee, with the step halved until the objective rises."""
        alpha, logs = self.alpha.double(), moments.logs / moments.documents
        halvings = 0.5 ** torch.arange(HALVINGS, dtype=alpha.dtype, device=alpha.device)[:, None]
        for _ in range(NEWTON_STEPS if len(alpha) > 1 else 0):
            gradient, curvature = alpha.sum().digamma() - alpha.digamma() + logs, -alpha.polygamma(1)
            shared = (gradient / curvature).sum() / (1 / alpha.sum().polygamma(1) + (1 / curvature).sum())
            steps = (alpha - halvings * (gradient - shared) / curvature).maximum(LEAST_LEFT * alpha)
            tries = torch.cat([alpha[None], steps.minimum(MOST_GROWTH * self.alpha).clamp(*ALPHA_RANGE)])
            terms = torch.cat([tries.sum(1, keepdim=True).lgamma(), tries * logs - tries.lgamma()], 1)
            values = terms.sum(1).nan_to_num(-torch.inf)
            values[1] += ROUNDING * terms[0].abs().sum()  # near the top the whole step is right, but ties
            alpha = tries[values.argmax()]
        return replace(self, alpha=alpha.to(self.alpha))


@dataclass(frozen=True)
class GammaScores(ProperPrior):
    """l_k ~ Gamma(alpha_k, beta_k), with beta a rate."""

    beta: Tensor  # (components,)

    lengths_given = False

    def log_marginal(self, counts: Tensor, exposure: Tensor) -> Tensor:  # (7)
        shape = self.alpha + counts
        posterior = shape.lgamma() - shape * (self.beta + exposure).log()
        return (posterior - self.alpha.lgamma() + self.alpha * self.beta.log()).sum(1)

    def log_weights(self, counts: Tensor, exposure: Tensor) -> Tensor:  # (14)
        return (self.alpha + counts).digamma_().sub_((self.beta + exposure).log())

    def mean(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return (self.alpha + counts) / (self.beta + exposure)

    def factors(self, exposure: Tensor) -> tuple[Tensor, Tensor]:
        scale = 1 / (self.beta + exposure)
        return scale, torch.ones_like(scale)

    def draw_logs(self, counts: Tensor, exposure: Tensor, generator: torch.Generator) -> Tensor:
        return log_gamma_draws(self.alpha + counts, generator) - (self.beta + exposure).log()

    def moments(self, counts: Tensor, exposure: Tensor, weights: Tensor) -> ScoreMoments:
        """With no spikes these are E[log(beta l)], E[l] and 1. `SpikedGammaScores` explains the rest."""
        shape, rate = self.alpha + counts, self.beta + exposure
        spikes = self._spike_probability(counts, exposure)
        logs = shape.digamma() - (1 - spikes) * torch.log1p(exposure / self.beta)
        exposed = 1 - spikes * exposure / rate
        return ScoreMoments.total(weights, logs, scores=shape / rate, exposed=exposed, spikes=spikes)

    def learn(self, moments: ScoreMoments) -> Self:
        logs, exposed = moments.logs / moments.documents, moments.exposed / moments.documents
        beta = self.beta.double()
        for _ in range(LEARNING_STEPS):  # each line is the exact maximum given the other
            alpha = _inverse_digamma(logs + exposed * (beta / self.beta).log())
            beta = alpha * moments.exposed / moments.scores
        return replace(self, alpha=alpha.to(self.alpha), beta=beta.to(self.beta))

    def _spike_probability(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return torch.zeros_like(counts)


@dataclass(frozen=True)
class SpikedGammaScores(GammaScores):
    """l_k = 0 with probability rho_k, and otherwise Gamma(alpha_k, beta_k).

    A component that has words is on. One that has none is on with probability s_k, so (8) is the
    gamma marginal (7) times (1 - rho_k), and divided by s_k when c_k = 0.

    For expected counts the indicator of c_k = 0 becomes max(0, 1 - c_k). That is a lower bound on
    the probability of no words, is exact at whole numbers, and keeps `log_marginal` convex, so the
    variational update stays monotone and a component is free to go off and to come on again.

    `learn` maximises a tangent of -log s_k, which is where `moments` gets its spike terms from.
    """

    rho: Tensor  # (components,)

    def log_on(self, exposure: Tensor) -> Tensor:
        """log s_k."""
        odds_off = self.rho.logit() + self.alpha * torch.log1p(exposure / self.beta)
        return torch.nn.functional.logsigmoid(-odds_off)

    def log_marginal(self, counts: Tensor, exposure: Tensor) -> Tensor:
        gates = torch.log1p(-self.rho) - _unused(counts) * self.log_on(exposure)
        return super().log_marginal(counts, exposure) + gates.sum(1)

    def log_weights(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return super().log_weights(counts, exposure) + (counts < 1) * self.log_on(exposure)

    def mean(self, counts: Tensor, exposure: Tensor) -> Tensor:
        unused = _unused(counts)
        on = 1 - unused + unused * self.log_on(exposure).exp()
        return nonzero((on * self.alpha + counts) / (self.beta + exposure))

    def factors(self, exposure: Tensor) -> tuple[Tensor, Tensor]:
        return super().factors(exposure)[0], self.log_on(exposure).exp().clamp_min(floor_of(exposure))

    def draw_logs(self, counts: Tensor, exposure: Tensor, generator: torch.Generator) -> Tensor:
        off = uniform(counts.shape, counts, generator) < self._spike_probability(counts, exposure)
        return super().draw_logs(counts, exposure, generator).masked_fill_(off, -torch.inf)

    def learn(self, moments: ScoreMoments) -> Self:
        rho = (moments.spikes / moments.documents).clamp_max(MAX_RHO)
        return replace(super().learn(moments), rho=rho.to(self.rho))

    def _spike_probability(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return _unused(counts) * -self.log_on(exposure).expm1()


def _unused(counts: Tensor) -> Tensor:
    return (1 - counts).clamp_(min=0)


def _inverse_digamma(values: Tensor) -> Tensor:
    """Newton's method from Minka's starting point, kept within `ALPHA_RANGE`."""
    values = values.clamp(*values.new_tensor(ALPHA_RANGE).digamma().tolist())
    x = torch.where(values >= -2.22, values.exp() + 0.5, -1 / (values + 0.5772156649))
    for _ in range(5):
        x = x - (x.digamma() - values) / x.polygamma(1)
    return x
