"""The correlated topic model (Blei and Lafferty).

It is LDA with a logistic normal in place of the Dirichlet, so that some topics can tend to come together.

    components_k ~ Dirichlet(1 + gamma)                 for each topic k
    centre       ~ Normal(0, 3)
    precision    ~ Wishart(2K + 1, inverse scale: 4K I)
    logits_i     ~ Normal(centre, precision)            for each document i
    scores_i     = softmax(logits_i)
    x_i          ~ Multinomial(its length, scores_i components)

The last line sums out the topic of each word. The topics and the precision are fitted at their posterior's
mode, to which their priors add gamma of each word and K documents of uncorrelated logits. The centre's is
left out.

This file uses public names alone, as a model outside the package would.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import Distribution

import zoo

Tensors = dict[str, Tensor]

PRIOR_VARIANCE = 4.0  # of a logit, which is also where a fit starts
SWEEPS, FIRST_SWEEPS = 2, 6  # over the words, in an E-step
CONJUGATE_GRADIENTS = 3


@zoo.register
class CorrelatedTopicModel(zoo.ProgramTopicModel):
    """Topics that may tend to occur together, or apart. Takes texts or counts.

    Parameters
    ----------
    gamma : float
        Added to each topic's count of each word.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    Attributes
    ----------
    components_ : (components, words), summing to one in each row
    weights_ : (components,), the mean of the documents' shares
    centre_, covariance_, precision_ : the normal distribution of the logits
        A document has a logit for each topic, and their softmax gives its shares.
    correlations_ : (components, components), those of the logits
    """

    gamma: float = 0.01

    aliases = ("ctm",)
    flat_priors = ("centre",)

    def program(self, x: Tensor) -> None:
        size, identity = self.n_components, x.new_ones(self.n_components).diag()
        smoothing = x.new_full((size, x.shape[1]), 1 + self.gamma)
        topics = pyro.sample("components", dist.Dirichlet(smoothing).to_event(1))
        centre = pyro.sample("centre", dist.Normal(x.new_zeros(size), 3).to_event(1))
        degrees, scatter = x.new_tensor(2 * size + 1), size * PRIOR_VARIANCE * identity
        precision = pyro.sample("precision", zoo.Wishart(degrees, precision_matrix=scatter))
        covariance = pyro.deterministic("covariance", torch.linalg.inv(precision), event_dim=2)
        unscale = identity / covariance.diagonal(0, -2, -1).sqrt()[..., None]
        pyro.deterministic("correlations", unscale @ covariance @ unscale, event_dim=2)
        with pyro.plate("rows", len(x)):
            logits = pyro.sample("logits", dist.MultivariateNormal(centre, precision_matrix=precision))
            scores = pyro.deterministic("scores", logits.softmax(-1), event_dim=1)
            pyro.sample("x", zoo.Words(scores, topics, x.sum(-1)), obs=x)

    def make_kernel(self) -> "LogisticNormal":
        return LogisticNormal(self.gamma)

    def check_settings(self) -> None:
        super().check_settings()
        if not isinstance(self.gamma, Real) or not 0 < self.gamma < math.inf:
            raise ValueError(f"gamma must be a positive number, not {self.gamma!r}.")

    @property
    def example(self) -> zoo.Example:
        topics = np.hstack([np.kron(np.eye(3), [0.3, 0.25, 0.15, 0.1]), np.tile([0.1, 0.06, 0.04], (3, 1))])
        covariance = 6 * np.array([[1, 0.4, 0], [0.4, 1, 0], [0, 0, 1]])
        values = {"components": topics, "centre": np.zeros(3), "precision": np.linalg.inv(covariance)}
        return zoo.Example(topics.shape[1], values, {"components": 0.04}, n_rows=300)


@dataclass(frozen=True)
class LogisticNormal(zoo.MembershipKernel[zoo.SparseRows, Tensors]):
    """The mean-field bound, with independent normals for each document's logits.

    With means m and variances v, and with each word's topic at its best, a document of N words has

        sum_w x_w log sum_k exp(m_k) topics_kw  -  N log sum_k exp(m_k + v_k / 2)  -  KL(posterior, prior)

    and the log of its number of orderings. Every step below raises it, and works on all documents at once.
    """

    gamma: float

    def initialise(self, rows: zoo.SparseRows, responsibilities: Tensor) -> Tensors:
        words, ones = (
            rows.accumulate(responsibilities * rows.weights[:, None]),
            torch.ones_like(responsibilities[0]),
        )
        # A word that a starting cluster lacks could hardly enter its topic, so each gets a tenth of an even
        # share.
        topics = self._topics(words + 0.1 * words.mean(1, keepdim=True))
        return {"components": topics, "centre": 0 * ones, "precision": (ones / PRIOR_VARIANCE).diag()}

    def infer(
        self,
        parameters: Mapping[str, Tensor],
        rows: zoo.SparseRows,
        previous: Mapping[str, Distribution] | None,
    ) -> dict[str, Distribution]:
        topics, centre, precision = (
            parameters["components"].T.contiguous(),
            parameters["centre"],
            parameters["precision"],
        )
        lengths = rows.lengths[:, None]
        if previous is None:
            means, variances = (
                centre.expand(len(rows), -1),
                1 / (precision.diagonal() + lengths / len(centre)),
            )
        else:
            means, variances = previous["logits"].mean, previous["logits"].variance
        for _ in range(FIRST_SWEEPS if previous is None else SWEEPS):
            shares = means.softmax(1)
            counts = shares * rows.project_quotients(shares, topics)[1]  # the words that each topic made
            shares = (means + variances / 2).softmax(1)
            means = means + _newton_step(
                counts - lengths * shares - (means - centre) @ precision, shares, lengths, precision
            )
            variances = _better_variances(
                variances, lengths * (means + variances / 2).softmax(1), precision.diagonal()
            )
        return {"logits": dist.Normal(means, variances.sqrt(), validate_args=False)}

    def bounds(
        self, parameters: Mapping[str, Tensor], rows: zoo.SparseRows, posterior: Mapping[str, Distribution]
    ) -> Tensor:
        means, variances, precision = (
            posterior["logits"].mean,
            posterior["logits"].variance,
            parameters["precision"],
        )
        logs = means.log_softmax(1)
        words = rows.row_sums(
            rows.values * rows.inner_products(logs.exp(), parameters["components"].T.contiguous()).log()
        )
        gaps, orderings = means - parameters["centre"], (rows.lengths + 1).lgamma() - rows.log_factorials
        twice_kl = ((gaps @ precision) * gaps + precision.diagonal() * variances - variances.log() - 1).sum(1)
        return (
            orderings
            + words
            - rows.lengths * (logs + variances / 2).logsumexp(1)
            - (twice_kl - precision.logdet()) / 2
        )

    def expected_log_scores(self, posterior: Mapping[str, Distribution]) -> Tensor:
        """Jensen's inequality bounds the softmax's normaliser: E[log sum exp] <= log sum E[exp]."""
        logits = posterior["logits"]
        return logits.mean - (logits.mean + logits.variance / 2).logsumexp(1, keepdim=True)

    def summarise(
        self, parameters: Mapping[str, Tensor], rows: zoo.SparseRows, posterior: Mapping[str, Distribution]
    ) -> Tensors:
        means, topics = posterior["logits"].mean, parameters["components"].T.contiguous()
        shares, weights = means.softmax(1), rows.weights
        return {
            "words": rows.accumulate(
                shares * weights[:, None], rows.values / rows.inner_products(shares, topics)
            )
            * topics,
            "count": weights.sum(),
            "sums": weights @ means,
            "squares": (means.T * weights) @ means + (weights @ posterior["logits"].variance).diag(),
        }

    def estimate(self, statistics: Tensors) -> Tensors:
        centre, size = statistics["sums"] / statistics["count"], len(statistics["sums"])
        scatter = (
            statistics["squares"]
            - statistics["sums"].outer(centre)
            + (size * PRIOR_VARIANCE * torch.ones_like(centre)).diag()
        )
        precision = (statistics["count"] + size) * torch.cholesky_inverse(torch.linalg.cholesky(scatter))
        return {"components": self._topics(statistics["words"]), "centre": centre, "precision": precision}

    def _topics(self, words: Tensor) -> Tensor:
        """Its transpose is contiguous, as the sparse products want it."""
        return ((words + self.gamma) / (words + self.gamma).sum(0, dtype=torch.float64).to(words)).T


def _newton_step(gradient: Tensor, shares: Tensor, lengths: Tensor, precision: Tensor) -> Tensor:
    """The curvature is precision + N (diag(shares) - shares shares'). Conjugate gradients need only products
    with it, so no document has a matrix of its own.

    Along a step whose items span m, that curvature grows by at most exp(m), so log(1 + m) / m of it is sure
    to gain.
    """
    expected, tiny = lengths * shares, torch.finfo(gradient.dtype).tiny
    diagonal, step, residual = expected + precision.diagonal(), torch.zeros_like(gradient), gradient
    direction = residual / diagonal
    size = (residual * direction).sum(1, keepdim=True)
    for _ in range(CONJUGATE_GRADIENTS):
        bent = direction @ precision + expected * (direction - (shares * direction).sum(1, keepdim=True))
        length = size / (direction * bent).sum(1, keepdim=True).clamp_min(tiny)
        step, residual = step + length * direction, residual - length * bent
        scaled, before = residual / diagonal, size
        size = (residual * scaled).sum(1, keepdim=True)
        direction = scaled + size / before.clamp_min(tiny) * direction
    span = (step.amax(1, keepdim=True) - step.amin(1, keepdim=True)).clamp_min(1e-10)
    return step * (torch.log1p(span) / span)


def _better_variances(variances: Tensor, expected: Tensor, precisions: Tensor) -> Tensor:
    """The best v solves 1 / v = precision + expected exp((v - the present v) / 2). This moves towards it and
    never past: Newton's step is safe from above, and from below it overshoots, so the right side there is a
    safe bound."""
    total = precisions + expected
    newton = variances - (variances * total - 1) / (total + variances * expected / 2)
    from_below = 1 / (precisions + expected * ((newton - variances) / 2).clamp_max(30).exp())
    return torch.where(newton <= variances, newton, torch.maximum(variances, from_below))
