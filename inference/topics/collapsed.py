"""Rao-Blackwellised Gibbs sampling: Figure 7 and Table IV. The scores and the loadings are integrated out.

Each word in turn moves to component k with odds, from the counts of all the other words, of

    (c_k + alpha_k) scale_k (on_k if c_k = 0)  x  (v_jk + gamma) / (sum over j's group of v + gamma)

Every move depends on the one before, so this is a compiled loop that works in place, on the CPU.

Several threads split the documents and the vocabulary into as many blocks, and work on cells that
share neither (Yan, Xu and Qi, 2009). Only the totals in the denominator are then out of date within
a cell, which makes the sweep approximate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from inference.compiled import compiled, prefetch
from inference.data import SparseRows
from inference.loop import Step
from inference.products.threads import in_threads
from inference.tensors import new_seed
from inference.topics.gibbs import Tallies, draw_components, starting_weights
from inference.topics.kernel import Topics, weighted_total
from inference.topics.loadings import LoadingPrior
from inference.topics.scores import ProperPrior

LANES = 16  # the sweep takes the components this many at a time
LOOK_AHEAD = 4  # tokens
Index = int | np.uint32  # unsigned, so that Numba need not test for counting from the end


class Priors(NamedTuple):
    """The priors as the compiled loops take them."""

    alpha: np.ndarray  # (components,)
    scale: np.ndarray  # (distinct exposures, components)
    on: np.ndarray  # the same
    exposure: np.ndarray  # (documents,): which row of those two each document has
    gamma: np.floating
    gamma_totals: np.ndarray  # (groups, 1)
    group: np.ndarray  # (words,)


class Assignments(NamedTuple):
    component: np.ndarray  # (tokens,)
    counts: np.ndarray  # (documents, components)
    word_counts: np.ndarray  # (words, components), and zeros up to a multiple of `LANES`


@dataclass(frozen=True)
class Collapsed:
    """What the collapsed sampler and collapsed variational Bayes share."""

    documents: SparseRows
    loading_prior: LoadingPrior
    initial: Callable[[torch.Generator], Topics]

    @cached_property
    def exposure(self) -> Tensor:
        return self.loading_prior.exposure(self.documents)

    def starting_weights(self, topics: Topics) -> Tensor:
        return starting_weights(
            self.loading_prior.words(topics.loadings.T, self.documents), topics, self.exposure
        )

    def priors(self, prior: ProperPrior) -> Priors:
        distinct, index = self._distinct_exposures
        alpha, scale, on = (
            part.contiguous().numpy() for part in (prior.alpha, *prior.factors(distinct[:, None]))
        )
        gamma = alpha.dtype.type(self.loading_prior.gamma)
        totals = gamma * self.loading_prior.sizes[:, None].numpy().astype(alpha.dtype)
        return Priors(alpha, scale, on, index.numpy(), gamma, totals, self.loading_prior.group.int().numpy())

    @cached_property
    def _distinct_exposures(self) -> tuple[Tensor, Tensor]:
        return self.exposure[:, 0].unique(return_inverse=True)


@dataclass(frozen=True)
class CollapsedGibbs(Collapsed):
    learning_sweeps: int = 0  # the prior of the scores is learnt in these, and then held still
    n_threads: int = 1

    def start(self, generator: torch.Generator) -> Step:
        topics = self.initial(generator)
        weights = self.starting_weights(topics)
        return self.at(draw_components(self.documents.tokens, weights, topics.loadings.T, generator), topics)

    def at(self, components: Tensor, topics: Topics) -> Step:
        """A chain that stands at these components of the tokens."""
        tallies = Tallies.of(self.documents.tokens, components, len(topics.weights))
        padded = torch.nn.functional.pad(tallies.word_counts, (0, -len(topics.weights) % LANES))
        arrays = components[self._cells.order], tallies.counts, padded
        return self._step(Assignments(*(array.int().numpy() for array in arrays)), topics.prior, 1)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        (assignments, number), prior = step.state, step.parameters.prior
        if number <= self.learning_sweeps:
            prior = prior.learn(
                prior.moments(self.tallies(step).counts, self.exposure, self.documents.weights)
            )
        self.sweep(assignments, self.priors(prior), generator)
        return self._step(assignments, prior, number + 1)

    def tallies(self, step: Step) -> Tallies:
        return self._tallies(step.state[0])

    def components(self, step: Step) -> Tensor:
        """Of the tokens, in their own order."""
        return torch.from_numpy(step.state[0].component).long()[self._cells.order.argsort()]

    def sweep(self, assignments: Assignments, priors: Priors, generator: torch.Generator) -> None:
        cells, n = self._cells, self.n_threads
        for shift in range(n):
            totals = self._totals(assignments.word_counts)
            move = partial(_move, cells.document, cells.word, assignments, priors, totals)
            numbers = [block * n + (block + shift) % n for block in range(n)]
            jobs = [(*cells.edges[cell : cell + 2], np.uint64(new_seed(generator))) for cell in numbers]
            in_threads(lambda block, *_, move=move, jobs=jobs: move(*jobs[block]), range(n + 1))

    def log_joint(self, tallies: Tallies, prior: ProperPrior) -> float:
        orderings = self._log_orderings[prior.lengths_given]
        scores = weighted_total(self.documents, prior.log_marginal(tallies.counts, self.exposure) + orderings)
        return scores + self.loading_prior.log_marginal(tallies.word_counts)

    def _step(self, assignments: Assignments, prior: ProperPrior, number: int) -> Step:
        tallies = self._tallies(assignments)
        topics = Topics.estimate(tallies.word_counts, self.loading_prior, prior)
        return Step(topics, self.log_joint(tallies, prior), state=(assignments, number))

    def _totals(self, word_counts: np.ndarray) -> np.ndarray:
        if len(self.loading_prior.sizes) == 1:  # torch would first copy them all to 64 bits
            return word_counts.sum(0, word_counts.dtype, keepdims=True)
        return self.loading_prior.totals(torch.from_numpy(word_counts)).numpy()

    def _tallies(self, assignments: Assignments) -> Tallies:
        counts, word_counts = map(torch.from_numpy, assignments[1:])
        return Tallies(counts.to(self.exposure), word_counts[:, : counts.shape[1]].to(self.exposure))

    @cached_property
    def _log_orderings(self) -> list[Tensor]:
        return [self.loading_prior.log_orderings(self.documents, given) for given in (False, True)]

    @cached_property
    def _cells(self) -> "Cells":
        tokens, n = self.documents.tokens, self.n_threads
        cell = _blocks(tokens.row, n) * n + _blocks(tokens.column, n)
        order = cell.argsort(stable=True)
        edges = [0, *cell.bincount(minlength=n * n).cumsum(0).tolist()]
        return Cells(order, tokens.row[order].int().numpy(), tokens.column[order].int().numpy(), edges)


class Cells(NamedTuple):
    """The tokens, sorted by (document block, word block)."""

    order: Tensor
    document: np.ndarray
    word: np.ndarray
    edges: list[int]


def _blocks(index: Tensor, n_blocks: int) -> Tensor:
    """Each token's block: consecutive values of `index`, with about as many tokens in each block."""
    sizes = index.bincount()
    return ((sizes.cumsum(0) - sizes) * n_blocks // max(len(index), 1))[index]


@compiled
def _move(
    document: np.ndarray,
    word: np.ndarray,
    assignments: Assignments,
    priors: Priors,
    shared_totals: np.ndarray,
    start: int,
    stop: int,
    seed: np.uint64,
) -> None:
    """Resample the tokens from `start` to `stop`. Most stay where they are, and then little is written.

    Component k is in lane k % LANES. The odds are summed along the lanes, which vectorises, and a move
    finds its lane and then its place in the lane.
    """
    component, counts, word_counts = assignments
    alpha, scale, on, exposure, gamma, gamma_totals, group = priors
    real, width = alpha.dtype.type, word_counts.shape[1]
    totals = shared_totals.copy()
    inverse = real(1) / (totals.astype(alpha.dtype) + gamma_totals)
    factor, running = np.zeros(width, alpha.dtype), np.zeros(LANES + width, alpha.dtype)

    def document_factor(count: int, e: Index, k: Index) -> float:
        return (real(count) + alpha[k]) * scale[e, k] * (on[e, k] if count == 0 else real(1))

    for token in range(start, stop):
        for k in range(0, min(width, 8 * LANES), LANES):
            prefetch(word_counts, word[min(token + LOOK_AHEAD, stop - 1)], k)
        i, j, old = np.uint32(document[token]), np.uint32(word[token]), np.uint32(component[token])
        e, g = np.uint32(exposure[i]), np.uint32(group[j])
        if token == start or i != document[token - 1]:
            for k in range(len(alpha)):
                factor[k] = document_factor(counts[i, k], e, k)

        for k in range(width):
            odds = factor[k] * (real(word_counts[j, k]) + gamma) * inverse[g, k]
            running[LANES + k] = running[k] + odds * real(np.uint32(k) != old)
        leave = real(0)
        for lane in range(LANES):
            leave += running[width + lane]
        stay = document_factor(counts[i, old] - 1, e, old) * (real(word_counts[j, old] - 1) + gamma)
        stay /= real(totals[g, old] - 1) + gamma_totals[g, 0]

        target = real(_uniform(seed + np.uint64(token))) * (stay + leave) - stay
        if target < 0:
            continue
        lane = 0
        while lane < LANES and target >= running[width + lane]:
            target -= running[width + lane]
            lane += 1
        if lane == LANES:  # rounding carried the target past the end
            continue
        new = np.uint32(lane)
        for k in range(LANES + lane, width, LANES):
            new = np.uint32(new + LANES * (running[k] <= target))

        component[token] = new
        for moved, change in ((old, -1), (new, 1)):
            counts[i, moved] += change
            word_counts[j, moved] += change
            totals[g, moved] += change
            factor[moved] = document_factor(counts[i, moved], e, moved)
            inverse[g, moved] = real(1) / (real(totals[g, moved]) + gamma_totals[g, 0])


@compiled
def _uniform(counter: np.uint64) -> float:
    """The SplitMix64 generator's output at this position, on [0, 1)."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
