"""Guides for mixed membership, in the families of the kernels.

The components' parameters get a point mass. Each row has free component counts c, which set q(scores), and
each word's component has the q that is best for them. A table's every cell counts as a word.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor
from torch.nn.functional import one_hot

from guides.distributions import sum_by_row
from guides.point import Guide, PointGuide, Sites
from guides.scores import ScoreGuide
from guides.sparse import Entries, Weighted

R = TypeVar("R", bound=Entries)


class WordPlate(NamedTuple):
    """A plate of words in a plain program."""

    name: str
    site: str  # the one that holds the words' components
    tokens: Tensor  # which of the rows' tokens are in it


@contextmanager
def weighted_plate(name: str, weights: Tensor) -> Iterator[None]:
    with pyro.plate(name, len(weights)), poutine.scale(scale=weights):
        yield


def row_weights(batch: Weighted, n_rows: int) -> Tensor:
    """A minibatch's rows are scaled up to stand for all `n_rows`."""
    return batch.weights * n_rows / len(batch)


def word_weights(batch: Entries, n_rows: int) -> Tensor:
    """An entry stands for as many words as its count."""
    return batch.values * row_weights(batch, n_rows)[batch.row]


@dataclass(frozen=True)
class WordGuide(Generic[R]):
    """q(component) of each word. It is at its optimum, so no gradient need flow through it."""

    scores: ScoreGuide
    log_likelihoods: Callable[[Sites, R], Tensor]  # gives (entries, components)
    fast: bool = False  # do the words of a row share one q(component)?
    tempering: float = 1.0

    @torch.no_grad()
    def logits(self, sites: Sites, words: R, counts: Tensor, context: Tensor) -> Tensor:
        logits = self.log_likelihoods(sites, words)
        if self.fast:
            shares = (words.values / words.lengths[words.row])[:, None]
            logits = sum_by_row(logits * shares, words.row, len(words))[words.row]
        return (logits + self.scores.log_weights(sites, counts, context)[words.row]) * self.tempering

    def sample(self, site: str, logits: Tensor, summed: bool = True) -> Tensor:
        law = dist.Categorical(logits=logits, validate_args=False)
        if self.tempering != 1:  # the entropy of q(component) counts 1 / tempering times
            pyro.factor(f"{site}_heat", (1 - 1 / self.tempering) * law.entropy(), has_rsample=True)
        return pyro.sample(site, law, infer={"enumerate": "parallel" if summed else None})


class CompactGuide(Guide, Generic[R]):
    """For the compact program, which has a site for each distinct word of a row, and keeps logarithms."""

    def __init__(
        self, words: WordGuide[R], rows: R, context: Tensor, shared: PointGuide, counts: Tensor
    ) -> None:
        super().__init__()
        self.words, self.rows, self.context, self.shared = words, rows, context, shared
        self.log_counts = torch.nn.Parameter(counts.clamp_min(torch.finfo(counts.dtype).tiny).log())

    def values(self) -> dict[str, Tensor]:
        sizes = self.rows.weights @ self.log_counts.exp()
        return self.shared.values() | {"weights": sizes / sizes.sum()}

    def forward(self, rows: Tensor | None = None) -> None:
        sites, (batch, counts, context) = self.shared(), self.take(rows)
        logits = self.words.logits(sites, batch, counts, context)
        with weighted_plate("documents", row_weights(batch, len(self.rows))):
            self.words.scores.sample_compact(sites, counts, context, _expected(logits, batch))
        if len(batch.values):
            with weighted_plate("words", word_weights(batch, len(self.rows))):
                self.words.sample("component", logits)

    def take(self, rows: Tensor | None) -> tuple[R, Tensor, Tensor]:
        """A minibatch, with its counts and context."""
        chosen = slice(None) if rows is None else rows
        return self.rows.take(rows), self.log_counts[chosen].exp(), self.context[chosen]


class PlainGuide(Guide, Generic[R]):
    """The same family and parameters, for the plain program.

    `to_plain` renames the shared sites, and gives the log-determinant of that change of variables. It is part
    of the ELBO, since the kernels' point mass lies in the compact program's coordinates. `tight` leaves out
    the factor that `ScoreGuide.sample_plain` describes.
    """

    def __init__(
        self,
        compact: CompactGuide[R],
        to_plain: Callable[[Sites], tuple[dict[str, Tensor], Tensor]],
        row_plate: str,
        word_plates: Callable[[R], Sequence[WordPlate]],
        tight: bool = False,
    ) -> None:
        super().__init__()
        self.compact, self.to_plain, self.tight = compact, to_plain, tight
        self.row_plate, self.word_plates = row_plate, word_plates

    def values(self) -> dict[str, Tensor]:
        return self.to_plain(self.compact.shared.values())[0]

    def forward(self, rows: Tensor | None = None) -> None:
        sites, (batch, counts, context) = self.compact.shared.values(), self.compact.take(rows)
        shared, log_volume = self.to_plain(sites)
        for name, value in shared.items():
            pyro.sample(name, dist.Delta(value, -log_volume / len(shared), value.dim(), validate_args=False))

        words, tokens, n_rows = self.compact.words, batch.tokens, len(self.compact.rows)
        logits, weights = words.logits(sites, tokens, counts, context), word_weights(tokens, n_rows)
        joined, drawn = words.scores.joins_components, torch.zeros_like(counts)
        for plate in self.word_plates(tokens):
            with weighted_plate(plate.name, weights[plate.tokens]):
                z = words.sample(plate.site, logits[plate.tokens], summed=not joined)
            if joined:
                members = one_hot(z, counts.shape[1]) * tokens.values[plate.tokens, None]
                drawn = drawn + sum_by_row(members, tokens.row[plate.tokens], len(batch))
        with weighted_plate(self.row_plate, row_weights(batch, n_rows)):
            expected = None if self.tight else _expected(logits, tokens)
            words.scores.sample_plain(sites, counts, context, drawn, expected)


def _expected(logits: Tensor, words: Entries) -> Tensor:
    return sum_by_row(logits.softmax(1) * words.values[:, None], words.row, len(words))
