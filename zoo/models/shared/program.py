"""The Pyro program of every mixed-membership model. A model supplies its components and its scores.

components ~ their prior
l_i        ~ the scores' prior            for each row i
z          ~ Categorical(l_i / sum l_i)   for each of the row's words or cells
x          ~ p(x | component z)
y_i        ~ softmax(eta' mean(z))        if there are labels; z is one-hot here
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from guides.topics import Sites, each_document, each_word
from inference.data import SparseRows
from inference.topics.label import ETA_PRIOR

HYPERPRIOR_SPREAD = 1.5  # under NUTS, a learnt parameter is log-normal about its starting value


@dataclass(frozen=True)
class MembershipProgram(ABC):
    documents: Any
    scores: Callable[[Sites, Tensor], Tensor]  # from the priors' parameters and the exposure, log l
    priors: Sites  # alpha and the like, (components,) each
    _: KW_ONLY
    learnt: bool = False  # are the priors' parameters sites?
    free_eta: Tensor | None = None  # (components, classes): 1 where eta is not held at zero
    by_token: bool = (
        False  # a site for each word, and not for each distinct one; only then are labels observed
    )
    summed: bool = False  # sum the components out, for NUTS

    def __call__(self, rows: Tensor | None = None) -> None:
        sites = {name: self._parameter(name, value) for name, value in self.priors.items()}
        sites |= self.components(len(sites["alpha"]))
        if self.free_eta is not None:
            sites["eta"] = self._eta(self.free_eta)
        batch = self.documents.take(rows)
        with each_document(batch, len(self.documents)):
            log_shares = self.document(sites, batch).log_softmax(1)

        words = batch.tokens if self.by_token else batch
        if not len(words.values):
            return
        with each_word(words, len(self.documents)):
            if self.summed:
                every = torch.arange(log_shares.shape[1], device=log_shares.device)[:, None]
                law, x = self.word(sites, words, every)
                pyro.factor("word", (log_shares.T[:, words.row] + law.log_prob(x)).logsumexp(0))
                return
            z = pyro.sample("component", dist.Categorical(logits=log_shares[words.row], validate_args=False))
            law, x = self.word(sites, words, z)
            pyro.sample("word", law, obs=x)
        if self.by_token and batch.labels is not None:
            self._labels(sites["eta"], words, z)

    @abstractmethod
    def components(self, n_components: int) -> dict[str, Tensor]:
        """Draw the components' parameters."""

    @abstractmethod
    def word(self, sites: Sites, words: Any, z: Tensor) -> tuple[Any, Tensor]:
        """p(x | z), and x."""

    def document(self, sites: Sites, batch: Any) -> Tensor:
        """Draw whatever belongs to a row as a whole, and return log l."""
        return self.scores(sites, batch.weights.new_ones(len(batch), 1))

    def forward(self, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Run as a simulator: the values of all the sites."""
        trace: Any = poutine.trace(poutine.condition(poutine.uncondition(self), given)).get_trace()
        nodes = poutine.util.prune_subsample_sites(trace).nodes
        return {name: node["value"] for name, node in nodes.items() if node["type"] == "sample"}

    def _parameter(self, name: str, value: Tensor) -> Tensor:
        if not self.learnt:
            return value
        hyperprior = dist.LogNormal(value.clamp_min(1e-30).log(), HYPERPRIOR_SPREAD).to_event(1)
        return pyro.sample(name, hyperprior.mask(self.summed))

    def _eta(self, free: Tensor) -> Tensor:
        strength = torch.full_like(free, ETA_PRIOR)
        prior = dist.TransformedDistribution(
            dist.Gamma(strength, strength), dist.transforms.ExpTransform().inv
        )
        return pyro.sample("eta", prior.mask(free > 0).to_event(2))

    def _labels(self, eta: Tensor, tokens: SparseRows, z: Tensor) -> None:
        assert tokens.labels is not None
        logits = tokens.row_sums(eta[z]) / tokens.lengths.clamp_min(1)[:, None]
        weight, label = (tokens.labels * (tokens.lengths > 0)[:, None]).max(1)
        with (
            each_document(tokens, len(self.documents), "labels"),
            poutine.scale(scale=weight.clamp_min(1e-30)),
        ):
            pyro.sample("y", dist.Categorical(logits=logits), obs=label)
