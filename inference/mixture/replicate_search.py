"""The best optimum of each bootstrap sample, when it has been drawn from a known mixture.

A component too many fits an accident of the sample, such as a few unusual rows, so the likelihood has many
optima. Many starts are run for a few steps, and the best of them to the end.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from inference.columns.blocks import Blocks
from inference.mixture.em import MixtureParameters
from inference.mixture.replicates import Fits, Parameters, Samples, estimate, fit
from inference.tensors import tree_map, uniform

ROUNDS = ((20, 4), (40, 10))  # steps, after which one in so many of the first starts go on
SEED_SHARES = 0.3, 0.9  # how far a new component lies from the average row towards its own
NEW_WEIGHTS = 0.02, 0.4


@dataclass(frozen=True)
class Search:
    emission: Blocks
    tolerance: float
    max_iter: int

    def log_likelihoods(
        self,
        samples: Samples,
        truth: Parameters,
        n_components: int,
        n_starts: int,
        generator: torch.Generator,
    ) -> Tensor:
        """(samples,): of the best fit with this many components, which is at least as many as `truth` has.
        Half of the starts keep the true components, and the others are new altogether."""
        n_extra = n_components - len(truth.weights)
        n_near = (n_starts + 1) // 2 if n_extra else 1
        starts = self._beside(samples, truth, n_extra, n_near, generator)
        if n_components > 1 and n_starts > n_near:
            fresh = self._seeded(samples, n_components, n_starts - n_near, generator)
            starts = tree_map(lambda *parts: torch.cat(parts, 1), starts, fresh)
        return self._finished(samples, starts).log_likelihoods[:, 0]

    def _finished(self, samples: Samples, starts: Parameters) -> Fits:
        n_starts = starts.weights.shape[1]
        for n_steps, one_in in ROUNDS:
            fits = fit(self.emission, samples, starts, self.tolerance, n_steps)
            starts = fits.best(-(-n_starts // one_in)).parameters
        return fit(self.emission, samples, starts, self.tolerance, self.max_iter).best(1)

    def _seeded(
        self, samples: Samples, n_components: int, n_starts: int, generator: torch.Generator
    ) -> Parameters:
        """Each component lies between the average row and one of the distinct rows, drawn at random."""
        weights, shape = samples.weights, (len(samples), n_starts * n_components)
        statistics = samples.statistics.expand(len(samples), -1, -1)
        places = (uniform(shape, weights, generator) * (weights > 0).sum(1, keepdim=True)).long()
        chosen = (weights > 0).int().argsort(dim=1, descending=True, stable=True).gather(1, places)
        seeds = statistics.gather(1, chosen[..., None].expand(-1, -1, statistics.shape[2]))
        totals = weights[:, None] @ statistics
        sums = totals.lerp(seeds * totals[..., :1], _between(SEED_SHARES, (*shape, 1), weights, generator))
        return estimate(self.emission, sums.view(len(samples), n_starts, n_components, -1))

    def _beside(
        self, samples: Samples, truth: Parameters, n_extra: int, n_starts: int, generator: torch.Generator
    ) -> Parameters:
        old = tree_map(lambda values: values.expand(len(samples), n_starts, *values.shape), truth)
        if not n_extra:
            return old
        new = self._seeded(samples, n_extra, n_starts, generator)
        share = _between(NEW_WEIGHTS, (len(samples), n_starts, 1), samples.weights, generator)
        return MixtureParameters(
            torch.cat([(1 - share) * old.weights, share * new.weights], 2),
            torch.cat([old.components, new.components], 2),
        )


def _between(
    ends: tuple[float, float], shape: tuple[int, ...], like: Tensor, generator: torch.Generator
) -> Tensor:
    return ends[0] + (ends[1] - ends[0]) * uniform(shape, like, generator)
