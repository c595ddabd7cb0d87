"""The label of DLDA and DMMNB (Shan and Banerjee, section 6): y ~ softmax(eta' z), z being a row's mean
component.

The label is treated as part of the scores' prior. With shares s = c / sum(c), the paper's bound (41) on
its log-probability is, at the best xi,

    s . eta_y - log(s . S),      where S_k = sum_h exp(eta_kh).

That is convex in c, like the prior's own term, and its slope is the label's part of Table 2(a).
"""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from inference.kernel import Additive
from inference.tensors import nonzero
from inference.topics.scores import DirichletScores, ScoreMoments

ETA_PRIOR = 0.01  # exp(eta) ~ Gamma(this, this), which keeps eta finite where a class never uses a component


@dataclass(frozen=True)
class LabelMoments(Additive):
    scores: ScoreMoments
    seen: Tensor  # (components, classes): the numerator of the update for eta
    expected: Tensor  # (components,): its denominator


@dataclass(frozen=True)
class LabelledScores(DirichletScores):
    """In place of the exposure, the methods take each row's label: one-hot times the label's weight,
    and zeros where it is unknown."""

    eta: Tensor  # (components, classes)
    free: Tensor  # the same shape: 1 where eta is fitted, and 0 where it is held at zero

    labelled = True

    def unlabelled(self) -> DirichletScores:
        return DirichletScores(self.alpha)

    def log_marginal(self, counts: Tensor, exposure: Tensor) -> Tensor:
        shares = self._shares(counts)
        label = (shares * (exposure @ self.eta.T)).sum(1) - exposure.sum(1) * self._log_xi(shares)
        return super().log_marginal(counts, exposure) + label

    def log_weights(self, counts: Tensor, exposure: Tensor) -> Tensor:
        ratios = (self.eta.logsumexp(1) - self._log_xi(self._shares(counts))[:, None]).clamp_max(40).exp()
        slope = exposure @ self.eta.T - exposure.sum(1, keepdim=True) * ratios
        return super().log_weights(counts, exposure) + slope / counts.sum(1, keepdim=True).clamp_min(1e-9)

    def log_vertices(self, lengths: Tensor, exposure: Tensor) -> Tensor:
        return super().log_vertices(lengths, exposure) + exposure @ self.eta.log_softmax(1).T

    def log_density(self) -> float:
        prior = self.eta.new_tensor(ETA_PRIOR, dtype=torch.float64)
        logs = prior * (prior.log() + self.eta.double() - self.eta.double().exp()) - prior.lgamma()
        return float((logs * self.free).sum())

    def moments(self, counts: Tensor, exposure: Tensor, weights: Tensor) -> LabelMoments:  # type: ignore[override]
        shares = self._shares(counts).double()
        labels = (exposure * weights[:, None]).double()
        expected = (labels.sum(1) * (-self._log_xi(shares)).clamp_max(200).exp()) @ shares
        return LabelMoments(self.unlabelled().moments(counts, exposure, weights), shares.T @ labels, expected)

    def learn(self, moments: LabelMoments, alpha_too: bool = True) -> Self:  # type: ignore[override]
        eta = ((moments.seen + ETA_PRIOR) / (moments.expected[:, None] + ETA_PRIOR)).log() * self.free
        if self.free.all():  # a common shift changes the prior alone, so go straight to the best one
            eta -= eta.exp().mean().log()
        return replace(super().learn(moments.scores) if alpha_too else self, eta=eta.to(self.eta))

    def _shares(self, counts: Tensor) -> Tensor:
        return counts / nonzero(counts.sum(1, keepdim=True))

    def _log_xi(self, shares: Tensor) -> Tensor:
        return (nonzero(shares).log() + self.eta.logsumexp(1)).logsumexp(1)
